use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd};

use aya::maps::{Map, MapData, XskMap};
use cairn_runtime::{Port, PortOptions};
use cairn_wire::{Fragment, LpFields, NackReason};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

fn fetch_many(rig: &Rig) {
    for segment in 0..100 {
        rig.consumer.fetch(&rig.producer, &format!("/film/seg={segment}"));
        rig.consumer.fetch_stored(&format!("/film/seg={segment}"));
    }
}

#[test]
fn every_mode_forwards_with_and_without_a_vlan() {
    needs_root!();
    for (keys, io, why) in [
        ("", "xdp-native", "zero-copy"),
        ("xdp.busy_poll = true", "xdp-native", "zero-copy"),
        ("xdp.mode = 'generic'", "xdp-generic", "config"),
        ("xdp.mode = 'socket'", "socket", "config"),
    ] {
        for vlan in [None, Some(7)] {
            let rig = Rig::new(Links { vlan, ..Links::default() });
            let router = rig.start(&(Rig::workers(2) + keys));
            fetch_many(&rig);
            let face = &status(&router)["faces"][0];
            assert_eq!((&face["name"], &face["io"]), (&"down".into(), &io.into()));
            assert!(face["reason"].as_str().unwrap().contains(why), "{face}");
            for other in [Some(8), vlan.xor(Some(7))] {
                Endpoint::ethernet(&rig.outside, &rig.links[0][1], other)
                    .unwrap()
                    .put(&interest("/film/seg=0"));
            }
            eventually("another VLAN's frame is dropped", || {
                (counter(&router, "drop_no_face") == 2).then_some(())
            });
        }
    }
}

#[test]
fn jumbo_frames_stay_on_xdp_and_cross_whole() {
    needs_root!();
    if cairn_nic::parse_kernel_version(&cairn_nic::kernel_release()) < [6, 6] {
        skip("multi-buffer AF_XDP, of Linux 6.6");
    }
    for (mtu, keys, io) in [
        (3000, "", "xdp-native"),
        (3800, "", "xdp-native"),
        (9000, "", "xdp-native"),
        (9000, "xdp.mode = 'generic'", "xdp-generic"),
        (65_535, "", "xdp-native"),
    ] {
        let rig = Rig::new(Links { mtu, ..Links::default() });
        let router = rig.start(&(Rig::workers(2) + keys));
        assert_eq!(status(&router)["faces"][1]["io"], io);
        // Around the ends of the first and the second buffer, coming in and going out.
        let edges = [3820, 4076, 7660, 8172].into_iter().flat_map(|len| len - 12..len + 12);
        let lens =
            edges.chain([1000, 2980, 3780, 8000, 8790]).filter(|&len| len <= mtu as usize - 20);
        let sent = Vec::from_iter(lens.map(|len| (len, data_of_len(&format!("/{len}"), len))));
        sent.iter().for_each(|(len, _)| rig.consumer.put(&interest(&format!("/{len}"))));
        for asked in Vec::from_iter(sent.iter().map(|_| rig.producer.next())) {
            rig.producer
                .answer(&asked, &data_of_len(&asked.name(), asked.name()[1..].parse().unwrap()));
        }
        for got in sent.iter().map(|_| rig.consumer.next()) {
            assert!(got.fragment.is_none() && sent.iter().any(|it| it.1 == got.packet), "{mtu}");
        }
        eventually("every frame is free again", || {
            (counter(&router, "frames_free") == counter(&router, "frames")).then_some(())
        });
        assert_eq!(counter(&router, "xdp_passed"), 0);
    }
}

/// Puts a socket of another interface into the map of the program on `interface`. The kernel then
/// refuses each frame in silence, as it does under a bond.
fn misdirect(namespace: &Namespace, interface: &str, socket: impl AsFd) {
    let link = ip(namespace, &format!("link show {interface}"));
    let id = link.split_whitespace().skip_while(|&word| word != "prog/xdp").nth(2).unwrap();
    let program = aya::programs::loaded_programs().flatten().find(|it| it.id().to_string() == id);
    let maps = program.unwrap().map_ids().unwrap().unwrap().into_iter();
    let mut maps = maps.map(|id| MapData::from_id(id).unwrap());
    let sockets = maps.find(|map| map.info().unwrap().name() == b"SOCKETS").unwrap();
    XskMap::try_from(Map::XskMap(sockets)).unwrap().set(0, socket.as_fd(), 0).unwrap();
}

