//! `run_dir`, `state_dir`, `socket` and `name`, whose defaults depend on who runs the router, and where.

use std::path::{Path, PathBuf};

use cairn_input::TomlFile;
use rustix::process::geteuid;
use serde::Deserialize;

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

pub(crate) fn run_dir_and_socket(path: &Path) -> Result<[PathBuf; 2]> {
    let text = cairn_input::read_text(path)?;
    let file = TomlFile::from_text(path, text.clone());
    // The lines above a syntax error will do if they have the key, or all of the top level.
    let keys = file.parse::<Paths>().or_else(|error| {
        let lines = text.split_inclusive('\n').take(error.line().unwrap_or(1) - 1);
        let has_table = lines.clone().any(|line| line.trim_start().starts_with('['));
        let keys = TomlFile::from_text(path, lines.collect()).parse::<Paths>().ok();
        keys.filter(|keys| has_table || keys.run_dir.is_some()).ok_or(error)
    })?;
    let run_dir = or_default(&Reader(&file), &keys.run_dir, || run_dir(path))?.value;
    let socket = or_default(&Reader(&file), &keys.socket, || socket(path, &run_dir))?.value;
    Ok([run_dir, socket])
}
