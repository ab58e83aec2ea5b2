use std::time::Duration;

use crate::EngineConfig;
use cairn_tables::Counter;
use cairn_wire::{DataBuilder, LpFields};

use crate::tests::network::*;

/// Routers 0 and 1 are neighbours, and each has its own origin.
fn pair(edit: impl Fn(usize, &mut EngineConfig)) -> Network {
    Network::mesh(&[0, 1], &[(0, 1)], "nbsa", edit)
}

fn hold(net: &mut Network, router: usize, objects: usize) {
    (0..objects).for_each(|object| _ = net.fetch(router, 1, &format!("/held/{object}")));
    net.wait(1100);
}

#[test]
fn every_name_of_every_worker_is_found_at_the_neighbour() {
    // The digest has several trains of pages.
    let mut net = pair(|_, it| (it.steering.workers, it.store_capacity) = (3, 30_000));
    hold(&mut net, 1, 7000);
    assert!((0..7000).all(|object| !net.fetch(0, 1, &format!("/held/{object}"))));
    assert_eq!(net.counts(Counter::DetoursFailed), [0, 0]);
}

#[test]
fn false_positives_come_at_the_set_rate_and_each_costs_one_detour() {
    for rate in [0.002, 0.01, 0.05] {
        let mut net = pair(|at, it| {
            (it.caching.false_positives, it.store_capacity) = (rate, 2000 * at);
        });
        hold(&mut net, 1, 2000);
        let (before, requests) = (net.crossings(), 200.0 / rate);
        assert!((0..requests as usize).all(|object| net.fetch(0, 1, &format!("/{object}"))));
        let failed = net.count(0, Counter::DetoursFailed);
        assert!((130..=270).contains(&failed), "{failed} at {rate}");
        assert_eq!(net.crossings() - before, 2 * failed as usize);
    }
}

#[test]
fn a_digest_is_refreshed_by_change_and_by_time() {
    let mut net = pair(|at, it| it.store_capacity = 2000 * at);
    hold(&mut net, 1, 1000);
    let mut add_and_find = |names: std::ops::Range<u32>, ms| {
        names.clone().for_each(|object| _ = net.fetch(1, 1, &format!("/new/{object}")));
        net.wait(ms);
        !net.fetch(0, 1, &format!("/new/{}", names.start))
    };
    assert!(!add_and_find(0..99, 1));
    assert!(add_and_find(99..100, 1));
    assert!(!add_and_find(100..101, 900));
    assert!(add_and_find(101..102, 100));
}

#[test]
fn a_silent_neighbour_costs_a_timeout_until_its_digest_expires() {
    let mut net = pair(|_, it| it.caching.expiry = Some(Duration::from_secs(2)));
    hold(&mut net, 1, 2);
    net.kill(1);
    assert_eq!(net.send(1, &interest("/held/0", 1)), "");
    assert_eq!(brief(&net.wait(102)), format!("I {ORIGIN} /held/0"));
    // The dead router's engine still ticks here, so cut its link while the digest ages.
    net.end_face(LINK);
    net.wait(2000);
    assert_eq!(net.send(1, &interest("/held/1", 2)), format!("I {ORIGIN} /held/1"));
}

#[test]
fn neighbours_that_wrongly_expect_each_other_to_have_it_both_get_an_answer() {
    let mut net = pair(|_, _| {});
    (0..2).for_each(|router| hold(&mut net, router, 1));
    (0..2).for_each(|router| assert_eq!(net.erase_at(router, "/", 9), 1));
    for router in 0..2 {
        net.inject(router, 1, LpFields::default(), &interest("/held/0", router as u32));
    }
    assert_eq!(brief(&net.settle()), format!("I {ORIGIN} /held/0, I {ORIGIN} /held/0"));
    assert_eq!(net.counts(Counter::DetoursFailed), [1, 1]);
}

/// Router 3 is a neighbour of the whole path 0, 1, 2, and router 4 is one of router 2.
#[test]
fn the_loop_filter_asks_a_wrong_neighbour_once_and_the_search_goes_on() {
    let links = [(0, 3), (1, 3), (2, 3), (2, 4)];
    let mut net = Network::mesh(&[1, 2, 2, 3, 4], &links, "nbsa", |_, _| {});
    (3..5).for_each(|router| hold(&mut net, router, 1));
    net.erase_at(3, "/", 9);
    assert!(!net.fetch(0, 1, "/held/0"));
    assert_eq!(net.counts(Counter::Detours), [1, 0, 1, 0, 0]);
}

#[test]
fn a_false_hit_leads_on_to_the_next_neighbour() {
    let mut net = Network::mesh(&[0, 1, 2, 3], &[(0, 1), (0, 2), (0, 3)], "nbsa", |_, _| {});
    (1..4).for_each(|router| hold(&mut net, router, 30));
    (1..3).for_each(|router| _ = net.erase_at(router, "/", 99));
    assert!((0..30).all(|object| !net.fetch(0, 1, &format!("/held/{object}"))));
    assert!(net.count(0, Counter::DetoursFailed) > 0);
}

#[test]
fn digests_reach_as_far_as_the_radius_and_no_page_circles() {
    let ring = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)];
    for radius in [1, 2, 3, 32] {
        let mut net = Network::mesh(&[0, 1, 2, 3, 4, 5], &ring, "nbsa", |at, it| {
            (it.caching.radius, it.store_capacity) = (radius, if at == 0 { 10 } else { 0 });
        });
        hold(&mut net, 0, 1);
        let found = (1..6).map(|router| !net.fetch(router, 1, "/held/0"));
        assert!(found.eq([1, 2, 3, 2, 1].map(|links| links <= radius)), "radius {radius}");
        let before = net.crossings();
        net.wait(1000);
        assert!(net.crossings() - before <= 7);
    }
}

fn page(router: u64, blocks: u32, first: u32, bytes: usize) -> Vec<u8> {
    let head = [&router.to_le_bytes()[..], &blocks.to_le_bytes(), &first.to_le_bytes()].concat();
    let content = [head, vec![0xff; bytes]].concat();
    DataBuilder::new(name("/localhop/cairn/digest").as_name(), &content).freshness_ms(1000).build()
}

#[test]
fn pages_are_checked_bounded_and_believed_only_from_peers() {
    let mut net = pair(|_, it| (it.max_digests, it.max_digest_bytes) = (2, 320));
    net.kill(1);
    net.end_face(LINK);
    let mut taken = |face, page: Vec<u8>, ms| {
        net.wait(ms);
        let before = net.count(0, Counter::DigestsReceived);
        net.send(face, &page);
        net.count(0, Counter::DigestsReceived) > before
    };
    assert!(!taken(1, page(7, 1, 0, 32), 0) && !taken(REMOTE, page(7, 1, 0, 32), 0));
    for (blocks, first, bytes) in [(0, 0, 0), (1, 1, 32), (2, 0, 33), (9, !0, 64), (!0, 0, 32)] {
        assert!(!taken(LINK + 1, page(7, blocks, first, bytes), 0));
    }
    assert!(taken(LINK + 1, page(7, 6, 5, 32), 0));
    assert!(!taken(LINK + 1, page(8, 6, 0, 32), 0) && taken(LINK + 1, page(8, 4, 0, 32), 0));
    // A router may change its size, and the room of an expired one is used again.
    assert!(taken(LINK + 1, page(7, 10, 9, 32), 0));
    assert!(!taken(LINK + 1, page(9, 1, 0, 32), 999) && taken(LINK + 1, page(9, 1, 0, 32), 1));
}
