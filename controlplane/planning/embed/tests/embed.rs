//! Delivery on any map, and loads that closed forms give.

use std::collections::BTreeSet;

use cairn_embed::{Embedding, Survey};
use cairn_model::{EmbeddingConfig, Keys, Scheme, Spanning, Topology, TopologyBuilder};
use cairn_tables::greedy::{Hop, Key, Shortcuts};
use cairn_tables::{FaceId, NameHasher, Tables};
use cairn_wire::NameBuf;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

fn map(links: impl IntoIterator<Item = (usize, usize)>) -> Topology {
    let mut builder = TopologyBuilder::default();
    for (a, b) in [(0, 0)].into_iter().chain(links) {
        builder.link(&format!("r{a}"), &format!("r{b}"), 1.0).unwrap();
    }
    builder.largest_component().unwrap()
}

fn embedding_config(scheme: Scheme, keys: Keys, trees: u32) -> EmbeddingConfig {
    let mut embedding_config = EmbeddingConfig::default();
    (embedding_config.scheme, embedding_config.keys, embedding_config.trees) =
        (scheme, keys, trees);
    embedding_config
}

fn surveyed<'a>(
    topology: &'a Topology,
    embedding_config: &EmbeddingConfig,
    queries: usize,
) -> Survey<'a> {
    let mut survey = Survey::new(topology, embedding_config).unwrap();
    for _ in 0..queries {
        let path = survey.query().unwrap();
        assert!(path.windows(2).all(|it| topology.link_between(it[0], it[1]).is_some()));
        assert_eq!(BTreeSet::from_iter(path).len(), path.len(), "a router comes twice");
    }
    survey
}

fn flat(number: u32) -> NameBuf {
    format!("/greedy/name{number}").parse().unwrap()
}

prop_compose! {
    /// A random tree, from bushy to stringy, and further links.
    fn connected()(
        parents in prop::collection::vec(any::<Index>(), 0..60),
        reach in select(&[1, 2, 5, 100][..]),
        extra in prop::collection::vec(any::<[Index; 2]>(), 0..90),
    ) -> Vec<(usize, usize)> {
        let tree = (1..).zip(&parents).map(|(child, it)| (child, child - 1 - it.index(reach.min(child))));
        tree.chain(extra.iter().map(|ends| ends.map(|it| it.index(parents.len() + 1)).into())).collect()
    }
}

prop_compose! {
    fn any_embedding_config()(
        scheme in select(Scheme::ALL), keys in select(Keys::ALL), spanning in select(Spanning::ALL),
        trees in 1..6_u32, seed: u64,
    ) -> EmbeddingConfig {
        let mut embedding_config = embedding_config(scheme, keys, trees);
        (embedding_config.spanning, embedding_config.seed) = (spanning, seed);
        embedding_config
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_query_is_delivered_without_a_loop(links in connected(), embedding_config in any_embedding_config()) {
        surveyed(&map(links), &embedding_config, 300);
    }

    #[test]
    fn a_key_has_one_host_from_any_start_and_in_any_number_of_trees(links in connected(), embedding_config in any_embedding_config()) {
        let (topology, mut single) = (map(links), embedding_config);
        single.trees = 1;
        let mut surveys = [embedding_config, single].map(|it| Survey::new(&topology, &it).unwrap());
        for name in (0..5).map(flat) {
            let mut hosts = BTreeSet::new();
            for survey in &mut surveys {
                hosts.extend(topology.routers().map(|start| *survey.route(start, &name).unwrap().last().unwrap()));
            }
            prop_assert_eq!(hosts.len(), 1);
        }
    }

    #[test]
    fn the_cache_of_next_hops_changes_no_choice(links in connected(), embedding_config in any_embedding_config(), down: u64) {
        let (topology, hasher) = (map(links), NameHasher::new(7));
        let (embedding, mut shortcuts) = (Embedding::new(&topology, &embedding_config, 0), Shortcuts::new(8));
        let hub = topology.routers().max_by_key(|&it| topology.neighbours(it).len()).unwrap();
        let own = embedding.coordinates(hasher, hub, |it| Some(FaceId(it.index() as u32)));
        let tables = Tables::empty(hasher).with([embedding.hosts(hasher).unwrap(), own.unwrap()]).unwrap();
        let (here, usable) = (tables.neighbour_table().unwrap(), |face: FaceId| down >> face.0 & 3 != 0);
        for key in (0..200).map(|it| Key::of(flat(it).as_name())) {
            let host = tables.host_of(key).unwrap().1;
            let hop = here.next_hop(host, key, usable);
            prop_assert_eq!(shortcuts.next_hop((&here, 1), host, key, usable), hop);
            prop_assert!(!matches!(hop, Hop::Via(face) if !usable(face)));
        }
    }
}

#[test]
fn a_long_line_a_wide_star_and_a_deep_bush_deliver_by_their_only_paths() {
    let line = map((1..1000).map(|it| (it - 1, it)));
    let star = map((1..=1000).map(|it| (0, it)));
    // 40 hubs in a row with 50 leaves each: far beyond what points of the disk can tell apart.
    let bush = map((1..2040).map(|it| (if it < 40 { it - 1 } else { it % 40 }, it)));
    for topology in [line, star, bush] {
        for (&scheme, &keys) in
            Scheme::ALL.iter().flat_map(|it| Keys::ALL.iter().map(move |keys| (it, keys)))
        {
            let figures = surveyed(&topology, &embedding_config(scheme, keys, 2), 150).figures();
            assert_eq!(figures.max_stretch, 1.0);
            assert!(figures.address_bytes < 60.0, "{figures:?}");
        }
    }
}

/// Each router's fraction of the keys, the largest first.
fn fractions(topology: &Topology, embedding_config: &EmbeddingConfig) -> Vec<f64> {
    let mut fractions =
        Vec::from_iter(surveyed(topology, embedding_config, 40_000).loads().map(|it| it.1[0]));
    fractions.sort_by(|a, b| b.total_cmp(a));
    fractions
}

#[track_caller]
fn assert_fractions(found: &[f64], expected: &[f64]) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.008), "{found:?}");
}

