//! Commands among signals, pipes, other users and the variables of NDN's libraries.

#![allow(unsafe_code)]

use std::fs::{self, File, Permissions};
use std::io::{PipeReader, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use rustix::process::Signal;

use crate::sockets::free_address;
use crate::support::*;

const TRANSPORT: &str = "NDN_CLIENT_TRANSPORT";

/// Tests signal their commands, also under `nohup` or in a script's background. A child inherits
/// that a signal is ignored, but not a handler that does nothing.
pub fn let_children_heed_signals() {
    extern "C" fn ignore(_: i32) {}
    for signal in [libc::SIGHUP, libc::SIGINT] {
        // SAFETY: the handler does nothing, and the process has no handler that this could replace.
        unsafe {
            if libc::signal(signal, ignore as *const () as libc::sighandler_t) != libc::SIG_IGN {
                libc::signal(signal, libc::SIG_DFL);
            }
        }
    }
}

/// Writes newlines to a pipe until it takes no more.
pub fn fill(pipe: impl AsRef<Path>) {
    let mut own = File::options().write(true).custom_flags(libc::O_NONBLOCK).open(pipe).unwrap();
    while own.write(&[b'\n'; 4096]).is_ok() {}
    while own.write(b"\n").is_ok() {}
}

fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, writer) = std::io::pipe().unwrap();
    fill(format!("/proc/self/fd/{}", writer.as_raw_fd()));
    (reader, writer)
}

/// `SigCgt` or `SigIgn`.
fn is_in(set: &str, process: &Background, signal: Signal) -> bool {
    let status = fs::read_to_string(format!("/proc/{}/status", process.0.id())).unwrap();
    let mask = status.lines().find_map(|line| line.strip_prefix(set)?.strip_prefix(":\t")).unwrap();
    u64::from_str_radix(mask, 16).unwrap() >> (signal.as_raw() - 1) & 1 == 1
}

fn waits_in(call: libc::c_long, process: &Background) -> bool {
    let threads = fs::read_dir(format!("/proc/{}/task", process.0.id())).unwrap().flatten();
    let mut calls = threads.flat_map(|thread| fs::read_to_string(thread.path().join("syscall")));
    calls.any(|it| it.starts_with(&format!("{call} ")))
}

pub fn exit_code(what: &str, process: &mut Background) -> Option<i32> {
    eventually(&format!("`{what}` ends"), || process.0.try_wait().unwrap()).code()
}

