//! What each router gains by cooperating: eq. 9.3, less what its own cache alone could give it.

use crate::nearest::{longest_first, sources};
use crate::problem::{Copies, Problem};

/// A gain within this fraction of a router's demand is only rounding.
const NOISE: f64 = 1e-12;

/// What one router knows of its own position. Rates are fractions of the network's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stake {
    /// The rate of the chunks that a cache could hold.
    demand: f64,
    /// u⁰: the rate of those that it would hold alone.
    alone: f64,
    /// Whether it wants more than it can hold, and has another cache within reach.
    pub is_player: bool,
}

impl Stake {
    /// `wants` are the rate and the chunks of each object, the most wanted first, and `costs` are to
    /// each holder.
    pub fn new(
        mut room: u32,
        wants: impl Iterator<Item = (f64, u32)>,
        mut costs: impl Iterator<Item = f64>,
    ) -> Self {
        let (mut demand, mut alone) = (0.0, 0.0);
        for (rate, chunks) in wants {
            demand += rate * f64::from(chunks);
            alone += rate * f64::from(chunks.min(room));
            room = room.saturating_sub(chunks);
        }
        let has_neighbour = costs.any(|cost| 0.0 < cost && cost < 1.0);
        Self { demand, alone, is_player: has_neighbour && demand - alone > NOISE * demand }
    }

    pub fn all(problem: &Problem<'_>) -> Vec<Self> {
        let (scenario, largest) = (problem.scenario, problem.rooms.iter().max().unwrap_or(&0));
        let askers = problem.askers.iter().zip(&problem.views[0].exact);
        let stakes = askers.map(|(&router, costs)| {
            let wants = scenario.demand().at(router);
            let wants =
                wants.map(|(it, rate)| (rate, scenario.catalogue().chunks(it).min(*largest)));
            Self::new(scenario.cache(router), wants, costs.iter().copied())
        });
        stakes.collect()
    }

    /// The gain when `lost` is the utility that the router misses of having every chunk itself.
    pub fn gain(&self, lost: f64) -> f64 {
        let gain = self.demand - self.alone - lost;
        if gain.abs() <= NOISE * self.demand { 0.0 } else { gain }
    }

    /// The size of the gains and losses that matter to the router.
    pub fn scale(&self) -> f64 {
        if self.is_player { self.demand - self.alone } else { self.demand }
    }
}

/// Each asker's exact gain.
pub(super) fn gains(problem: &Problem<'_>, stakes: &[Stake], copies: &Copies) -> Vec<f64> {
    let mut lost = vec![0.0; stakes.len()];
    for (object, copies) in copies.iter().enumerate() {
        let copies = longest_first(copies);
        for (asker, rate) in problem.rates(object) {
            let costs = &problem.views[0].exact[asker];
            for (cost, chunks) in sources(&copies, problem.size(object), costs, 1.0) {
                lost[asker] += rate * cost * f64::from(chunks);
            }
        }
    }
    stakes.iter().zip(lost).map(|(stake, lost)| stake.gain(lost)).collect()
}

/// How many routers gain, and the sum of the logarithms of their gains. More is better.
pub(crate) fn score(gains: &[f64]) -> (usize, f64) {
    let positive = gains.iter().filter(|&&gain| gain > 0.0);
    (positive.clone().count(), positive.map(|gain| gain.ln()).fold(0.0, |sum, it| sum + it))
}
