//! One rooted spanning tree, and the coordinates in it.
//!
//! Coordinates are run-length coded along each router's largest subtree, so one takes at most 4
//! bytes for each halving of the map.

use std::cmp::Reverse;

use cairn_model::RouterId;
use cairn_tables::greedy::Coordinate;

use crate::spanning::{Lots, Search, subtree_sizes};

pub(crate) struct Tree {
    /// Parents come before their children.
    pub order: Vec<RouterId>,
    /// By each router's index. The child with the largest subtree comes first.
    pub children: Vec<Vec<RouterId>>,
    pub lots: Lots,
}

impl Tree {
    pub fn new(search: &Search, lots: Lots) -> Self {
        let (sizes, mut children) = (subtree_sizes(search), vec![Vec::new(); search.len()]);
        for &(router, way) in search {
            way.inspect(|(parent, _)| children[parent.index()].push(router));
        }
        children.iter_mut().for_each(|all| all.sort_by_key(|it| Reverse(sizes[it.index()])));
        Self { order: search.iter().map(|it| it.0).collect(), children, lots }
    }

    /// By each router's index.
    pub fn coordinates(&self) -> Vec<Coordinate> {
        let mut all = vec![Coordinate::default(); self.order.len()];
        for parent in &self.order {
            for (number, child) in (0..).zip(&self.children[parent.index()]) {
                all[child.index()] = all[parent.index()].child(number);
            }
        }
        all
    }

    /// How many sides a polygon needs for a parent and the most children.
    pub fn sides(&self) -> u32 {
        self.children.iter().map(|it| it.len() as u32 + 1).fold(3, u32::max)
    }
}
