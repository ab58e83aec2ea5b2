//! With the fast path and without it, the same packets lead to the same packets and counts.

use std::collections::BTreeMap;
use std::sync::Arc;

use cairn_tables::{
    Counter, FaceId, Holder, PlanWriter, Sketch, StoreSettings, Strategy, router_id,
};
use cairn_wire::{DataBuilder, Interest, LpFields, NackReason, PitToken};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;
use crate::{Caching, Eviction, ObjectRule};

type Random = Xoshiro256PlusPlus;
/// A router, its face, and what comes in there.
type Arrival = (usize, u32, LpFields, Vec<u8>);

const ROUTERS: usize = 3;
const OBJECTS: u32 = 9;
const EVICTIONS: [Eviction; 9] = [
    Eviction::Lru,
    Eviction::Fifo,
    Eviction::Lfu,
    Eviction::Random,
    Eviction::Sieve,
    Eviction::Utility,
    Eviction::S3Fifo,
    Eviction::Arc,
    Eviction::TinyLfu,
];

fn rarely(random: &mut Random) -> bool {
    random.random_ratio(1, 25)
}

/// Three routers in a row. The seed picks their features.
fn network(seed: usize, fast_path: bool) -> Network {
    let strategies = Vec::from_iter(Caching::names());
    let mut net = Network::line(ROUTERS, strategies[seed % strategies.len()], |router, config| {
        (config.fast_path, config.steering.workers) = (fast_path, [1, 1, 2][(seed + router) % 3]);
        (config.store_capacity, config.pending_capacity) = (12, [256, 256, 6][seed % 3]);
        config.caching.eviction = Some(EVICTIONS[seed / 2 % EVICTIONS.len()]);
        (config.reports_uses, config.pins_are_checked) = (seed % 5 < 3, seed % 7 == 1);
        config
            .object_rules
            .extend(seed.is_multiple_of(8).then(|| (name("/o/8"), ObjectRule::First(1))));
        config.sketch = (seed % 4 < 2).then(|| Arc::new(Sketch::new(2, 64).unwrap()));
    });
    (0..2).filter(|_| seed >= 84).for_each(|router| _ = net.add_disk(router));
    net.route(2, "/o/1", ORIGIN - 1, 0);
    net.route(2, "/o/1", ORIGIN, 1);
    net.route(2, "/o/2", WITH_LOCAL_FIELDS, 0);
    net.route(0, "/o/3", 1, 0);
    net.route(0, "/o/3", LINK + 1, 1);
    let tuned = Strategy::from_words([0, 0, 0, 0, 3, 40, 1.5_f32.to_bits()]);
    let strategies = [("/o/3", tuned), ("/o/4", Strategy::Multicast), ("/o/5", Strategy::Random)];
    net.settings(StoreSettings { capacity: 12, ..ORDINARY_STORE }, &strategies);
    // Such tables are too large for the processor's cache, so a burst fetches from them ahead.
    let filler = (0..if seed % 6 == 1 { 3000 } else { 0 }).map(|it| name(&format!("/other/{it}")));
    net.routes(0, filler.clone(), ORIGIN);
    for router in (0..2).filter(|_| seed % 2 == 1) {
        let mut plan = PlanWriter::new(net.routers[router].config.hasher);
        let holder = [Holder::Router(router_id("1")), Holder::Here][router];
        plan.object(name("/o/6").as_name(), &[(0..2, holder)]).unwrap();
        plan.object(name("/o/7").as_name(), &[(0..2, Holder::Here)]).unwrap();
        plan.object(name("/o/7/v=2").as_name(), &[(1..3, holder)]).unwrap();
        plan.router(router_id("1"), FaceId(LINK + 1));
        filler.clone().for_each(|it| plan.object(it.as_name(), &[(0..1, holder)]).unwrap());
        (seed % 4 == 1).then(|| plan.keep_passing());
        net.publish(router, plan.finish());
    }
    net
}

fn any_token(random: &mut Random) -> Option<PitToken> {
    let bytes = [[0xca, 0, random.random_range(0..8), 0].as_slice(), &[0; 28]].concat();
    PitToken::new(&bytes[..*[0, 0, 2, 6, 6, 8, 9, 32].choose(random).unwrap()])
}

fn any_interest(random: &mut Random) -> Arrival {
    let first =
        ["localhost", "localhop", "cairn", "greedy", &"long".repeat(30), &"long".repeat(70)]
            .map(String::from);
    let first = first.choose(random).filter(|_| rarely(random)).map_or("o", |it| it);
    let mut uri = format!("/{first}/{}", random.random_range(0..OBJECTS));
    let by_prefix = rarely(random);
    if !by_prefix || random.random() {
        uri += ["", "", "/v=1", "/v=2"][random.random_range(0..4)];
        uri += &format!("/seg={}", random.random_range(0..3));
    }
    let nonce = if rarely(random) { 7 } else { random.random() };
    let (fresh, hop_limit) = (random.random_ratio(1, 4), random.random_range(0..20));
    let lifetime = *[5, 50, 4000, u32::MAX.into(), u64::MAX].choose(random).unwrap();
    let packet = interest_with(&uri, nonce, |it| {
        let it = it.can_be_prefix(by_prefix).must_be_fresh(fresh);
        let it = if lifetime == 4000 { it } else { it.lifetime_ms(lifetime.min(1 << 33)) };
        if hop_limit < 6 { it.hop_limit(hop_limit) } else { it }
    });
    let mut fields = LpFields::default();
    (fields.pit_token, fields.congestion_mark) = (any_token(random), rarely(random).into());
    if rarely(random) {
        // These count only from a peer.
        (fields.hop_count, fields.tally, fields.visited) = random.random();
    }
    let face = *[0, 1, 1, 2, 2, 2, WITH_LOCAL_FIELDS, REMOTE, REMOTE + 1].choose(random).unwrap();
    ([0, 0, 0, 1, 2][random.random_range(0..5)], face, fields, packet)
}

