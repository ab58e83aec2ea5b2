//! The defaults that depend on who runs the router, and where.

use std::path::{Path, PathBuf};

use rustix::process::geteuid;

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
