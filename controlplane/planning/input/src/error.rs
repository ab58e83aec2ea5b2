//! The one error that every reader returns.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::as_text;

/// Messages quote the file, and one line of a wrong file can be megabytes long.
const MAX_MESSAGE_CHARS: usize = 700;

/// A fault in a file, shown on one line as `path:line: what is wrong; the fix`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
}

impl InputError {
    /// Lines count from 1. The message says what is wrong and, after a semicolon, how to mend it.
    pub fn new(path: &Path, line: Option<usize>, message: impl Into<String>) -> Self {
        Self { path: path.to_owned(), line, message: shorten(message.into()) }
    }

    /// What is wrong, without where.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The line at fault, unless the fault lies with the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

/// Cuts out the middle, because the fix is at the end.
fn shorten(message: String) -> String {
    let length = message.chars().count();
    if length <= MAX_MESSAGE_CHARS {
        return message;
    }
    let kept = MAX_MESSAGE_CHARS / 2;
    let head = message.chars().take(kept);
    let tail = message.chars().skip(length - kept);
    head.chain("...".chars()).chain(tail).collect()
}

impl fmt::Display for InputError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let path = self.path.to_string_lossy();
        write!(out, "{}{line}: {}", as_text(&path), as_text(&self.message))
    }
}

impl std::error::Error for InputError {}