fn any_answer(random: &mut Random, asked: &Sent) -> Arrival {
    let (mut fields, name) = (LpFields::default(), Interest::parse(&asked.packet).unwrap().name());
    fields.pit_token =
        if random.random_ratio(1, 5) { any_token(random) } else { asked.fields.pit_token };
    if rarely(random) {
        fields.nack = Some(NackReason::NoRoute);
        return (asked.router, asked.face, fields, asked.packet.clone());
    }
    (fields.no_cache, fields.cached) = (rarely(random), rarely(random));
    let name =
        if name.split_chunk().is_some() { name.to_buf() } else { name.to_buf().with_segment(0) };
    let content = vec![1; *[0, 100, 300].choose(random).unwrap()];
    let data = DataBuilder::new(name.as_name(), &content)
        .freshness_ms(*[0, 40, 9000].choose(random).unwrap());
    (asked.router, if rarely(random) { ORIGIN - 2 } else { asked.face }, fields, data.build())
}

fn demand(net: &Network) -> BTreeMap<(usize, String), (u32, u32)> {
    let mut counts = BTreeMap::new();
    for (at, Router { config, .. }) in net.routers.iter().enumerate() {
        config.sketch.iter().for_each(|sketch| {
            sketch.take(config.hasher, |name, count, chunks| {
                let sum = counts.entry((at, name.to_string())).or_insert((0, 0));
                *sum = (sum.0 + count, chunks.max(sum.1));
            })
        });
    }
    counts
}

#[test]
fn the_fast_path_does_what_the_general_one_does() {
    let (mut general, mut hits) = ([0; 2], 0);
    for seed in 0..126 {
        let (mut random, mut asked) = (Random::seed_from_u64(seed as u64), Vec::<Sent>::new());
        let mut nets = [true, false].map(|fast_path| network(seed, fast_path));
        for step in 0..400 {
            let arrivals = Vec::from_iter((0..random.random_range(1..5)).map(|_| {
                let mut arrival = match random.random_range(0..asked.len() + 2) {
                    at if at < asked.len() => any_answer(&mut random, &asked.swap_remove(at)),
                    _ => any_interest(&mut random),
                };
                if rarely(&mut random) {
                    let at = random.random_range(0..arrival.3.len());
                    arrival.3[at] = *[0, 1, 2, 253, random.random()].choose(&mut random).unwrap();
                }
                arrival
            }));
            let pause = *[0, 0, 1, 20].choose(&mut random).unwrap();
            let [with, without] = nets.each_mut().map(|net| {
                let mut burst = Vec::new();
                for (router, face, fields, packet) in &arrivals {
                    match router {
                        0 if step % 2 == 0 => burst.push((*face, *fields, packet.clone())),
                        _ => net.inject(*router, *face, *fields, packet),
                    }
                }
                if step == 350 {
                    net.end_face([2, ORIGIN - 1][seed % 2]);
                }
                [net.burst(&burst), net.wait(pause)].concat()
            });
            assert_eq!(with, without, "seed {seed}, step {step}");
            asked.extend(
                with.into_iter().filter(|it| it.packet[0] == 5 && it.fields.nack.is_none()),
            );
        }
        for &counter in Counter::ALL {
            let [with, without] = nets.each_mut().map(|net| net.counts(counter));
            assert_eq!(with, without, "seed {seed}, {counter:?}");
        }
        assert_eq!((nets[0].stored(), demand(&nets[0])), (nets[1].stored(), demand(&nets[1])));
        hits += nets[0].count(0, Counter::Hits);
        for (sum, net) in general.iter_mut().zip(&nets) {
            *sum += net.routers.iter().flat_map(|it| &it.engines).map(|it| it.general).sum::<u64>();
        }
    }
    // Otherwise the test would compare the general path with itself.
    assert!(hits > 1000 && general[1] - general[0] > 30_000, "{hits} hits, {general:?}");
}

#[test]
fn an_ordinary_exchange_and_its_hit_never_take_the_general_path() {
    let mut net = Network::line(ROUTERS, "nbsc", |_, _| {});
    net.wait(1);
    let general =
        |net: &Network| Vec::from_iter(net.routers.iter().map(|it| it.engines[0].general));
    let before = general(&net);
    assert!(net.fetch(0, 1, "/video/v=1/seg=0") && !net.fetch(0, 1, "/video/v=1/seg=0"));
    assert_eq!(general(&net), before);
}

#[test]
fn the_seed_and_the_steering_key_are_not_the_key_of_the_tables() {
    let [one, other] = [0, 1].map(|key| crate::EngineConfig::new(router_id("a"), key));
    for keys in [
        [one.seed, other.seed],
        [one.steering.key, other.steering.key],
        [one.seed, one.steering.key],
    ] {
        assert!((16..48).contains(&(keys[0] ^ keys[1]).count_ones()));
    }
}
