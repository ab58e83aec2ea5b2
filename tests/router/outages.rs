//! A router whose log is not read, or whose state folder is taken away.

#![allow(unsafe_code)]

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Read};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use cairn_admin::{Client, Status};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags, fcntl_getfl};
use rustix::net::{SendFlags, send};
use rustix::process::Signal;
use rustix::termios::{Action, tcflow};
use serde_json::Value;

use crate::support::*;
use crate::unix::{exit_code, fill};

const CONFIG: &str = "name = 'r'\nsocket = 'nfd.sock'\nrun_dir = 'run'\nlog.format = 'json'\n";

fn run(folder: &Path, mut cairn: Command, state_dir: &str) -> (Background, Client) {
    fs::write(folder.join("router.toml"), format!("{CONFIG}state_dir = '{state_dir}'\n")).unwrap();
    let router =
        Background(cairn.args(["run", "router.toml"]).current_dir(folder).spawn().unwrap());
    let client = Client::new(&folder.join("run"));
    eventually("it runs", || client.status().ok());
    (router, client)
}

fn replace(client: &Client, pid: fn(&Status) -> u32) {
    let old = pid(&client.status().unwrap());
    signal(old, Signal::KILL);
    eventually("it is replaced", || client.status().ok().filter(|now| pid(now) != old));
}

