use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;

use crate::support::*;

#[test]
fn killing_the_control_process_under_load_loses_no_packet() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start(&Rig::workers(2));
    let (first, done) = (router.client().status().unwrap(), AtomicBool::new(false));
    let exchanges = std::thread::scope(|scope| {
        let load = scope.spawn(|| rig.load_until(&done));
        for how in [Signal::KILL, Signal::TERM, Signal::KILL, Signal::KILL] {
            let old = router.client().status().unwrap().control_pid;
            signal(old, how);
            eventually("a new control process", || {
                router.client().status().ok().filter(|now| now.control_pid != old)
            });
        }
        done.store(true, Ordering::Relaxed);
        load.join().unwrap()
    });
    let last = router.client().status().unwrap();
    assert!(exchanges > 0);
    assert_eq!((last.dataplane_pid, last.counters["satisfied"]), (first.dataplane_pid, exchanges));
}

#[test]
fn a_killed_data_plane_is_started_again() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start(&Rig::workers(2));
    for round in 0..3 {
        let old = router.client().status().unwrap().dataplane_pid;
        signal(old, Signal::KILL);
        let new = eventually("a new data plane", || {
            router.client().status().ok().filter(|now| now.dataplane_pid != old)
        });
        assert_eq!(new.faces[0].io.to_string(), "xdp-native");
        (0..20).for_each(|at| rig.consumer.fetch(&rig.producer, &format!("/{round}/{at}")));
    }
}

#[test]
fn nothing_stays_attached_or_running_however_the_router_ends() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let attached = || ip(&rig.inside, "link show").matches("prog/xdp").count();
    let mut router = rig.start("");
    for how in [Signal::KILL, Signal::TERM, Signal::INT] {
        let running = router.ready().unwrap();
        assert_eq!(attached(), 2);
        signal(router.child().id(), how);
        assert_eq!(router.child().wait().unwrap().success(), how != Signal::KILL);
        assert_eq!((attached(), router.path("nfd.sock").exists()), (0, how == Signal::KILL));
        eventually("the children end", || {
            (!is_alive(running.dataplane_pid) && !is_alive(running.control_pid)).then_some(())
        });
        assert_eq!(command(&router, &["status"]).status.code(), Some(1));
        router.restart(CAIRN.as_ref(), Some(&rig.inside)).unwrap();
    }
}

#[test]
fn workers_are_pinned_and_no_child_has_a_capability() {
    let router = start(&Rig::workers(2), None);
    let running = router.client().status().unwrap();
    let field = |path: String, key: &str| {
        let status = std::fs::read_to_string(path + "/status").unwrap();
        status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim().to_owned()
    };
    for pid in [running.dataplane_pid, running.control_pid] {
        assert_eq!(field(format!("/proc/{pid}"), "CapPrm:"), "0000000000000000");
    }
    let threads = std::fs::read_dir(format!("/proc/{}/task", running.dataplane_pid)).unwrap();
    let threads: Vec<_> =
        threads.map(|thread| thread.unwrap().path().display().to_string()).collect();
    for (index, worker) in running.workers.iter().enumerate() {
        let thread = threads
            .iter()
            .find(|&thread| field(thread.clone(), "Name:") == format!("worker-{index}"));
        assert_eq!(field(thread.unwrap().clone(), "Cpus_allowed_list:"), worker.cpu.to_string());
    }
}

#[test]
fn both_children_run_as_the_owner_of_the_state_and_nobody_else_can_read_what_they_share() {
    use std::os::unix::fs::MetadataExt;
    needs_root!();
    let rig = Rig::new(Links::default());
    let mut router = rig.start("name = 'a'");
    std::os::unix::fs::chown(router.path("state"), Some(NOBODY), Some(NOBODY)).unwrap();
    router.restart(CAIRN.as_ref(), Some(&rig.inside)).unwrap();
    let running = router.ready().unwrap();
    rig.consumer.fetch(&rig.producer, "/a");
    printed(command(&router, &["install", &crate::install::write_plan(&router.path(""), 6)]));
    let list = |folder| std::fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let mut private = Vec::from_iter(list(router.path("state")).chain([router.path("state")]));
    for pid in [running.dataplane_pid, running.control_pid] {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        assert!(status.contains(&format!("Uid:{}", format!("\t{NOBODY}").repeat(4))), "{status}");
        let open =
            ["fd", "map_files"].into_iter().flat_map(|it| list(format!("/proc/{pid}/{it}").into()));
        private.extend(
            open.filter(|it| {
                it.read_link().is_ok_and(|to| to.to_string_lossy().contains("memfd:"))
            }),
        );
    }
    let modes = private.iter().filter_map(|it| Some(it.metadata().ok()?.mode() & 0o077));
    let modes = Vec::from_iter(modes);
    assert!(modes.len() > 6 && modes.iter().all(|&others| others == 0), "{private:?} {modes:?}");
}

