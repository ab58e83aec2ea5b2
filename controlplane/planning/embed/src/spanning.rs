//! Choosing the spanning trees.

use std::cmp::Reverse;

use cairn_model::{EmbeddingConfig, RouterId, Spanning, Topology};
use cairn_tables::greedy::mix;
use cairn_tables::router_id;
use petgraph::unionfind::UnionFind;

use crate::tree::Tree;

/// On a larger map, the shortest paths from so many routers stand for all.
const MAX_SOURCES: usize = 1024;

/// The routers in breadth-first order, each with its parent and the link to that.
pub(crate) type Search = Vec<(RouterId, Option<(RouterId, usize)>)>;

/// Each router's place in one tree's random order.
pub(crate) struct Lots(Vec<u64>);

impl Lots {
    fn new(topology: &Topology, seed: u64, tree: u32) -> Self {
        let salt = mix(mix(seed).wrapping_add(tree.into()));
        Self(topology.routers().map(|it| mix(router_id(topology.name(it)).0 ^ salt)).collect())
    }

    pub fn of(&self, router: RouterId) -> u64 {
        self.0[router.index()]
    }

    fn of_link(&self, topology: &Topology, link: usize) -> u64 {
        let link = topology.links()[link];
        mix(self.of(link.source).wrapping_add(self.of(link.target)))
    }
}

/// The first tree is the same however many follow it.
pub(crate) fn trees(topology: &Topology, embedding_config: &EmbeddingConfig) -> Vec<Tree> {
    let mut weights = match embedding_config.spanning {
        Spanning::MaximumWeight => {
            paths_on_links(topology, &Lots::new(topology, embedding_config.seed, 0))
        }
        _ => vec![0; topology.links().len()],
    };
    let mut from_roots = vec![u32::MAX; topology.routers().len()];
    let mut loads = vec![0; from_roots.len()];
    let tree = |number| {
        let lots = Lots::new(topology, embedding_config.seed, number);
        // Trees from roots that are far apart differ most, and so have most shortcuts to offer.
        let merit = |it: &RouterId| (from_roots[it.index()], lots.of(*it));
        let root = topology.routers().max_by_key(merit).expect("a map has a router");
        from_roots.iter_mut().zip(topology.fewest_hops(root)).for_each(|(a, b)| *a = b.min(*a));
        let chosen = match embedding_config.spanning {
            Spanning::BreadthFirst => vec![true; weights.len()],
            _ => heaviest(topology, &mut weights, &lots),
        };
        let found = search(topology, root, &lots, |it| loads[it.index()], |link| chosen[link]);
        loads.iter_mut().zip(subtree_sizes(&found)).for_each(|(load, size)| *load += size);
        Tree::new(&found, lots)
    };
    (0..embedding_config
        .trees
        .clamp(*EmbeddingConfig::TREES.start(), *EmbeddingConfig::TREES.end()))
        .map(tree)
        .collect()
}

/// At each level, the routers with the least `load` from earlier trees take their children first.
fn search(
    topology: &Topology,
    root: RouterId,
    lots: &Lots,
    load: impl Fn(RouterId) -> u64,
    up: impl Fn(usize) -> bool,
) -> Search {
    let (mut found, mut seen) = (vec![(root, None)], vec![false; topology.routers().len()]);
    seen[root.index()] = true;
    let mut level = 0..1;
    while !level.is_empty() {
        found[level.clone()].sort_by_key(|it| load(it.0));
        for at in level.clone() {
            let (router, before) = (found[at].0, found.len());
            for (neighbour, link) in topology.neighbours(router) {
                if up(link) && !std::mem::replace(&mut seen[neighbour.index()], true) {
                    found.push((neighbour, Some((router, link))));
                }
            }
            found[before..].sort_by_key(|it| lots.of(it.0));
        }
        level = level.end..found.len();
    }
    found
}

/// By each router's index.
pub(crate) fn subtree_sizes(search: &Search) -> Vec<u64> {
    let mut sizes = vec![1; search.len()];
    for (router, way) in search.iter().rev() {
        way.inspect(|(parent, _)| sizes[parent.index()] += sizes[router.index()]);
    }
    sizes
}

/// How many shortest paths cross each link: the weights of Cvetkovski and Crovella's tree.
fn paths_on_links(topology: &Topology, lots: &Lots) -> Vec<u64> {
    let (mut sources, mut paths) =
        (Vec::from_iter(topology.routers()), vec![0; topology.links().len()]);
    sources.sort_by_key(|&it| lots.of(it));
    for &source in sources.iter().take(MAX_SOURCES) {
        let found = search(topology, source, lots, |_| 0, |_| true);
        let sizes = subtree_sizes(&found);
        for (router, way) in found {
            way.inspect(|&(_, link)| paths[link] += sizes[router.index()]);
        }
    }
    paths
}

/// Kruskal's algorithm, with ties broken by lot. The links that it takes count less the next time.
fn heaviest(topology: &Topology, weights: &mut [u64], lots: &Lots) -> Vec<bool> {
    let mut order = Vec::from_iter(0..weights.len());
    order.sort_by_cached_key(|&link| (Reverse(weights[link]), lots.of_link(topology, link)));
    let (mut parts, mut chosen) =
        (UnionFind::new(topology.routers().len()), vec![false; order.len()]);
    for index in order {
        let link = topology.links()[index];
        if parts.union(link.source.index(), link.target.index()) {
            (chosen[index], weights[index]) = (true, weights[index] / 4);
        }
    }
    chosen
}
