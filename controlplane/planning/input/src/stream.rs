//! A file that may be too large for memory, and may be compressed.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use crate::InputError;

/// A format is told from so many bytes at the start.
const HEAD: u64 = 256 << 10;

pub struct Stream {
    pub path: PathBuf,
    /// The start of the content. It is read again with the rest.
    pub head: Vec<u8>,
    content: Box<dyn Read>,
}

impl Stream {
    /// It goes by the content, and not by the name. So a pipe works too.
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let fail = |message: String| InputError::new(path, None, message);
        let file = File::open(path).map_err(|error| fail(crate::text::explain(&error, 0)))?;
        crate::note_input(path);
        let mut it = Self::of(path, Box::new(file))?;
        // A download may have been compressed once more.
        for _ in 0..2 {
            let content = BufReader::with_capacity(HEAD as usize, it.content);
            it = match it.head[..] {
                [0x1f, 0x8b, 8, ..] => {
                    Self::of(path, Box::new(flate2::bufread::MultiGzDecoder::new(content)))?
                }
                // pzstd starts with a frame that is to be skipped.
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    Self::of(path, unzstd(content).map_err(|error| unreadable(path, &error))?)?
                }
                _ => Self { content: content.into_inner(), ..it },
            };
        }
        let packing = match it.head[..] {
            [0xfd, b'7', b'z', b'X', b'Z', ..] => "xz",
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => "bzip2",
            [b'P', b'K', 3, 4, ..] => "zip, or a workbook",
            [b'7', b'z', 0xbc, 0xaf, ..] => "7z",
            [4, 0x22, 0x4d, 0x18, ..] => "lz4",
            [0x1f, 0x9d, 0x90, ..] => "the output of compress",
            _ if it.head.get(257..262) == Some(b"ustar") => "a tar archive",
            _ => return Ok(it),
        };
        Err(fail(format!("this is {packing}; unpack it, or pack the one file with gzip or zstd")))
    }

    fn of(path: &Path, mut content: Box<dyn Read>) -> Result<Self, InputError> {
        let mut head = Vec::new();
        content
            .by_ref()
            .take(HEAD)
            .read_to_end(&mut head)
            .map_err(|error| unreadable(path, &error))?;
        let content = Box::new(Cursor::new(head.clone()).chain(content));
        Ok(Self { path: path.into(), head, content })
    }

    /// Appends so many bytes. Returns whether there were as many.
    pub fn read(&mut self, count: usize, into: &mut Vec<u8>) -> Result<bool, InputError> {
        into.reserve(count);
        let read = self.content.by_ref().take(count as u64).read_to_end(into);
        Ok(read.map_err(|error| unreadable(&self.path, &error))? == count)
    }
}

fn unzstd(content: BufReader<Box<dyn Read>>) -> io::Result<Box<dyn Read>> {
    let mut decoder = zstd::Decoder::with_buffer(content)?;
    // Large traces are published with `--long=31`.
    decoder.window_log_max(31)?;
    Ok(Box::new(decoder))
}

fn unreadable(path: &Path, error: &io::Error) -> InputError {
    let message = match error.raw_os_error() {
        Some(_) => crate::text::explain(error, 0),
        None => format!("it is damaged or cut short ({error}); fetch or compress it again"),
    };
    InputError::new(path, None, message)
}