#[test]
fn the_control_process_leaves_the_workers_cpus_to_them_unless_there_is_no_other() {
    use rustix::thread::{Pid, sched_getaffinity};
    let all = cairn_config::allowed_cpus();
    let others = if all.len() > 1 { &all[1..] } else { &all[..] };
    for (workers, expected) in [(&all[..1], others), (&all[..], &all[..])] {
        if workers.len() <= 8 {
            let router = start(&format!("workers.cpus = {workers:?}"), None);
            let control = Pid::from_raw(router.client().status().unwrap().control_pid as i32);
            let set = sched_getaffinity(control).unwrap();
            assert_eq!(Vec::from_iter(all.iter().copied().filter(|&it| set.is_set(it))), expected);
        }
    }
}

#[test]
fn a_config_on_a_disk_that_hangs_holds_up_neither_a_new_data_plane_nor_sigterm() {
    let mut router = start("", None);
    let old = router.client().status().unwrap().dataplane_pid;
    // Opening a file waits for whoever has a lease on it.
    let mut holder = std::process::Command::new("python3");
    let script = "import fcntl,signal,sys,time\nsignal.signal(signal.SIGIO,lambda *_:print('asked',file=sys.stderr))\n\
                  f=open(sys.argv[1],'r+')\nfcntl.fcntl(f,1024,fcntl.F_WRLCK)\nprint('held',file=sys.stderr)\ntime.sleep(40)";
    holder
        .args(["-c", script])
        .arg(router.path("router.toml"))
        .stderr(std::process::Stdio::piped());
    let mut holder = Background(holder.spawn().unwrap());
    holder.await_line("held");
    signal(router.pid(), Signal::HUP);
    holder.await_line("asked");
    signal(old, Signal::KILL);
    eventually("it is replaced", || {
        router.client().status().ok().filter(|it| it.dataplane_pid != old)
    });
    router.ask_to_stop();
    assert!(eventually("it ends", || router.child().try_wait().unwrap()).success());
}

#[test]
fn at_the_descriptor_limit_connections_are_refused_and_all_else_works() {
    use std::os::unix::net::UnixStream;
    let folder = folder_with("router.toml", "socket = 's'\nrun_dir = 'run'\nstate_dir = 'state'");
    let mut run = std::process::Command::new("sh");
    run.args(["-c", "ulimit -n 100; exec $0 run router.toml 2>log", CAIRN]).current_dir(&folder);
    let _router = Background(run.spawn().unwrap());
    let client = cairn_admin::Client::new(&folder.path().join("run"));
    eventually("it runs", || client.status().ok());
    let connect = |path: &str| UnixStream::connect(folder.path().join(path)).unwrap();
    let apps = Vec::from_iter((0..120).map(|_| App(connect("s"))));
    assert!(apps[119].is_closed());
    let callers = Vec::from_iter((0..120).map(|_| connect("run/control.sock")));
    assert!(client.status().unwrap_err().to_string().contains("ulimit -n"));
    assert_eq!(apps[0].order("rib/register", "/a"), 200);
    drop(callers);
    let before = eventually("it answers", || client.status().ok());
    assert_eq!(before.faces.len() as u64 + before.counters["drop_face_refused"], 120);
    assert_eq!(before.supervisor.control_restarts, 0);

    assert!(client.restart().unwrap().faces.len() > 40);
    apps[1].fetch(&apps[0], "/a/1");
    let doctor = cairn(&folder, &["doctor", "router.toml"]);
    assert!(String::from_utf8_lossy(&doctor.stdout).contains("raise `ulimit -Hn`"), "{doctor:?}");
}

#[test]
fn a_descriptor_limit_that_is_lowered_under_its_connections_costs_only_some_of_those() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let router = start("", None);
    let apps = Vec::from_iter((0..80).map(|_| App::connect(&router)));
    let before = eventually("all have faces", || {
        router.client().status().ok().filter(|it| it.faces.len() == 80)
    });
    let limit = Rlimit { current: Some(60), maximum: Some(60) };
    prlimit(Pid::from_raw(before.dataplane_pid as i32), Resource::Nofile, limit).unwrap();
    assert_eq!(apps[0].order("rib/register", "/a"), 200);
    apps[79].fetch(&apps[0], "/a/1");
    let now = router.client().status().unwrap();
    assert_eq!((now.faces.len(), now.control_pid), (80 - 24, before.control_pid));
}
