//! Remarks on a file that was accepted.

use std::fmt;
use std::path::Path;

use cairn_input::InputError;

/// Something that was left out, merged or assumed. It displays as one line that names the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning(pub(crate) InputError);

impl Warning {
    pub(crate) fn new(path: &Path, line: Option<usize>, message: impl Into<String>) -> Self {
        Self(InputError::new(path, line, message))
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
