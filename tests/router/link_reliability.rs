//! NDNLPv2's link reliability between two routers, over a link that loses a tenth each way.

use std::time::Duration;

use cairn_admin::{Parameters, Verb};

use crate::sockets::free_address;
use crate::support::*;

const COUNT: usize = 400;

/// The share of 4,000-byte Data that a consumer gets, which asks once for each.
pub fn delivered(consumer: &App, producer: &App, prefix: &str) -> f64 {
    let (brief, mut got) = (Duration::from_millis(1), 0);
    // The last frames may wait for three timeouts.
    let mut quiet_since = std::time::Instant::now();
    let mut uris = (0..COUNT).map(|at| format!("{prefix}/{at}"));
    while got < COUNT && quiet_since.elapsed() < Duration::from_secs(2) {
        uris.by_ref().take(4).for_each(|uri| consumer.put(&interest(&uri)));
        while let Some(asked) = producer.next_within(brief) {
            producer.answer(&asked, &data_of_len(&asked.name(), 4000));
        }
        while let Some(data) = consumer.next_within(brief) {
            assert!(data.packet == data_of_len(&data.name(), 4000));
            (got, quiet_since) = (got + 1, std::time::Instant::now());
        }
    }
    got as f64 / COUNT as f64
}

/// `faces` has the keys that lead each router to the other.
fn pair(
    keys: [String; 2],
    faces: [String; 2],
    namespaces: [Option<&Namespace>; 2],
) -> ([RouterProcess; 2], [App; 2]) {
    let routers = [0, 1].map(|at| {
        let (workers, route) =
            (Rig::workers(1 + 2 * at), "route = [{ prefix = '/', face = 'link' }]");
        let face =
            format!("[[face]]\nname = 'link'\nloss = 0.1\nreliability = true\n{}", faces[at]);
        start(&format!("{workers}{}{route}\n{face}", keys[at]), namespaces[at])
    });
    let apps = routers.each_ref().map(App::connect);
    assert_eq!([0, 1].map(|at| apps[at].order("rib/register", &format!("/{at}"))), [200; 2]);
    (routers, apps)
}

#[test]
fn over_udp_a_consumer_that_never_retransmits_gets_99_percent_and_without_it_two_thirds() {
    let addresses = [(); 2].map(|()| free_address());
    let keys = addresses.map(|own| format!("listen.udp = ['{own}']\n"));
    let faces = [1, 0].map(|far| format!("uri = 'udp://{}'\nmtu = 1452\n", addresses[far]));
    let (routers, [a, b]) = pair(keys, faces, [None; 2]);
    assert!(delivered(&a, &b, "/1/first") >= 0.99);
    printed(command(&routers[1], &["restart"]));
    assert!(delivered(&b, &a, "/0/first") >= 0.99);
    for router in &routers {
        let (status, mut off) = (router.client().status().unwrap(), Parameters::default());
        assert!(status.faces[0].reliability && status.counters["link_retransmitted"] > 10);
        assert_eq!(
            [status.counters["drop_malformed"], status.counters["drop_unsolicited"]],
            [0; 2]
        );
        (off.face_id, off.flags, off.mask) = (Some(status.faces[0].id), Some(0), Some(2));
        router.client().manage(Verb::UpdateFace, off).unwrap();
    }
    // An Interest and three fragments.
    assert!((delivered(&a, &b, "/1/second") - 0.9_f64.powi(4)).abs() < 0.12);
}

#[test]
fn so_it_does_over_ethernet_on_xdp() {
    needs_root!();
    let [west, east] = [(); 2].map(|()| Namespace::new().unwrap());
    let faces = veth([&west, &east], 1, 1500).unwrap().map(|end| end.face_keys() + "peer = true");
    let (routers, [a, b]) = pair(Default::default(), faces, [Some(&west), Some(&east)]);
    assert!(delivered(&a, &b, "/1") >= 0.99 && delivered(&b, &a, "/0") >= 0.99);
    assert!(routers.iter().all(|it| status(it)["faces"][0]["io"] == "xdp-native"));
}
