//! Deals a group's trees out to its objects, one for each chunk.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use super::packing::Bundle;
use crate::Error;
use crate::plan::{Delivery, Plan};
use crate::problem::{MAX_LOADS, Problem};

/// `bundles` must cover each group's chunks exactly.
pub(super) fn deal(problem: &Problem, mut bundles: Vec<Bundle>) -> Result<Plan, Error> {
    // Objects come by falling popularity, so the trees with the most copies go first.
    bundles.sort_by_key(|bundle| (bundle.group, std::cmp::Reverse(bundle.tree.holders.len())));
    let mut deliveries = Vec::with_capacity(problem.objects.len());
    let mut shared = HashMap::new();
    let (mut next, mut listed) = (0, 0);
    for object in &problem.objects {
        let (mut hand, mut missing) = (Vec::new(), object.chunks);
        while missing > 0 {
            let chunks = bundles[next].chunks.min(missing.into()) as u32;
            hand.push((next, chunks));
            missing -= chunks;
            bundles[next].chunks -= u64::from(chunks);
            next += usize::from(bundles[next].chunks == 0);
        }
        let delivery = shared.entry(hand).or_insert_with_key(|hand| {
            let mut loads = BTreeMap::new();
            for &(bundle, chunks) in hand {
                for &arc in &bundles[bundle].tree.arcs {
                    *loads.entry(arc as usize).or_default() += chunks;
                }
            }
            listed += loads.len();
            Rc::new(Delivery::new(&problem.network, loads))
        });
        if listed > MAX_LOADS {
            return Err(Error::Loads { most: MAX_LOADS });
        }
        deliveries.push(Rc::clone(delivery));
    }
    Ok(Plan { deliveries })
}