#[test]
fn a_mode_that_loses_its_frames_is_given_up_and_says_why() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start("");
    let [elsewhere, _] = veth([&rig.inside, &rig.outside], 1, 1500).unwrap();
    let open = || {
        let steering = cairn_steer::Steering { key: 0, workers: 1 };
        let mut port = Port::new(&elsewhere.interface, steering, PortOptions::default()).unwrap();
        (port.connect().unwrap(), port)
    };
    let (foreign, _port) = rig.inside.enter(open).unwrap();
    for (round, (lossy, next)) in
        (1..).zip([("xdp-native", "xdp-generic"), ("xdp-generic", "socket")])
    {
        misdirect(&rig.inside, &rig.links[0][0].interface, &foreign.workers[0].receivers[0]);
        (0..5).for_each(|at| rig.consumer.put(&interest(&format!("/lost/{at}"))));
        let faces = eventually("it falls back", || {
            Some(router.client().status().ok()?.faces).filter(|it| it[0].io.to_string() == next)
        });
        let why = format!("in {lossy}, 5 frames that XDP redirected never reached a socket");
        assert!(faces[0].reason.ends_with(&why) && router.log().contains(&why), "{faces:?}");
        assert!(router.log().contains(&format!("uses {next}")), "{}", router.log());
        assert_eq!(faces[1].io.to_string(), "xdp-native");
        rig.consumer.fetch(&rig.producer, &format!("/{next}"));
        assert_eq!(counter(&router, "drop_xdp_lost"), 5 * round);
    }
}

#[test]
fn a_bridges_port_leaves_other_hosts_frames_to_the_bridge() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start("");
    let [near, far] = veth([&rig.inside, &rig.outside], 1, 1500).unwrap();
    ip(&rig.inside, "link add name bridge up type bridge");
    for port in [&near, &rig.links[0][0]] {
        ip(&rig.inside, &format!("link set {} master bridge", port.interface));
    }
    let behind = Endpoint::ethernet(&rig.outside, &far, None).unwrap();
    for remote in [far.mac, "01:00:5e:00:17:aa".parse().unwrap()] {
        let end = cairn_lab::lab::VethEnd { remote, ..rig.links[0][1].clone() };
        let sender = Endpoint::ethernet(&rig.outside, &end, None).unwrap();
        let packet = interest(&format!("/localhost/{remote}"));
        eventually("it crosses the bridge", || {
            sender.put(&packet);
            behind
                .next_within(std::time::Duration::from_millis(100))
                .filter(|it| it.packet == packet)
        });
    }
    eventually("the router has the multicast too", || {
        (counter(&router, "xdp_passed") > 0).then_some(())
    });
    fetch_many(&rig);
    assert_eq!(
        (counter(&router, "drop_no_face"), &status(&router)["faces"][0]["io"]),
        (0, &"xdp-native".into())
    );
}

#[test]
fn a_queue_that_is_added_gets_its_sockets() {
    needs_root!();
    let rig = Rig::new(Links { queues: 2, ..Links::default() });
    let set_queues = |side: &Namespace, end: usize, count: &str| {
        let mut ethtool = std::process::Command::new("ethtool");
        ethtool.args(["-L", &rig.links[0][end].interface, "rx", count, "tx", count]);
        side.enter(|| ethtool.output()).unwrap().unwrap().status.success()
    };
    if !(set_queues(&rig.outside, 1, "1") && set_queues(&rig.inside, 0, "1")) {
        skip("a veth whose queues can change, of Linux 5.15");
    }
    let router = rig.start("");
    let frames =
        eventually("frames are counted", || Some(counter(&router, "frames")).filter(|&it| it > 0));
    assert!(set_queues(&rig.inside, 0, "2"));
    eventually("the queue has frames", || {
        (router.client().status().ok()?.counters["frames"] == frames + 4096).then_some(())
    });
    fetch_many(&rig);
}

