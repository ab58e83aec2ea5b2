//! What the tests share.

mod background;
mod browser;
mod host;
mod rig;
mod web;

use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use cairn_lab::lab::{Control, Lab, Setup};
pub use cairn_lab::lab::{Endpoint, Namespace, RouterProcess, veth};
use cairn_wire::{DataBuilder, InterestBuilder, NameBuf, Nonce};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use serde_json::Value;

pub use self::background::Background;
pub use self::browser::Browser;
pub use self::host::{App, Host, UdpHost, nfd_command, status_code, udp_host};
pub use self::rig::{Links, Rig};
pub use self::web::{assert_prometheus_finds, http_get, page_address};
pub use crate::harness::skip;

pub const CAIRN: &str = env!("CARGO_BIN_EXE_cairn");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(20);
pub const NOBODY: u32 = 65534;

macro_rules! needs_root {
    () => {
        if !rustix::process::geteuid().is_root() {
            crate::support::skip("root");
        }
    };
}
pub(crate) use needs_root;

/// The first of these programs that is not on the path.
pub fn missing<'a>(programs: &[&'a str]) -> Option<&'a str> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_there = |program| std::env::split_paths(&path).any(|it| it.join(program).exists());
    programs.iter().copied().find(|&program| !is_there(program))
}

/// Skips the test without these programs, which `scripts/setup` installs.
pub fn needs_installed(programs: &[&str]) {
    if let Some(program) = missing(programs) {
        crate::harness::skip(program);
    }
}

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn interest_with(
    uri: &str,
    edit: impl for<'a> Fn(InterestBuilder<'a>) -> InterestBuilder<'a>,
) -> Vec<u8> {
    use std::sync::atomic::{AtomicU32, Ordering};
    static NONCE: AtomicU32 = AtomicU32::new(1);
    let nonce = Nonce(NONCE.fetch_add(1, Ordering::Relaxed));
    edit(InterestBuilder::new(name(uri).as_name()).nonce(nonce).lifetime_ms(20_000)).build()
}

pub fn interest(uri: &str) -> Vec<u8> {
    interest_with(uri, |interest| interest)
}

pub fn data(uri: &str) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name(), uri.as_bytes()).freshness_ms(60_000).build()
}

/// A Data packet of exactly `len` bytes.
pub fn data_of_len(uri: &str, len: usize) -> Vec<u8> {
    let build = |len: usize| {
        let content: Vec<_> = (0..len).map(|at| (at % 251) as u8).collect();
        DataBuilder::new(name(uri).as_name(), &content).build()
    };
    build(len + 1000 - build(1000).len())
}

pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn start(config: &str, namespace: Option<&Namespace>) -> RouterProcess {
    let mut router = RouterProcess::spawn(Path::new(CAIRN), config, namespace).unwrap();
    router.ready().unwrap();
    router
}

/// A lab that is ready for a controller. The scenario finds the links in `links.csv`.
pub fn controlled_lab(links: &str, scenario: &str) -> Lab {
    let (folder, mut setup) =
        (folder_with("links.csv", format!("source,target\n{links}")), Setup::default());
    std::fs::write(folder.path().join("s.toml"), scenario).unwrap();
    setup.control = Control::Controller;
    Lab::start(
        CAIRN.as_ref(),
        &cairn_model::Scenario::read(&folder.path().join("s.toml")).unwrap(),
        setup,
    )
    .unwrap()
}

/// Runs `cairn` in a folder.
pub fn cairn(folder: impl AsRef<Path>, args: &[&str]) -> Output {
    Command::new(CAIRN).current_dir(&folder).args(args).output().unwrap()
}

/// The same for a planner, with Ctrl-C as soon as it is at work.
pub fn interrupted(folder: impl AsRef<Path>, args: &[&str]) -> Output {
    let mut command = Command::new(CAIRN);
    command.current_dir(&folder).args(args).stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = command.spawn().unwrap();
    let catches_it = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        // The last signal that it starts to catch. Then it starts one thread for stalled output, and
        // then the planner's.
        let is_early = ["Threads:\t1\n", "Threads:\t2\n"].iter().any(|it| status.contains(it));
        u64::from_str_radix(mask.trim(), 16).unwrap() & 1 == 1 && !is_early
    };
    eventually("the planner runs", || catches_it().then_some(()));
    signal(child.id(), Signal::INT);
    child.wait_with_output().unwrap()
}

pub fn folder_with(name: &str, bytes: impl AsRef<[u8]>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    folder
}

/// Runs a subcommand on a router.
pub fn command(router: &RouterProcess, args: &[&str]) -> Output {
    Command::new(CAIRN).args(args).arg("--config").arg(router.path("router.toml")).output().unwrap()
}

pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

pub fn json(output: Output) -> Value {
    serde_json::from_str(&printed(output)).unwrap()
}

pub fn status(router: &RouterProcess) -> Value {
    json(command(router, &["status", "--json"]))
}

pub fn counter(router: &RouterProcess, name: &str) -> u64 {
    router.client().status().unwrap().counters[name]
}

pub fn await_route(router: &RouterProcess, prefix: &str) {
    eventually(prefix, || {
        router
            .client()
            .routes()
            .unwrap()
            .routes
            .iter()
            .any(|route| route.prefix == prefix)
            .then_some(())
    });
    // Once this has been answered, the workers have it too.
    router.client().status().unwrap();
}

pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

pub fn is_alive(pid: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

/// Runs iproute2's `ip` in a namespace.
pub fn ip(namespace: &Namespace, args: &str) -> String {
    printed(namespace.enter(|| Command::new("ip").args(args.split(' ')).output()).unwrap().unwrap())
}

/// `cairn` without privileges, from a copy in `folder`, which anybody may use.
pub fn unprivileged(folder: &Path) -> Command {
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::process::CommandExt;
    std::fs::set_permissions(folder, std::fs::Permissions::from_mode(0o777)).unwrap();
    // Were this process to write the copy, another test's child could inherit it open, and make it
    // busy.
    printed(Command::new("cp").arg(CAIRN).arg(folder).output().unwrap());
    let mut command = Command::new(folder.join("cairn"));
    command.current_dir(folder).env("TMPDIR", folder);
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}
