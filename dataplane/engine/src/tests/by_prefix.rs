//! CanBePrefix finds the first name in canonical order, and no search holds up other packets.

use std::collections::{BTreeMap, BTreeSet};

use cairn_tables::Counter;
use cairn_wire::DataBuilder;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;
use crate::tests::workers::random_name;

fn by_prefix(prefix: &str, nonce: u32, fresh: bool) -> Vec<u8> {
    interest_with(prefix, nonce, |it| it.can_be_prefix(true).must_be_fresh(fresh).lifetime_ms(1))
}

fn store(net: &mut Network, uri: &str, freshness_ms: u64) {
    let asked = interest_with(uri, 0, |it| it.must_be_fresh(true));
    net.send_at(0, 1, &asked);
    net.send_at(
        0,
        9,
        &DataBuilder::new(name(uri).as_name(), &[]).freshness_ms(freshness_ms).build(),
    );
}

#[test]
fn can_be_prefix_gives_the_first_stored_name_in_canonical_order() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for (workers, capacity) in [(1, 10), (1, 60), (3, 200), (2, 2000)] {
        let mut net = Network::single(|config| {
            (config.steering.workers, config.store_capacity) = (workers, capacity);
        });
        for nonce in 0..600 {
            net.fetch(0, 1, &(random_name(&mut random) + &random_name(&mut random) + "/end"));
            net.wait(4002);
            let (stored, prefix) = (BTreeSet::from_iter(net.stored()), random_name(&mut random));
            let out = net.send(2, &interest_with(&prefix, nonce, |i| i.can_be_prefix(true)));
            match stored.iter().find(|stored| stored.to_string().starts_with(&prefix)) {
                Some(first) => assert_eq!(out, format!("D 2 {first}")),
                None => assert_eq!(out, format!("I 9 {prefix}")),
            }
            net.wait(4002);
        }
    }
}

#[test]
fn a_large_object_gives_its_first_segment_and_its_one_fresh_packet() {
    for workers in [1, 2] {
        let mut net = Network::single(|config| {
            (config.steering.workers, config.store_capacity) = (workers, 4000)
        });
        let ask = |net: &mut Network, fresh| {
            net.send(1, &interest_with("/z", 1, |i| i.can_be_prefix(true).must_be_fresh(fresh)))
        };
        for segment in (0..3000).rev() {
            net.fetch(0, 1, &format!("/z/v=1/seg={segment}"));
            assert_eq!(ask(&mut net, false), format!("D 1 /z/v=1/seg={segment}"));
        }
        net.wait(1001);
        net.fetch(0, 1, "/z/v=2/seg=0");
        assert_eq!(
            (ask(&mut net, true), net.erase("/z/v=1/seg=0", 9)),
            ("D 1 /z/v=2/seg=0".into(), 1)
        );
        assert_eq!(ask(&mut net, false), "D 1 /z/v=1/seg=1");
    }
}

/// The larger store is too large to be sorted in one go.
#[test]
fn must_be_fresh_gives_what_a_scan_of_all_packets_does() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for (workers, capacity, most_between) in [(1, 50, 8), (2, 300, 40), (1, 5000, 1500)] {
        let mut net = Network::single(|config| {
            (config.steering.workers, config.store_capacity) = (workers, capacity);
        });
        let (mut now, mut fresh_until, mut found) = (0, BTreeMap::new(), 0);
        for round in 0..20_000 / most_between.max(100) * 2 {
            for _ in 0..random.random_range(0..most_between) {
                let long = "/a-component-of-more-than-one-label".repeat(random.random_range(0..2));
                let uri = random_name(&mut random) + &long + &random_name(&mut random);
                let (hits, period) =
                    (net.count(0, Counter::Hits), [0, 0, 30, 300][random.random_range(0..4)]);
                store(&mut net, &uri, period);
                if net.count(0, Counter::Hits) == hits {
                    fresh_until.insert(name(&uri), now + period);
                }
            }
            for nonce in 1..6 {
                net.wait(7);
                now += 7;
                let (prefix, fresh) = (random_name(&mut random), random.random_ratio(3, 4));
                let fits = |it: &_| {
                    let is_fresh = now < fresh_until[it];
                    it.as_name().strip_prefix(name(&prefix).as_name()).is_some()
                        && (is_fresh || !fresh)
                };
                let first =
                    net.stored().into_iter().filter(|it: &cairn_wire::NameBuf| fits(it)).min();
                let mut out = net.send_at(0, 2, &by_prefix(&prefix, 8 * round + nonce, fresh));
                out.extend(net.wait(0));
                found += u32::from(first.is_some());
                assert_eq!(
                    brief(&out),
                    first.map_or(format!("I 9 {prefix}"), |it| format!("D 2 {it}"))
                );
            }
            net.wait(3);
            now += 3;
        }
        assert!(found > 50 && net.count(0, Counter::Evicted) > 0);
        assert_eq!([Counter::Unindexed, Counter::SearchesCut].map(|it| net.count(0, it)), [0; 2]);
    }
}

