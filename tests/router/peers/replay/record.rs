//! The real programs, run through the tap. To save what they exchange, put them on the path and run
//! `CAIRN_RECORD=1 scripts/test --test router peers::replay::record`.
//!
//! Interests get long lifetimes where a program allows it, so that none expires in a slow replay.

use std::collections::BTreeMap;
use std::os::unix::net::UnixListener;
use std::process::Command;
use std::time::{Duration, Instant};

use super::recording::{Link, Recording};
use super::stage::{FAR, LISTEN, NEIGHBOUR, Scene, Stage, UDP_MTU};
use super::tap::{Ends, Tap};
use crate::peers::neighbour::{create_face, start_nfd};
use crate::peers::nlsr::start_nlsr;
use crate::peers::tools::run_every_nfdc_subcommand;
use crate::peers::{Site, needs};
use crate::support::*;
use crate::tools::random_bytes;

/// NFD's address on its link to the tap.
const NFD: &str = "10.0.1.1";
/// The router's, as NFD sees it.
const TAP: &str = "10.0.1.2";
/// `ndnpeek`'s exit status for a Nack.
const NACKED: i32 = 4;

/// What a scene's programs can use.
struct Set<'a> {
    router: &'a RouterProcess,
    /// The router's socket, through the tap.
    site: Site,
    /// A namespace for NFD, whose one link leads through the tap to the router.
    beyond: Namespace,
    /// The arguments of `nfdc face create` for that link.
    face: String,
}

impl Set<'_> {
    /// Starts a producer on the router. Unlike [`Site::serve`], it adds nothing to the recording.
    fn serve(&self, line: &str, input: &[u8], prefix: &str) -> Background {
        let producer = self.site.spawn(line, input);
        await_route(self.router, prefix);
        producer
    }
}

fn version(program: &str) -> String {
    let (name, argument) = match program {
        "ndnsec" => ("ndn-cxx", "version"),
        "ndnget" => ("ndn-tools", "--version"),
        _ => (program, "-V"),
    };
    let answer = printed(Command::new(program).arg(argument).output().unwrap());
    format!("{name} {}", answer.split_whitespace().last().unwrap())
}

/// Runs `play`, and checks that what it has recorded can be replayed.
fn record(scene: Scene, programs: &[&str], play: impl FnOnce(&Set)) {
    needs(&[programs, &["ndnsec", "ndnget"]].concat());
    let ((stage, to_router), folder) = (Stage::new(scene), tempfile::tempdir().unwrap());
    let beyond = Namespace::new().unwrap();
    let [near, far] = veth([&stage.outside, &beyond], 1, 1500).unwrap();
    ip(&beyond, &format!("address add {NFD}/24 dev {}", far.interface));
    let ends = to_router.zip(scene.port(&stage.outside, &near, [TAP, NFD]));
    let versions = ["ndnsec", "ndnget"].iter().chain(programs).map(|it| version(it));
    let tap = Tap {
        stage: &stage,
        listener: UnixListener::bind(folder.path().join("nfd.sock")).unwrap(),
        links: BTreeMap::from_iter(
            ends.map(|(router, peer)| (Link::Neighbour, Ends { router, peer })),
        ),
        recording: Recording::new(&Vec::from_iter(versions)),
    };
    let face = match scene {
        Scene::NfdEthernet => format!("ether://[{}] local dev://{}", near.mac, far.interface),
        _ => format!("udp://{TAP} mtu {UDP_MTU}"),
    };
    let set = Set { router: &stage.router, site: Site::new(folder.path().into()), beyond, face };
    let recording = std::thread::scope(|scope| {
        let (playing, running) = std::sync::mpsc::channel();
        let tap = scope.spawn(|| tap.run(running));
        play(&set);
        drop(playing);
        tap.join().unwrap()
    });
    if std::env::var_os("CAIRN_RECORD").is_some() {
        recording.save(scene);
    }
    super::replay(scene, &recording);
}

fn assert_gets(site: &Site, name: &str, content: &[u8]) {
    site.assert_fetches(
        &format!("--lifetime 60000 --retries 0 --pipeline-type fixed {name}"),
        content,
    );
}

