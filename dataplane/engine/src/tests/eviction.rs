//! Each policy against a plain list that follows its paper.

use crate::Eviction;
use cairn_tables::Counter;
use cairn_wire::{DataBuilder, LpFields};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;

const CAPACITY: usize = 20;

fn store(eviction: Eviction) -> Network {
    Network::single(|it| (it.store_capacity, it.caching.eviction) = (CAPACITY, Some(eviction)))
}

/// `model` is given each request, and says whether it is a hit.
fn agrees(eviction: Eviction, mut model: impl FnMut(usize) -> bool) {
    let (mut net, mut random) = (store(eviction), Xoshiro256PlusPlus::seed_from_u64(1));
    for step in 0..5000 {
        let object = (random.random_range(0..60).min(random.random_range(0..60)) + step / 100) % 60;
        let uri = format!("/d{}/o{object}/{}", object % 7, "x".repeat(1 + object * 50));
        assert_eq!(net.fetch(0, 1, &uri), !model(object), "{eviction:?}, step {step}");
    }
}

#[test]
fn lru_and_fifo_agree_with_a_list() {
    for eviction in [Eviction::Lru, Eviction::Fifo] {
        let mut list = Vec::new();
        agrees(eviction, |object| {
            let hit = list.contains(&object);
            if !hit || eviction == Eviction::Lru {
                list.retain(|&other| other != object);
                list.insert(0, object);
                list.truncate(CAPACITY);
            }
            hit
        });
    }
}

#[test]
fn lfu_agrees_with_a_list() {
    // Object, uses and priority, the least recently used first.
    let (mut list, mut age) = (Vec::<(usize, u64, u64)>::new(), 0);
    agrees(Eviction::Lfu, |object| {
        let uses = list.iter().position(|it| it.0 == object).map_or(0, |at| list.remove(at).1);
        if list.len() == CAPACITY {
            age = list.remove((0..CAPACITY).min_by_key(|&at| list[at].2).unwrap()).2;
        }
        list.push((object, uses + 1, age + uses + 1));
        uses > 0
    });
}

#[test]
fn sieve_agrees_with_a_list() {
    let (mut list, mut hand) = (Vec::<(usize, bool)>::new(), 0);
    agrees(Eviction::Sieve, |object| {
        if let Some(held) = list.iter_mut().find(|it| it.0 == object) {
            held.1 = true;
            return true;
        }
        if list.len() == CAPACITY {
            while std::mem::take(&mut list[hand].1) {
                hand = (hand + 1) % CAPACITY;
            }
            list.remove(hand);
            hand %= list.len();
        }
        list.push((object, false));
        false
    });
}

#[test]
fn s3_fifo_agrees_with_lists() {
    // The small and the main queue have objects with their hits.
    let (mut queues, mut ghosts) = ([Vec::<(usize, u8)>::new(), Vec::new()], Vec::new());
    agrees(Eviction::S3Fifo, |object| {
        if let Some(held) = queues.iter_mut().flatten().find(|it| it.0 == object) {
            held.1 = 3.min(held.1 + 1);
            return true;
        }
        let was_ghost = ghosts.extract_if(.., |it| *it == object).count() > 0;
        let [small, main] = &mut queues;
        let (is_full, is_small_due) = (small.len() + main.len() == CAPACITY, small.len() >= 2);
        while small.len() + main.len() == CAPACITY {
            if is_small_due && !small.is_empty() {
                match small.remove(0) {
                    (oldest, 2..) => main.push((oldest, 0)),
                    (oldest, _) => ghosts.push(oldest),
                }
            } else if let (oldest, hits @ 1..) = main.remove(0) {
                main.push((oldest, hits - 1));
            }
        }
        ghosts.drain(..ghosts.len().saturating_sub(18));
        if was_ghost || (!is_full && is_small_due) { main } else { small }.push((object, 0));
        false
    });
}

/// Figure 4 of its paper.
#[test]
fn arc_agrees_with_lists() {
    let (mut lists, mut target) = (<[Vec<usize>; 4]>::default(), 0.0_f64);
    agrees(Eviction::Arc, |object| {
        let (found, [t1, t2, b1, b2]) =
            (lists.iter().position(|it| it.contains(&object)), lists.each_ref().map(Vec::len));
        lists.iter_mut().for_each(|list| list.retain(|&it| it != object));
        match found {
            Some(2) => target = (target + (b2 as f64 / b1 as f64).max(1.0)).min(CAPACITY as f64),
            Some(3) => target = (target - (b1 as f64 / b2 as f64).max(1.0)).max(0.0),
            None if t1 + b1 == CAPACITY => _ = lists[if b1 > 0 { 2 } else { 0 }].remove(0),
            None if t1 + t2 + b1 + b2 == 2 * CAPACITY => _ = lists[3].remove(0),
            _ => {}
        }
        if lists[0].len() + lists[1].len() == CAPACITY {
            let is_over = t1 as f64 > target || (found == Some(3) && t1 as f64 == target);
            let from = usize::from(t1 == 0 || !is_over);
            let oldest = lists[from].remove(0);
            lists[from + 2].push(oldest);
        }
        lists[usize::from(found.is_some())].push(object);
        matches!(found, Some(0 | 1))
    });
}