#[test]
fn every_queue_reaches_every_worker() {
    needs_root!();
    let rig = Rig::new(Links { queues: 2, ..Links::default() });
    let _router = rig.start(&Rig::workers(3));
    // A packet socket picks its queue by the flow's hash, unless the CPU has one of its own.
    for (queue, other) in [(0, 1), (1, 0)] {
        for [_, end] in &rig.links {
            let cpus =
                |queue| format!("/sys/class/net/{}/queues/tx-{queue}/xps_cpus", end.interface);
            let all = format!(
                "{:x}",
                (1_u64 << std::thread::available_parallelism().unwrap().get().min(32)) - 1
            );
            let script = format!(
                "mount -t sysfs none /sys && echo {all} >{} && echo 0 >{}",
                cpus(queue),
                cpus(other)
            );
            let mut steer = std::process::Command::new("unshare");
            printed(
                rig.outside
                    .enter(|| steer.args(["-m", "sh", "-c", &script]).output())
                    .unwrap()
                    .unwrap(),
            );
        }
        (0..60).for_each(|segment| {
            rig.consumer.fetch(&rig.producer, &format!("/{queue}/seg={segment}"))
        });
    }
}

#[test]
fn the_xdp_program_spreads_one_prefix_evenly_and_agrees_with_the_engine() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start(&Rig::workers(2));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for segment in 0..2000 {
        rig.consumer.fetch(&rig.producer, &format!("/video/v=1/seg={segment}"));
    }
    let status = status(&router);
    let packets = [0, 1].map(|worker| status["workers"][worker]["packets"].as_u64().unwrap());
    assert!(packets[0] + packets[1] == 4000 && packets[0].abs_diff(2000) < 250, "{packets:?}");
    for len in 1..200 {
        let plain =
            name("/n").with_generic(&(0..len).map(|_| random.random()).collect::<Vec<u8>>());
        rig.consumer.put(&interest(&plain.with_digest(&random.random()).to_string()));
        let mut refusal = LpFields::default();
        refusal.nack = Some(NackReason::NoRoute);
        rig.producer.put(&refusal.wrap(&rig.producer.next().packet));
        assert_eq!(rig.consumer.next().fields.nack, refusal.nack);
    }
    assert_eq!(counter(&router, "handed_off"), 0);
}

#[test]
fn consumers_get_the_same_data_from_one_worker_and_from_two() {
    needs_root!();
    let prefix = |uri: &str| interest_with(uri, |interest| interest.can_be_prefix(true));
    for (workers, tokens) in [(1, true), (2, true), (2, false)] {
        let rig = Rig::new(Links::default());
        let _router = rig.start(&Rig::workers(workers));
        let serve = |uri: &str| {
            let mut asked = rig.producer.next();
            asked.fields.pit_token.take_if(|_| !tokens);
            rig.producer.answer(&asked, &data(uri));
            assert_eq!(rig.consumer.next().packet, data(uri));
        };
        for object in 0..60 {
            let stem = format!("/{}/{object}", "n".repeat(1 + object * 8));
            let [first, second] = [1, 2].map(|segment| format!("{stem}/v=1/seg={segment}"));
            rig.consumer.put(&prefix(&stem));
            serve(&second);
            rig.consumer.fetch_stored(&second);
            rig.consumer.put(&interest(&first));
            serve(&first);
            rig.consumer.fetch_stored(&first);
            rig.consumer.put(&prefix(&stem));
            assert_eq!(rig.consumer.next().packet, data(&first));
        }
    }
}

#[test]
fn the_largest_packet_crosses_in_fragments() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let _router = rig.start(&Rig::workers(2));
    for object in 0..10 {
        let uri = format!("/large/{object}");
        let large = data_of_len(&uri, 8800);
        rig.consumer.put(&interest(&uri));
        rig.producer.next();
        for (index, piece) in (0..7).zip(large.chunks(1300)).collect::<Vec<_>>().into_iter().rev() {
            let fragment = Fragment { sequence: object * 7 + u64::from(index), index, count: 7 };
            rig.producer.put(
                &[&LpFields::default().fragment_header(fragment, piece.len()), piece].concat(),
            );
        }
        let first = rig.consumer.next();
        let rest = (1..first.fragment.unwrap().count).flat_map(|_| rig.consumer.next().packet);
        assert_eq!(first.packet.iter().copied().chain(rest).collect::<Vec<_>>(), large);
    }
}

