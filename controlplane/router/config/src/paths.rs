//! `run_dir`, `state_dir`, `socket` and `name`, whose defaults depend on who runs the router, and where.

use std::path::{Path, PathBuf};

use cairn_input::{InputError, TomlFile};
use rustix::process::geteuid;
use serde::Deserialize;

use crate::Config;
use crate::file::File;
use crate::reader::{Key, Located, Reader, Result};

/// The config of the packaged service.
pub const SYSTEM_CONFIG: &str = "/etc/cairn/cairn.toml";

/// The service runs as its own user, and still others must find it. So a file in its folder has
/// root's defaults, whoever reads it.
fn is_for_system(config: &Path) -> bool {
    let config = std::path::absolute(config).unwrap_or_default();
    geteuid().is_root() || (config.parent() == Path::new(SYSTEM_CONFIG).parent() && config.exists())
}

fn from_environment(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}

fn private_folder() -> PathBuf {
    format!("/tmp/cairn-{}", geteuid().as_raw()).into()
}

pub(crate) fn run_dir(config: &Path) -> PathBuf {
    if is_for_system(config) {
        return "/run/cairn".into();
    }
    from_environment("XDG_RUNTIME_DIR").map_or_else(private_folder, |base| base.join("cairn"))
}

pub(crate) fn state_dir(config: &Path) -> PathBuf {
    if is_for_system(config) {
        return "/var/lib/cairn".into();
    }
    let home = || from_environment("HOME").filter(|home| home.is_dir());
    let base = from_environment("XDG_STATE_HOME").or_else(|| Some(home()?.join(".local/state")));
    base.map_or_else(|| private_folder().join("state"), |base| base.join("cairn"))
}

pub(crate) fn socket(config: &Path, run_dir: &Path) -> PathBuf {
    if is_for_system(config) { "/run/nfd/nfd.sock".into() } else { run_dir.join("nfd.sock") }
}

pub(crate) fn name() -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    Some(host.trim()).filter(|host| !host.is_empty()).unwrap_or("cairn").into()
}

pub(crate) fn or_default(
    read: &Reader<'_>,
    key: &Key<PathBuf>,
    default: impl Fn() -> PathBuf,
) -> Result<Located<PathBuf>> {
    let Some(path) = key else { return Ok(Located { value: default(), span: None }) };
    let value = std::path::absolute(read.0.resolve(path.get_ref()))
        .ok()
        .filter(|_| !path.get_ref().as_os_str().is_empty())
        .ok_or_else(|| read.error(path, "the path is empty; write one, or remove the key"))?;
    Ok(Located { value, span: Some(path.span()) })
}

/// The keys that find a running router, whatever has happened to the others.
#[derive(Deserialize)]
struct Paths {
    socket: Key<PathBuf>,
    run_dir: Key<PathBuf>,
}

impl Paths {
    fn resolve(&self, file: &TomlFile) -> Result<[PathBuf; 2]> {
        let (read, path) = (Reader(file), file.path());
        let run_dir = or_default(&read, &self.run_dir, || run_dir(path))?.value;
        let socket = or_default(&read, &self.socket, || socket(path, &run_dir))?.value;
        Ok([run_dir, socket])
    }
}

pub(crate) fn run_dir_and_socket(path: &Path) -> Result<[PathBuf; 2]> {
    Config::locate(path).map(|(paths, _)| paths)
}

impl Config {
    /// A file's `run_dir` and `socket`, with any mistake in its syntax or its keys that was met on
    /// the way. It opens no other file, looks up no name, and passes over the routes and other lists.
    #[doc(hidden)]
    pub fn locate(path: &Path) -> Result<([PathBuf; 2], Option<InputError>)> {
        let text = cairn_input::read_text(path)?;
        let short = without_lists(&text).map(|text| TomlFile::from_text(path, text));
        let sound = short.filter(|file| file.parse::<File>().is_ok());
        if let Some(Ok(paths)) = sound.map(|file| file.parse::<Paths>()?.resolve(&file)) {
            return Ok((paths, None));
        }
        // Only the whole text gives a mistake its line.
        let file = TomlFile::from_text(path, text.clone());
        // The lines above a syntax error will do if they have the key, or all of the top level.
        let keys = file.parse::<Paths>().or_else(|error| {
            let lines = text.split_inclusive('\n').take(error.line().unwrap_or(1) - 1);
            let has_table = lines.clone().any(|line| line.trim_start().starts_with('['));
            let keys = TomlFile::from_text(path, lines.collect()).parse::<Paths>().ok();
            keys.filter(|keys| has_table || keys.run_dir.is_some()).ok_or(error)
        })?;
        Ok((keys.resolve(&file)?, file.parse::<File>().err()))
    }
}

/// The tables that a config may repeat, 100,000 times or more.
const LISTS: [&str; 4] = ["face", "route", "strategy", "object"];

/// The text without the [`LISTS`], whether they are written as `[[route]]` or as `route = [...]`.
/// `None` if a quote or a bracket has no partner.
fn without_lists(mut text: &str) -> Option<String> {
    let is_list = |statement: &str| {
        let key = statement.trim_start_matches(['[', ' ', '\t', '"', '\'']);
        let ends = |rest: &str| rest.starts_with([']', '.', '=', ' ', '\t', '"', '\'']);
        LISTS.iter().any(|list| key.strip_prefix(list).is_some_and(ends))
    };
    let (mut kept, mut is_in_list) = (String::new(), None);
    while !text.is_empty() {
        let statement;
        (statement, text) = text.split_at(statement_len(text.as_bytes())?);
        if statement.trim_start().starts_with('[') {
            is_in_list = Some(is_list(statement));
        }
        if !is_in_list.unwrap_or_else(|| is_list(statement)) {
            kept += statement;
        }
    }
    Some(kept)
}

/// Up to and with the first newline that is in no string and no brackets.
fn statement_len(text: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (0, 0_usize);
    while let Some(&byte) = text.get(at) {
        match byte {
            b'\n' if depth == 0 => return Some(at + 1),
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.checked_sub(1)?,
            b'#' => at += text[at + 1..].iter().take_while(|&&byte| byte != b'\n').count(),
            b'"' | b'\'' => at += string_len(&text[at..])? - 1,
            _ => {}
        }
        at += 1;
    }
    (depth == 0).then_some(at)
}

/// With its quotes, of which `text` starts with one or three.
fn string_len(text: &[u8]) -> Option<usize> {
    let quote = text[0];
    let is_long = text.starts_with(&[quote; 3]);
    let mut at = if is_long { 3 } else { 1 };
    loop {
        match *text.get(at)? {
            b'\\' if quote == b'"' => at += 1,
            b'\n' if !is_long => return None,
            byte if byte == quote && !is_long => return Some(at + 1),
            // A long string may end in quotes of its own.
            byte if byte == quote && text[at..].starts_with(&[quote; 3]) => {
                return Some(at + text[at..].iter().take_while(|&&byte| byte == quote).count());
            }
            _ => {}
        }
        at += 1;
    }
}
