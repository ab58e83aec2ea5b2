//! Adaptive Popularity Caching: Algorithm 3 of Pham et al., *Optimization of Content Caching in
//! Content-Centric Networks*.
//!
//! The paper's formula multiplies over k > j, which does not give the proportion that its text
//! describes. Copies are total capacity times the object's fraction of requests, rounded down and
//! capped at the number of boxes.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use cairn_model::{ObjectId, RouterId, Scenario};

use super::roles::Roles;
use crate::placement::Placement;

/// Keeps a fraction that is exactly a whole number of copies from being rounded to one less.
const ROUNDING: f64 = 1e-9;

pub(super) fn place(scenario: &Scenario) -> Placement<'_> {
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let Roles { boxes, mut hub } = Roles::assign(scenario);
    let mut placement = Placement::empty(scenario);
    let mut open = OpenBoxes::new(&placement, &boxes);

    let routers = scenario.topology().routers();
    let capacity: f64 = routers.map(|router| f64::from(scenario.cache(router))).sum();
    let traffic =
        |&object: &ObjectId| demand.popularity(object) * f64::from(catalogue.chunks(object));
    let copies_per_rate = capacity / demand.ranking().iter().map(traffic).sum::<f64>();

    for &object in demand.ranking() {
        if hub.is_full() && open.0.is_empty() {
            break;
        }
        // s_j. Rounding down leaves room, which gives the next objects one copy each.
        let fraction = copies_per_rate * demand.popularity(object);
        let mut copies = ((fraction + ROUNDING) as usize).clamp(1, boxes.len());
        let in_every_box = copies.min(open.0.len()) == boxes.len();
        if !in_every_box && hub.store(&mut placement, object, catalogue.chunks(object), 0) {
            copies -= 1;
        }
        for router in open.choose(scenario, &placement, object, copies) {
            open.store(&mut placement, router, object);
        }
    }
    placement.top_up();
    placement
}

/// The boxes that have room, emptiest first, so that popular objects spread over all of them.
struct OpenBoxes(BTreeSet<(Reverse<u32>, RouterId)>);

impl OpenBoxes {
    fn new(placement: &Placement<'_>, boxes: &[RouterId]) -> Self {
        let with_room = boxes.iter().filter(|&&router| placement.room(router) > 0);
        Self(with_room.map(|&router| (Reverse(placement.room(router)), router)).collect())
    }

    /// Prefers boxes that can take the whole object, then those that ask for it most (p_ij).
    fn choose(
        &self,
        scenario: &Scenario,
        placement: &Placement<'_>,
        object: ObjectId,
        copies: usize,
    ) -> Vec<RouterId> {
        let emptiest = self.0.iter().take(copies).map(|&(_, router)| router);
        if scenario.demand().is_uniform() {
            return emptiest.collect();
        }
        let room = |router| placement.room(router);
        let mut candidates: Vec<(RouterId, f64)> = scenario.demand().requesters(object).collect();
        candidates.retain(|&(router, _)| self.0.contains(&(Reverse(room(router)), router)));
        let asking: BTreeSet<RouterId> = candidates.iter().map(|&(router, _)| router).collect();
        candidates
            .extend(emptiest.filter(|router| !asking.contains(router)).map(|router| (router, 0.0)));
        let fits = |router| room(router) >= scenario.catalogue().chunks(object);
        candidates.sort_by(|&(a, rate_a), &(b, rate_b)| {
            let by_rate = rate_b.total_cmp(&rate_a);
            fits(b).cmp(&fits(a)).then(by_rate).then(room(b).cmp(&room(a)))
        });
        candidates.into_iter().take(copies).map(|(router, _)| router).collect()
    }

    fn store(&mut self, placement: &mut Placement<'_>, router: RouterId, object: ObjectId) {
        self.0.remove(&(Reverse(placement.room(router)), router));
        placement.store(router, object);
        if placement.room(router) > 0 {
            self.0.insert((Reverse(placement.room(router)), router));
        }
    }
}
