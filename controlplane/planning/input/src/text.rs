//! Turns a file in any common encoding into text.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::sync::OnceLock;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::InputError;

const MAX_MIB: u64 = 256;
pub(crate) const NO_TEXT: &str = "this is not a text file; save it as plain text in UTF-8";

/// Takes the warnings in place of standard error, in a process that must not wait for that.
pub static WARN: OnceLock<fn(&InputError)> = OnceLock::new();

/// Reads UTF-8, UTF-16 or Windows-1252 text of up to 256 MiB.
///
/// The result has no byte-order mark, and its lines end in `\n`. Nothing marks a file as
/// Windows-1252, so that guess is made with a warning on standard error.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    read_text_within(path, MAX_MIB)
}

/// As [`read_text`], for a kind of file whose limit is `mib` MiB.
pub fn read_text_within(path: &Path, mib: u64) -> Result<String, InputError> {
    let fail = |message: String| InputError::new(path, None, message);
    let bytes = read_bytes(path, mib << 20).map_err(|error| fail(explain(&error, mib)))?;
    let text = decode(path, bytes)
        .filter(|text| !text.contains('\0'))
        .ok_or_else(|| fail(NO_TEXT.into()))?;
    Ok(tidy(text))
}

fn read_bytes(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    crate::note_input(path);
    if file.metadata()?.len() > limit {
        return Err(ErrorKind::FileTooLarge.into());
    }
    // A pipe reports no length, so the read has a limit of its own.
    let mut bytes = Vec::new();
    if file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(ErrorKind::FileTooLarge.into());
    }
    Ok(bytes)
}

pub(crate) fn explain(error: &io::Error, mib: u64) -> String {
    match error.kind() {
        ErrorKind::NotFound => "there is no such file; check the path".into(),
        ErrorKind::IsADirectory => "this is a directory; name a file inside it".into(),
        ErrorKind::PermissionDenied => "permission denied; make it readable by this user".into(),
        ErrorKind::FileTooLarge => {
            format!("the file is over the limit of {mib} MiB; use a smaller one")
        }
        _ => format!("cannot be read ({error}); check the path"),
    }
}

fn decode(path: &Path, bytes: Vec<u8>) -> Option<String> {
    let marked = Encoding::for_bom(&bytes);
    if let Some((encoding, mark)) = marked.or_else(|| Some((unmarked_utf16(&bytes)?, 0))) {
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
        return text.map(Into::into);
    }
    Some(String::from_utf8(bytes).unwrap_or_else(|error| {
        let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        warn_of_encoding(path, before.split(|&byte| byte == b'\n').count());
        decode_mixed(error.as_bytes())
    }))
}

pub(crate) fn warn_of_encoding(path: &Path, line: usize) {
    let guess =
        "this is not UTF-8, and is read as Windows-1252; if that is wrong, save it as UTF-8";
    let warning = InputError::new(path, Some(line), guess);
    match WARN.get() {
        Some(warn) => warn(&warning),
        None => _ = writeln!(io::stderr(), "warning: {warning}"),
    }
}

/// A file edited by two programs can mix encodings, and its UTF-8 parts must not be garbled.
pub(crate) fn decode_mixed(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for part in bytes.utf8_chunks() {
        text += part.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(part.invalid()).0;
    }
    text
}

/// Keys and headers are ASCII, which in UTF-16 leaves every other byte zero.
pub(crate) fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

pub(crate) fn tidy(mut text: String) -> String {
    if text.contains('\r') {
        // `\r\r\n` is what a CSV writer leaves when its stream translates line ends again.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n");
        text = text.replace('\r', "\n");
    }
    if text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    text.truncate(text.trim_end_matches('\u{1a}').len());
    text
}
