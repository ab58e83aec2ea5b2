//! UDP faces on AF_XDP, with the kernel of another namespace for a peer.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketType, ipproto, recv, sendto, socket};
use serde_json::Value;

use crate::support::*;

/// Gives the router's ends the address 1 and the hosts' the address 2, in a subnet for each link.
pub fn number(rig: &Rig) {
    for (link, ends) in rig.links.iter().enumerate() {
        for (host, (side, end)) in (1..).zip([&rig.inside, &rig.outside].into_iter().zip(ends)) {
            ip(side, &format!("address add 10.0.{link}.{host}/24 dev {}", end.interface));
            ip(side, &format!("address add fd00:{link}::{host}/64 dev {} nodad", end.interface));
        }
    }
}

fn host(rig: &Rig, address: SocketAddr) -> UdpHost {
    rig.outside.enter(|| UdpHost::bind(address)).unwrap()
}

/// The datagrams that the router's kernel has delivered and sent.
fn through_the_kernel(rig: &Rig) -> u64 {
    let read = |file| {
        rig.inside
            .enter(|| std::fs::read_to_string(format!("/proc/thread-self/net/{file}")))
            .unwrap()
            .unwrap()
    };
    let (four, six) = (read("snmp"), read("snmp6"));
    let four: Vec<_> =
        four.lines().rfind(|line| line.starts_with("Udp:")).unwrap().split(' ').collect();
    let six = six
        .lines()
        .filter(|line| line.starts_with("Udp6InDatagrams") || line.starts_with("Udp6OutDatagrams"));
    let six = six.map(|line| line.split_whitespace().last().unwrap());
    six.chain([four[1], four[4]]).map(|count| count.parse::<u64>().unwrap()).sum()
}

fn config(rig: &Rig, upstream: SocketAddr, keys: &str) -> String {
    let [down, up] = rig.links.each_ref().map(|[end, _]| &end.interface);
    format!(
        "{}listen.udp = ['0.0.0.0:6363', '[::]:6363']\nxdp.interfaces = ['{down}']\n\
         [[face]]\nname = 'up'\nuri = 'udp://{upstream}'\ninterface = '{up}'\n{keys}\n[[route]]\nprefix = '/'\nface = 'up'",
        Rig::workers(2)
    )
}

#[test]
fn udp_leaves_the_kernel_out_and_a_kernel_accepts_every_checksum() {
    needs_root!();
    for ends in [
        ["10.0.0.2:7", "10.0.0.1:6363", "10.0.1.2:7"],
        ["[fd00::2]:7", "[fd00::1]:6363", "[fd00:1::2]:7"],
    ] {
        let (rig, [client, listener, server]) =
            (Rig::new(Links::default()), ends.map(|end| end.parse().unwrap()));
        number(&rig);
        let router = start(&config(&rig, server, ""), Some(&rig.inside));
        let (consumer, producer) = (host(&rig, client), host(&rig, server));
        consumer.0.connect::<SocketAddr>(listener).unwrap();
        let mut rounds = 0..;
        eventually("a hundred exchanges bypass the kernel", || {
            let (round, before) = (rounds.next()?, through_the_kernel(&rig));
            (1..=100).for_each(|len| {
                consumer.fetch(&producer, &format!("/{round}/{}", "x".repeat(len)))
            });
            (through_the_kernel(&rig) == before).then_some(())
        });
        assert!(
            status(&router)["faces"]
                .as_array()
                .unwrap()
                .iter()
                .all(|face| face["io"] == "xdp-native")
        );
        // These come and go as IP fragments, on the same faces.
        for len in [1400, 1460, 1480, 8790] {
            let large = data_of_len(&format!("/large/{len}"), len);
            consumer.put(&interest(&format!("/large/{len}")));
            producer.answer(&producer.next(), &large);
            assert_eq!(consumer.next().packet, large);
        }
        assert_eq!(
            (counter(&router, "drop_malformed"), router.client().status().unwrap().faces.len()),
            (0, 2)
        );
    }
}

#[test]
fn udp_follows_the_kernels_routes_and_neighbours() {
    needs_root!();
    let rig = Rig::new(Links::default());
    number(&rig);
    ip(&rig.outside, "link set lo up");
    ip(&rig.outside, "address add 10.9.9.9/32 dev lo");
    ip(&rig.inside, "route add 10.9.9.9 via 10.0.1.2");
    let server = "10.9.9.9:7".parse().unwrap();
    let router = start(&config(&rig, server, ""), Some(&rig.inside));
    let (consumer, producer, mut probes) = (App::connect(&router), host(&rig, server), 0..);
    let mut await_bypass = |source: &str| {
        eventually("an Interest comes past the kernel", || {
            let before = through_the_kernel(&rig);
            consumer.put(&interest(&format!("/{}", probes.next()?)));
            producer.0.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
            let from = producer.0.recv_from(&mut [0; 200]).ok()?.1;
            (from.to_string() == source && through_the_kernel(&rig) == before).then_some(())
        });
    };
    await_bypass("10.0.1.1:6363");
    ip(&rig.inside, "route replace 10.9.9.9 via 10.0.0.2");
    await_bypass("10.0.0.1:6363");
    ip(&rig.outside, &format!("link set {} address 02:99:00:00:00:01", rig.links[0][1].interface));
    ip(&rig.inside, "neighbour flush all");
    await_bypass("10.0.0.1:6363");
}

