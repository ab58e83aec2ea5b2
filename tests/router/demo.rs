use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::Value;

use crate::support::*;

const SHORT: [&str; 4] = ["demo", "--requests", "3000", "--json"];

fn check(report: &Value, io: &str) {
    let figure = |run: &Value, name: &str| run[name].as_f64().unwrap();
    let [all, cached_bit, planned] =
        [0, 1, 2].map(|run| figure(&report["runs"][run], "byte_hit_rate"));
    assert!(0.0 < all && all < cached_bit && cached_bit < planned, "{report}");
    // The planner works the same figure out from the demand, without any packet.
    assert!(
        (figure(report, "byte_hit_rate") - figure(report, "predicted_byte_hit_rate")).abs() < 0.03
    );
    assert!(figure(report, "footprint_reduction") > 0.3 && report["coupling_factor"].is_number());
    assert!(report["io"] == io && report["failed"] == 0 && report["wrong"] == 0, "{report}");
    assert!(report["greedy"]["delivered"] == true && report["greedy"]["hops"] == 3);
}

#[test]
fn the_demo_runs_on_xdp_and_the_plan_does_what_the_planner_said() {
    needs_root!();
    check(&json(Command::new(CAIRN).args(SHORT).output().unwrap()), "xdp-native");
}

#[test]
fn without_root_the_demo_uses_loopback_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let output = unprivileged(folder.path()).args(SHORT).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr)
            .contains("not root, so the 7 routers use loopback UDP")
    );
    check(&json(output), "socket");
}

#[test]
fn ctrl_c_leaves_no_process_and_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Command::new(CAIRN);
    demo.args(["demo", "--requests", "1000000"])
        .env("TMPDIR", folder.path())
        .stderr(Stdio::piped());
    let mut demo = demo.spawn().unwrap();
    let mut progress = BufReader::new(demo.stderr.take().unwrap()).lines();
    progress.find(|line| line.as_ref().unwrap().contains("caching")).unwrap().unwrap();
    let routers = || {
        let processes = std::fs::read_dir("/proc").unwrap().flatten();
        let commands = processes
            .filter_map(|process| std::fs::read_to_string(process.path().join("cmdline")).ok());
        commands.filter(|command| command.contains(folder.path().to_str().unwrap())).count()
    };
    eventually("all routers run", || (routers() == 7 * 3).then_some(()));
    signal(demo.id(), Signal::INT);
    assert_eq!(demo.wait().unwrap().code(), Some(130));
    assert_eq!((routers(), std::fs::read_dir(folder.path()).unwrap().count()), (0, 0));
}
