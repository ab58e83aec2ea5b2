//! The defaults that depend on who runs the router, and where.

use std::path::PathBuf;

use rustix::process::geteuid;

fn from_environment(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}

fn private_folder() -> PathBuf {
    format!("/tmp/cairn-{}", geteuid().as_raw()).into()
}

pub(crate) fn run_dir() -> PathBuf {
    if geteuid().is_root() {
        return "/run/cairn".into();
    }
    from_environment("XDG_RUNTIME_DIR").map_or_else(private_folder, |base| base.join("cairn"))
}

pub(crate) fn state_dir() -> PathBuf {
    if geteuid().is_root() {
        return "/var/lib/cairn".into();
    }
    let home = || from_environment("HOME").filter(|home| home.is_dir());
    let base = from_environment("XDG_STATE_HOME").or_else(|| Some(home()?.join(".local/state")));
    base.map_or_else(|| private_folder().join("state"), |base| base.join("cairn"))
}

pub(crate) fn socket(run_dir: &std::path::Path) -> PathBuf {
    if geteuid().is_root() { "/run/nfd/nfd.sock".into() } else { run_dir.join("nfd.sock") }
}

pub(crate) fn name() -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    Some(host.trim()).filter(|host| !host.is_empty()).unwrap_or("cairn").into()
}
