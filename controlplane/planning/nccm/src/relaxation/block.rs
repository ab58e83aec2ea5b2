//! One group's part of the linear relaxation, scaled to a single chunk.
//!
//! Its variables move by the primal-dual hybrid gradient method, each with a step in inverse
//! proportion to the number of constraints or variables that it meets. Single precision is enough,
//! since the bound is worked out afresh from whatever they hold.

use crate::network::{ArcId, Network};
use crate::problem::Group;

/// The rows of `flows`, `fractions` and `potentials` have one entry for each requester.
#[derive(Clone)]
pub(super) struct Point {
    /// By arc: ℓ in the paper, and β on a cache's arc.
    pub loads: Vec<f32>,
    /// By arc: l in the paper.
    pub flows: Vec<f32>,
    /// By arc: what each requester pays of it. These are the multipliers of eq. 5, and on a
    /// cache's arc those of eq. 7 (λ).
    pub fractions: Vec<f32>,
    /// By node: the multipliers of eq. 2 to 4.
    pub potentials: Vec<f32>,
}

/// How one step is taken.
#[derive(Clone, Copy)]
pub(super) struct Stride {
    /// Dual steps are multiplied by this, and primal steps divided.
    pub balance: f32,
    /// The weights of the plain step's result, of the point before it, and of the anchor.
    pub blend: [f32; 3],
    /// Leaves λ as it is, which makes the block the paper's problem P₁.
    pub holds_lambda: bool,
}

impl Stride {
    #[inline]
    pub fn mix(&self, next: f32, now: f32, anchor: f32) -> f32 {
        self.blend[0] * next + self.blend[1] * now + self.blend[2] * anchor
    }
}

pub(super) struct Block<'a> {
    pub group: &'a Group,
    /// Those that the group can use.
    pub arcs: Vec<ArcId>,
    pub now: Point,
    /// Where the last restart left it.
    pub anchor: Point,
    degrees: Vec<f32>,
}

impl<'a> Block<'a> {
    pub fn new(network: &Network, group: &'a Group) -> Self {
        let costs = network.priced(group.origin, |_| 0.0);
        let arcs: Vec<_> = (0..network.arcs()).filter(|&arc| costs[arc].is_finite()).collect();
        let mut degrees = vec![0.0; network.nodes()];
        for &arc in &arcs {
            degrees[network.from(arc)] += 1.0;
            degrees[network.to(arc)] += 1.0;
        }
        let width = group.requesters.len();
        let now = Point {
            loads: vec![0.0; arcs.len()],
            flows: vec![0.0; arcs.len() * width],
            fractions: vec![0.0; arcs.len() * width],
            potentials: vec![0.0; network.nodes() * width],
        };
        Self { group, arcs, anchor: now.clone(), now, degrees }
    }

    pub fn width(&self) -> usize {
        self.group.requesters.len()
    }

    /// Takes one step at these arc `costs`, and adds the group's chunks in each cache to `used`.
    pub fn step(&mut self, network: &Network, costs: &[f32], stride: Stride, used: &mut [f64]) {
        let width = self.width();
        let (now, anchor) = (&mut self.now, &self.anchor);
        let flow_step = 1.0 / (3.0 * stride.balance);
        let load_step = 1.0 / ((width + 1) as f32 * stride.balance);
        let mut shortfalls = vec![0.0; now.potentials.len()];
        for (row, &arc) in self.arcs.iter().enumerate() {
            let span = |row: usize| row * width..(row + 1) * width;
            let (from, to) = (span(network.from(arc)), span(network.to(arc)));
            let (flows, fractions) = (&mut now.flows[span(row)], &mut now.fractions[span(row)]);
            let (old_flows, old_fractions) =
                (&anchor.flows[span(row)], &anchor.fractions[span(row)]);
            let (tail, head) = (&now.potentials[from.clone()], &now.potentials[to.clone()]);
            let [out, into] = shortfalls.get_disjoint_mut([from, to]).expect("no arc is a loop");

            let load = now.loads[row];
            let unpaid = costs[arc] - fractions.iter().sum::<f32>();
            let next_load = (load - load_step * unpaid).clamp(0.0, 1.0);
            let load_ahead = 2.0 * next_load - load;
            now.loads[row] = stride.mix(next_load, load, anchor.loads[row]);
            let mut fraction_step = stride.balance / 2.0;
            if let Some(router) = network.holder(arc) {
                used[router] += f64::from(load_ahead) * self.group.chunks as f64;
                fraction_step = if stride.holds_lambda { 0.0 } else { fraction_step };
            }
            for at in 0..width {
                let (flow, fraction) = (flows[at], fractions[at]);
                let next_flow =
                    (flow - flow_step * (fraction + tail[at] - head[at])).clamp(0.0, 1.0);
                let ahead = 2.0 * next_flow - flow;
                let next_fraction = (fraction + fraction_step * (ahead - load_ahead)).max(0.0);
                out[at] += ahead;
                into[at] -= ahead;
                flows[at] = stride.mix(next_flow, flow, old_flows[at]);
                fractions[at] = stride.mix(next_fraction, fraction, old_fractions[at]);
            }
        }
        for (at, &requester) in self.group.requesters.iter().enumerate() {
            shortfalls[requester * width + at] += 1.0;
        }
        // The source gives whatever is asked, so its potentials stay at zero.
        for (router, row) in shortfalls.chunks(width).take(network.routers()).enumerate() {
            let step = stride.balance / self.degrees[router];
            for (at, shortfall) in (router * width..).zip(row) {
                let potential = now.potentials[at];
                let next = potential + step * shortfall;
                now.potentials[at] = stride.mix(next, potential, anchor.potentials[at]);
            }
        }
    }

    /// Drops the anchor here, and returns the squares of how far the primal and the dual
    /// variables have come since the last one.
    pub fn restart(&mut self) -> [f64; 2] {
        let moved = |now: &[f32], then: &[f32]| -> f64 {
            now.iter().zip(then).map(|(now, then)| f64::from(now - then).powi(2)).sum()
        };
        let (now, anchor, width) = (&self.now, &self.anchor, self.width());
        let primal = 3.0 * moved(&now.flows, &anchor.flows)
            + (width + 1) as f64 * moved(&now.loads, &anchor.loads);
        let rows = now.potentials.chunks(width).zip(anchor.potentials.chunks(width));
        let potentials = rows.zip(&self.degrees).map(|((a, b), &by)| f64::from(by) * moved(a, b));
        let dual = 2.0 * moved(&now.fractions, &anchor.fractions) + potentials.sum::<f64>();
        self.anchor.clone_from(&self.now);
        [primal, dual]
    }
}