#[test]
fn keys_are_shared_as_the_virtual_tree_says() {
    // From any root, a breadth-first tree of this map is a star with four leaves.
    let clique = map((0..5).flat_map(|a| (0..a).map(move |b| (a, b))));
    let of = |scheme, keys| fractions(&clique, &embedding_config(scheme, keys, 1));
    assert_fractions(&of(Scheme::Prefix, Keys::Hash), &[0.25, 0.25, 0.25, 0.25, 0.0]);
    assert_fractions(&of(Scheme::PrefixS, Keys::Hash), &[0.25, 0.25, 0.25, 0.125, 0.125]);
    // A ring of seven gives a root with two chains of three. Under Prefix the root hosts nothing.
    let ring = map((0..7).map(|it| (it, (it + 1) % 7)));
    let of = |scheme, keys| fractions(&ring, &embedding_config(scheme, keys, 1));
    assert_fractions(
        &of(Scheme::Prefix, Keys::Hash),
        &[0.25, 0.25, 0.125, 0.125, 0.125, 0.125, 0.0],
    );
    assert_fractions(&of(Scheme::Prefix, Keys::TopologyAware), &[1.0 / 6.0; 6]);
    assert_fractions(&of(Scheme::PrefixS, Keys::TopologyAware), &[1.0 / 7.0; 7]);
    assert_fractions(&of(Scheme::Hyperbolic, Keys::TopologyAware), &[1.0 / 7.0; 7]);
}

#[test]
fn a_hyperbolic_child_gets_the_keys_beyond_one_side_of_an_ideal_polygon() {
    // A side of the triangle is an arc of radius √3 around a point 2 away from the centre.
    let beyond = |angle: f64| 1.0 - 2.0 * angle.cos() + (4.0 * angle.cos().powi(2) - 1.0).sqrt();
    let angles =
        (0..1000).map(|step| (f64::from(step) + 0.5) / 1000.0 * std::f64::consts::FRAC_PI_3);
    let child = angles.map(beyond).sum::<f64>() / 1000.0 / 3.0;
    let found = fractions(&map([(0, 1)]), &embedding_config(Scheme::Hyperbolic, Keys::Hash, 1));
    assert_fractions(&found, &[1.0 - child, child]);
}

#[test]
fn ties_are_spread_evenly() {
    // r0 and r1 have four neighbours in common, and no link.
    let topology = map((2..6).flat_map(|middle| [(0, middle), (1, middle)]));
    let [from, to] = ["r0", "r1"].map(|it| topology.find(it).unwrap());
    let mut survey =
        Survey::new(&topology, &embedding_config(Scheme::PrefixS, Keys::TopologyAware, 64))
            .unwrap();
    let mut counts = [0.0; 6];
    for name in (0..24_000).map(flat) {
        if let &[_, middle, end] = survey.route(from, &name).unwrap() {
            counts[middle.index()] += f64::from(end == to);
        }
    }
    assert!(counts[2..].iter().all(|count| (900.0..1100.0).contains(count)), "{counts:?}");
}
