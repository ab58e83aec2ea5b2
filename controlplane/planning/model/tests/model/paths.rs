//! Paths and betweenness, against an enumeration of every path.

use cairn_model::{RouterId, Topology, TopologyBuilder};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Costs are tenths, with zeros: their sums tie often, and do not add up exactly as floats.
fn random_map(seed: u64) -> Topology {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut builder = TopologyBuilder::default();
    for _ in 0..12 {
        let [one, other] = [(); 2].map(|()| format!("r{}", random.random_range(0..7)));
        builder.link(&one, &other, f64::from(random.random_range(0..4)) / 10.0).unwrap();
    }
    builder.largest_component().unwrap()
}

/// All cheapest paths of the fewest hops, in the order of their routers, and their cost in tenths.
fn best_paths(map: &Topology, from: RouterId, to: RouterId) -> (u32, Vec<Vec<RouterId>>) {
    let (mut open, mut done) = (vec![(0, vec![from])], Vec::new());
    while let Some((cost, path)) = open.pop() {
        let last = *path.last().unwrap();
        if last == to {
            done.push(((cost, path.len()), path));
            continue;
        }
        for link in map.links() {
            for (here, next) in [(link.source, link.target), (link.target, link.source)] {
                if here == last && !path.contains(&next) {
                    let tenths = (link.cost * 10.0).round() as u32;
                    open.push((cost + tenths, [path.as_slice(), &[next]].concat()));
                }
            }
        }
    }
    done.sort();
    let best = done[0].0;
    done.retain(|(length, _)| *length == best);
    (best.0, done.into_iter().map(|(_, path)| path).collect())
}

#[test]
fn next_hops_follow_the_first_of_the_best_paths() {
    for map in (0..100).map(random_map) {
        for from in map.routers() {
            for to in map.routers() {
                let (tenths, paths) = best_paths(&map, from, to);
                let walk = std::iter::successors(Some(from), |&at| map.next_hop(at, to));
                assert_eq!(walk.take(10).collect::<Vec<_>>(), paths[0]);
                assert_eq!(map.cost(from, to), f64::from(tenths) / 10.0);
                assert_eq!(map.hops(from, to) as usize, paths[0].len() - 1);
            }
        }
    }
}

#[test]
fn betweenness_counts_the_best_paths_through_a_router() {
    for map in (0..100).map(random_map) {
        let mut expected = vec![0.0; map.routers().len()];
        for from in map.routers() {
            for to in map.routers().filter(|&to| to > from) {
                let (_, paths) = best_paths(&map, from, to);
                for inner in paths.iter().flat_map(|path| &path[1..path.len() - 1]) {
                    expected[inner.index()] += 1.0 / paths.len() as f64;
                }
            }
        }
        for (found, expected) in map.betweenness().iter().zip(expected) {
            assert!((found - expected).abs() < 1e-9, "{found} is not {expected}");
        }
    }
}

#[test]
fn the_longest_map_at_the_highest_cost_adds_up_and_a_longer_one_is_refused() {
    let mut builder = TopologyBuilder::default();
    for index in 1..5000 {
        builder.link(&format!("r{}", index - 1), &format!("r{index}"), 1e9).unwrap();
    }
    let map = builder.largest_component().unwrap();
    assert_eq!(map.cost(map.find("r0").unwrap(), map.find("r4999").unwrap()), 4999e9);
    assert!(builder.link("r0", "more", 1.0).unwrap_err().to_string().contains("5000 routers"));
}
