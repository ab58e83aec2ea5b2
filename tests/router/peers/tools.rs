//! `nfdc`, the ndn-tools and NDNts on one router.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Command;

use super::{Site, needs};
use crate::malformed::{undecodable_data, undecodable_interests};
use crate::sockets::free_address;
use crate::support::*;
use crate::tools::random_bytes;

#[test]
fn every_nfdc_subcommand_works() {
    needs(&["nfdc", "ndnpoke", "ndnpeek"]);
    let (listen, far) = (free_address(), free_address());
    let (router, _far) =
        (start(&format!("listen.udp = ['{listen}']"), None), TcpListener::bind(far).unwrap());
    let site = Site::of(&router);
    let _producer = site.serve("ndnpoke /poked/1", b"hello", "/poked/1");
    assert_eq!(site.run("ndnpeek --prefix --payload /poked/1"), "hello");
    run_every_nfdc_subcommand(&site, listen, far);
}

/// The router listens for UDP on `listen`, and stores one packet under `/poked`. Something listens
/// for TCP on `far`.
pub(super) fn run_every_nfdc_subcommand(site: &Site, listen: SocketAddr, far: SocketAddr) {
    for (line, expected) in [
        ("status show", "version=cairn"),
        ("channel list", &format!("udp4://{listen}")),
        (&format!("face create udp://{far}"), "face-created"),
        (&format!("face create udp://{far}"), "face-exists"),
        (
            &format!(
                "face create udp://{far} persistency permanent mtu 1000 congestion-marking off"
            ),
            "face-updated",
        ),
        (
            &format!("face list remote udp://{far}"),
            "mtu=1000 counters={in={0i 0d 0n 0B} out={0i 0d 0n 0B}} flags={non-local permanent point-to-point}",
        ),
        (&format!("face create tcp://{far}"), "face-created"),
        ("face list scheme tcp4", "flags={local persistent point-to-point congestion-marking}"),
        ("face show 1", "remote=internal://"),
        (
            &format!("route add /a udp://{far} cost 5 origin 65 expires 100000"),
            "route-add-accepted",
        ),
        (&format!("route add /a/b tcp://{far} cost 9 no-inherit"), "flags=none"),
        ("route list origin client", "cost=5 flags=child-inherit expires="),
        ("route show /a/b", "origin=static cost=9"),
        ("fib list", "(cost=5), faceid="),
        (&format!("route remove /a udp://{far} origin 65"), "route-removed"),
        ("strategy set /a /localhost/nfd/strategy/asf/v=5/probing-interval~30000", "strategy-set"),
        ("strategy show /a/b", "strategy=/localhost/nfd/strategy/asf/v=5/probing-interval~30000"),
        ("strategy set /a /localhost/nfd/strategy/access", "access/v=1"),
        (
            "strategy set /a /localhost/nfd/strategy/multicast/%FD%05/retx-suppression-initial~20",
            "multicast/%FD%05/retx-suppression-initial~20",
        ),
        ("strategy unset /a", "strategy-unset"),
        ("strategy list", "prefix=/ strategy=/localhost/nfd/strategy/best-route/v=5"),
        ("cs config capacity 100 admit off", "capacity=100 admit=off serve=on"),
        ("cs info", "nEntries=1"),
        ("cs erase /poked", "count=1"),
        (&format!("face destroy tcp://{far}"), "face-destroyed"),
        ("status report", "Strategy choices:"),
        ("status report xml", "</nfdStatus>"),
    ] {
        let output = site.run(&format!("nfdc {line}"));
        assert!(output.contains(expected), "{line}: {output}");
    }
    assert!(!site.run("nfdc route").contains("prefix=/a"));
}

#[test]
fn pings_and_files_pass_between_the_ndn_tools_and_ours() {
    needs(&["nfdc", "ndnping", "ndnpingserver", "ndnserve", "ndnget"]);
    let (router, content) = (start(&Rig::workers(2), None), random_bytes(100_000_000));
    let (site, cairn) =
        (Site::of(&router), |line: &str| format!("{CAIRN} {line} --config router.toml"));
    let _servers = [
        site.serve("ndnpingserver /theirs", b"", "/theirs/ping"),
        site.serve(&cairn("ping /ours --serve"), b"", "/ours/ping"),
        site.serve("ndnserve /their/file", &content, "/their/file"),
        site.serve(&cairn("put /our/file"), &content, "/our/file"),
    ];
    for prefix in ["/theirs", "/ours"] {
        assert!(site.run(&format!("ndnping -c 5 -i 10 {prefix}")).contains("5 received"));
    }
    assert!(site.run(&cairn("ping /theirs -c 5 -i 0.01")).contains("5 answered"));
    site.assert_fetches("/their/file", &content);
    site.assert_fetches("/our/file", &content);
    let folder = folder_with("file", &content[..1_000_000]);
    let _folder =
        site.serve(&cairn(&format!("serve /folder {}", folder.path().display())), b"", "/folder");
    site.assert_fetches("/folder/file", &content[..1_000_000]);
    site.run(&cairn("cache erase /"));
    assert!(site.command(&cairn("get /their/file")).output().unwrap().stdout == content);
}

#[test]
fn the_ndn_tools_outlive_packets_that_they_cannot_decode() {
    needs(&["ndnping", "ndnpingserver", "ndnpeek"]);
    let router = start("", None);
    // With no key chain, these tools sign with a digest.
    let (site, app) = (Site(router.path("")), App::connect(&router));
    let _server = site.spawn("ndnpingserver /theirs", b"");
    await_route(&router, "/theirs/ping");
    undecodable_interests("/theirs/ping/1").iter().for_each(|interest| app.put(interest));
    assert_eq!(app.order("rib/register", "/ours"), 200);
    assert!(site.run("ndnping -c 3 -i 10 /theirs").contains("3 received"));

    std::thread::scope(|scope| {
        let peek = scope.spawn(|| site.run("ndnpeek --payload /ours/a"));
        assert_eq!(app.next().name(), "/ours/a");
        undecodable_data("/ours/a").iter().for_each(|data| app.put(data));
        app.put(&data("/ours/a"));
        assert_eq!(peek.join().unwrap(), "/ours/a");
    });
}

#[test]
fn ndnts_registers_serves_and_fetches() {
    let folder = Path::new(ROOT).join("target/ndnts");
    if !folder.join("installed").exists() {
        skip("NDNts, which scripts/test installs");
    }
    // NDNts takes a connection for local only if both ends have the same address.
    let address = format!("127.0.0.1:{}", free_address().port());
    let websocket = free_address();
    let config = format!("listen = {{ tcp = ['{address}'], websocket = ['{websocket}'] }}");
    let router = start(&config, None);
    let files = folder_with("file", Vec::from_iter((0..100_000).map(|at| (at % 251) as u8)));
    let _server = crate::cdn::serve(&router, "/folder", files.path(), &[]);
    let mut node = Command::new("node");
    node.current_dir(folder).args([
        "--input-type=module",
        "--eval",
        include_str!("../../ndnts/check.mjs"),
    ]);
    printed(
        node.arg(format!("unix://{}", router.path("nfd.sock").display()))
            .args([format!("tcp://{address}"), format!("ws://{websocket}/ws/")])
            .output()
            .unwrap(),
    );
    assert!(counter(&router, "satisfied") > 300);
}
