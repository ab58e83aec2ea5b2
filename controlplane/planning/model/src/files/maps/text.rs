//! A map file's text, and the lines of places in it.

use std::path::Path;

use cairn_input::InputError;

use super::MAX_DEPTH;

pub(super) type Result<T> = std::result::Result<T, InputError>;

/// A file's text. Places in it are byte offsets, which become lines only for a message.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub path: &'a Path,
    pub all: &'a str,
}

impl<'a> Text<'a> {
    /// Where a slice of the text starts.
    pub fn place(&self, part: &str) -> usize {
        part.as_ptr().addr().saturating_sub(self.all.as_ptr().addr())
    }

    pub fn error(&self, at: usize, message: impl Into<String>) -> InputError {
        let line = 1 + self.all.bytes().take(at).filter(|&byte| byte == b'\n').count();
        InputError::new(self.path, Some(line), message)
    }

    pub fn too_deep(&self, at: usize) -> InputError {
        self.error(
            at,
            format!("this is nested over {MAX_DEPTH} deep, which no map is; check the file"),
        )
    }

    /// The lines that are neither blank nor a comment, without the spaces around them.
    pub fn lines(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.all.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
    }
}
