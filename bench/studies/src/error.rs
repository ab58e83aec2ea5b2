//! The one error that every study returns.

use std::ops::RangeInclusive;

use cairn_input::InputError;

/// Why a study cannot be done.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StudyError {
    /// A file is at fault.
    #[error(transparent)]
    Input(#[from] InputError),
    /// What was asked for is.
    #[error("{0}")]
    Argument(String),
    /// Nothing that was given is, but a linear program could not be solved.
    #[error("the solver failed: {0}")]
    Solver(String),
}

pub(crate) fn refuse<T>(message: impl Into<String>) -> Result<T, StudyError> {
    Err(StudyError::Argument(message.into()))
}

/// Accepts the value of a flag if it is in range, which NaN never is.
pub(crate) fn check(flag: &str, value: f64, range: RangeInclusive<f64>) -> Result<(), StudyError> {
    if range.contains(&value) {
        return Ok(());
    }
    let [value, least, most] = [value, *range.start(), *range.end()].map(|it| {
        let is_short = it == 0.0 || (1e-6..1e16).contains(&it.abs());
        if is_short { it.to_string() } else { format!("{it:e}") }
    });
    refuse(format!("{flag} cannot be {value}; use {least} to {most}"))
}
