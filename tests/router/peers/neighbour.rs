//! NFD between two cached-bit routers.

use super::{Site, needs};
use crate::support::*;
use crate::tools::random_bytes;

const NFD_CONFIG: &str = "
tables
{
  cs_max_packets 0
}
face_system
{
  unix
  {
    path SOCKET
  }
  udp
  {
    mcast no
  }
  ether
  {
    mcast no
  }
}
authorizations
{
  authorize
  {
    certfile any
    privileges
    {
      faces
      fib
      strategy-choice
    }
  }
}
rib
{
  localhost_security
  {
    trust-anchor
    {
      type any
    }
  }
}
";

pub(super) fn start_nfd(site: &Site, namespace: &Namespace) -> Background {
    let config = NFD_CONFIG.replace("SOCKET", site.0.join("nfd.sock").to_str().unwrap());
    std::fs::write(site.0.join("nfd.conf"), config).unwrap();
    let nfd = namespace.enter(|| site.spawn("nfd --config nfd.conf", b"")).unwrap();
    eventually("NFD starts", || {
        site.command("nfdc route").output().ok().filter(|output| !output.stdout.is_empty())
    });
    nfd
}

/// Returns the face's number. NFD refuses until it has noticed the link.
pub(super) fn create_face(site: &Site, arguments: &str) -> String {
    let created = eventually("the forwarder has the link", || {
        let output = site.command(&format!("nfdc face create {arguments}")).output();
        output.ok().filter(|output| output.status.success())
    });
    printed(created).split(['=', ' ']).nth(2).unwrap().to_owned()
}

/// Sends a file each way between every two of the three. `mtu` makes UDP fragment in NDNLPv2.
fn line_of_three(udp: bool, mtu: Option<u32>) {
    let ([west, middle, east], folder) =
        ([(); 3].map(|()| Namespace::new().unwrap()), tempfile::tempdir().unwrap());
    let nfd = Site::new(folder.path().into());
    let links = [&west, &east].map(|side| veth([side, &middle], 1, 1500).unwrap());
    let _nfd = start_nfd(&nfd, &middle);
    let routers = [(0, &west, "/west"), (1, &east, "/east")].map(|(link, side, prefix)| {
        let [near, far] = &links[link];
        ip(side, &format!("address add 10.0.{link}.1/24 dev {}", near.interface));
        ip(&middle, &format!("address add 10.0.{link}.2/24 dev {}", far.interface));
        let (face, back) = match udp {
            true => (format!("uri = 'udp://10.0.{link}.2'\ninterface = '{}'\n", near.interface), format!("udp://10.0.{link}.1")),
            false => (near.face_keys(), format!("ether://[{}] local dev://{}", near.mac, far.interface)),
        };
        let (key, option) = mtu.map(|mtu| (format!("mtu = {mtu}"), format!(" mtu {mtu}"))).unwrap_or_default();
        let id = create_face(&nfd, &(back + &option));
        nfd.run(&format!("nfdc route add {prefix} {id}"));
        // Even a face that is wrongly marked as a peer must work: NFD has to ignore our fields.
        let config = format!(
            "{}store.strategy = 'cachedbit'\nlisten.udp = ['0.0.0.0:6363']\n[[face]]\nname = 'nfd'\n{face}peer = {}\n{key}\n\
             [[route]]\nprefix = '/'\nface = 'nfd'",
            Rig::workers(1 + link),
            link == 0
        );
        start(&config, Some(side))
    });
    let sites = [("/west", Site::of(&routers[0])), ("/nfd", nfd), ("/east", Site::of(&routers[1]))];
    for (from, to) in [(0, 2), (2, 0), (0, 1), (1, 0), (1, 2), (2, 1)] {
        let (name, content) =
            (format!("{}/for/{to}", sites[from].0), random_bytes(2_000_000 + from));
        let _producer =
            sites[from].1.serve(&format!("ndnserve --size 8500 {name}"), &content, &name);
        sites[to].1.assert_fetches(&name, &content);
    }
    let (nfd, ours) = (&sites[1].1, |line| format!("{CAIRN} {line} --config ours.toml"));
    std::fs::write(nfd.0.join("ours.toml"), "socket = 'nfd.sock'").unwrap();
    let _producer = nfd.serve(&ours("put /nfd/ours"), b"on NFD", "/nfd/ours");
    assert_eq!(nfd.run(&ours("get /nfd/ours")), "on NFD");
    for router in &routers {
        let status = router.client().status().unwrap();
        assert_eq!(
            (status.faces[0].io.to_string().as_str(), status.counters["drop_malformed"]),
            ("xdp-native", 0)
        );
        // NFD strips the cached bit, so each router keeps what passes it.
        assert!(status.store.entries > 4 * 230, "{status:?}");
    }
}

#[test]
fn nfd_is_a_neighbour_over_ethernet_and_udp_with_both_kinds_of_fragment() {
    needs_root!();
    needs(&["nfd", "nfdc", "ndnserve", "ndnget"]);
    for (udp, mtu) in [(false, None), (true, None), (true, Some(1400))] {
        line_of_three(udp, mtu);
    }
}
