//! Writing to a terminal, to a pipe that may close, or to the files that a user names.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::Context;
use cairn_client::interrupt;
pub use cairn_input::unwritable;
use cairn_input::{InputError, OutputFile, as_text};

/// Reports then go to standard error, so that they do not spoil the file.
static HAS_FILE_ON_STDOUT: AtomicBool = AtomicBool::new(false);

/// Names come from strangers, so nothing in the output may act on a terminal but its newlines.
pub fn as_lines(text: &str) -> String {
    Vec::from_iter(text.split('\n').map(as_text)).join("\n")
}

/// Prints a report and a final newline. A reader that has seen enough is no error.
pub fn print(report: impl Display) -> anyhow::Result<()> {
    if HAS_FILE_ON_STDOUT.load(Relaxed) {
        note(report);
        return Ok(());
    }
    let mut out = BufWriter::new(io::stdout().lock());
    match writeln!(out, "{}", as_lines(&report.to_string())).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the output"),
    }
}

pub fn json(report: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(report)?)
}

/// Finds out early whether a run's files can be written, so that a long run is not lost.
pub fn check<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<(), InputError> {
    let mut targets = BTreeSet::new();
    for path in paths {
        let is_stdout = claim_stdout(path);
        let target = OutputFile::check(path)?.or(is_stdout.then(|| path.clone()));
        if target.is_some_and(|target| !targets.insert(target)) {
            return Err(InputError::new(
                path,
                None,
                "two outputs name one file; give each its own",
            ));
        }
    }
    Ok(())
}

fn claim_stdout(path: &Path) -> bool {
    let is_stdout = path == OutputFile::STDOUT;
    HAS_FILE_ON_STDOUT.fetch_or(is_stdout, Relaxed);
    is_stdout
}

/// Begins to write a file. Opening a named pipe waits for a reader, but not long after a signal.
pub fn create(path: &Path) -> anyhow::Result<OutputFile> {
    if !path.metadata().is_ok_and(|found| found.file_type().is_fifo()) {
        return Ok(OutputFile::create(path)?);
    }
    let ((sender, opened), path) = (mpsc::channel(), path.to_owned());
    std::thread::Builder::new().spawn(move || _ = sender.send(OutputFile::create(&path)))?;
    loop {
        match opened.recv_timeout(Duration::from_millis(250)) {
            Err(RecvTimeoutError::Timeout) => interrupt::check()?,
            result => return Ok(result??),
        }
    }
}

/// Replaces a file, but only once `write` has succeeded.
pub fn replace<T>(
    path: &Path,
    write: impl FnOnce(&File) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    claim_stdout(path);
    let output = create(path)?;
    let result = interrupt::writing(output.file(), write)?;
    output.commit()?;
    Ok(result)
}

pub fn save(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    let output = create(path)?;
    match interrupt::writing(output.file(), |mut file| file.write_all(bytes)) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(unwritable(path, error).into())
        }
        _ => Ok(output.commit()?),
    }
}

/// Prints progress or a warning on standard error.
pub fn note(line: impl Display) {
    _ = writeln!(io::stderr(), "{}", as_lines(&line.to_string()));
}

pub fn warn(warnings: impl IntoIterator<Item: Display>) {
    warnings.into_iter().for_each(|warning| note(format_args!("warning: {warning}")));
}

pub fn percent(fraction: Option<f64>) -> String {
    fraction.filter(|it| it.is_finite()).map_or("-".into(), |it| format!("{:.1}%", 100.0 * it))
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
