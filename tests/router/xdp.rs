use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd};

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
fn a_large_mtu_falls_back_as_far_as_it_must() {
    needs_root!();
    for (mtu, io, why) in [
        (3000, "xdp-native", "zero-copy"),
        (3800, "xdp-generic", "refuses XDP"),
        (9000, "socket", "MTU"),
    ] {
        let rig = Rig::new(Links { mtu, ..Links::default() });
        let router = rig.start("");
        let face = &status(&router)["faces"][1];
        assert!(face["io"] == io && face["reason"].as_str().unwrap().contains(why), "{face}");
        let large = data_of_len("/large", (mtu as usize - 20).min(8800));
        rig.consumer.put(&interest("/large"));
        rig.producer.answer(&rig.producer.next(), &large);
        assert_eq!(rig.consumer.next().packet, large);
    }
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
