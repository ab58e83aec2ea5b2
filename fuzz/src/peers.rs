//! What routers and the controller tell each other: link state, topics and their messages.
//!
//! With a tag's low bit set, a part is the content of an answer to a hello. Otherwise it is a
//! packet, or a message by itself. The rest of the tag is time that passes.

use std::time::{Duration, Instant};

use cairn_embed::Embedding;
use cairn_exchange::inspection::{Health, Measurements, TraceQuery, TraceRecord};
use cairn_exchange::*;
use cairn_tables::FaceId;
use cairn_wire::{Data, DataBuilder, Interest, Packet};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::{hasher, join, key, name, packet, parts, sent};

const PEER: FaceId = FaceId(2);

fn flood(router: &str, now: Instant) -> Flood {
    let own = Advert { router: router.into(), ..Advert::default() };
    Flood::new(own, [(PEER, 1.0)], (Duration::from_millis(100), 1), now)
}

/// Bytes are compared, since NaN differs from itself.
fn message<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    decode(bytes).inspect(|it| assert_eq!(encode(&decode::<T>(&encode(it)).unwrap()), encode(it)))
}

fn use_map(map: &Map, origins: Origins, paths: &Paths) {
    let mut prefix_table = PrefixTable::default();
    prefix_table.set(&map.adverts()[0].router, 1, origins);
    let map = prefix_table.complete(map);
    prefix_table.follow(&map, |_| true, &mut Follower::default());
    _ = (map.digest(), map.origin(name("/film/seg=1").as_name(), map.here()));
    let found = map.paths(map.here());
    assert_eq!(found.len() + 1, map.topology().routers().len());
    assert!(found.iter().all(|way| way.cost >= 0.0 && way.cost.is_finite()));
    Embedding::new(map.topology(), &paths.embedding, 0).hosts(hasher()).unwrap();
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let (mut now, mut out, mut has_read) = (Instant::now(), Vec::new(), false);
    let (mut flood, mut publisher) = (flood("a", now), Publisher::default());
    let (mut follower, mut origins, mut paths) = <(Follower, Origins, Paths)>::default();
    publisher.publish(&Topic::Origins, 5, vec![7; 2000], &mut Outlet::new(&mut out, None));
    follower.ask(Topic::Origins, 0);
    for (tag, part) in parts(bytes) {
        now += Duration::from_millis(u64::from(tag >> 1) * 8);
        let news = DataBuilder::new(Flood::prefix().as_name(), part).build();
        match packet(if tag & 1 == 1 { &news } else { part }) {
            Some(Packet::Interest(interest)) => {
                flood.on_interest(&interest, PEER, now);
                publisher.on_interest(&interest, now, &mut Outlet::new(&mut out, None));
                has_read |= Inquiry::about(interest.name()).is_some();
                has_read |= TraceQuery::of(interest.name()).is_some();
            }
            Some(Packet::Data(data)) => {
                flood.on_data(&data, PEER, now);
                has_read |= follower.on_data(&data).is_some();
            }
            _ => {
                has_read |= message::<Report>(part).is_some() | message::<Progress>(part).is_some();
                _ = (
                    message::<Measurements>(part),
                    message::<Health>(part),
                    message::<TraceRecord>(part),
                );
                origins = message(part).unwrap_or(origins);
                paths = message(part).unwrap_or(paths);
            }
        }
        flood.drive(now, &mut out);
        follower.drive(now, &mut Outlet::new(&mut out, None));
    }
    out.iter().for_each(|(frame, _)| _ = sent(frame));
    let map = flood.map()?;
    assert!(flood.absences(&map).routers.iter().all(|it| map.topology().find(it).is_err()));
    _ = origins.route_for(name("/film/seg=1").as_name());
    use_map(&map, origins, &paths);
    (has_read || map.adverts().len() > 1).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (now, certificate) = (Instant::now(), key("a").certificate().wire().to_vec());
    let advert = |router: &str, links: &[&str]| Advert {
        router: router.into(),
        links: links.iter().map(|&it| (it.into(), 2.5)).collect(),
        certificate: if router == "d" { certificate.clone() } else { Vec::new() },
        sequence: 1,
        prefixes: 1,
        ..Advert::default()
    };
    let adverts =
        vec![advert("b", &["a", "c", "d"]), advert("c", &["b", "d"]), advert("d", &["c"])];
    let news = (3, encode(&("b", (1_u64, 3_u64), adverts)));
    let mut hellos = Vec::new();
    flood("b", now).drive(now, &mut hellos);
    let origins = Origins::from(vec![("/film".into(), "c".into(), 9.0)]);
    let way = PathTo { to: "c".into(), neighbour: "b".into(), cost: 5.0 };
    let paths = Paths { ways: vec![way], period_ms: Some(30_000), ..Paths::default() };
    let wanted = vec![Wanted { object: "/film".into(), requests: 2.0, chunks: 3 }];
    let report = Report { wanted, held: vec![("/film".into(), 2)], ..Report::default() };
    let trace = TraceQuery { id: 1, serial: 2, path: vec![3, 4], hops: 1 };
    let inquiry = Inquiry::name(name("/film").as_name(), 1).unwrap();

    let (mut follower, mut publisher, mut fetch) =
        (Follower::default(), Publisher::default(), vec![]);
    publisher.publish(&Topic::Origins, 5, vec![7; 1200], &mut Outlet::new(&mut Vec::new(), None));
    follower.ask(Topic::Origins, 0);
    for _ in 0..2 {
        let (mut asked, mut answers) = (Vec::new(), Vec::new());
        follower.drive(now, &mut Outlet::new(&mut asked, None));
        let out = &mut Outlet::new(&mut answers, None);
        publisher.on_interest(&Interest::parse(&asked[0].0).unwrap(), now, out);
        follower.on_data(&Data::parse(&answers[0].0).unwrap());
        fetch.extend([(0, asked.remove(0).0), (0, answers.remove(0).0)]);
    }
    vec![
        join([news.clone(), (2, hellos.remove(0).0)]),
        join([news, (0, encode(&origins)), (0, encode(&paths))]),
        join([(0, encode(&report))]),
        join([(0, cairn_wire::InterestBuilder::new(inquiry.as_name()).build())]),
        join([(0, cairn_wire::InterestBuilder::new(trace.name().as_name()).build())]),
        join(fetch),
    ]
}
