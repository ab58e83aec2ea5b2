use cairn_tables::{Coordinate, FaceId, coordinates_image};
use cairn_wire::{InterestBuilder, Nonce};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::network::*;

/// Router r + 1 is a child of `parents[r]`. Each router serves everything on face 9.
fn tree(parents: &[usize], shortcuts: &[(usize, usize)]) -> (Network, Vec<String>) {
    let mut places = vec!["0".to_owned()];
    let mut links = shortcuts.to_vec();
    for (child, &parent) in (1..).zip(parents) {
        places.push(format!("{}.{child}", places[parent]));
        links.push((parent, child));
    }
    let parsed: Vec<Coordinate> = places.iter().map(|place| place.parse().unwrap()).collect();
    let mut net = Network::new(places.len(), |config| config.store_capacity = 0);
    for (router, own) in parsed.iter().enumerate() {
        let ends = links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        let neighbours = ends
            .filter(|&(from, to)| from == router && to != router)
            .map(|(_, to)| (FaceId(LINK + to as u32), &parsed[to]));
        let image = coordinates_image(net.routers[router].config.hasher, own, neighbours);
        net.publish(router, image);
        net.route(router, "/", 9, 0);
    }
    (net, places)
}

fn tree_hops(parents: &[usize], a: usize, b: usize) -> usize {
    if a == b { 0 } else { 1 + tree_hops(parents, a.min(b), parents[a.max(b) - 1]) }
}

#[test]
fn every_router_reaches_every_other_in_no_more_hops_than_the_tree_has() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for extra_links in [0, 3, 20] {
        let parents: Vec<_> = (1..15).map(|child| random.random_range(0..child)).collect();
        let mut end = || random.random_range(0..15);
        let shortcuts: Vec<_> = (0..extra_links).map(|_| (end(), end())).collect();
        let (mut net, places) = tree(&parents, &shortcuts);
        let mut saved = 0;
        for (from, to) in (0..15 * 15).map(|pair| (pair / 15, pair % 15)) {
            let (uri, before) = (format!("/greedy/{}/{from}", places[to]), net.crossings());
            let out = net.send_at(from, 1, &interest(&uri, 1));
            assert_eq!((out.len(), out[0].router, out[0].face), (1, to, 9));
            saved += tree_hops(&parents, from, to).checked_sub(net.crossings() - before).unwrap();
            assert_eq!(net.send_at(to, 9, &data(&uri))[0].router, from);
        }
        assert_eq!(saved > 0, extra_links > 0);
    }
}

#[test]
fn a_greedy_hint_leads_to_the_host_and_the_name_from_there() {
    let (mut net, places) = tree(&[0, 0, 2], &[]);
    net.route(3, "/film", 7, 0);
    let (film, hint) = (name("/film/1"), name(&format!("/greedy/{}", places[3])));
    let interest = InterestBuilder::new(film.as_name()).hint(hint.as_name()).nonce(Nonce(1));
    let out = net.send_at(1, 1, &interest.build());
    assert_eq!((out[0].router, brief(&out).as_str()), (3, "I 7 /film/1"));
}

#[test]
fn a_route_that_names_the_coordinate_wins() {
    let (mut net, _) = tree(&[0], &[]);
    net.route(0, "/greedy/0.1/moved", 7, 0);
    assert_eq!(net.send(1, &interest("/greedy/0.1/moved/1", 1)), "I 7 /greedy/0.1/moved/1");
}