/// A command that runs in the router's folder.
fn on(router: &RouterProcess, line: &str) -> Command {
    let mut command = Command::new(CAIRN);
    command.args(line.split(' ')).current_dir(router.path("")).env("CAIRN_CONFIG", "router.toml");
    command
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn nohup_is_respected_and_a_script_can_still_interrupt_its_job() {
    let router = start("", None);
    let mut job = Command::new("sh");
    job.args(["-c", "trap '' HUP INT; exec $0 ping /host --serve --config router.toml", CAIRN]);
    job.current_dir(router.path("")).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut server = Background(job.spawn().unwrap());
    server.await_line("answering pings for /host");
    assert!(is_in("SigIgn", &server, Signal::HUP));
    signal(server.0.id(), Signal::HUP);
    printed(command(&router, &["ping", "/host", "-c", "1"]));
    signal(server.0.id(), Signal::INT);
    assert_eq!(exit_code("ping", &mut server), Some(0));
}

#[test]
fn a_signal_ends_a_command_whose_output_is_stalled() {
    let router = start("", None);
    fs::write(router.path("file"), vec![7; 3 << 20]).unwrap();
    let scenario = "topology = { generator = 'line', routers = 3, cache = 2 }
        content = { objects = 9, origins = 'r1' }";
    fs::write(router.path("s.toml"), scenario).unwrap();
    let _server = Background(on(&router, "put /file file").stdout(Stdio::null()).spawn().unwrap());
    await_route(&router, "/file");
    // Only a command whose standard output is stalled has lost any of its results.
    let cases = [
        ("get /file", [true, false], 130),
        ("get /file -", [true, true], 130),
        ("get /file /dev/stdout", [true, false], 130),
        ("put /other file", [true, true], 130),
        ("ping /host --serve", [false, true], 0),
        ("dump", [true, true], 130),
        ("dump -w capture", [false, true], 0),
        ("top -i 0.01", [true, false], 130),
        ("plan s.toml", [true, false], 130),
        ("plan s.toml --report -", [true, false], 130),
        ("embed s.toml --queries 9 --paths -", [true, false], 130),
    ];
    let running = cases.map(|(line, stalls, _)| {
        let (reader, writer) = full_pipe();
        let [out, err] = stalls
            .map(|stalls| if stalls { writer.try_clone().unwrap().into() } else { Stdio::null() });
        let process = Background(on(&router, line).stdout(out).stderr(err).spawn().unwrap());
        let is_stuck =
            || is_in("SigCgt", &process, Signal::TERM) && waits_in(libc::SYS_write, &process);
        eventually(line, || is_stuck().then_some(()));
        signal(process.0.id(), Signal::TERM);
        (process, reader)
    });
    for ((line, _, code), (mut process, _reader)) in cases.into_iter().zip(running) {
        assert_eq!(exit_code(line, &mut process), Some(code), "{line}");
    }
    let mut files = fs::read_dir(router.path("")).unwrap().map(|it| it.unwrap().file_name());
    assert!(!files.any(|file| file.to_string_lossy().starts_with(".cairn-")));
    assert!(router.path("capture").exists());
}

#[test]
fn a_signal_ends_the_wait_for_a_named_pipe_to_be_opened() {
    let router = start("", None);
    printed(Command::new("mkfifo").arg(router.path("pipe")).output().unwrap());
    for line in ["get /file pipe", "dump -w pipe"] {
        let mut process = Background(on(&router, line).spawn().unwrap());
        eventually(line, || is_in("SigCgt", &process, Signal::INT).then_some(()));
        signal(process.0.id(), Signal::INT);
        assert_eq!(exit_code(line, &mut process), Some(130));
    }
}

#[test]
fn a_reader_that_goes_on_after_the_signal_gets_the_summary() {
    let (router, (mut reader, writer)) = (start("", None), full_pipe());
    let ping = on(&router, "ping /absent").stdout(writer).stderr(Stdio::null()).spawn();
    let (mut ping, mut text) = (Background(ping.unwrap()), String::new());
    eventually("it waits", || waits_in(libc::SYS_write, &ping).then_some(()));
    signal(ping.0.id(), Signal::INT);
    reader.read_to_string(&mut text).unwrap();
    assert!(text.ends_with("1 sent, 0 answered, 1 refused\n"), "{}", text.trim());
    assert_eq!(exit_code("ping", &mut ping), Some(1));
}

#[test]
fn a_user_who_cannot_read_the_routers_key_still_finds_the_router() {
    let keys = tempfile::tempdir().unwrap();
    printed(cairn(&keys, &["key", "controller"]));
    printed(cairn(&keys, &["key", "router", "r"]));
    let [anchor, key] = ["controller.cert", "r.key"].map(|file| keys.path().join(file));
    let router = start(&format!("name = 'r'\n[control]\nanchor = {anchor:?}\nkey = {key:?}"), None);
    let _server = Background::cairn(&router, &["ping", "/host", "--serve"]);
    await_route(&router, "/host/ping");
    for (path, mode) in
        [(key, 0), (router.path(""), 0o755), (router.path("run/control.sock"), 0o666)]
    {
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }
    for line in ["ping /host -c 1", "status"] {
        let mut user = unprivileged(keys.path());
        let output = user.args(line.split(' ')).env("CAIRN_CONFIG", router.path("router.toml"));
        let output = output.output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn finding_a_router_passes_over_its_routes_however_they_are_written() {
    let router = start("", None);
    let paths = fs::read_to_string(router.path("router.toml")).unwrap();
    let status = |text: String| {
        fs::write(router.path("other.toml"), text).unwrap();
        cairn(router.path(""), &["status", "--config", "other.toml"])
    };
    // Whoever read these routes would complain of their keys.
    for text in [
        format!("{paths}[[route]]\nunread = 1\n[[ 'face' ]] # it's [\nunread = '['\n[store]"),
        format!("route = [\n  {{ unread = \"\\\"]\" }}, # ]\n  [1],\n]\n{paths}"),
        format!("name = '''\n[[route]]\n'a''''\n{paths}[[route]]\nunread = \"\"\"\n[log]\n\"\"\""),
    ] {
        let output = status(text);
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
    let stale = status(format!("{paths}[[route]]\nprefix = '/'\nface = 'up'\n[stoer]"));
    assert!(stale.status.success() && stderr(&stale).contains("other.toml:7: unknown key `stoer`"));
    let wrong = status("run_dir = 'absent'\nsockt = 'nfd.sock'".into());
    assert!(wrong.status.code() == Some(2) && stderr(&wrong).contains("did you mean `socket`?"));
}

#[test]
fn commands_honour_the_transport_of_ndn_libraries() {
    let address = free_address();
    let router = start(&format!("name = 'named'\nlisten.tcp = ['{address}']"), None);
    let with = |transport: &str, line: &str| {
        on(&router, line).env_remove("CAIRN_CONFIG").env(TRANSPORT, transport).output().unwrap()
    };
    let unix = format!("unix://{}", router.path("nfd.sock").display());
    let mut server = on(&router, "ping /host --serve");
    server.env_remove("CAIRN_CONFIG").env(TRANSPORT, format!("tcp://{address}"));
    let _server = Background(server.stderr(Stdio::null()).spawn().unwrap());
    await_route(&router, "/host/ping");
    for transport in [&unix, &format!("tcp4://{address}")] {
        printed(with(transport, "ping /host -c 1"));
    }
    assert_eq!(json(with(&unix, "status --json"))["name"], "named");
    for bad in ["udp://127.0.0.1", "unix://nfd.sock", "/nfd.sock", "tcp://127.0.0.1:x"] {
        for output in ["status", "ping /host -c 1"].map(|line| with(bad, line)) {
            assert!(output.status.code() == Some(2) && stderr(&output).contains(TRANSPORT));
        }
        printed(with(bad, "ping /host -c 1 --config router.toml"));
        printed(on(&router, "status").env(TRANSPORT, bad).output().unwrap());
    }
}

#[test]
fn status_reports_on_no_router_but_the_one_that_the_transport_names() {
    needs_root!();
    let (address, folder) = (free_address(), tempfile::tempdir().unwrap());
    let router = start(&format!("name = 'usual'\nlisten.tcp = ['{address}']"), None);
    // In a mount namespace, this router's `run_dir` is the usual one, and the machine's is hidden.
    let status = |transport: String| {
        let script = "{ ! test -d /etc/cairn || mount -t tmpfs none /etc/cairn; } &&
            mount -t tmpfs none /run && ln -s $PWD/run /run/cairn && exec $0 status --json";
        let mut command = Command::new("unshare");
        command.args(["-m", "sh", "-c", script, CAIRN]).current_dir(router.path(""));
        command.env_remove("CAIRN_CONFIG").env(TRANSPORT, transport).output().unwrap()
    };
    assert_eq!(json(status(format!("tcp://{address}")))["name"], "usual");
    let sockets = [router.path("other.sock"), folder.path().join("nfd.sock")];
    let _others = sockets.each_ref().map(|path| UnixListener::bind(path).unwrap());
    let others = sockets.map(|path| format!("unix://{}", path.display()));
    for other in others.into_iter().chain([format!("tcp://{}", free_address())]) {
        let output = status(other);
        assert!(
            output.status.code() == Some(1) && stderr(&output).contains(TRANSPORT),
            "{output:?}"
        );
    }
}
