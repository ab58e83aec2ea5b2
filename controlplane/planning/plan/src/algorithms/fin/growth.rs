//! How neighbourhoods, and with them the messages, grow with the radius: the thesis's section 9.6.

use cairn_model::Topology;

use crate::details::Growth;
use crate::reach::hops_from;

/// The ordered pairs of routers that are 0, 1, 2, ... hops apart, up to the map's diameter.
pub(super) fn rings(topology: &Topology) -> Vec<u64> {
    let mut rings = Vec::new();
    for hops in topology.routers().flat_map(|router| hops_from(topology, [router])) {
        rings.resize(rings.len().max(hops as usize + 1), 0);
        rings[hops as usize] += 1;
    }
    rings
}

pub(super) fn growth(topology: &Topology, rings: &[u64]) -> Growth {
    let links = rings.get(1).map_or(1.0, |&pairs| pairs as f64);
    let degrees = topology.routers().map(|router| topology.neighbours(router).len() as f64);
    Growth {
        counted: rings.get(2).map_or(0.0, |&pairs| pairs as f64) / links,
        from_degrees: degrees.map(|degree| degree * (degree - 1.0).max(0.0)).sum::<f64>() / links,
    }
}
