use crate::CachedBitVersion;
use cairn_tables::Counter;
use cairn_wire::LpFields;

use crate::tests::network::*;

const OBJECTS: u64 = 2000;

/// The copies at each router after one request for each of many objects.
fn copies(net: &mut Network) -> Vec<u64> {
    (0..OBJECTS).for_each(|object| assert!(net.fetch(0, 1, &format!("/{object}"))));
    net.counts(Counter::Stored)
}

#[track_caller]
fn assert_fractions(copies: &[u64], fractions: &[f64]) {
    let near = |(&copies, fraction): (&u64, &f64)| {
        let spread = (OBJECTS as f64 * fraction * (1.0 - fraction)).sqrt();
        (copies as f64 - OBJECTS as f64 * fraction).abs() <= 4.0 * spread
    };
    assert!(copies.iter().zip(fractions).all(near), "{copies:?} against {fractions:?}");
}

/// The router d hops out gets its turn with probability d/n, and takes it with 1/d.
#[test]
fn the_cached_bit_leaves_one_copy_evenly_along_the_path() {
    let mut net = Network::line(4, "cachedbit", |_, _| {});
    let copies = copies(&mut net);
    assert_eq!(copies.iter().sum::<u64>(), OBJECTS);
    assert_fractions(&copies, &[0.25; 4]);
    assert!((0..OBJECTS).all(|object| !net.fetch(0, 1, &format!("/{object}"))));
    assert_eq!(net.counts(Counter::Stored), copies);
}

#[test]
fn the_other_versions_of_the_cached_bit_use_the_ends_of_the_path() {
    for (version, near) in [(CachedBitVersion::First, 0), (CachedBitVersion::Edge, OBJECTS)] {
        let mut net = Network::line(4, "cachedbit", |_, it| it.caching.cached_bit = version);
        assert_eq!(copies(&mut net), [near, 0, 0, OBJECTS]);
    }
}

#[test]
fn the_cached_bit_is_believed_only_from_peers() {
    let mut net = Network::line(1, "cachedbit", |_, _| {});
    let mut forged = LpFields::default();
    (forged.cached, forged.hop_count) = (true, 200);
    net.inject(0, 1, forged, &interest("/a", 1));
    net.inject(0, ORIGIN, forged, &data("/a"));
    assert!(net.settle().iter().all(|sent| !sent.fields.cached && sent.fields.hop_count == 0));
    assert_eq!(net.count(0, Counter::Stored), 1);
}

#[test]
fn routers_without_a_store_are_not_counted() {
    for (strategy, fractions) in [
        ("cachedbit", [0.0, 0.5, 0.0, 0.5, 0.0]),
        ("edge", [0.0, 1.0, 0.0, 0.0, 0.0]),
        ("lcd", [0.0, 0.0, 0.0, 1.0, 0.0]),
        ("cl4m", [0.0, 1.0, 0.0, 0.0, 0.0]),
    ] {
        let mut net = Network::line(5, strategy, |at, it| it.store_capacity *= at % 2);
        assert_fractions(&copies(&mut net), &fractions);
    }
}

#[test]
fn edge_stores_pass_over_other_routers_interests() {
    let mut net = Network::line(2, "edge", |_, _| {});
    assert_eq!([1, 1, 0, 0].map(|router| net.fetch(router, 1, "/a")), [true, false, true, false]);
}

#[test]
fn lcd_moves_a_copy_down_with_each_request() {
    let mut net = Network::line(3, "lcd", |_, _| {});
    for stored in [[0, 0, 1], [0, 1, 1], [1, 1, 1]] {
        net.fetch(0, 1, "/a");
        assert_eq!(net.counts(Counter::Stored), stored);
    }
}

#[test]
fn cl4m_takes_the_most_central_router_below_the_answer() {
    let centrality = [1.0, 0.0, 7.5, 7.5, 2.0];
    let mut net = Network::line(5, "cl4m", |at, it| it.caching.centrality = centrality[at]);
    for stored in [[0, 0, 1, 0, 0], [1, 0, 1, 0, 0], [1, 0, 1, 0, 0]] {
        net.fetch(0, 1, "/a");
        assert_eq!(net.counts(Counter::Stored), stored);
    }
}

#[test]
fn bernoulli_and_probcache_keep_to_their_formulas() {
    let mut net = Network::line(2, "bernoulli", |_, it| it.caching.probability = 0.3);
    assert_fractions(&copies(&mut net), &[0.3; 2]);
    let mut net = Network::line(3, "probcache", |at, it| {
        (it.store_capacity, it.caching.time_window) = ([4000, 2000, 2000][at], 2.0);
    });
    // The room from here down over twice this router's own, times (x/3)^3.
    assert_fractions(&copies(&mut net), &[0.5, 1.5 * 8.0 / 27.0, 2.0 / 27.0]);
}