#[test]
fn stale_packets_cost_nothing_and_a_long_search_lets_other_packets_pass() {
    let mut net = Network::single(|config| config.store_capacity = 30_000);
    (0..20_000).for_each(|segment| store(&mut net, &format!("/z/v=1/seg={segment}"), 0));
    assert_eq!(net.send(2, &by_prefix("/z", 1, true)), "I 9 /z");
    net.wait(5);
    // This one has to sort them all, and so waits.
    assert_eq!(net.send(2, &by_prefix("/z", 2, false)), "");
    assert_eq!(net.send(3, &interest("/z/v=1/seg=7", 3)), "D 3 /z/v=1/seg=7");
    assert_eq!(brief(&net.wait(0)), "D 2 /z/v=1/seg=0");
    store(&mut net, "/z/v=2/seg=0", 1000);
    assert_eq!(net.send(2, &by_prefix("/z", 4, true)), "D 2 /z/v=2/seg=0");
    assert_eq!(net.send(2, &by_prefix("/z", 5, false)), "D 2 /z/v=1/seg=0");
}

#[test]
fn searches_beyond_the_limit_pass_the_store_by_and_are_counted() {
    let mut net = Network::single(|config| config.store_capacity = 30_000);
    (0..9000).for_each(|segment| store(&mut net, &format!("/z/seg={segment}"), 0));
    (1..=4096).for_each(|nonce| assert_eq!(net.send(2, &by_prefix("/z", nonce, false)), ""));
    assert_eq!(net.send(2, &by_prefix("/z", 9000, false)), "I 9 /z");
    assert_eq!((net.wait(0).len(), net.count(0, Counter::SearchesCut)), (4096, 1));
}

/// Names fork at every depth, and most then leave the store.
#[test]
fn long_names_never_use_up_the_index() {
    let mut net = Network::single(|config| config.store_capacity = 40);
    let uri =
        |stem: usize, len: usize| format!("/{stem}/{}{}", "x".repeat(len), "y".repeat(4000 - len));
    for stem in 0..30 {
        for len in (0..4000).step_by(400) {
            store(&mut net, &uri(stem, len), 0);
            assert_eq!(
                net.send(2, &by_prefix(&format!("/{stem}"), 1, false)),
                format!("D 2 {}", uri(stem, len))
            );
            (0..stem).for_each(|kept| _ = net.send(3, &interest(&uri(kept, 3600), 0)));
        }
    }
    for stem in 0..30 {
        assert_eq!(
            net.send(2, &by_prefix(&format!("/{stem}"), 1, false)),
            format!("D 2 {}", uri(stem, 3600))
        );
    }
    assert_eq!(net.count(0, Counter::Unindexed), 0);
}

#[test]
fn a_search_under_localhost_does_not_wait_for_content_to_be_sorted() {
    let mut net = Network::single(|config| config.store_capacity = 30_000);
    (0..9000).for_each(|segment| store(&mut net, &format!("/z/seg={segment}"), 1000));
    assert_eq!(net.send(2, &by_prefix("/localhost/app", 1, true)), "I 9 /localhost/app");
}
