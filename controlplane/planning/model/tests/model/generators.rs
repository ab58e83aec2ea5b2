//! Generated maps, against what their models predict.

use crate::common::{assert_near, assert_refused, links, map};
use cairn_model::{Link, Topology};

fn generate(seed: u64, keys: &str) -> Topology {
    let (topology, warnings) =
        map("s.toml", format!("seed = {seed}\ntopology = {{ {keys} }}")).unwrap();
    assert_eq!(warnings, []);
    topology
}

fn fraction_with_degree(topology: &Topology, degree: usize) -> f64 {
    let routers = topology.routers().filter(|&it| topology.neighbours(it).len() == degree);
    routers.count() as f64 / topology.routers().len() as f64
}

#[test]
fn lines_and_trees_fill_in_order() {
    for (keys, expected) in [
        ("generator = 'line', routers = 1", ""),
        ("generator = 'line', routers = 3", "r1-r2:1 r2-r3:1"),
        ("generator = 'Tree', routers = 4", "r1-r2:1 r1-r3:1 r2-r4:1"),
        ("generator = 'tree', levels = 2, children = 3", "r1-r2:1 r1-r3:1 r1-r4:1"),
    ] {
        assert_eq!(links(&generate(1, keys)), expected);
    }
}

#[test]
fn a_random_map_is_connected_and_follows_its_seed() {
    for generator in ["waxman", "Barabási–Albert", "Erdős–Rényi"] {
        let keys = |routers, degree| {
            format!("generator = '{generator}', routers = {routers}, degree = {degree}")
        };
        for (routers, degree) in [(1, 4), (2, 0), (3, 50), (60, 0), (60, 1)] {
            assert_eq!(generate(1, &keys(routers, degree)).routers().len(), routers);
        }
        let [one, again, other] = [1, 1, 2].map(|seed| generate(seed, &keys(500, 8)));
        assert_near(one.links().len() as f64, 2000.0, 150.0);
        assert!(links(&one) == links(&again) && links(&one) != links(&other));
    }
}

#[test]
fn barabasi_albert_degrees_follow_their_power_law() {
    let topology = generate(1, "generator = 'barabasi-albert', routers = 3000, degree = 4");
    for degree in 2..8 {
        // 2m(m + 1) / k(k + 1)(k + 2), with m = 2.
        let expected = 12.0 / (degree * (degree + 1) * (degree + 2)) as f64;
        assert_near(fraction_with_degree(&topology, degree), expected, 0.02);
    }
}

#[test]
fn erdos_renyi_degrees_follow_poisson() {
    let topology = generate(1, "generator = 'erdos-renyi', routers = 2001, probability = 0.003");
    for degree in 2..10 {
        let expected = (1..=degree).fold((-6_f64).exp(), |fraction, it| fraction * 6.0 / it as f64);
        assert_near(fraction_with_degree(&topology, degree), expected, 0.025);
    }
}

#[test]
fn waxman_links_thin_out_with_distance() {
    let topology = generate(1, "generator = 'waxman', routers = 400, alpha = 0.2, beta = 0.5");
    let apart = |one, other| {
        let [[x1, y1], [x2, y2]] = [one, other].map(|it| topology.position(it).unwrap());
        f64::hypot(x1 - x2, y1 - y2)
    };
    for band in [0.0..0.2, 0.2..0.5, 0.5..2.0] {
        let pairs = topology
            .routers()
            .flat_map(|one| topology.routers().take(one.index()).map(move |other| (one, other)));
        let lengths = pairs.map(|(one, other)| apart(one, other)).filter(|it| band.contains(it));
        let expected: f64 = lengths.map(|it| 0.5 * (-it / (0.2 * 2_f64.sqrt())).exp()).sum();
        let is_in_band = |it: &&Link| band.contains(&apart(it.source, it.target));
        assert_near(
            topology.links().iter().filter(is_in_band).count() as f64,
            expected,
            4.0 * expected.sqrt(),
        );
    }
}

#[test]
fn keys_that_do_not_describe_one_map_are_refused() {
    for (keys, expected) in [
        ("generator = 'waxmann'", ":2: unknown generator `waxmann`; did you mean `waxman`?"),
        ("generator = 'line'", ":2: the size is missing"),
        ("generator = 'line'\ndegree = 2", ":3: `line` has no `degree`"),
        ("generator = 'tree'\nrouters = 3\nlevels = 2", ":4: `routers` settles this"),
        ("generator = 'waxman'\nrouters = 3\nalpha = nan", ":4: `alpha` is out of range"),
        ("file = 'a'\ngenerator = 'line'", ":3: there are two maps"),
        ("cache = 1", ":1: there is no map"),
    ] {
        assert_refused(map("s.toml", format!("[topology]\n{keys}")), expected);
    }
}
