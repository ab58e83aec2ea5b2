//! The one way in which commands write a file, so that a mistake or a failure loses nothing.
//!
//! The bytes go to a temporary file beside the real one, which is renamed once they are complete.
//! A symbolic link is followed and stays. No file that this process has read is replaced, and no
//! key.

use std::collections::BTreeSet;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tempfile::TempPath;

use crate::InputError;

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;
/// The ends of the first line of a PEM block.
const KEY_MARKS: [&str; 2] = ["PRIVATE KEY-----", "NDN CERTIFICATE-----"];

/// A scenario names files that name others, so only their reader knows them all.
static INPUTS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

/// Keeps [`OutputFile`] from replacing a file. [`crate::read_text`] does this by itself.
pub fn note_input(path: &Path) {
    INPUTS.lock().unwrap_or_else(PoisonError::into_inner).insert(path.into());
}

/// The complaint about a file that cannot be written.
pub fn unwritable(path: &Path, error: io::Error) -> InputError {
    InputError::new(path, None, format!("cannot be written: {error}; choose another path"))
}

/// A file that is being written. Unless it is committed, the old one stays as it was.
#[derive(Debug)]
pub struct OutputFile {
    path: PathBuf,
    file: File,
    /// The temporary file, and the one whose place it takes. A stream has neither.
    pending: Option<(TempPath, PathBuf)>,
}

impl OutputFile {
    /// The path that stands for standard output.
    pub const STDOUT: &str = "-";

    /// The file that writing to `path` would replace, or why it may not. `None` for standard
    /// output, a device or a pipe, which are written as they are.
    pub fn check(path: &Path) -> Result<Option<PathBuf>, InputError> {
        let Some(target) = resolve(path).map_err(|error| explain(path, error))? else {
            return Ok(None);
        };
        guard(path, &target)?;
        temporary(&target).map_err(|error| explain(path, error))?;
        Ok(Some(target))
    }

    /// Begins to write.
    pub fn create(path: &Path) -> Result<Self, InputError> {
        let open = |target: Option<PathBuf>| match target {
            Some(target) => temporary(&target).map(|(file, draft)| (file, Some((draft, target)))),
            None if path == Self::STDOUT => {
                Ok((io::stdout().as_fd().try_clone_to_owned()?.into(), None))
            }
            None => Ok((File::options().append(true).open(path)?, None)),
        };
        let (file, pending) = open(Self::check(path)?).map_err(|error| explain(path, error))?;
        Ok(Self { path: path.into(), file, pending })
    }

    /// Where the bytes go.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Puts the file in its place.
    pub fn commit(self) -> Result<(), InputError> {
        let Self { path, file, pending: Some((draft, target)) } = self else { return Ok(()) };
        // More may have been read since the file was begun.
        guard(&path, &target)?;
        let renamed = file.sync_all().and_then(|()| Ok(draft.persist(target)?));
        renamed.map_err(|error| unwritable(&path, error))
    }

    /// Writes a whole file.
    pub fn save(path: &Path, bytes: &[u8]) -> Result<(), InputError> {
        let output = Self::create(path)?;
        match output.file().write_all(bytes) {
            // A reader that has seen enough is no error.
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(unwritable(path, error)),
            _ => output.commit(),
        }
    }
}

/// The error itself might name the temporary file, which nobody has heard of.
fn explain(path: &Path, error: io::Error) -> InputError {
    match error.kind() {
        ErrorKind::NotFound => unwritable(path, io::Error::other("its folder does not exist")),
        ErrorKind::Other => unwritable(path, error),
        kind => unwritable(path, kind.into()),
    }
}

/// Follows links, also to a file that does not exist yet.
fn resolve(path: &Path) -> io::Result<Option<PathBuf>> {
    if path == OutputFile::STDOUT {
        return Ok(None);
    }
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let is_folder = path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let (Some(folder), Some(name), false) = (path.parent(), path.file_name(), is_folder) else {
            return Err(ErrorKind::IsADirectory.into());
        };
        let folder = folder.canonicalize()?;
        let here = folder.join(name);
        // `/dev/stdout` leads there, to a file that somebody has open already.
        if folder.starts_with("/proc") && here.exists() {
            return Ok(None);
        }
        match here.symlink_metadata() {
            Ok(found) if found.is_symlink() => path = folder.join(fs::read_link(here)?),
            Ok(found) if !found.is_file() => return Ok(None),
            _ => return Ok(Some(here)),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn guard(path: &Path, target: &Path) -> Result<(), InputError> {
    let Ok(old) = target.metadata() else { return Ok(()) };
    let refuse =
        |why: &str| Err(InputError::new(path, None, format!("{why}; choose another path")));
    let is_it = |other: Metadata| (other.dev(), other.ino()) == (old.dev(), old.ino());
    let inputs = INPUTS.lock().unwrap_or_else(PoisonError::into_inner);
    if inputs.iter().any(|input| input.metadata().is_ok_and(is_it)) {
        return refuse("this command reads that file, and will not write over it");
    }
    if holds_a_key(target) {
        return refuse("that file holds a key, and no command writes over one");
    }
    // Renaming would not ask whether the file itself may be written.
    match File::options().append(true).open(target) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(unwritable(path, error)),
        _ => Ok(()),
    }
}

fn holds_a_key(path: &Path) -> bool {
    let mut start = Vec::new();
    _ = File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start));
    // Without its zeros, ASCII in UTF-16 reads the same.
    let text = Vec::from_iter(start.iter().copied().filter(|byte| (1..0x80).contains(byte)));
    let is_pem = String::from_utf8_lossy(&text).lines().any(|line| {
        line.contains("-----BEGIN ") && KEY_MARKS.iter().any(|it| line.trim_end().ends_with(it))
    });
    let digits = Vec::from_iter(text.into_iter().filter(u8::is_ascii_graphic));
    let decoded = STANDARD.decode(&digits[..digits.len() / 4 * 4]).unwrap_or_default();
    is_pem || is_certificate(&start) || is_certificate(&decoded)
}

/// Whether the bytes begin a Data packet with `KEY` in its name and the ContentType of a key.
fn is_certificate(bytes: &[u8]) -> bool {
    let has = |part: &[u8]| bytes.windows(part.len()).any(|it| it == part);
    bytes.starts_with(b"\x06") && has(b"\x08\x03KEY") && has(b"\x18\x01\x02")
}

/// It has the mode of the file that it is to replace, and that file's owner if that is allowed.
fn temporary(target: &Path) -> io::Result<(File, TempPath)> {
    let old = target.metadata().ok();
    let mode = old.as_ref().map_or(0o666, |old| old.mode() & 0o777);
    let (file, draft) = tempfile::Builder::new()
        .prefix(".cairn-")
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(target.parent().unwrap_or(target))?
        .into_parts();
    if let Some(old) = old {
        _ = fchown(&file, Some(old.uid()), Some(old.gid()));
        _ = file.set_permissions(Permissions::from_mode(mode));
    }
    Ok((file, draft))
}