#[test]
fn malformed_frames_are_counted_and_harm_nothing() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start(&Rig::workers(2));
    let before = status(&router)["dataplane_pid"].clone();
    let whole = data_of_len("/a", 500);
    (0..100).for_each(|len| rig.consumer.put(&whole[..len]));
    eventually("all are counted", || (counter(&router, "drop_malformed") == 100).then_some(()));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut fields = LpFields::default();
    (fields.pit_token, fields.congestion_mark) = (cairn_wire::PitToken::new(&[0xca, 1]), 1);
    for round in 0..3000 {
        let mut frame = fields.wrap(&if round % 2 == 0 { interest("/a/b") } else { data("/a/b") });
        for _ in 0..3 {
            let at = random.random_range(0..frame.len());
            frame[at] = random.random();
        }
        rig.producer.put(&frame);
    }
    while rig.producer.take(std::time::Duration::from_millis(300)).is_some() {}
    fetch_many(&rig);
    assert_eq!(status(&router)["dataplane_pid"], before);
}

#[test]
fn other_traffic_reaches_the_kernel() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let _router = rig.start("");
    let [near, far] = &rig.links[0];
    ip(&rig.inside, &format!("address add 192.0.2.1/24 dev {}", near.interface));
    ip(&rig.outside, &format!("address add 192.0.2.2/24 dev {}", far.interface));
    let server = rig.inside.enter(|| UdpSocket::bind("192.0.2.1:53")).unwrap().unwrap();
    let client = rig.outside.enter(|| UdpSocket::bind("192.0.2.2:0")).unwrap().unwrap();
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    client.send_to(b"hello", "192.0.2.1:53").unwrap();
    assert_eq!(server.recv(&mut [0; 16]).unwrap(), 5);
}

#[test]
fn a_face_follows_its_link_down_and_up_and_through_a_new_life() {
    needs_root!();
    let mut rig = Rig::new(Links::default());
    let router = rig.start("");
    let [near, far] = rig.links[1].clone();
    let await_state = |up| {
        eventually("status agrees", || {
            (command(&router, &["status"]).status.success() == up).then_some(())
        })
    };
    for (side, end) in [(&rig.inside, &near), (&rig.outside, &far)] {
        ip(side, &format!("link set {} down", end.interface));
        await_state(false);
        rig.consumer.put(&interest("/lost"));
        assert_eq!(rig.consumer.next().fields.nack, Some(NackReason::NoRoute));
        ip(side, &format!("link set {} up", end.interface));
        await_state(true);
    }
    for kill in [false, true] {
        ip(&rig.inside, &format!("link delete {}", near.interface));
        await_state(false);
        kill.then(|| {
            signal(router.client().status().unwrap().dataplane_pid, rustix::process::Signal::KILL)
        });
        await_state(false);
        let home = format!("/proc/{}/fd/{}", std::process::id(), rig.outside.as_fd().as_raw_fd());
        let peer = format!("name {} address {} netns {home}", far.interface, far.mac);
        ip(
            &rig.inside,
            &format!(
                "link add name {} address {} up type veth peer {peer}",
                near.interface, near.mac
            ),
        );
        ip(&rig.outside, &format!("link set {} up", far.interface));
        await_state(true);
        rig.producer = Endpoint::ethernet(&rig.outside, &far, None).unwrap();
        (0..20).for_each(|at| rig.consumer.fetch(&rig.producer, &format!("/{kill}/{at}")));
    }
}

#[test]
fn a_multicast_face_and_a_listening_interface_need_no_address_in_the_config() {
    needs_root!();
    let mut rig = Rig::new(Links::default());
    let [down, up] = rig.links.each_ref().map(|[end, _]| &end.interface);
    let group = "01:00:5e:00:17:aa";
    let config = format!(
        "listen.ethernet = ['{down}']\n[[face]]\nname = 'lan'\nuri = 'ether://[{group}]'\ninterface = '{up}'\n\
         [[route]]\nprefix = '/a'\nface = 'lan'"
    );
    let router = start(&config, Some(&rig.inside));
    if let Endpoint::Ethernet(_, header) = &mut rig.producer {
        header.destination = group.parse().unwrap();
    }
    (0..20).for_each(|at| rig.consumer.fetch(&rig.producer, &format!("/a/{at}")));
    // One host's Nack would be taken for that of all, so the first thing to come back is Data.
    rig.producer.put(&interest("/nowhere"));
    rig.producer.fetch_stored("/a/0");
    let uris: Vec<_> =
        router.client().status().unwrap().faces.into_iter().map(|face| face.uri).collect();
    assert_eq!(
        uris,
        [group, group, &rig.links[0][1].mac.to_string()].map(|mac| format!("ether://[{mac}]"))
    );
}
