//! Writing to a terminal, or to a pipe that may close.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Context;
use cairn_input::InputError;

/// Prints a report and a final newline. A reader that has seen enough is no error.
pub fn print(report: impl Display) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match writeln!(out, "{report}").and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the output"),
    }
}

pub fn json(report: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(report)?)
}

pub fn unwritable(path: &Path, error: io::Error) -> InputError {
    InputError::new(path, None, format!("cannot be written: {error}; choose another path"))
}

/// Prints progress or a warning on standard error.
pub fn note(line: impl Display) {
    _ = writeln!(io::stderr(), "{line}");
}

pub fn warn(warnings: impl IntoIterator<Item: Display>) {
    warnings.into_iter().for_each(|warning| note(format_args!("warning: {warning}")));
}

/// Lines up rows of cells. A column whose title starts with `>` is set to the right.
pub fn table<const N: usize>(
    titles: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let head = titles.map(|title| title.trim_start_matches('>').to_owned());
    let rows: Vec<_> = [head].into_iter().chain(rows).collect();
    let widths: [_; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max());
    let line = |row: &[String; N]| {
        let cell = |at: usize| match (&row[at], widths[at].unwrap_or(0).min(200)) {
            (cell, width) if titles[at].starts_with('>') => format!("{cell:>width$}"),
            (cell, width) => format!("{cell:width$}"),
        };
        (0..N).map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
