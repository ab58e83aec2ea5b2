use std::path::Path;
use std::process::Command;

use cairn_lab::lab::{Endpoint, Namespace, VethEnd};
use pcap_file::pcap::PcapReader;
use serde_json::Value;

use crate::support::*;

const BRIEF: [&str; 6] = ["bench", "--seconds", "0.1", "--pairs", "1", "--json"];

macro_rules! needs_two_cpus {
    () => {
        needs_root!();
        if cairn_config::allowed_cpus().len() < 2 {
            skip("two CPUs");
        }
    };
}

fn bench(args: &[&str]) -> Command {
    let mut command = Command::new(CAIRN);
    command.args(BRIEF).args(args);
    command
}

fn assert_answered(figures: &Value) {
    assert!(figures["exchanges_per_second"].as_f64() > Some(0.0), "{figures}");
    assert_eq!(figures["wrong"], 0);
}

/// Runs in one of a rig's namespaces, with the links of that side.
fn with_links<T>(rig: &Rig, side: usize, mut command: Command, run: fn(&mut Command) -> T) -> T {
    for VethEnd { interface, remote, .. } in rig.links.iter().map(|link| &link[side]) {
        command.arg(format!("--link={interface}={remote}"));
    }
    let namespace: &Namespace = [&rig.inside, &rig.outside][side];
    namespace.enter(|| run(&mut command)).unwrap()
}

#[test]
fn both_forwarders_give_right_answers_over_ethernet_and_udp() {
    needs_two_cpus!();
    for option in ["--limits", "--udp"] {
        let report = json(bench(&[option]).output().unwrap());
        let goodput = report["limits"]["overload_goodput"].as_f64();
        assert_eq!(goodput > Some(0.0), option == "--limits", "{report}");
        for result in [0, 1].map(|traffic| &report["results"][traffic]) {
            assert_answered(&result["router"]);
            assert_answered(&result["baseline"]);
            assert!(result["engine_time_ratio"].as_f64() > Some(0.0));
        }
    }
}

#[test]
fn the_largest_payload_gets_through_or_is_refused() {
    needs_two_cpus!();
    for options in [&["--payload", "1400"][..], &["--payload", "1400", "--udp"]] {
        let report = json(bench(options).output().unwrap());
        for result in report["results"].as_array().unwrap() {
            assert_answered(&result["router"]);
            assert_answered(&result["baseline"]);
        }
    }
    let rig = Rig::new(Links::default());
    let output = with_links(&rig, 1, bench(&["--payload", "1400"]), Command::output).unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("needs an MTU of 1505"));
}

#[test]
fn options_that_would_be_ignored_are_refused() {
    for args in [
        "--udp --pcap out",
        "--against false --be router",
        "--engine --pcap out",
        "--payload 100 --chart out",
        "--udp --large 1000",
        "--disk . --traffic hit",
        "--engine --packets 10000",
        "--packets 10000",
        "--link lo=02:00:00:00:00:01",
        "--pcap out --link a=02:00:00:00:00:01 --link a=02:00:00:00:00:02",
    ] {
        let folder = tempfile::tempdir().unwrap();
        let output = cairn(&folder, &Vec::from_iter(["bench"].into_iter().chain(args.split(' '))));
        assert_eq!(output.status.code(), Some(2), "{args}");
    }
}

