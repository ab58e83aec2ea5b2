//! `cairn completions` and `cairn man`: what `--help` says, for a shell and for `man`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap_complete::Shell;

use crate::output;

/// What only the first page has, in roff.
const APPENDIX: &str = include_str!("../packaging/cairn.1.appendix");

/// Print a script that completes these commands in a shell
#[derive(clap::Args)]
pub struct Completions {
    /// The shell that will read it
    shell: Shell,
}

/// Write a manual page for each command
#[derive(clap::Args)]
pub struct Man {
    /// Where they go, such as ~/.local/share/man/man1
    folder: PathBuf,
}

pub fn completions(Completions { shell }: Completions) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut crate::help::command(), "cairn", &mut script);
    // Not as a report, in which the script's tabs would be escaped.
    match io::stdout().write_all(&script) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the output"),
    }
}

pub fn man(Man { folder }: Man) -> anyhow::Result<()> {
    std::fs::create_dir_all(&folder).map_err(|error| output::unwritable(&folder, error))?;
    let mut command = crate::help::command().disable_help_subcommand(true);
    command.build();
    write_pages(&command, &folder, APPENDIX)
}

fn write_pages(command: &clap::Command, folder: &Path, appendix: &str) -> anyhow::Result<()> {
    let source = concat!("Cairn ", env!("CARGO_PKG_VERSION"));
    let page = clap_mangen::Man::new(command.clone()).source(source).manual("Cairn Manual");
    let mut text = Vec::new();
    page.render(&mut text)?;
    text.extend(appendix.as_bytes());
    output::save(&folder.join(page.get_filename()), &text)?;
    let back = ".SH SEE ALSO\n.BR cairn (1)\n";
    let mut shown = command.get_subcommands().filter(|inner| !inner.is_hide_set());
    shown.try_for_each(|inner| write_pages(inner, folder, back))
}
