//! `cairn doctor`, against what a real router then gets.

use std::os::unix::net::UnixListener;
use std::process::{Command, Output, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use cairn_admin::Client;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

const PATHS: &str = "socket = 'nfd.sock'\nrun_dir = 'run'\nstate_dir = 'state'\n";
const ALL: &str = "+net_raw,+net_admin,+bpf,+perfmon,+ipc_lock";

/// A veth `va` in a namespace, and a user who may run a router on it.
struct Machine {
    namespace: Namespace,
    folder: TempDir,
    /// What stands in front of `cairn` on a command line.
    wrapper: String,
}

impl Machine {
    fn new() -> Self {
        let (namespace, folder) = (Namespace::new().unwrap(), tempfile::tempdir().unwrap());
        unprivileged(folder.path());
        let queues = "numrxqueues 2 numtxqueues 2";
        ip(&namespace, &format!("link add va {queues} type veth peer vb {queues}"));
        ["va", "vb"].iter().for_each(|end| _ = ip(&namespace, &format!("link set {end} up")));
        Self { namespace, folder, wrapper: String::new() }
    }

    /// Locked memory is counted by user and freed late, so each case has a user of its own.
    fn set(&mut self, keys: &str, capabilities: &str, locked_kib: u32) {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let user = (1 << 30) + std::process::id() * 64 + NEXT.fetch_add(1, Ordering::Relaxed);
        self.wrapper = format!(
            "--memlock={} setpriv --reuid {user} --regid {user} --clear-groups --pdeathsig kill \
             --inh-caps {capabilities} --ambient-caps {capabilities}",
            locked_kib << 10
        );
        ["run", "state"]
            .iter()
            .for_each(|it| _ = std::fs::remove_dir_all(self.folder.path().join(it)));
        std::fs::write(self.folder.path().join("r.toml"), format!("{PATHS}{keys}")).unwrap();
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new("prlimit");
        command.current_dir(&self.folder).args(self.wrapper.split(' ')).arg("./cairn").args(args);
        command
    }

    fn shell(&self, line: &str) -> Output {
        self.namespace.enter(|| Command::new("sh").args(["-c", line]).output()).unwrap().unwrap()
    }

    fn doctor(&self) -> Value {
        diagnosis(
            self.namespace
                .enter(|| self.command(&["doctor", "r.toml", "--json"]).output())
                .unwrap()
                .unwrap(),
        )
    }

    /// Starts the router, and returns its mode unless it fails.
    fn run(&self) -> (Background, Option<String>) {
        let spawn = || self.command(&["run", "r.toml"]).stderr(Stdio::null()).spawn();
        let mut router = Background(self.namespace.enter(spawn).unwrap().unwrap());
        let mode = eventually("the router runs or ends", || {
            match Client::new(&self.folder.path().join("run")).status() {
                Ok(status) => Some(Some(status.faces[0].io.to_string())),
                Err(_) => router.0.try_wait().unwrap().map(|_| None),
            }
        });
        (router, mode)
    }
}

fn diagnosis(output: Output) -> Value {
    let all: Value =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    assert_eq!(output.status.code(), Some(i32::from(all["can_run"] != true)), "{all:#}");
    all
}

fn finding<'a>(all: &'a Value, check: &str) -> &'a Value {
    let found = all["findings"].as_array().unwrap().iter().find(|it| it["check"] == check);
    found.unwrap_or_else(|| panic!("no {check} in {all:#}"))
}

fn assert_says(all: &Value, check: &str, verdict: &str, fix: &str) {
    let it = finding(all, check);
    assert!(it["verdict"] == verdict && it["fix"].as_str().unwrap_or("").contains(fix), "{it:#}");
}

#[test]
fn the_doctor_expects_the_mode_that_a_router_then_gets() {
    needs_root!();
    let mut machine = Machine::new();
    ip(&machine.namespace, "link add name bridge up type bridge");
    let (veth, unlocked) =
        ("listen.ethernet = ['va']\nxdp.frames = 256", "+net_raw,+net_admin,+bpf,+perfmon");
    let (generic, two) =
        (format!("{veth}\nxdp.mode = 'generic'"), format!("{veth}\n{}", Rig::workers(2)));
    let no_perfmon = "+net_raw,+net_admin,+bpf,+ipc_lock";
    // Where kernels differ, each row lists the modes that one of them gives.
    let (native, jumbo) =
        (("xdp-native", "mtu", "ok", ""), ("xdp-generic", "mtu", "warn", "dev va mtu"));
    let perfmon = [
        ("xdp-native", "capabilities", "ok", ""),
        ("socket", "capabilities", "warn", "it CAP_PERFMON"),
    ];
    let short = ("socket", "locked memory", "warn", "");
    for (keys, mtu, capabilities, locked_kib, outcomes) in [
        (veth, 1500, ALL, 8192, &[("xdp-native", "queues", "warn", "ethtool -L va")][..]),
        (veth, 1500, ALL, 0, &[("xdp-native", "locked memory", "ok", ""), short]),
        // Two queues of 256 frames, and 256 to send, of 2 KiB each.
        (veth, 1500, unlocked, 1536, &[("xdp-native", "locked memory", "ok", ""), short]),
        (veth, 1500, unlocked, 1532, &[short]),
        (veth, 1500, no_perfmon, 8192, &perfmon),
        (&two, 1500, no_perfmon, 8192, &perfmon),
        (veth, 1500, "+net_raw,+ipc_lock", 8192, &[("socket", "capabilities", "warn", "CAP_BPF")]),
        (veth, 3506, ALL, 8192, &[native]),
        (veth, 3507, ALL, 8192, &[native, jumbo]),
        (veth, 9000, ALL, 8192, &[native, ("socket", "mtu", "warn", "dev va mtu")]),
        (&generic, 3822, ALL, 8192, &[("xdp-generic", "mode", "ok", "")]),
        (
            "listen.ethernet = ['bridge']",
            1500,
            ALL,
            8192,
            &[("xdp-generic", "mode", "warn", "driver")],
        ),
    ] {
        eventually("the last program is gone", || {
            (!ip(&machine.namespace, "link").contains("xdp")).then_some(())
        });
        ["va", "vb"]
            .iter()
            .for_each(|end| _ = ip(&machine.namespace, &format!("link set {end} mtu {mtu}")));
        machine.set(keys, capabilities, locked_kib);
        let before = machine.doctor();
        assert!(!machine.folder.path().join("run").exists());
        let (mut router, got) = machine.run();
        let outcome = outcomes.iter().find(|it| got.as_deref() == Some(it.0));
        let &(mode, check, verdict, fix) = outcome.unwrap_or_else(|| panic!("{got:?}: {before:#}"));
        // Root asks from another namespace, and is told of the router's privileges and interfaces.
        let during = diagnosis(cairn(&machine.folder, &["doctor", "--config", "r.toml", "--json"]));
        assert!(during["runner"].as_str().unwrap().ends_with(&format!(" {}", router.0.id())));
        for all in [before, during] {
            let said = finding(&all, "mode");
            let cannot_tell = said["found"].as_str().unwrap().starts_with("before Linux 6.3");
            assert!(all["can_run"] == true && (said["mode"] == mode || cannot_tell), "{all:#}");
            assert_says(&all, check, verdict, fix);
        }
        signal(router.0.id(), rustix::process::Signal::TERM);
        router.0.wait().unwrap();
    }
}

