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
        ("state_dir = 'r.toml/state'".into(), "state is not a folder"),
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

#[test]
fn flags_and_scenarios_take_durations_and_sizes_with_units() {
    let scenario = |delay: &str, chunk: &str| {
        format!(
            "topology = {{ generator = 'line', routers = 3, cache = 2 }}
         content = {{ objects = 9, origins = 'r1' }}
         demand = {{ warmup = 10, requests = 100 }}
         sim = {{ delay_ms = {delay}, chunk_bytes = {chunk}, bandwidth_mbps = 1 }}"
        )
    };
    let run =
        |delay, chunk, args: &[&str]| cairn(folder_with("s.toml", scenario(delay, chunk)), args);
    let latency = |delay, chunk| {
        json(run(delay, chunk, &["sim", "s.toml", "--json"]))["latency_mean_ms"].as_f64().unwrap()
    };
    assert_eq!(latency("'0.02s'", "'2KiB'"), latency("20", "2048"));
    assert!(latency("'0.02s'", "'2KiB'") > latency("20", "2000"));
    printed(run("1", "1", &["plan", "s.toml", "--time-limit", "2min"]));
    for (output, why) in [
        (run("'5m'", "1", &["sim", "s.toml"]), "s.toml:4: `5m` has no known unit"),
        (run("1", "1", &["plan", "s.toml", "--time-limit", "5m"]), "`5m` has no known unit"),
        (run("1", "1", &["put", "/a", "--size", "9KiB"]), "write 1 to 8700 bytes"),
        (run("1", "1", &["ping", "/a", "--timeout", "1us"]), "write 0.001 to"),
    ] {
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(why), "{said}");
    }
}
