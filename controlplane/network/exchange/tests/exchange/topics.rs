use std::time::{Duration, Instant};

use cairn_exchange::{Advert, Follower, Keyring, Map, Origins, Outlet, Publisher, Topic};
use cairn_trust::Key;
use cairn_wire::{Data, DataBuilder, Interest};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::name;

/// The version and the bytes that a follower gets within a minute.
fn fetch(publisher: &mut Publisher, after: u64, loss: f64) -> Option<(u64, Vec<u8>)> {
    let (mut follower, mut random) =
        (Follower::default(), Xoshiro256PlusPlus::seed_from_u64(after));
    follower.ask(Topic::Origins, after);
    let start = Instant::now();
    (0..6000).map(|step| start + Duration::from_millis(10 * step)).find_map(|now| {
        let (mut asked, mut answers) = (Vec::new(), Vec::new());
        follower.drive(now, &mut Outlet::new(&mut asked, None));
        for (interest, _) in asked.iter().filter(|_| !random.random_bool(loss)) {
            let out = &mut Outlet::new(&mut answers, None);
            publisher.on_interest(&Interest::parse(interest).unwrap(), now, out);
        }
        let mut answers = answers.iter().rev().filter(|_| !random.random_bool(loss));
        let edition =
            answers.find_map(|(data, _)| follower.on_data(&Data::parse(data).unwrap()))?;
        Some((edition.version, edition.bytes))
    })
}

#[test]
fn an_edition_of_any_size_comes_whole_despite_loss_and_only_if_it_is_newer() {
    for len in [0, 1, 1099, 1100, 1101, 2200, 100_000] {
        let (mut publisher, bytes) =
            (Publisher::default(), Vec::from_iter((0..len).map(|at| (at % 251) as u8)));
        publisher.publish(
            &Topic::Origins,
            9,
            bytes.clone(),
            &mut Outlet::new(&mut Vec::new(), None),
        );
        assert_eq!(fetch(&mut publisher, 8, 0.2), Some((9, bytes)));
        assert_eq!(fetch(&mut publisher, 9, 0.0), None);
    }
}

#[test]
fn a_router_signs_only_for_itself_and_only_with_a_key_from_the_controller() {
    let (controller, other) = (Key::controller().unwrap(), Key::controller().unwrap());
    let keys = [("a", &controller), ("b", &controller), ("c", &other)]
        .map(|(it, by)| (it, Key::router(it, by).unwrap()));
    let adverts = keys.each_ref().map(|(router, key)| Advert {
        router: (*router).into(),
        links: ["a", "b", "c"].map(|it| (it.into(), 1.0)).into(),
        certificate: key.certificate().wire().into(),
        ..Advert::default()
    });
    let mut keyring = Keyring::new(controller.certificate().clone());
    keyring.follow(&Map::new("a", &adverts).unwrap());
    let accepts = |key: Option<&Key>, uri: &str| {
        let name = name(uri);
        let data = DataBuilder::new(name.as_name(), b"");
        keyring
            .accepts(&Data::parse(&key.map_or_else(|| data.build(), |key| key.sign(data))).unwrap())
    };
    let [a, b, c] = keys.each_ref().map(|it| Some(&it.1));
    assert!(
        accepts(a, "/cairn/router/a/demand") && accepts(Some(&controller), "/cairn/controller/x")
    );
    assert!(!accepts(b, "/cairn/router/a/demand") && !accepts(c, "/cairn/router/c/demand"));
    assert!([a, None, Some(&other)].into_iter().all(|key| !accepts(key, "/cairn/controller/x")));
}

#[test]
fn routes_that_were_left_out_or_asked_for_lead_no_name_astray() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut some_name = |depth| {
        name(&(0..depth).map(|_| format!("/{}", random.random_range(0..3))).collect::<String>())
    };
    let mut all = Origins::default();
    for at in 0..14 {
        all.add(some_name(1 + at % 3), &at.to_string(), 1.0);
    }
    let (names, mut known) = (Vec::from_iter((0..300).map(|_| some_name(4))), all.longest(3));
    for asked in &names {
        if known.of(asked.as_name()).is_none() {
            known.merge(&all.route_for(asked.as_name()));
        }
        let routers = |origins: &Origins, name: &cairn_wire::NameBuf| {
            origins.of(name.as_name()).map(|it| it.1.to_vec())
        };
        assert_eq!(routers(&known, asked), routers(&all, asked));
        assert!(
            names
                .iter()
                .all(|it| routers(&known, it).is_none_or(|found| Some(found) == routers(&all, it)))
        );
    }
}
