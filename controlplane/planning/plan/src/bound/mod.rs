//! A proven lower limit on the mean cost of every placement.

pub(crate) mod ascent;
mod selfish;

use cairn_model::Scenario;

use crate::evaluate::evaluate;
use crate::market::{Goods, MOST_CELLS, Market, Proof, beyond_any_cache};
use crate::placement::Placement;
use crate::problem::{Limits, Problem, holders, origins, requested};
use crate::watch::{Progress, Watch};

/// Taken off the selfish limit, as a fraction of the cost without caches, to cover rounding.
const MARGIN: f64 = 1e-9;
/// With fewer rounds the bids prove little.
const FEWEST_ROUNDS: f64 = 300.0;

/// How long a market may run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    /// In askers times holders times goods times rounds.
    work: f64,
    most_rounds: f64,
    /// It ends once offers and bids agree within this fraction.
    tolerance: f64,
}

impl Effort {
    /// A fraction of a second.
    pub const SLIGHT: Self = Self { work: 4e9, most_rounds: 2000.0, tolerance: 2e-4 };
    /// A few seconds.
    pub const FAIR: Self = Self { work: 2e10, ..Self::SLIGHT };
    /// Some ten seconds.
    pub const FULL: Self = Self { work: 8e10, ..Self::SLIGHT };
    /// As long, and on a small problem as close as single precision gets.
    pub const CLOSE: Self = Self { most_rounds: 10_000.0, tolerance: 2e-6, ..Self::FULL };

    pub fn rounds(self, problem: &Problem<'_>, goods: usize) -> f64 {
        // Each router also does some work on each good that involves no other.
        let routers = problem.askers.len() + problem.holders.len();
        self.work / ((problem.pairs() + 16 * routers) * goods) as f64
    }

    /// How often to round a market of all objects, and the rounds that each attempt may take.
    pub fn for_rounding(self, problem: &Problem<'_>) -> (usize, usize) {
        let rounds = self.rounds(problem, problem.objects.len().max(32)) as usize;
        let attempts = (rounds / (20 * problem.holders.len())).clamp(1, 6);
        (attempts, (rounds / attempts).max(problem.holders.len().min(200)))
    }
}

/// What the relaxation of a problem has shown.
pub(crate) struct Relaxed {
    pub market: Option<Market>,
    /// The scaled worth of one more chunk of room at each holder.
    pub prices: Vec<f64>,
    /// On the mean cost.
    pub bound: f64,
}

/// A limit that takes little time, for the algorithms that have none of their own.
pub(crate) fn quick(scenario: &Scenario, watch: &Watch<'_>) -> f64 {
    let pairs = scenario.demand().clients().len() * holders(scenario).len();
    if pairs == 0 || (pairs * 32) as f64 * FEWEST_ROUNDS > 3.0 * Effort::SLIGHT.work {
        return selfish(scenario);
    }
    relax(&Problem::of_cost(scenario, Limits::default()), Effort::SLIGHT, watch).bound
}

fn selfish(scenario: &Scenario) -> f64 {
    let uncached = evaluate(scenario, &Placement::empty(scenario), None).mean_cost;
    (selfish::total_cost(scenario) / requested(scenario) - MARGIN * uncached).max(0.0)
}

/// Runs as large a market as `effort` allows.
pub(crate) fn relax(problem: &Problem<'_>, effort: Effort, watch: &Watch<'_>) -> Relaxed {
    let routers = problem.askers.len() + problem.holders.len();
    let affordable = (effort.rounds(problem, 1) / FEWEST_ROUNDS) as usize;
    // More goods of one origin than this would hardly raise the limit.
    let enough = match problem.scenario.demand().is_shared() {
        true => 64 * origins(problem.scenario).len(),
        false => usize::MAX,
    };
    let most = affordable.min(enough).min(MOST_CELLS / routers).max(32) / 32 * 32;
    match Goods::at_most(problem, most) {
        Some(goods) => {
            let mut market = Market::new(problem, goods);
            trade(&mut market, problem, effort, watch);
            let proof = market.prove(problem, &vec![1.0; problem.askers.len()]);
            Relaxed::new(problem, market, &proof)
        }
        None => {
            let prices = vec![0.0; problem.holders.len()];
            Relaxed { market: None, prices, bound: selfish(problem.scenario) }
        }
    }
}

impl Relaxed {
    pub fn new(problem: &Problem<'_>, market: Market, proof: &Proof) -> Self {
        let unit = problem.cost_unit * problem.rate_unit;
        Self {
            market: Some(market),
            prices: proof.prices.iter().map(|price| price / unit).collect(),
            bound: Self::bound(problem, proof),
        }
    }

    pub fn bound(problem: &Problem<'_>, proof: &Proof) -> f64 {
        selfish(problem.scenario).max(proof.total / problem.requested())
    }
}

/// Runs rounds until offers and bids agree or the effort is spent, and returns their number.
pub(crate) fn trade(
    market: &mut Market,
    problem: &Problem<'_>,
    effort: Effort,
    watch: &Watch<'_>,
) -> u32 {
    let rounds = effort.rounds(problem, market.goods.lanes.len());
    let rounds = rounds.clamp(FEWEST_ROUNDS / 3.0, effort.most_rounds) as u32;
    let fixed = beyond_any_cache(problem, &vec![1.0; problem.askers.len()]);
    let requested = problem.requested();
    let mean = |scaled: f64| (scaled * problem.cost_unit * problem.rate_unit + fixed) / requested;
    let mut next_look = 10;
    for round in 1..=rounds {
        market.round();
        let mut progress = Progress::new("pricing", f64::from(round) / f64::from(rounds));
        let mut has_converged = false;
        if round == next_look {
            next_look += 10 + round / 8;
            let (bound, cost) = (mean(market.estimate()), mean(market.costs(true).iter().sum()));
            (progress.bound, progress.fractional) = (Some(bound.max(0.0)), Some(cost));
            has_converged = (cost - bound).abs() <= effort.tolerance * cost;
        }
        if !watch.tell(progress) || has_converged {
            return round;
        }
    }
    rounds
}