/// A router with a UDP face to `server`, and an application that asks through it.
struct Path {
    rig: Rig,
    router: RouterProcess,
    consumer: App,
    producer: UdpHost,
    probes: std::cell::Cell<u32>,
}

impl Path {
    fn new(server: &str, keys: &str, prepare: &[&str]) -> Self {
        let (rig, server) = (Rig::new(Links::default()), server.parse().unwrap());
        number(&rig);
        prepare.iter().for_each(|command| _ = ip(&rig.inside, command));
        let router = start(&config(&rig, server, keys), Some(&rig.inside));
        let (consumer, producer) = (App::connect(&router), host(&rig, server));
        Self { rig, router, consumer, producer, probes: 0.into() }
    }

    /// Sends an Interest. If it comes in the clear, returns from where, and whether past the
    /// kernel.
    fn probe(&self) -> Option<(String, bool)> {
        let before = through_the_kernel(&self.rig);
        self.consumer.put(&interest(&format!("/{}", self.probes.replace(self.probes.get() + 1))));
        self.producer.0.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let from = self.producer.0.recv_from(&mut [0; 200]).ok()?.1;
        Some((from.ip().to_string(), through_the_kernel(&self.rig) == before))
    }

    fn await_bypass(&self, source: &str) {
        eventually("an Interest comes past the kernel", || {
            self.probe().filter(|it| *it == (source.into(), true))
        });
    }

    fn await_face(&self, what: &str, holds: impl Fn(&Value) -> bool) {
        eventually(what, || holds(&status(&self.router)["faces"][0]).then_some(()));
    }

    /// The face is the kernel's, and once that has shown, nothing more comes in the clear.
    fn await_silence(&self, why: &str) {
        self.await_face(why, |face| {
            face["io"] == "socket" && face["reason"].as_str().unwrap().contains(why)
        });
        while self.producer.0.recv(&mut [0]).is_ok() {}
        assert_eq!([self.probe(), self.probe()], [None, None]);
    }
}

#[test]
fn udp_sends_nothing_in_the_clear_where_ipsec_asks_for_esp() {
    needs_root!();
    let mut probe = Command::new("ip");
    if !Namespace::new()
        .unwrap()
        .enter(|| probe.args(["xfrm", "policy"]).status())
        .unwrap()
        .unwrap()
        .success()
    {
        skip("a kernel with IPsec policies");
    }
    for (server, here, net) in
        [("10.0.1.2:7", "10.0.1.1", "10.0.1.0/24"), ("[fd00:1::2]:7", "fd00:1::1", "fd00:1::/64")]
    {
        let selector = |rest: &str| format!("src {net} dst {net} {rest}");
        let add = |rest: &str| format!("xfrm policy add {} tmpl proto esp", selector(rest));
        // The first is there before the router, and the others are for other traffic.
        let others = [
            "proto tcp dir out",
            "proto udp dport 8 dir out",
            "proto udp sport 6363 dir in",
            "dir fwd",
        ];
        let commands = ["dir out"].iter().chain(&others).map(|rest| add(rest)).collect::<Vec<_>>();
        let path = Path::new(server, "", &Vec::from_iter(commands.iter().map(String::as_str)));
        assert_eq!(path.probe(), None);
        path.await_silence("IPsec");
        ip(&path.rig.inside, &format!("xfrm policy delete {}", selector("dir out")));
        path.await_bypass(here);
        ip(&path.rig.inside, &add("proto udp sport 6363 dport 7 dir out"));
        path.await_silence("IPsec");
        ip(&path.rig.inside, "xfrm policy flush");
        path.await_bypass(here);
        // Data in the clear is refused where a policy wants it protected.
        ip(&path.rig.inside, &add("proto udp sport 7 dir in"));
        path.await_face("the kernel has it", |face| face["io"] == "socket");
        while path.producer.0.recv(&mut [0]).is_ok() {}
        path.consumer.put(&interest("/forged"));
        path.producer.answer(&path.producer.next(), &data("/forged"));
        let mut answers =
            std::iter::from_fn(|| path.consumer.next_within(Duration::from_millis(300)));
        assert!(answers.all(|it| it.fields.nack.is_some()));
    }
}

