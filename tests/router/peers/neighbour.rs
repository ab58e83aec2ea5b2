//! NFD between two cached-bit routers.

use std::os::unix::net::UnixStream;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Site, needs};
use crate::link_reliability::delivered;
use crate::support::*;
use crate::tools::random_bytes;

pub(super) const NFD_CONFIG: &str = "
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
  prefix_announcement_validation
  {
    trust-anchor
    {
      type any
    }
  }
}
";

pub(super) fn start_nfd(site: &Site, namespace: &Namespace) -> Background {
    start_nfd_with(site, namespace, NFD_CONFIG)
}

pub(super) fn start_nfd_with(site: &Site, namespace: &Namespace, config: &str) -> Background {
    let config = config.replace("SOCKET", site.0.join("nfd.sock").to_str().unwrap());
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

#[test]
fn nfd_is_the_other_end_of_a_reliable_link_that_loses_a_tenth_each_way() {
    needs_root!();
    needs(&["nfd", "nfdc"]);
    let (namespace, folder) = (Namespace::new().unwrap(), tempfile::tempdir().unwrap());
    ip(&namespace, "link set lo up");
    let nfd = Site::new(folder.path().into());
    let _nfd = start_nfd(&nfd, &namespace);
    let router =
        start(&format!("{}listen.udp = ['127.0.0.1:7000']", Rig::workers(2)), Some(&namespace));
    let ours = Site::of(&router);
    // NFD's end of the link is at 7001, and Cairn's at 7002.
    let ends = [(7001, 6363), (7002, 7000)].map(|(own, to)| {
        let socket =
            namespace.enter(|| std::net::UdpSocket::bind(("127.0.0.1", own))).unwrap().unwrap();
        socket.connect(("127.0.0.1", to)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        std::sync::Arc::new(socket)
    });
    for from in [0, 1] {
        let (ends, mut random) = (ends.clone(), Xoshiro256PlusPlus::seed_from_u64(from as u64));
        std::thread::spawn(move || {
            let mut frame = [0; 1453];
            while let Ok(len @ ..=1452) = ends[from].recv(&mut frame) {
                random.random_bool(0.9).then(|| ends[1 - from].send(&frame[..len]));
            }
        });
    }
    for (site, port, prefix) in [(&nfd, 7001, "/ours"), (&ours, 7002, "/nfd")] {
        let id = create_face(
            site,
            &format!("udp://127.0.0.1:{port} reliability on congestion-marking on mtu 1452"),
        );
        site.run(&format!("nfdc route add {prefix} {id}"));
        assert!(
            site.run(&format!("nfdc face show {id}")).contains("lp-reliability congestion-marking")
        );
    }
    let (theirs, own) =
        (App(UnixStream::connect(nfd.0.join("nfd.sock")).unwrap()), App::connect(&router));
    assert_eq!(own.order("rib/register", "/ours"), 200);
    let face = nfd.run("nfdc face list scheme fd");
    let id =
        face.lines().filter(|it| it.contains("in={0i")).find_map(|it| it.split(['=', ' ']).nth(1));
    nfd.run(&format!("nfdc route add /nfd {}", id.expect(&face)));
    let shares = [delivered(&theirs, &own, "/ours"), delivered(&own, &theirs, "/nfd")];
    assert!(shares[0] >= 0.99 && shares[1] >= 0.99, "{shares:?}");
    assert_eq!(counter(&router, "drop_malformed"), 0);
}