#[test]
fn the_doctor_fails_where_a_router_does_not_start() {
    needs_root!();
    let mut machine = Machine::new();
    let _other =
        start("listen = { ethernet = ['vb'], udp = ['0.0.0.0:6363'] }", Some(&machine.namespace));
    let _server = UnixListener::bind(machine.folder.path().join("served")).unwrap();
    for (keys, capabilities, check, fix) in [
        ("listen.ethernet = ['va']", "+bpf", "capabilities", "CAP_NET_RAW"),
        ("listen.tcp = ['0.0.0.0:80']", ALL, "capabilities", "CAP_NET_BIND_SERVICE"),
        ("listen.ethernet = ['vc']", ALL, "link", "here: "),
        ("listen.ethernet = ['lo']", ALL, "link", "udp://"),
        ("listen.ethernet = ['vb']", ALL, "mode", "ip link show dev vb"),
        ("listen.ethernet = ['vb']\nxdp.mode = 'socket'", ALL, "mode", "another interface"),
        ("listen.udp = ['0.0.0.0:6363']", ALL, "port", "6363"),
        ("workers.cpus = [1023]", ALL, "cpus", "workers.cpus"),
    ] {
        machine.set(keys, capabilities, 0);
        assert_says(&machine.doctor(), check, "fail", fix);
        assert_eq!(machine.run().1, None, "{keys}");
    }
    for (from, to, check) in
        [("nfd.sock", "served", "socket"), ("'state'", "'r.toml/state'", "folders")]
    {
        std::fs::write(machine.folder.path().join("r.toml"), PATHS.replace(from, to)).unwrap();
        assert_says(&machine.doctor(), check, "fail", "set ");
        assert_eq!(machine.run().1, None, "{to}");
    }
}

#[test]
fn the_doctors_fixes_for_a_link_work() {
    needs_root!();
    let mut machine = Machine::new();
    ip(&machine.namespace, "link set va down");
    machine.set(
        "[[face]]\nuri = 'ether://[02:00:00:00:00:01]'\ninterface = 'va'\nvlan = 7",
        ALL,
        8192,
    );
    assert_says(&machine.doctor(), "vlan", "ok", "");
    // With fewer queues at the far end first, as XDP on a veth needs.
    printed(machine.shell("ethtool -L vb tx 1"));
    for check in ["link", "queues"] {
        let all = machine.doctor();
        // A veth has no combined queues.
        let fix = finding(&all, check)["fix"].as_str().unwrap().replace("combined 1` (or `", "");
        printed(machine.shell(fix.split('`').nth(1).unwrap()));
        assert_says(&machine.doctor(), check, "ok", "");
    }
}

#[test]
fn the_doctor_names_who_has_the_socket_and_refuses_a_bad_config() {
    let folder = folder_with("r.toml", PATHS);
    assert!(printed(cairn(&folder, &["doctor", "r.toml"])).contains("nfd.sock is free"));
    let _server = UnixListener::bind(folder.path().join("nfd.sock")).unwrap();
    let output = cairn(&folder, &["doctor", "r.toml", "--interface", "no-such-link"]);
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(text.contains(&format!("(process {}) serves", std::process::id())), "{text}");
    assert!(text.contains("fix: stop it") && text.contains("no-such-link link  FAIL"), "{text}");
    assert_eq!(cairn(&folder, &["doctor", "missing.toml"]).status.code(), Some(2));
}

#[test]
fn beside_a_router_the_doctor_tries_only_the_ports_that_are_new() {
    let (own, (_host, taken)) = (crate::sockets::free_address(), udp_host());
    let router = start(&format!("listen.udp = ['{own}']"), None);
    printed(command(&router, &["doctor"]));
    let config = std::fs::read_to_string(router.path("router.toml")).unwrap();
    let config = config.replace("']", &format!("', '{taken}']"));
    std::fs::write(router.path("router.toml"), config).unwrap();
    let text = String::from_utf8(command(&router, &["doctor"]).stdout).unwrap();
    assert!(text.contains(&format!("{taken} (`listen.udp`) is in use")), "{text}");
}
