//! What the Debian package carries. `scripts/check-deb` and `scripts/boot-deb` try the package
//! itself.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::{Command, Stdio};

use cairn_admin::Client;
use cairn_config::Config;
use cairn_tables::link::IoMode;

use crate::support::*;

const SAMPLE: &str = include_str!("../../packaging/cairn.toml");
const UNIT: &str = include_str!("../../packaging/cairn.service");

#[test]
fn every_example_in_the_sample_config_is_valid() {
    let folder = tempfile::tempdir().unwrap();
    let read = |text: &str| Config::from_text(&folder.path().join("cairn.toml"), text).unwrap();
    let plain = read(SAMPLE);
    assert!(plain.interfaces.is_empty() && plain.udp.is_empty() && plain.tcp.is_empty());
    printed(cairn(&folder, &["key", "controller"]));
    printed(cairn(&folder, &["key", "router", "edge"]));
    let lines = SAMPLE
        .lines()
        .map(|it| it.strip_prefix('#').filter(|it| !it.starts_with(' ')).unwrap_or(it));
    let all = read(&Vec::from_iter(lines).join("\n"));
    assert_eq!((&*all.name, all.interfaces.len(), all.routes.len()), ("edge", 2, 1));
    assert!(all.control.is_some() && all.warnings().next().is_none());
}

#[test]
fn the_units_capabilities_are_enough_for_xdp_and_no_child_keeps_any() {
    needs_root!();
    let granted = UNIT.lines().find_map(|line| line.strip_prefix("AmbientCapabilities=")).unwrap();
    let granted = granted.to_lowercase().replace("cap_", "+").replace(' ', ",");
    let (rig, user) = (Rig::new(Links::default()), NOBODY.to_string());
    let folder = folder_with(
        "r.toml",
        rig.config("socket = 'nfd.sock'\nrun_dir = 'run'\nstate_dir = 'state'"),
    );
    unprivileged(folder.path());
    let mut command = Command::new("setpriv");
    command.args(["--reuid", &user, "--regid", &user, "--clear-groups", "--no-new-privs"]);
    command.args(["--inh-caps", &granted, "--ambient-caps", &granted, "./cairn", "run", "r.toml"]);
    command.current_dir(&folder).stderr(Stdio::null());
    let _router = Background(rig.inside.enter(|| command.spawn()).unwrap().unwrap());
    let status = eventually("it runs", || Client::new(&folder.path().join("run")).status().ok());
    assert_eq!(status.faces[0].io, IoMode::XdpNative, "{}", status.faces[0].reason);
    rig.consumer.fetch(&rig.producer, "/a");
    for pid in [status.dataplane_pid, status.control_pid] {
        for thread in std::fs::read_dir(format!("/proc/{pid}/task")).unwrap() {
            let table = std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
            for set in ["Inh", "Prm", "Eff", "Amb"] {
                assert!(table.contains(&format!("Cap{set}:\t0000000000000000")), "{table}");
            }
            assert!(table.contains(&format!("Uid:\t{user}\t{user}\t{user}")), "{table}");
        }
    }
    let state = folder.path().join("state").metadata().unwrap();
    assert_eq!((state.uid(), state.permissions().mode() & 0o777), (NOBODY, 0o700));
}

#[test]
fn commands_have_manual_pages_and_complete_in_bash() {
    let folder = tempfile::tempdir().unwrap();
    printed(cairn(&folder, &["man", "man1"]));
    let page = |name| std::fs::read_to_string(folder.path().join("man1").join(name)).unwrap();
    assert!(page("cairn.1").contains("/etc/cairn/cairn.toml"));
    assert!(page("cairn-lab-run.1").contains("strategy"));
    std::fs::write(folder.path().join("c"), printed(cairn(&folder, &["completions", "bash"])))
        .unwrap();
    let script = ". ./c; COMP_WORDS=(cairn doctor --int) COMP_CWORD=2; _cairn cairn --int doctor; echo $COMPREPLY";
    let output = Command::new("bash").args(["-c", script]).current_dir(&folder).output();
    assert_eq!(printed(output.unwrap()), "--interface\n");
}
