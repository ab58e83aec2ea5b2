//! A full disk, and files and shared memory that are cut short.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::Command;

use cairn_admin::{Client, Status};
use rustix::process::Signal;
use serde_json::Value;

use super::processes::Footprint;
use super::{binary, launch};
use crate::support::*;

/// Makes keys in a folder, and returns the config of a router that obeys them.
fn obedient(keys: &Path) -> String {
    printed(cairn(keys, &["key", "controller"]));
    printed(cairn(keys, &["key", "router", "r"]));
    let (anchor, key) = (keys.join("controller.cert"), keys.join("r.key"));
    format!("name = 'r'\ncontrol = {{ anchor = {anchor:?}, key = {key:?} }}\n")
}

/// Has a controller plan once.
fn plan(keys: &Path, config: &Path, rig: &Rig, objects: &[&str]) {
    objects.iter().for_each(|object| rig.consumer.fetch(&rig.producer, &format!("{object}/seg=0")));
    let config = config.to_str().unwrap();
    printed(cairn(keys, &["controller", "--once", "--key", "controller.key", "--config", config]));
}

fn saved(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

fn version(status: Status) -> Option<u64> {
    status.plan?.version
}

#[test]
fn on_a_full_disk_a_router_forwards_restarts_takes_plans_and_saves_them_later() {
    needs_root!();
    let (rig, folder) = (Rig::new(Links::default()), tempfile::tempdir().unwrap());
    let paths = "socket = 'nfd.sock'\nrun_dir = 'run'\nstate_dir = 'disk/state'\n";
    let config = folder.path().join("router.toml");
    fs::write(&config, rig.config(&(obedient(folder.path()) + paths))).unwrap();
    let script = "mkdir disk && mount -t tmpfs -o size=256k none disk && exec $0 run router.toml 2>>disk/log";
    let mut run = Command::new("unshare");
    run.args(["-m", "sh", "-c", script]).arg(binary()).current_dir(&folder);
    let router = Background(rig.inside.enter(|| run.spawn()).unwrap().unwrap());
    let (client, disk) =
        (Client::new(&folder.path().join("run")), format!("/proc/{}/cwd/disk", router.0.id()));
    let [log, share, routes] =
        ["log", "state/plan.json", "state/routes.json"].map(|it| Path::new(&disk).join(it));
    eventually("it runs", || client.status().ok());
    plan(folder.path(), &config, &rig, &["/a"]);
    let first = version(client.status().unwrap());
    assert_eq!((first.is_some(), saved(&share)["serial"].as_u64()), (true, first));

    let filled = File::options().append(true).open(&log).unwrap().write_all(&[b'\n'; 1 << 20]);
    assert_eq!(filled.unwrap_err().kind(), ErrorKind::StorageFull);
    fs::write(folder.path().join("p.json"), r#"{"placement": {"r": {"/film": 1}}}"#).unwrap();
    let refusal = cairn(&folder, &["install", "p.json", "--config", "router.toml"]);
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("make room"), "{refusal:?}");
    for pid in [|it: &Status| it.control_pid, |it: &Status| it.dataplane_pid] {
        let old = pid(&client.status().unwrap());
        signal(old, Signal::KILL);
        let new = eventually("it is back", || client.status().ok().filter(|it| pid(it) != old));
        assert_eq!(version(new), first);
    }
    eventually("the share is fetched again", || {
        let asked = rig.producer.next_within(std::time::Duration::from_millis(20));
        asked.inspect(|asked| rig.producer.answer(asked, &data("/a/seg=0")));
        (client.status().unwrap().plan?.fetched == 1).then_some(())
    });
    let old_routes = saved(&routes);
    let app = App(std::os::unix::net::UnixStream::connect(folder.path().join("nfd.sock")).unwrap());
    assert_eq!(app.order("rib/register", "/new"), 200);
    while rig.producer.take(std::time::Duration::from_millis(20)).is_some() {}
    plan(folder.path(), &config, &rig, &["/b", "/c"]);
    let second = version(client.status().unwrap());
    assert!(second > first && saved(&share)["serial"].as_u64() == first, "{second:?}");

    File::create(&log).unwrap();
    eventually("the plan and the routes are saved", || {
        (saved(&share)["serial"].as_u64() == second && saved(&routes) != old_routes).then_some(())
    });
    signal(client.status().unwrap().control_pid, Signal::KILL);
    eventually("the log goes on", || {
        fs::read_to_string(&log).unwrap().contains("has ended").then_some(())
    });
}

#[test]
fn a_router_with_truncated_state_forwards_says_so_and_is_briefed_again() {
    needs_root!();
    let (rig, keys) = (Rig::new(Links::default()), tempfile::tempdir().unwrap());
    let mut router = launch(&rig.config(&obedient(keys.path())), &rig.inside);
    let files = ["plan.json", "routes.json"].map(|file| router.path("state").join(file));
    plan(keys.path(), &router.path("router.toml"), &rig, &["/a"]);
    for file in &files {
        let whole = fs::read(file).unwrap();
        fs::write(file, &whole[..whole.len() / 2]).unwrap();
        // What a kill in the middle of saving leaves.
        fs::write(file.with_extension("new"), &whole[..3]).unwrap();
    }
    router.restart(&binary(), Some(&rig.inside)).unwrap();
    assert_eq!(version(router.ready().unwrap()), None);
    let log = router.log();
    assert!(
        log.contains("plan.json is damaged") && log.contains("routes.json is damaged"),
        "{log}"
    );
    plan(keys.path(), &router.path("router.toml"), &rig, &["/b"]);
    assert_eq!(saved(&files[0])["serial"].as_u64(), version(router.client().status().unwrap()));
    assert!(saved(&files[1])["ways"][0].as_u64() > Some(0));
}

#[test]
fn no_shared_memory_can_be_cut_short_under_a_running_router() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = launch(&rig.config(""), &rig.inside);
    let (before, mut kinds) = (Footprint::of(&router), std::collections::BTreeSet::new());
    let maps = format!("/proc/{}/map_files", router.client().status().unwrap().dataplane_pid);
    for path in fs::read_dir(maps).unwrap().map(|entry| entry.unwrap().path()) {
        let target = fs::read_link(&path).unwrap_or_default().display().to_string();
        if let Some(kind) = target.strip_prefix("/memfd:cairn-") {
            let cut = File::options().write(true).open(&path).unwrap().set_len(0);
            assert_eq!(
                cut.map_err(|error| error.kind()),
                Err(ErrorKind::PermissionDenied),
                "{kind}"
            );
            kinds.insert(kind.replace(" (deleted)", ""));
        }
    }
    assert_eq!(Vec::from_iter(kinds), ["counters", "port", "store", "table", "umem"]);
    rig.consumer.fetch(&rig.producer, "/still/served");
    before.assert_kept(&router, 2.0);
}
