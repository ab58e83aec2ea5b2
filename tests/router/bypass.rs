//! UDP faces on AF_XDP, with the kernel of another namespace for a peer.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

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
        return skip("a kernel with the tbf queue");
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