#[test]
fn the_newer_policies_keep_what_is_popular_through_a_scan_and_a_renewal() {
    for eviction in [Eviction::S3Fifo, Eviction::Arc, Eviction::TinyLfu] {
        let mut net = store(eviction);
        let misses = |net: &mut Network, set: &str, objects: usize| {
            (0..objects).filter(|at| net.fetch(0, 1, &format!("/{set}/{at}"))).count()
        };
        misses(&mut net, "first", 30);
        (0..6).for_each(|_| _ = misses(&mut net, "hot", 10));
        let stale = cairn_wire::InterestBuilder::new(name("/hot/3").as_name())
            .must_be_fresh(true)
            .nonce(cairn_wire::Nonce(77))
            .build();
        net.wait(100_000);
        assert!(net.send(1, &stale).starts_with('I'));
        net.send(ORIGIN, &data("/hot/3"));
        assert_eq!(misses(&mut net, "scan", 200), 200);
        assert_eq!(misses(&mut net, "hot", 10), 0, "{eviction:?}");
    }
}

/// In a cycle over twice the capacity LRU never hits, and random eviction has h = exp(-2(1 - h)).
#[test]
fn random_eviction_survives_a_cycle() {
    let mut net = store(Eviction::Random);
    let hits = (0..8000).filter(|step| !net.fetch(0, 1, &format!("/{}", step % 40))).count();
    assert!((hits as f64 / 8000.0 - 0.203).abs() < 0.025, "{hits}");
}

/// Asks a `hectic` router, whose peer answers from so many links away. Returns whether it missed.
fn ask(net: &mut Network, uri: &str, bytes: usize, distance: u8) -> bool {
    let missed = net.send(1, &interest(uri, 1)).starts_with('I');
    let mut fields = LpFields::default();
    fields.distance = distance;
    if missed {
        let data = DataBuilder::new(name(uri).as_name(), &vec![0; bytes]).build();
        net.inject(0, LINK + 1, fields, &data);
        net.settle();
    }
    missed
}

#[test]
fn utility_weighs_size_popularity_and_distance() {
    // Bytes, links beyond the first, and requests of the packet that wins over (1000, 1, 4).
    for (bytes, distance, requests) in [(3000, 1, 2), (1000, 5, 2), (1000, 1, 5)] {
        let mut net = Network::line(1, "hectic", |_, it| it.store_capacity = 1);
        (0..4).for_each(|_| _ = ask(&mut net, "/a", 1000, 1));
        ask(&mut net, "/b", bytes, distance);
        assert_eq!(net.count(0, Counter::Evicted), 0);
        (1..requests).for_each(|_| _ = ask(&mut net, "/b", bytes, distance));
        assert!(!ask(&mut net, "/b", bytes, distance));
    }
}

#[test]
fn utility_resists_a_scan_and_forgets_what_was_popular() {
    let mut net = Network::line(1, "hectic", |_, it| it.store_capacity = CAPACITY);
    let mut misses = |set: &str, rounds: usize, objects: usize| {
        let uris = (0..rounds * objects).map(|step| format!("/{set}/{:04}", step % objects));
        uris.filter(|uri| net.fetch(0, 1, uri)).count()
    };
    assert_eq!(misses("old", 500, CAPACITY), CAPACITY);
    misses("one", 1, 500);
    assert_eq!(misses("old", 1, CAPACITY), 0);
    // Without ageing, the new set would need 500 rounds.
    misses("new", 60, CAPACITY);
    assert_eq!(misses("new", 1, CAPACITY), 0);
}

#[test]
fn a_router_that_refuses_a_packet_leaves_it_to_the_next() {
    let mut net = Network::line(2, "hectic", |at, it| {
        it.store_capacity = [100, 1][at];
        it.caching.cached_bit = crate::CachedBitVersion::First;
    });
    (0..10).for_each(|_| _ = net.fetch(1, 1, "/hot"));
    assert!(net.fetch(0, 1, "/new") && !net.fetch(0, 1, "/new"));
    assert_eq!(net.counts(Counter::Stored), [1, 1]);
}