#[test]
fn udp_obeys_rules_on_ports() {
    needs_root!();
    for (server, family, gateway, [first, second]) in [
        ("10.0.1.2:7", "-4", "10.0.0.2", ["10.0.1.1", "10.0.0.1"]),
        ("[fd00:1::2]:7", "-6", "fd00::2", ["fd00:1::1", "fd00::1"]),
    ] {
        let path =
            Path::new(server, "", &[&format!("{family} route add default via {gateway} table 9")]);
        let rule = |words: &str| ip(&path.rig.inside, &format!("{family} rule {words}"));
        rule("add ipproto udp dport 8 prohibit");
        path.await_bypass(first);
        rule("add ipproto udp dport 7 table 9");
        path.await_bypass(second);
        rule("add sport 6363 prohibit");
        path.await_silence("route");
        rule("delete sport 6363 prohibit");
        path.await_bypass(second);
    }
}

#[test]
fn udp_follows_a_learned_ipv6_path_mtu() {
    needs_root!();
    let path = Path::new("[fd00:1::2]:7", "peer = true", &[]);
    path.await_bypass("fd00:1::1");
    path.await_face("the link's MTU holds", |face| face["mtu"] == 1500 - 48);
    // What a router on the way would send: the MTU, and the start of a datagram that was too long.
    let [here, there] =
        ["fd00:1::1", "fd00:1::2"].map(|it| it.parse::<std::net::Ipv6Addr>().unwrap());
    let too_big = [
        &[2, 0, 0, 0][..],
        &1300_u32.to_be_bytes(),
        &[0x60, 0, 0, 0, 5, 180, 17, 64],
        &here.octets(),
        &there.octets(),
        &[6363, 7, 1460, 1].map(u16::to_be_bytes).concat(),
    ];
    let open = || socket(AddressFamily::INET6, SocketType::RAW, Some(ipproto::ICMPV6));
    let icmp = path.rig.outside.enter(open).unwrap().unwrap();
    sendto(icmp, &too_big.concat(), SendFlags::empty(), &SocketAddr::from((here, 0))).unwrap();
    path.await_face("the path's MTU holds", |face| face["mtu"] == 1300 - 48);
    let long = format!("/{}", "x".repeat(1350));
    path.consumer.put(&interest(&long));
    let pieces = std::iter::from_fn(|| path.producer.take(Duration::from_millis(300)));
    let longest = pieces.map(|piece| piece.len()).max();
    assert!(longest.is_some_and(|len| (1200..=1300 - 48).contains(&len)), "{longest:?}");
}

#[test]
fn no_udp_face_sets_dont_fragment() {
    needs_root!();
    for keys in ["listen.udp = ['0.0.0.0:6363']", "", "xdp.interfaces = ['NIC']"] {
        let rig = Rig::new(Links::default());
        number(&rig);
        let open = || socket(AddressFamily::INET, SocketType::RAW, Some(ipproto::UDP));
        let wire = rig.outside.enter(open).unwrap().unwrap();
        let keys = keys.replace("NIC", &rig.links[1][0].interface);
        let face =
            "[[face]]\nname = 'up'\nuri = 'udp://10.0.1.2:7'\n[[route]]\nprefix = '/'\nface = 'up'";
        let router = start(&format!("{keys}\n{face}"), Some(&rig.inside));
        let (consumer, producer) =
            (App::connect(&router), host(&rig, "10.0.1.2:7".parse().unwrap()));
        for at in 0..20 {
            consumer.fetch(&producer, &format!("/{at}"));
            let mut header = [0; 20];
            recv(&wire, &mut header, RecvFlags::DONTWAIT).unwrap();
            assert_eq!((header[0], header[6] & 0x40), (0x45, 0), "{keys}");
        }
    }
}

#[test]
fn a_slow_link_sets_congestion_marks() {
    needs_root!();
    let rig = Rig::new(Links::default());
    number(&rig);
    let router = start("listen.udp = ['10.0.0.1:6363']", Some(&rig.inside));
    let (producer, consumer) = (App::connect(&router), host(&rig, "10.0.0.2:7".parse().unwrap()));
    let shaping = format!(
        "qdisc add dev {} root tbf rate 8mbit burst 4k limit 1m",
        rig.links[0][0].interface
    );
    if !rig
        .inside
        .enter(|| Command::new("tc").args(shaping.split(' ')).status())
        .unwrap()
        .unwrap()
        .success()
    {
        skip("a kernel with the tbf queue");
    }
    consumer.0.connect("10.0.0.1:6363").unwrap();
    assert_eq!(producer.order("rib/register", "/"), 200);
    let marks = [1, 300].map(|burst| {
        (0..burst).for_each(|at| consumer.put(&interest(&format!("/{burst}/{at}"))));
        producer.put(
            &(0..burst)
                .flat_map(|_| data_of_len(&producer.next().name(), 1400))
                .collect::<Vec<_>>(),
        );
        (0..burst).map(|_| consumer.next().fields.congestion_mark).sum::<u64>()
    });
    assert!(marks[0] == 0 && (1..30).contains(&marks[1]), "{marks:?}");
}