fn is_readable(stream: &File) -> bool {
    poll(&mut [PollFd::new(stream, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
}

/// `stall` stops or restarts the flow from `writer` to `reader`, beyond what reading does.
fn outlasts_a_stall(
    [reader, writer]: [OwnedFd; 2],
    is_another_user: bool,
    stall: impl Fn(&OwnedFd, bool),
) {
    let (folder, mut reader) = (tempfile::tempdir().unwrap(), BufReader::new(File::from(reader)));
    let mut cairn = if is_another_user { unprivileged(folder.path()) } else { Command::new(CAIRN) };
    cairn.stderr(writer.try_clone().unwrap());
    stall(&writer, true);
    let (mut router, client) = run(folder.path(), cairn, "state");
    replace(&client, |it| it.dataplane_pid);
    // The control process complains of this file.
    fs::write(folder.path().join("state/plan.json"), "{").unwrap();
    replace(&client, |it| it.control_pid);
    assert!(!fcntl_getfl(&writer).unwrap().contains(OFlags::NONBLOCK));

    stall(&writer, false);
    while is_readable(reader.get_ref()) {
        let len = reader.fill_buf().unwrap().len();
        reader.consume(len);
    }
    // The first is for the start, two are for the children's ends, and one is for the file.
    for dropped in [4.into(), Value::Null] {
        client.reload().unwrap();
        eventually("a line", || is_readable(reader.get_ref()).then_some(()));
        let line = reader.by_ref().lines().next().unwrap().unwrap();
        let line: Value = serde_json::from_str(&line).unwrap();
        assert_eq!((&line["msg"], &line["dropped"]), (&"the config is reloaded".into(), &dropped));
    }

    stall(&writer, true);
    // Reading a file that is not UTF-8 gives a warning of its own.
    let config = folder.path().join("router.toml");
    fs::write(&config, [&fs::read(&config).unwrap()[..], b"# caf\xe9\n"].concat()).unwrap();
    client.reload().unwrap();
    signal(router.0.id(), Signal::TERM);
    assert_eq!(exit_code("run", &mut router), Some(0));
}

#[test]
fn a_full_pipe_costs_only_log_lines() {
    for is_another_user in [false, true] {
        let (reader, writer) = std::io::pipe().unwrap();
        outlasts_a_stall([reader.into(), writer.into()], is_another_user, |writer, stalls| {
            if stalls {
                fill(format!("/proc/self/fd/{}", writer.as_raw_fd()));
            }
        });
    }
}

#[test]
fn a_full_socket_costs_only_log_lines() {
    let (reader, writer) = UnixStream::pair().unwrap();
    outlasts_a_stall([reader.into(), writer.into()], false, |writer, stalls| {
        while stalls && send(writer, &[b'\n'; 4096], SendFlags::DONTWAIT).is_ok() {}
    });
}

#[test]
fn a_stopped_terminal_costs_only_log_lines() {
    for is_another_user in [false, true] {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let master = rustix::fs::open("/dev/ptmx", flags, Mode::empty()).unwrap();
        // SAFETY: the calls take no pointer, and the descriptor is new.
        let slave = unsafe {
            libc::unlockpt(master.as_raw_fd());
            let slave = libc::ioctl(master.as_raw_fd(), libc::TIOCGPTPEER, flags.bits());
            assert!(slave >= 0);
            OwnedFd::from_raw_fd(slave)
        };
        outlasts_a_stall([master, slave], is_another_user, |terminal, stalls| {
            tcflow(terminal, if stalls { Action::OOff } else { Action::OOn }).unwrap();
        });
    }
}

fn quiet() -> Command {
    let mut cairn = Command::new(CAIRN);
    cairn.stderr(Stdio::null());
    cairn
}

fn install(folder: &Path) -> Output {
    fs::write(folder.join("p.json"), r#"{"placement": {"r": {"/film": 1}}}"#).unwrap();
    cairn(folder, &["install", "p.json", "--config", "router.toml"])
}

/// Removes the state folder and renames it, with and without making another.
fn saves_after_each_loss(folder: &Path, state: &Path, owner: Option<u32>) {
    let remove = || fs::remove_dir_all(state).unwrap();
    let rename = || {
        _ = fs::remove_dir_all(state.with_extension("old"));
        fs::rename(state, state.with_extension("old")).unwrap();
    };
    for lose in [&remove as &dyn Fn(), &rename] {
        lose();
        fs::create_dir(state).and_then(|()| chown(state, owner, owner)).unwrap();
        printed(install(folder));
        assert!(state.join("plan.json").exists());
        lose();
        printed(install(folder));
        assert!(state.join("plan.json").exists());
        assert_eq!(state.metadata().unwrap().mode() & 0o777, 0o700);
    }
}

#[test]
fn a_state_folder_that_is_removed_or_replaced_is_written_again() {
    let folder = tempfile::tempdir().unwrap();
    let (_router, client) = run(folder.path(), quiet(), "var/state");
    saves_after_each_loss(folder.path(), &folder.path().join("var/state"), None);
    fs::remove_dir_all(folder.path().join("var")).unwrap();
    printed(install(folder.path()));
    replace(&client, |it| it.control_pid);
    assert!(client.status().unwrap().plan.is_some());
}

#[test]
fn a_state_folder_below_a_closed_folder_is_written_again() {
    needs_root!();
    let folder = tempfile::tempdir().unwrap();
    let [home, state] = ["home", "home/state"].map(|it| folder.path().join(it));
    fs::set_permissions(&folder, Permissions::from_mode(0o700)).unwrap();
    for own in [&home, &state] {
        fs::create_dir(own).and_then(|()| chown(own, Some(NOBODY), Some(NOBODY))).unwrap();
    }
    let _router = run(folder.path(), quiet(), "home/state");
    saves_after_each_loss(folder.path(), &state, Some(NOBODY));
}

#[test]
fn a_state_folder_that_is_out_of_reach_is_written_only_while_it_is_in_its_place() {
    needs_root!();
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().join("state");
    fs::set_permissions(&folder, Permissions::from_mode(0o700)).unwrap();
    fs::create_dir(&state).and_then(|()| chown(&state, Some(NOBODY), Some(NOBODY))).unwrap();
    let _router = run(folder.path(), quiet(), "state");
    printed(install(folder.path()));
    fs::rename(&state, state.with_extension("old")).unwrap();
    let refusal = install(folder.path());
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("restart the router"), "{refusal:?}");
}
