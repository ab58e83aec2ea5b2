//! The `self-learning` strategy, with scripted neighbours and in a row of routers.

use std::net::SocketAddr;
use std::time::Duration;

use cairn_trust::Key;
use cairn_wire::tlv::Sink;
use cairn_wire::{Data, DataBuilder, LpFields, LpPacket, NackReason};

use crate::sockets::free_address;
use crate::support::*;

pub const STRATEGY: &str = "[[strategy]]\nprefix = '/'\nname = 'self-learning'\n";
const BRIEF: Duration = Duration::from_millis(100);

/// A router with a face to each of three hosts, which know its address.
fn among_hosts(keys: &str) -> (RouterProcess, [UdpHost; 3]) {
    let (hosts, address) = ([(); 3].map(|()| udp_host()), free_address());
    let faces = hosts
        .iter()
        .enumerate()
        .map(|(at, it)| format!("[[face]]\nname = '{at}'\nuri = 'udp://{}'\n", it.1));
    let config = format!(
        "listen.udp = ['{address}']\n{keys}\n{}{STRATEGY}{}",
        Rig::workers(2),
        String::from_iter(faces)
    );
    hosts.iter().for_each(|it| it.0.0.connect(address).unwrap());
    (start(&config, None), hosts.map(|it| it.0))
}

/// It holds for an hour.
fn announcement(prefix: &str, key: Option<&Key>) -> Vec<u8> {
    let (name, mut content) = (name(&format!("{prefix}/32=PA/v=1/seg=0")), Vec::new());
    content.put_number(109, 3_600_000);
    let builder = DataBuilder::new(name.as_name(), &content).content_type(5);
    key.map_or_else(|| builder.build(), |key| key.sign(builder))
}

fn announced(announcement: &[u8], uri: &str) -> Vec<u8> {
    let (mut fields, mut frame) = (Vec::new(), Vec::new());
    fields.put_element(848, announcement);
    fields.put_element(80, &data(uri));
    frame.put_element(100, &fields);
    frame
}

fn following_a_route(uri: &str) -> Vec<u8> {
    let mut fields = LpFields::default();
    fields.non_discovery = true;
    fields.wrap(&interest(uri))
}

/// The announcement that comes with the next Data.
fn next_announcement(host: &impl Host) -> Vec<u8> {
    LpPacket::parse(&host.take(PATIENCE).unwrap()).unwrap().announcement.into()
}

fn routes(router: &RouterProcess) -> Vec<String> {
    Vec::from_iter(
        router
            .client()
            .routes()
            .unwrap()
            .routes
            .iter()
            .map(|it| format!("{} {}", it.prefix, it.face)),
    )
}

#[test]
fn a_discovery_is_flooded_and_its_answer_makes_a_route_until_a_nack() {
    let (router, [consumer, producer, bystander]) = among_hosts("");
    consumer.put(&interest("/a/1"));
    assert!(!producer.next().fields.non_discovery && !bystander.next().fields.non_discovery);
    producer.put(&announced(&announcement("/a", None), "/a/1"));
    assert_eq!(next_announcement(&consumer), announcement("/a", None));
    await_route(&router, "/a");
    let route = &router.client().routes().unwrap().routes[0];
    assert_eq!((&*route.face, route.origin, route.cost), ("1", Some(129), 2048));
    assert!((500_000..=600_000).contains(&route.expires_ms.unwrap()));
    for (asked, uri, expected) in [
        (interest("/a/2"), "/a/2", announcement("/a", None)),
        (following_a_route("/a/3"), "/a/3", vec![]),
    ] {
        consumer.put(&asked);
        assert!(producer.next().fields.non_discovery);
        producer.put(&data(uri));
        assert_eq!(next_announcement(&consumer), expected);
    }
    consumer.put(&following_a_route("/b"));
    assert_eq!(consumer.next().fields.nack, Some(NackReason::NoRoute));
    consumer.put(&following_a_route("/a/4"));
    let mut refusal = LpFields::default();
    refusal.nack = Some(NackReason::NoRoute);
    producer.put(&refusal.wrap(&producer.next().packet));
    assert_eq!(consumer.next().fields.nack, refusal.nack);
    eventually("the route ends", || routes(&router).is_empty().then_some(()));
    assert!(bystander.next_within(BRIEF).is_none());
}

#[test]
fn only_a_valid_announcement_of_what_was_asked_for_is_believed() {
    let key = Key::new(name("/a"), None).unwrap();
    let schema = format!(
        "management.prefix_announcement_validation = '''rule {{ id any for data checker {{ type hierarchical }} }}
        trust-anchor {{ type base64 base64-string {} }}'''",
        key.certificate().to_text().replace('\n', "")
    );
    let (router, [consumer, producer, _]) = among_hosts(&schema);
    producer.put(&announced(&announcement("/a/unasked", Some(&key)), "/a/unasked/1"));
    for (prefix, key, uri) in [
        ("/a/unsigned", None, "/a/unsigned/1"),
        ("/a/other", Some(&key), "/a/asked/1"),
        ("/b", Some(&key), "/b/1"),
        ("/a/good", Some(&key), "/a/good/1"),
    ] {
        consumer.put(&interest(uri));
        producer.next();
        producer.put(&announced(&announcement(prefix, key), uri));
        assert_eq!(consumer.next().packet, data(uri));
    }
    await_route(&router, "/a/good");
    assert_eq!(routes(&router), ["/a/good 1"]);
}

#[test]
fn a_local_producer_is_announced_and_a_flood_of_discoveries_is_all_answered() {
    let (router, [consumer, ..]) = among_hosts("");
    let producer = App::connect(&router);
    assert_eq!(producer.order("rib/register", "/local"), 200);
    consumer.put(&interest("/local/first"));
    producer.answer(&producer.next(), &data("/local/first"));
    let made = Data::parse(&next_announcement(&consumer)).unwrap().name().to_string();
    assert!(made.starts_with("/local/32=PA/v="), "{made}");
    (0..2000).for_each(|at| consumer.fetch(&producer, &format!("/local/{at}")));
}

#[test]
fn a_row_of_routers_learns_over_fragments_and_reliable_links() {
    for keys in ["mtu = 600", "mtu = 600\nreliability = true"] {
        let addresses: [SocketAddr; 3] = [(); 3].map(|()| free_address());
        let routers = [2usize, 1, 0].map(|at| {
            let others = (0..3).filter(|&other: &usize| other.abs_diff(at) == 1);
            let faces = others
                .map(|other| format!("[[face]]\nuri = 'udp://{}'\n{keys}\n", addresses[other]));
            start(
                &format!(
                    "listen.udp = ['{}']\n{}{STRATEGY}{}",
                    addresses[at],
                    Rig::workers(2),
                    String::from_iter(faces)
                ),
                None,
            )
        });
        let (producer, consumer) = (App::connect(&routers[0]), App::connect(&routers[2]));
        assert_eq!(producer.order("rib/register", "/far"), 200);
        consumer.put(&interest("/far/1"));
        producer.answer(&producer.next(), &data_of_len("/far/1", 8000));
        assert!(consumer.next().packet == data_of_len("/far/1", 8000));
        routers.iter().for_each(|router| await_route(router, "/far"));
        consumer.fetch(&producer, "/far/2");
    }
}