#[test]
fn disk_hits_are_measured_beside_fio_and_leave_no_files() {
    // The system's temporary folder may be in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let run = |path: &Path| bench(&["--packets", "10000", "--disk"]).arg(path).output().unwrap();
    for unusable in [&folder.path().join("missing"), Path::new(CAIRN)] {
        assert_eq!(run(unusable).status.code(), Some(2), "{unusable:?}");
    }
    needs_two_cpus!();
    if Command::new("fio").arg("--version").output().is_err() {
        skip("fio");
    }
    let report = json(run(folder.path()));
    let [disk, fio, memory] = ["disk", "fio", "memory"].map(|it| &report[it]);
    assert_eq!([&report["packets"], &report["memory_packets"]], [10_000, 500]);
    assert!(disk["from_disk"].as_f64() > Some(0.9), "{report}");
    assert_eq!(fio["depth"], 256);
    assert!(fio["block_bytes"].as_u64() > Some(1024), "{report}");
    for figure in [
        &disk["hits"]["per_second"],
        &disk["fio_ratio"],
        &disk["worker_limit_ratio"],
        &disk["index_bytes_per_packet"],
        &fio["reads"]["per_second"],
        &memory["ratio"],
    ] {
        assert!(figure.as_f64() > Some(0.0), "{report}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn any_other_forwarder_can_take_the_baselines_place() {
    needs_two_cpus!();
    // It listens on no port for its way up, and so sends from one that the load has to find.
    let other = format!(
        r#"cd $FOLDER; echo "run_dir = 'run'\nstate_dir = 'state'\nsocket = 'nfd.sock'
        listen.udp = ['198.18.0.1:6363']
        face = [{{ name = 'up', uri = '$UP_URI', interface = '$UP' }}]
        route = [{{ prefix = '/bench', face = 'up' }}]" > r.toml; exec {CAIRN} run r.toml"#
    );
    let against = |command| bench(&["--udp", "--traffic", "hit", "--against", command]).output();
    assert_answered(&json(against(&other).unwrap())["results"][0]["baseline"]);
    let failed = against("echo no such forwarder; false").unwrap();
    assert!(!failed.status.success());
    assert!(String::from_utf8_lossy(&failed.stderr).contains("no such"));
}

#[test]
fn the_load_and_each_subject_can_be_on_different_machines() {
    needs_root!();
    for (role, traffic) in [("router", "both"), ("forwarder", "miss"), ("responder", "hit")] {
        let rig = Rig::new(Links { queues: 2, ..Links::default() });
        let (mut subject, folder) = (Command::new(CAIRN), tempfile::tempdir().unwrap());
        subject.args(["bench", "--be", role]).env("TMPDIR", folder.path());
        let _subject = Background(with_links(&rig, 0, subject, Command::spawn).unwrap());
        let load = bench(&["--traffic", traffic]);
        let report = json(with_links(&rig, 1, load, Command::output).unwrap());
        let results = report["results"].as_array().unwrap();
        assert_eq!(results.len(), 1 + usize::from(traffic == "both"));
        results.iter().for_each(|result| assert_answered(&result["router"]));
    }
}

#[test]
fn the_pcaps_fill_a_routers_store_and_then_hit_it() {
    needs_root!();
    let (rig, folder) = (Rig::new(Links::default()), tempfile::tempdir().unwrap());
    let mut write = Command::new(CAIRN);
    write.args(["bench", "--pcap"]).arg(folder.path());
    printed(with_links(&rig, 0, write, Command::output).unwrap());
    let [interests, data] = ["interests.pcap", "data.pcap"].map(|file| {
        let bytes = std::fs::read(folder.path().join(file)).unwrap();
        let mut reader = PcapReader::new(&bytes[..]).unwrap();
        Vec::from_iter(std::iter::from_fn(|| Some(reader.next_packet()?.unwrap().data().to_vec())))
    });
    assert_eq!([interests.len(), data.len()], [4096; 2]);
    let router = rig.start("");
    let replay = |host: &Endpoint, link: usize, frame: &[u8]| {
        let VethEnd { mac, remote, .. } = rig.links[link][1];
        assert_eq!(frame[..14], [&remote.0[..], &mac.0, &[0x86, 0x24]].concat());
        host.send(&frame[14..]).unwrap();
    };
    for (interest, data) in interests.iter().zip(&data).step_by(16) {
        replay(&rig.consumer, 0, interest);
        rig.producer.next();
        replay(&rig.producer, 1, data);
        assert_eq!(rig.consumer.next().packet, data[14..]);
        replay(&rig.consumer, 0, interest);
        assert_eq!(rig.consumer.next().packet, data[14..]);
    }
    let store = &status(&router)["store"];
    assert_eq!([&store["hits"], &store["misses"]], [256, 256]);
}
