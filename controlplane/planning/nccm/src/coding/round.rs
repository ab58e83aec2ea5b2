//! From fractions to a plan.

use std::rc::Rc;

use rand::seq::SliceRandom;

use super::route::route;
use crate::effort::Effort;
use crate::plan::Plan;
use crate::problem::Problem;
use crate::solve::Random;

/// Objects times arcs. More could not be routed within the budget.
const MAX_SIZE: usize = 10_000_000;

/// Rounds each group's `fractions` of the caches' arcs to a placement, and routes every object with
/// the other fractions as a hint. `None` if there are too many objects, or the stage ends first.
pub(crate) fn round(
    problem: &Problem,
    fractions: &[Vec<f32>],
    effort: &Effort,
    random: &mut Random,
) -> Option<Plan> {
    if problem.objects.len() * problem.network.arcs() > MAX_SIZE {
        return None;
    }
    let mut deliveries = Vec::with_capacity(problem.objects.len());
    for (object, room) in problem.objects.iter().zip(place(problem, fractions, random)) {
        let whole =
            |&fraction: &f32| (f64::from(fraction) * f64::from(object.chunks)).round() as u32;
        let suggested = fractions[object.group].iter().map(whole).collect();
        deliveries.push(Rc::new(route(problem, object, &room, suggested, effort, random)?));
    }
    let plan = Plan { deliveries };
    effort.found(plan.cost());
    Some(plan)
}

/// For each object, its chunks at each router. A cache's last chunks go to the largest remainders.
fn place(problem: &Problem, fractions: &[Vec<f32>], random: &mut Random) -> Vec<Vec<u32>> {
    let network = &problem.network;
    let mut placement = vec![vec![0; network.routers()]; problem.objects.len()];
    for (router, &cache) in network.caches.iter().enumerate() {
        let mut room = cache;
        let mut remainders = Vec::new();
        for (index, object) in problem.objects.iter().enumerate() {
            let fraction = fractions[object.group][network.cache_arc(router)].clamp(0.0, 1.0);
            let wanted = f64::from(fraction) * f64::from(object.chunks);
            placement[index][router] = room.min(wanted as u32);
            room -= placement[index][router];
            if placement[index][router] < object.chunks {
                remainders.push((wanted.fract(), index));
            }
        }
        // Otherwise every cache would favour the same one of several equal objects.
        remainders.shuffle(random);
        remainders.sort_by(|a, b| b.0.total_cmp(&a.0));
        for &(_, index) in remainders.iter().take(room as usize) {
            placement[index][router] += 1;
        }
    }
    placement
}
