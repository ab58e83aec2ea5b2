//! The paths by which one router gets a generation, within what the plan puts on each link.

use std::collections::BTreeMap;

use cairn_model::RouterId;

/// Where a chunk is before it crosses an arc.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tail {
    Store,
    Origin,
    Router(RouterId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Arc {
    pub from: Tail,
    pub to: RouterId,
    pub chunks: u32,
    pub cost: f64,
}

/// Up to `wanted` paths to `target`, of the least cost together. Each lists its arcs from its
/// source on. They come by successive shortest paths, found by Bellman and Ford's method.
pub(crate) fn paths(arcs: &[Arc], target: RouterId, wanted: u32) -> Vec<Vec<usize>> {
    // Costs in whole numbers, and none of them zero, leave no cycle in the flow.
    let dearest = arcs.iter().map(|arc| arc.cost).fold(f64::MIN_POSITIVE, f64::max);
    let cost = |arc: &Arc| (arc.cost / dearest * 1e9) as i64 + 1;
    let tail = |arc: &Arc| if let Tail::Router(it) = arc.from { Some(it) } else { None };
    let (mut flow, mut found) = (vec![0; arcs.len()], 0);
    while found < wanted {
        let mut best = BTreeMap::<RouterId, (i64, usize, bool)>::new();
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (index, arc) in arcs.iter().enumerate() {
                let at = |router| best.get(&router).map(|it| it.0);
                let along = tail(arc).map_or(Some(0), at).filter(|_| flow[index] < arc.chunks);
                let against = tail(arc).zip(at(arc.to)).filter(|_| flow[index] > 0);
                let along = along.map(|so_far| (arc.to, so_far + cost(arc), true));
                let against = against.map(|(back, so_far)| (back, so_far - cost(arc), false));
                for (router, total, is_along) in along.into_iter().chain(against) {
                    if best.get(&router).is_none_or(|known| total < known.0) {
                        best.insert(router, (total, index, is_along));
                        has_changed = true;
                    }
                }
            }
        }
        let before = |&(_, index, is_along): &(i64, usize, bool)| {
            let arc = &arcs[index];
            best.get(&if is_along { tail(arc)? } else { arc.to }).copied()
        };
        let steps = Vec::from_iter(std::iter::successors(best.get(&target).copied(), before));
        let room = |&(_, at, is_along): &(_, usize, bool)| {
            if is_along { arcs[at].chunks - flow[at] } else { flow[at] }
        };
        let Some(more) = steps.iter().map(room).min().map(|it| it.min(wanted - found)) else {
            break;
        };
        for (_, at, is_along) in steps {
            flow[at] = if is_along { flow[at] + more } else { flow[at] - more };
        }
        found += more;
    }
    let path = |_| {
        let (mut path, mut at) = (Vec::new(), Some(target));
        while let Some(index) = (0..arcs.len()).find(|&it| Some(arcs[it].to) == at && flow[it] > 0)
        {
            flow[index] -= 1;
            path.insert(0, index);
            at = tail(&arcs[index]);
        }
        path
    };
    (0..found).map(path).collect()
}
