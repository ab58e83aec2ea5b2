//! The paper's Algorithm 2: a subgradient search on the multipliers λ of eq. 7.

use super::Relaxation;
use crate::coding;
use crate::effort::Effort;
use crate::plan::Plan;
use crate::problem::Problem;
use crate::solve::Random;

/// T in the paper.
const ITERATIONS: usize = 30;
/// Iterations without a better bound after which the steps are halved.
const STALL: usize = 3;
const FIRST_LAMBDA: f32 = 1e-5;
/// Of the first-order method, for each solution of P₁. It starts from the last one.
const INNER_STEPS: usize = 60;
/// Requests times arcs. Every iteration routes every request.
const MAX_SIZE: usize = 200_000;

pub(crate) struct Outcome {
    /// π* in the paper.
    pub best: Plan,
    /// From the mean of the placements, which is what converges.
    pub averaged: Option<Plan>,
}

/// `None` if the problem is too large, or the stage ends before the first plan.
pub(crate) fn subgradient(
    problem: &Problem,
    known_cost: f64,
    effort: &Effort,
    random: &mut Random,
) -> Option<Outcome> {
    let network = &problem.network;
    if problem.requests * network.arcs() > MAX_SIZE {
        return None;
    }
    let mut relaxation = Relaxation::new(problem, known_cost)?;
    relaxation.each_lambda(|_, _, _, lambda| *lambda = FIRST_LAMBDA);
    let mut mean = vec![vec![0.0; network.arcs()]; problem.groups.len()];
    let mut best: Option<Plan> = None;
    // z_UP, z_LB, η and t′.
    let (mut upper, mut lower, mut pace, mut stalled) = (f64::INFINITY, f64::MIN, 2.0, 0);
    for iteration in 1..=ITERATIONS {
        relaxation.run(INNER_STEPS, true, effort);
        let (placement, rebate) = relaxation.place();
        let bound = effort.proved(relaxation.least_cost(None, effort), rebate);
        let Some(plan) = coding::round(problem, &placement, effort, random) else { break };
        if plan.cost() < upper {
            (upper, best) = (plan.cost(), Some(plan));
        }
        for (mean, fraction) in mean.iter_mut().flatten().zip(placement.iter().flatten()) {
            *mean += (fraction - *mean) / iteration as f32;
        }
        (lower, stalled) = if bound > lower { (bound, 0) } else { (lower, stalled + 1) };
        if stalled == STALL {
            (pace, stalled) = (pace / 2.0, 0);
        }
        if !relaxation.move_lambda(&placement, pace * (upper - lower)) {
            break;
        }
    }
    Some(Outcome { best: best?, averaged: coding::round(problem, &mean, effort, random) })
}

impl Relaxation<'_> {
    /// Visits each λ with its group, its cache's arc and its flow.
    fn each_lambda(&mut self, mut visit: impl FnMut(usize, usize, f32, &mut f32)) {
        for (group, block) in self.blocks.iter_mut().enumerate() {
            let width = block.width();
            let rows = block.arcs.iter().enumerate();
            for (row, &arc) in rows.filter(|&(_, &arc)| self.problem.network.holder(arc).is_some())
            {
                for at in row * width..(row + 1) * width {
                    visit(group, arc, block.now.flows[at], &mut block.now.fractions[at]);
                    block.anchor.fractions[at] = block.now.fractions[at];
                }
            }
        }
    }

    /// Algorithm 1: each cache takes the groups with the highest sums of λ. Returns the fraction of
    /// each group on each arc, and what those chunks are worth.
    fn place(&mut self) -> (Vec<Vec<f32>>, f64) {
        let (network, groups) = (&self.problem.network, &self.problem.groups);
        let mut weights = vec![vec![0.0; network.arcs()]; groups.len()];
        self.each_lambda(|group, arc, _, it| weights[group][arc] += f64::from(it.max(0.0)));
        let mut placement = vec![vec![0.0; network.arcs()]; groups.len()];
        let mut worth = 0.0;
        for (arc, &cache) in network.cache_arcs().zip(&network.caches) {
            let mut order: Vec<usize> = (0..groups.len()).collect();
            order.sort_by(|&a, &b| weights[b][arc].total_cmp(&weights[a][arc]));
            let mut room = u64::from(cache);
            for group in order {
                let chunks = room.min(groups[group].chunks);
                room -= chunks;
                placement[group][arc] = chunks as f32 / groups[group].chunks as f32;
                worth += weights[group][arc] * self.unit * chunks as f64;
            }
        }
        (placement, worth)
    }

    /// Steps along the subgradient γ by `reach / |γ|²`. Returns `false` if γ is zero.
    fn move_lambda(&mut self, placement: &[Vec<f32>], reach: f64) -> bool {
        let groups = &self.problem.groups;
        let mut norm = 0.0;
        self.each_lambda(|group, arc, flow, lambda| {
            let slope = f64::from(flow - placement[group][arc]);
            // A λ that is held at zero takes no part in the step.
            if slope > 0.0 || *lambda > 0.0 {
                norm += slope * slope * groups[group].chunks as f64;
            }
        });
        if norm < 1e-9 {
            return false;
        }
        let step = (reach / norm / self.unit) as f32;
        self.each_lambda(|group, arc, flow, lambda| {
            *lambda = (*lambda + step * (flow - placement[group][arc])).max(0.0);
        });
        true
    }
}
