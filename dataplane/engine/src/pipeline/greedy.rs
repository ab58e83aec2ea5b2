//! Greedy forwarding on tree coordinates (Wang, *Content, Topology and Cooperation in In-network
//! Caching*, Algorithm 5). Every hop comes strictly closer, so no Interest loops.

use cairn_tables::{Coordinate, Coordinates, FaceId};
use cairn_wire::Name;

use super::MAX_NEXT_HOPS;
use crate::containers::combine;

/// The coordinate in `/greedy/<coordinate>/...`.
#[inline]
pub(super) fn target(name: Name<'_>) -> Option<&[u8]> {
    name.as_bytes().starts_with(b"\x08\x06greedy").then_some(())?;
    Some(name.components().nth(1)?.value()).filter(|text| Coordinate::is_valid(text))
}

/// Adds the usable neighbours that are closer to `target` than `own` is, the closest first. Ties
/// are spread by `hash`. Returns whether any neighbour is closer, usable or not.
pub(super) fn closer(
    target: &[u8],
    own: &[u8],
    neighbours: Coordinates<'_>,
    hash: u64,
    usable: impl Fn(FaceId) -> bool,
    next_hops: &mut Vec<FaceId>,
) -> bool {
    let own_distance = Coordinate::distance(own, target);
    let (mut best, mut any) = ((own_distance, 0), false);
    for (face, place) in neighbours {
        let distance = Coordinate::distance(place, target);
        any |= distance < own_distance;
        if distance < own_distance && usable(face) && next_hops.len() < MAX_NEXT_HOPS {
            next_hops.push(face);
            let rank = (distance, combine(hash, face.0));
            if rank < best {
                best = rank;
                next_hops.rotate_right(1);
            }
        }
    }
    any
}
