//! A router that cannot start says why in one line, and changes nothing.

use std::path::Path;
use std::process::Command;

use crate::sockets::free_address;
use crate::support::*;

fn refusal(mut cairn: Command, folder: &Path, keys: &str) -> String {
    let paths = [("socket", "s/nfd.sock"), ("run_dir", "run/cairn"), ("state_dir", "state")];
    let unset = paths.iter().filter(|(key, _)| !keys.contains(key));
    let paths: String = unset.map(|(key, path)| format!("{key} = '{path}'\n")).collect();
    std::fs::write(folder.join("r.toml"), paths + keys).unwrap();
    let files = || std::fs::read_dir(folder).unwrap().count();
    let (before, output) = (files(), cairn.arg("run").arg(folder.join("r.toml")).output().unwrap());
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(
        (output.status.code(), message.lines().count(), files()),
        (Some(2), 1, before),
        "{message}"
    );
    message
}

#[test]
fn what_the_machine_lacks_is_named_with_its_line() {
    let taken = free_address();
    let _holder = std::net::UdpSocket::bind(taken).unwrap();
    let running = start("", None);
    let face = "[[face]]\nuri = 'ether://[02:00:00:00:00:01]'\ninterface";
    for (keys, expected) in [
        ("[stoer]".into(), "r.toml:4: unknown key `stoer`; did you mean `store`?"),
        ("workers.cpus = [0, 4000]".into(), "r.toml:4: there is no CPU 4000"),
        (format!("{face} = 'absent0'"), "r.toml:6: there is no interface `absent0`; create it"),
        (format!("{face} = 'lo'"), "r.toml:6: lo is not an Ethernet interface"),
        (format!("listen.udp = ['{taken}']"), "r.toml:4: cannot listen on"),
        ("socket = 'r.toml'".into(), "r.toml is not a socket"),
        (format!("socket = '{}'", "s".repeat(120)), "too long for a socket"),
        ("state_dir = 'r.toml/state'".into(), "r.toml:3: cannot use"),
        (format!("socket = {:?}", running.path("nfd.sock")), "r.toml:3: another router is using"),
        (format!("run_dir = {:?}", running.path("run")), "r.toml:3: another router is using"),
    ] {
        let message = refusal(Command::new(CAIRN), tempfile::tempdir().unwrap().path(), &keys);
        assert!(message.contains(expected), "{message}");
    }
    App::connect(&running);
    status(&running);
}

#[test]
fn a_missing_capability_and_a_taken_interface_are_named() {
    needs_root!();
    let (rig, folder) = (Rig::new(Links::default()), tempfile::tempdir().unwrap());
    let refuse =
        |cairn| rig.inside.enter(|| refusal(cairn, folder.path(), &rig.config(""))).unwrap();
    assert!(refuse(unprivileged(folder.path())).contains("CAP_NET_RAW"));
    assert!(!ip(&rig.inside, "link show").contains("xdp"));
    let _first = rig.start("");
    assert!(refuse(Command::new(CAIRN)).contains("another router is using veth"));
    rig.consumer.fetch(&rig.producer, "/still/served");
}
