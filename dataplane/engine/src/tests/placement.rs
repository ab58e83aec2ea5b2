//! Pins and detours, on a star: router 0 has the origin, and routers 1 and 2 hang from it.

use crate::Caching;
use cairn_tables::{Counter, FaceId, Fill, Holder, PlanWriter, router_id};
use cairn_wire::LpFields;

use crate::tests::network::*;

const CHUNK: &str = "/film/seg=0";
const CONTROL: u32 = FaceId::CONTROL.0;

fn star(caching: &str) -> Network {
    let mut net = Network::new(3, |config| {
        config.caching = Caching::named(caching).unwrap();
        (config.steering.workers, config.store_capacity) = (2, 4);
    });
    net.route(0, "/", 9, 0);
    net.route(1, "/", LINK, 0);
    net.route(2, "/", LINK, 0);
    net
}

/// Tells `router` that `holder` has the first four chunks of `object`.
fn plan(net: &mut Network, router: usize, object: &str, holder: usize) {
    plan_at(net, router, (object, holder), Fill::default());
}

fn plan_at(net: &mut Network, router: usize, (object, holder): (&str, usize), fill: Fill) {
    let id = |router: usize| router_id(&router.to_string());
    let mut writer = PlanWriter::new(net.routers[router].config.hasher);
    let holder = if holder == router { Holder::Here } else { Holder::Router(id(holder)) };
    writer.object(name(object).as_name(), &[(0..4, holder)]).unwrap();
    for other in (0..3).filter(|&other| other != router) {
        writer.router(id(other), FaceId(LINK + if router == 0 { other as u32 } else { 0 }));
    }
    writer.fill(fill);
    net.publish(router, writer.finish());
}

fn planned(caching: &str) -> Network {
    let mut net = star(caching);
    (0..3).for_each(|router| plan(&mut net, router, "/film", 2));
    net
}

#[test]
fn a_planned_copy_off_the_path_serves_the_request() {
    for chunk in [CHUNK, "/film/v=7/seg=3"] {
        let mut net = planned("none");
        assert!(net.fetch(2, CONTROL, chunk));
        let before = net.crossings();
        assert!(!net.fetch(1, 1, chunk));
        assert_eq!((net.crossings() - before, net.count(2, Counter::Hits)), (4, 1));
        assert!(net.fetch(1, 1, "/film/seg=4"));
    }
}

#[test]
fn a_missing_copy_falls_back_to_the_origin_once() {
    let mut net = planned("none");
    assert!(net.fetch(1, 1, CHUNK));
    assert_eq!([0, 1].map(|router| net.count(router, Counter::DetoursFailed)), [0, 1]);
    assert!((0..3).all(|router| net.count(router, Counter::Pending) == 0));
}

#[test]
fn a_routers_own_detour_and_one_that_it_relays_share_a_link_and_its_answer() {
    for is_held in [true, false] {
        let mut net = planned("none");
        assert!(!is_held || net.fetch(2, CONTROL, CHUNK));
        let before = net.count(2, Counter::Hits) + net.count(2, Counter::Misses);
        [1, 0]
            .iter()
            .for_each(|&at| net.inject(at, 1, LpFields::default(), &interest(CHUNK, at as u32)));
        let mut out = net.settle();
        if !is_held {
            assert_eq!(brief(&out), "I 9 /film/seg=0", "no timer has to fire");
            out = net.send_at(0, 9, &data(CHUNK));
        }
        assert_eq!(out.iter().filter(|sent| sent.face == 1).count(), 2);
        assert_eq!(net.count(2, Counter::Hits) + net.count(2, Counter::Misses) - before, 1);
    }
}

#[test]
fn a_silent_holder_falls_back_after_the_timeout() {
    let mut net = planned("none");
    net.kill(2);
    assert_eq!(brief(&net.send_at(1, 1, &interest(CHUNK, 1))) + &brief(&net.wait(99)), "");
    assert_eq!(brief(&net.wait(3)), "I 9 /film/seg=0");
    assert_eq!(brief(&net.send_at(0, 9, &data(CHUNK))), "D 1 /film/seg=0");
}

#[test]
fn everyone_is_answered_whatever_plans_the_routers_hold() {
    for plans in 0..27 {
        let mut net = star("none");
        for (router, holder) in [plans % 3, plans / 3 % 3, plans / 9].into_iter().enumerate() {
            plan(&mut net, router, "/film", holder);
            net.inject(router, 1, LpFields::default(), &interest(CHUNK, router as u32));
        }
        net.inject(2, CONTROL, LpFields::default(), &interest(CHUNK, 9));
        assert_eq!(brief(&net.settle()), "I 9 /film/seg=0", "plans {plans}");
        let out = net.send_at(0, 9, &data(CHUNK));
        let mut answered: Vec<_> = out.iter().map(|sent| (sent.router, sent.face)).collect();
        answered.sort();
        assert_eq!(answered, [(0, 1), (1, 1), (2, CONTROL), (2, 1)], "plans {plans}");
    }
}

#[test]
fn pins_outlast_traffic_and_give_way_to_the_next_plan() {
    let mut net = planned("all");
    net.fetch(2, 1, CHUNK);
    assert_eq!(net.count(2, Counter::Pinned), 0);
    for object in ["/film", "/next"] {
        plan(&mut net, 2, object, 2);
        let chunks = [0, 1, 2, 3].map(|chunk| format!("{object}/seg={chunk}"));
        chunks.iter().for_each(|chunk| _ = net.fetch(2, CONTROL, chunk));
        (0..50).for_each(|other| _ = net.fetch(2, 1, &format!("/other/{other}")));
        net.wait(1);
        assert_eq!([Counter::Pinned, Counter::Stored].map(|c| net.count(2, c)), [4, 4]);
        let hits = net.count(2, Counter::Hits);
        chunks.iter().for_each(|chunk| _ = net.fetch(2, 1, chunk));
        assert_eq!(net.count(2, Counter::Hits) - hits, 4);
    }
}

#[test]
fn a_new_version_takes_the_place_of_the_old_pins_with_or_without_spare_room() {
    for capacity in [4, 100] {
        let mut net = Network::single(|config| config.store_capacity = capacity);
        for round in 1..4 {
            let chunks = [0, 1, 2, 3].map(|chunk| format!("/film/v={}/seg={chunk}", round / 2));
            plan_at(&mut net, 0, ("/film", 0), Fill { round, complete: false });
            assert!(chunks.iter().all(|chunk| net.fetch(0, CONTROL, chunk) == (round != 3)));
            plan_at(&mut net, 0, ("/film", 0), Fill { round, complete: true });
            net.wait(1);
            (0..200).for_each(|other| _ = net.fetch(0, 1, &format!("/other/{round}/{other}")));
            assert_eq!(net.count(0, Counter::Pinned), 4);
            assert!(chunks.iter().all(|chunk| !net.fetch(0, 1, chunk)));
        }
    }
}
