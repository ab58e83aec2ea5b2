//! Dividing the keys among the routers of one tree.
//!
//! The thesis does not say which leaf of the virtual tree a router keeps for itself. The shallowest
//! reproduces Table 6.1's 0.286, and the deepest gives 0.208. Algorithm 6's loop is read as running
//! to the key's length. The hyperbolic root keeps its polygon and all beyond a side with no child.

use cairn_model::{EmbeddingConfig, Keys, RouterId, Scheme};
use cairn_tables::greedy::{Branch, Fork, KeySpace, Tile};

use crate::tree::Tree;

/// Part of the virtual binary tree, and the number of hosts in it.
type Part = (Branch, u64);

pub(crate) fn key_space(tree: &Tree, embedding_config: &EmbeddingConfig) -> KeySpace {
    match (embedding_config.scheme, embedding_config.keys) {
        (Scheme::Hyperbolic, Keys::Hash) => KeySpace::Disk(tree.sides(), tiles(tree)),
        _ => KeySpace::Bits(forks(tree, embedding_config)),
    }
}

fn tiles(tree: &Tree) -> Vec<Tile> {
    let tile =
        |router: &RouterId| Tile { router: router.index() as u32, first_child: 0, children: 0 };
    let mut tiles = Vec::from_iter(tree.order.first().map(tile));
    for at in 0..tree.order.len() {
        let children = &tree.children[tiles[at].router as usize];
        (tiles[at].first_child, tiles[at].children) = (tiles.len() as u32, children.len() as u32);
        tiles.extend(children.iter().map(tile));
    }
    tiles
}

/// Algorithm 4: a router's children are the leaves of a balanced binary tree. Under Prefix-S, the
/// router itself is one more. Under Prefix it gets only the branch that a single child leaves over.
fn forks(tree: &Tree, embedding_config: &EmbeddingConfig) -> Vec<Fork> {
    let host = |router: RouterId| (Branch::Host(router.index() as u32), 1);
    let mut parts = vec![host(tree.order[0]); tree.order.len()];
    // The first is kept for the root, which is made last.
    let mut forks = vec![Fork { share: 0, branches: [parts[0].0; 2] }];
    for &router in tree.order.iter().rev() {
        let mut members = tree.children[router.index()].clone();
        members.sort_by_key(|&it| tree.lots.of(it));
        // The first leaf is a shallowest one, which gives the thesis's loads with plain keys.
        if embedding_config.scheme != Scheme::Prefix || members.len() < 2 {
            members.insert(0, router);
        }
        parts[router.index()] = host(router);
        let leaves = Vec::from_iter(members.iter().map(|it| parts[it.index()]));
        parts[router.index()] = join(&leaves, embedding_config.keys, &mut forks);
    }
    if forks.len() > 1 {
        forks.swap_remove(0);
    }
    forks
}

/// With topology-aware keys, each branch gets keys in proportion to its hosts (eq. 6.2).
fn join(parts: &[Part], keys: Keys, forks: &mut Vec<Fork>) -> Part {
    if let [only] = parts {
        return *only;
    }
    let halves = <[_; 2]>::from(parts.split_at(parts.len() / 2));
    let [zero, one] = halves.map(|half| join(half, keys, forks));
    let fraction = if keys == Keys::Hash { 1 << 31 } else { (zero.1 << 32) / (zero.1 + one.1) };
    forks.push(Fork { share: fraction as u32, branches: [zero.0, one.0] });
    (Branch::Fork(forks.len() as u32 - 1), zero.1 + one.1)
}
