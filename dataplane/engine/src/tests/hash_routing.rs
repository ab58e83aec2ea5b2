use std::collections::BTreeSet;

use cairn_tables::{Counter, FaceId, members_snapshot, router_id};
use cairn_wire::LpFields;

use crate::tests::network::*;

/// A line whose routers all know each other, with the origin behind `origin`.
fn line(routers: usize, origin: usize) -> Network {
    let step = |from: usize, to: usize| from + usize::from(to > from) - usize::from(to < from);
    let towards = Vec::from_iter((0..routers).map(|router| step(router, origin)));
    let mut net = Network::mesh(&towards, &[], "hashrouting", |_, it| it.steering.workers = 2);
    for router in 0..routers {
        let members = (0..routers).map(|to| {
            let face = (to != router).then(|| FaceId(LINK + step(router, to) as u32));
            (router_id(&to.to_string()), face)
        });
        net.publish(router, members_snapshot(net.routers[router].config.hasher, members));
    }
    net
}

#[test]
fn a_miss_goes_through_the_one_holder_both_ways_even_where_it_doubles_back() {
    let (mut net, origin) = (line(5, 1), 1);
    for object in 0..500 {
        let (uri, client) = (format!("/{object}"), object % 5);
        let (stored, before) = (net.counts(Counter::Stored), net.crossings());
        assert!(net.fetch(client, 1, &uri));
        let now = net.counts(Counter::Stored);
        let [holder] = Vec::from_iter((0..5).filter(|&at| now[at] > stored[at]))[..] else {
            panic!("{stored:?} became {now:?}");
        };
        assert_eq!(
            net.crossings() - before,
            2 * (client.abs_diff(holder) + holder.abs_diff(origin))
        );
        assert!((0..5).all(|other| !net.fetch(other, 1, &uri)));
    }
    assert!(net.counts(Counter::Stored).iter().all(|stored| stored.abs_diff(100) < 35));
    assert_eq!(net.counts(Counter::Pending), [0; 5]);
}

#[test]
fn requests_that_overlap_are_all_answered() {
    let mut net = line(4, 0);
    for object in 0..100 {
        let uri = format!("/{object}");
        (0..4).for_each(|at| net.inject(at, 1, LpFields::default(), &interest(&uri, at as u32)));
        assert!(net.settle().iter().all(|sent| sent.face == ORIGIN));
        let mut served =
            Vec::from_iter(net.send_at(0, ORIGIN, &data(&uri)).iter().map(|it| it.router));
        served.sort();
        assert_eq!(served, [0, 1, 2, 3]);
    }
}

#[test]
fn a_holder_that_is_cut_off_or_silent_loses_no_request() {
    let mut net = line(3, 0);
    net.end_face(LINK + 2);
    assert!((0..50).all(|object| net.fetch(0, 1, &format!("/cut/{object}"))));
    let mut net = line(3, 0);
    net.kill(2);
    let asked = (0..50).flat_map(|at| net.send_at(0, 1, &interest(&format!("/{at}"), at)));
    let mut at_the_origin = BTreeSet::from_iter(asked.map(|sent| sent.name()));
    assert!(at_the_origin.len() < 45);
    at_the_origin.extend(net.wait(2002).iter().map(Sent::name));
    assert_eq!(at_the_origin.len(), 50);
}
