//! NFD on the same link: multicast, `ndn-autoconfig`, self-learning and prefix propagation.

use super::neighbour::{NFD_CONFIG, create_face, start_nfd_with};
use super::{Site, needs};
use crate::multicast::link;
use crate::readvertise::{HUB_SCHEMA, client_routes};
use crate::self_learning::STRATEGY;
use crate::support::*;
use crate::tools::random_bytes;

/// Cairn at 10.0.0.1 and NFD at 10.0.0.2.
struct Pair {
    router: RouterProcess,
    /// Cairn's, and NFD's.
    sites: [Site; 2],
    namespaces: [Namespace; 2],
    _kept: (Background, tempfile::TempDir),
}

impl Pair {
    /// `configs` is given NFD's site before that starts, and returns Cairn's config and NFD's.
    fn new(configs: impl FnOnce(&Site) -> [String; 2]) -> Self {
        needs(&["nfd", "nfdc", "ndnsec", "ndnserve", "ndnget"]);
        let (namespaces, folder) =
            ([(); 2].map(|()| Namespace::new().unwrap()), tempfile::tempdir().unwrap());
        link(namespaces.each_ref(), 0);
        let theirs = Site::new(folder.path().into());
        let [ours, config] = configs(&theirs);
        let nfd = start_nfd_with(&theirs, &namespaces[1], &config);
        let router = start(
            &format!("listen.udp = ['0.0.0.0:6363']\n{}{ours}", Rig::workers(2)),
            Some(&namespaces[0]),
        );
        Self { sites: [Site::of(&router), theirs], router, namespaces, _kept: (nfd, folder) }
    }

    fn with_multicast(keys: &str) -> Self {
        let pair = Self::new(|_| {
            [format!("listen.multicast = ['*']\n{keys}"), NFD_CONFIG.replacen("mcast no", "", 1)]
        });
        eventually("NFD has joined", || {
            pair.sites[1].run("nfdc face").contains("224.0.23.170").then_some(())
        });
        pair
    }
}

#[test]
fn ndn_autoconfig_finds_a_hub_of_either_kind_from_a_host_of_the_other() {
    needs_root!();
    needs(&["ndn-autoconfig", "ndn-autoconfig-server"]);
    for (hub, host) in [(0, 1), (1, 0)] {
        let (pair, uri) = (Pair::with_multicast(""), format!("udp4://10.0.0.{}:6363", hub + 1));
        let _server = pair.sites[hub].serve(
            &format!("ndn-autoconfig-server {uri}"),
            b"",
            "/localhop/ndn-autoconf/hub",
        );
        // Its later stages would ask other hosts, of which its namespace has none.
        let mut search = pair.sites[host].command("ndn-autoconfig");
        let said = pair.namespaces[host].enter(|| search.output()).unwrap().unwrap().stderr;
        let said = String::from_utf8_lossy(&said);
        assert!(said.contains(&format!("multicast discovery succeeded with {uri}")), "{said}");
        let _producer = pair.sites[hub].serve("ndnserve /file", b"found", "/file");
        pair.sites[host].assert_fetches("/file", b"found");
    }
}

#[test]
fn nfd_and_cairn_learn_each_others_prefixes() {
    needs_root!();
    let pair = Pair::with_multicast(STRATEGY);
    pair.sites[1].run("nfdc strategy set / /localhost/nfd/strategy/self-learning");
    for (from, to) in [(0, 1), (1, 0)] {
        let (name, content) = (format!("/from/{from}"), random_bytes(1_000_000));
        let _producer = pair.sites[from].serve(&format!("ndnserve {name}"), &content, &name);
        pair.sites[to].assert_fetches(&name, &content);
        let is_learned = |it: &str| {
            it.starts_with(&format!("prefix={name} ")) && it.contains("origin=prefixann cost=2048")
        };
        eventually(&name, || {
            pair.sites[to].run("nfdc route").lines().any(is_learned).then_some(())
        });
    }
    assert_eq!(counter(&pair.router, "drop_malformed"), 0);
}

/// Makes `root.cert` for `/ndn`, and `ann.cert` for `/ndn/ann`, whose key is in the site's key chain.
fn issue_keys(site: &Site) {
    let save = |file: &str, line: &str| std::fs::write(site.0.join(file), site.run(line)).unwrap();
    let authority = format!("env HOME={}", site.0.join("authority").display());
    save("root.cert", &format!("{authority} ndnsec key-gen /ndn"));
    save("ann.request", "ndnsec key-gen -n /ndn/ann");
    save("ann.cert", &format!("{authority} ndnsec cert-gen -s /ndn ann.request"));
    site.run("ndnsec cert-install ann.cert");
}

fn with_rib(sections: &str) -> String {
    NFD_CONFIG.replace("rib\n{", &format!("rib\n{{\n{sections}"))
}

#[test]
fn cairn_propagates_to_nfd_with_a_key_from_ndnsec() {
    needs_root!();
    let pair = Pair::new(|nfd| {
        issue_keys(nfd);
        nfd.run(&format!("{CAIRN} key import ann.cert"));
        let face = "[[face]]\nname = 'hub'\nuri = 'udp://10.0.0.2'\n[[route]]\nprefix = '/localhop/nfd'\nface = 'hub'";
        [
            format!("readvertise.keys = [{:?}]\n{face}", nfd.0.join("ndn.ann.key")),
            with_rib(&format!("localhop_security\n{{{HUB_SCHEMA}}}")),
        ]
    });
    let has_route = || {
        pair.sites[1]
            .run("nfdc route")
            .lines()
            .any(|it| it.starts_with("prefix=/ndn/ann ") && it.contains("origin=client cost=15"))
    };
    let producer = pair.sites[0].serve("ndnserve /ndn/ann/file", b"propagated", "/ndn/ann/file");
    eventually("NFD has the route", || has_route().then_some(()));
    pair.sites[1].assert_fetches("/ndn/ann/file", b"propagated");
    drop(producer);
    eventually("it is withdrawn", || (!has_route()).then_some(()));
}

#[test]
fn nfd_propagates_to_cairn_under_a_hubs_schema() {
    needs_root!();
    let pair = Pair::new(|nfd| {
        issue_keys(nfd);
        // NFD does not serve its own certificate, so the hub has it as an anchor.
        std::fs::write(nfd.0.join("hub.conf"), HUB_SCHEMA.replace("root.cert", "ann.cert"))
            .unwrap();
        [
            format!("management.localhop_security = {:?}", nfd.0.join("hub.conf")),
            with_rib("auto_prefix_propagate\n{\n}"),
        ]
    });
    let nfd = &pair.sites[1];
    nfd.run(&format!("nfdc route add /localhop/nfd {}", create_face(nfd, "udp://10.0.0.1")));
    let _untrusted = nfd.serve("ndnserve /operator/file", b"", "/operator/file");
    // NFD 24.07-31 ends with an exception when it tries to withdraw a prefix, so that is not tried.
    let _producer = nfd.serve("ndnserve /ndn/ann/file", b"propagated", "/ndn/ann/file");
    await_route(&pair.router, "/ndn/ann");
    assert_eq!(client_routes(&pair.router).len(), 1);
    pair.sites[0].assert_fetches("/ndn/ann/file", b"propagated");
}
