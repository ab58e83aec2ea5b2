//! Writing to a terminal, or to a pipe that may close.

use std::fmt::Display;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Context;
use cairn_input::{InputError, as_text};
use tempfile::NamedTempFile;

/// Names come from strangers, so nothing in the output may act on a terminal but its newlines.
pub fn as_lines(text: &str) -> String {
    Vec::from_iter(text.split('\n').map(as_text)).join("\n")
}

/// Prints a report and a final newline. A reader that has seen enough is no error.
pub fn print(report: impl Display) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match writeln!(out, "{}", as_lines(&report.to_string())).and_then(|()| out.flush()) {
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

/// A new file that can take the place of `path`. A link, a device or a pipe is written through
/// instead, and has none.
pub fn draft(path: &Path) -> Result<Option<NamedTempFile>, InputError> {
    if path.is_dir() {
        return Err(unwritable(path, io::ErrorKind::IsADirectory.into()));
    }
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return Ok(None);
    }
    let mode = path.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let draft = tempfile::Builder::new()
        .prefix(".cairn-")
        .permissions(mode)
        .tempfile_in(folder.unwrap_or(Path::new(".")));
    // The error would name the draft, which nobody has heard of.
    draft.map(Some).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => unwritable(path, io::Error::other("its folder does not exist")),
        kind => unwritable(path, kind.into()),
    })
}

/// Replaces a file, but only once `write` has succeeded.
pub fn replace<T>(
    path: &Path,
    write: impl FnOnce(&File) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let Some(draft) = draft(path)? else {
        return write(&File::create(path).map_err(|error| unwritable(path, error))?);
    };
    let result = write(draft.as_file())?;
    draft.persist(path).map_err(|failure| unwritable(path, failure.error))?;
    Ok(result)
}

pub fn save(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    replace(path, |mut file| Ok(file.write_all(bytes).map_err(|error| unwritable(path, error))?))
}

/// Prints progress or a warning on standard error.
pub fn note(line: impl Display) {
    _ = writeln!(io::stderr(), "{}", as_lines(&line.to_string()));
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
    let rows = rows.into_iter().map(|row| row.map(|cell| as_text(&cell).into_owned()));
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