fn assert_nacked(site: &Site, name: &str) {
    let output = site.command(&format!("ndnpeek --lifetime 60000 --payload {name}")).output();
    let output = output.unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(NACKED), &b"NoRoute\n"[..]));
}

#[test]
fn nfdc() {
    record(Scene::Nfdc, &["nfdc"], |set| {
        let _producer = set.serve("ndnpoke /poked/1", b"hello", "/poked/1");
        assert_eq!(set.site.run("ndnpeek --lifetime 60000 --payload /poked/1"), "hello");
        run_every_nfdc_subcommand(&set.site, LISTEN.parse().unwrap(), FAR.parse().unwrap());
    });
}

#[test]
fn ndn_tools() {
    record(Scene::Tools, &[], |set| {
        let (site, content) = (&set.site, random_bytes(2500));
        let _server = set.serve("ndnpingserver /host", b"", "/host/ping");
        assert!(site.run("ndnping -c 3 -i 10 -o 60000 /host").contains("3 received"));
        let _file = set.serve("ndnserve --size 1000 /file", &content, "/file");
        assert_gets(site, "/file", &content);
        let _poke = set.serve("ndnpoke --freshness 600000 /poked/1", b"hello", "/poked/1");
        // `ndnpoke` answers once, and then the store does.
        for options in ["--hop-limit 9 /poked/1", "--prefix --fresh /poked"] {
            assert_eq!(site.run(&format!("ndnpeek --lifetime 60000 --payload {options}")), "hello");
        }
        assert_nacked(site, "/nowhere");
    });
}

/// A file and a Nack cross the link each way. The file's first segment takes three fragments.
fn exchange_with_nfd(set: &Set) {
    let (folder, content) = (tempfile::tempdir().unwrap(), random_bytes(3100));
    let nfd = Site::new(folder.path().into());
    let _nfd = start_nfd(&nfd, &set.beyond);
    nfd.run(&format!("nfdc route add /ours {}", create_face(&nfd, &set.face)));
    let _ours = set.serve("ndnserve --size 3000 /ours/file", &content, "/ours/file");
    let _theirs = nfd.serve("ndnserve --size 3000 /nfd/file", &content, "/nfd/file");
    for (site, prefix) in [(&set.site, "/nfd"), (&nfd, "/ours")] {
        assert_gets(site, &format!("{prefix}/file"), &content);
        assert_nacked(site, &format!("{prefix}/missing"));
    }
}

#[test]
fn nfd_over_ethernet() {
    record(Scene::NfdEthernet, &["nfd"], exchange_with_nfd);
}

#[test]
fn nfd_over_udp() {
    record(Scene::NfdUdp, &["nfd"], exchange_with_nfd);
}

/// NLSR on the router meets NLSR on NFD. It learns of its face, and of that face's end, by events.
#[test]
fn nlsr() {
    record(Scene::Nlsr, &["nfd", "nlsr"], |set| {
        let folder = tempfile::tempdir().unwrap();
        let nfd = Site::new(folder.path().into());
        let _nfd = start_nfd(&nfd, &set.beyond);
        create_face(&nfd, &format!("{} persistency permanent", set.face));
        let _ours = start_nlsr(&set.site, 0, &[(1, NEIGHBOUR.into())], 15);
        await_route(set.router, "/localhop/ndn/nlsr/LSA");
        let face = create_face(&set.site, &format!("udp://{NEIGHBOUR} persistency permanent"));
        await_route(set.router, "/ndn/lab/%C1.Router/r1");
        // NLSR asks for LSAs with a NextHopFaceId. A router that ignored it would send them here.
        let lsas = "/localhop/ndn/nlsr/LSA/lab/%C1.Router/r1";
        let _decoy = set.serve(&format!("ndnpoke {lsas}"), b"", lsas);
        let _theirs = start_nlsr(&nfd, 1, &[(0, TAP.into())], 15);
        let began = Instant::now();
        while !nfd.run("nfdc route").contains("/site0") {
            assert!(began.elapsed() < 6 * PATIENCE, "NLSR does not converge");
            std::thread::sleep(Duration::from_millis(500));
        }
        await_route(set.router, "/site1");
        set.site.run(&format!("nfdc face destroy {face}"));
    });
}
