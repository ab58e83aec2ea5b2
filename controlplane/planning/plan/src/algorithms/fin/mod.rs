//! Fair In-Network caching: chapter 9 of Wang, *Content, Topology and Cooperation in In-network
//! Caching*. Routers bargain over fractions in growing neighbourhoods, round, and take turns.
//!
//! With whole copies `fin` prefers more routers that gain to a higher sum, and can miss a gain
//! below 1e-7 of a router's demand. Its bound covers the placements in which nobody loses and the
//! same routers gain. With one or two large objects in a cache, whole copies can give under 85% of
//! the fractional gain.

mod bargain;
mod exchange;
mod gains;
mod growth;

use cairn_model::Scenario;

pub(crate) use self::bargain::Weight;
use self::bargain::{Bargain, Ceiling};
pub(crate) use self::exchange::{Standing, improve};
use self::gains::gains;
pub(crate) use self::gains::{Stake, score};
use super::Outcome;
use crate::auction::Auction;
use crate::bound::Effort;
use crate::details::Neighbourhood;
use crate::market::{Goods, Market};
use crate::problem::{Copies, Problem, holders};
use crate::turns::Turns;
use crate::watch::{Progress, Watch};
use crate::{Details, Plan, PlanError, size};

/// For each radius.
const EFFORT: Effort = Effort::SLIGHT;
/// One more hop pays if it raises the geometric mean of the gains by this fraction.
const PAYS: f64 = 0.005;
const MOST_SWEEPS: usize = 12;

struct Fin<'a> {
    /// With the scenario's radius, by which gains are judged.
    whole: &'a Problem<'a>,
    stakes: &'a [Stake],
    watch: &'a Watch<'a>,
    /// What turns a fraction of the network's rate into the scenario's own unit.
    unit: f64,
    rounds: u64,
    messages: u64,
}

pub(super) fn place<'a>(
    scenario: &'a Scenario,
    radius: Option<u32>,
    watch: &Watch<'_>,
) -> Result<Outcome<'a>, PlanError> {
    size::check_trade(scenario, "fin")?;
    let (topology, unit) = (scenario.topology(), scenario.demand().total());
    let rings = growth::rings(topology);
    let widest = radius.unwrap_or(u32::MAX).min(rings.len() as u32 - 1);
    let whole = Problem::of_utility(scenario, widest);
    let stakes = Stake::all(&whole);
    let mut fin = Fin { whole: &whole, stakes: &stakes, watch, unit, rounds: 0, messages: 0 };
    let (copies, neighbourhoods) = fin.negotiate(widest);
    let mut placement = whole.placement(&copies);
    placement.top_up();

    let fractions = gains(&whole, &stakes, &whole.copies(|router| placement.at(router)));
    let gains = Vec::from_iter(fractions.iter().map(|fraction| fraction * unit));
    let (gainers, objective) = score(&gains);
    let (ceiling, askers) = (fin.ceiling(), 0..stakes.len());
    let bounds = [
        ceiling.of(askers.clone().filter(|&asker| gains[asker] > 0.0), unit),
        ceiling.of(askers.filter(|&asker| stakes[asker].is_player), unit),
    ];
    let bound = bounds.into_iter().flatten().fold(objective, f64::max);
    let names = whole.askers.iter().map(|&router| topology.name(router).to_owned());
    let details = Details {
        gains: Some(names.zip(gains).collect()),
        mean_gain: (gainers > 0).then(|| (objective / gainers as f64).exp()),
        neighbourhoods: Some(neighbourhoods),
        growth: Some(growth::growth(topology, &rings)),
        rounds: Some(fin.rounds),
        messages: Some(fin.messages),
        ..Details::default()
    };
    Ok(Outcome { objective: Some(objective), details, ..Outcome::new(placement, bound) })
}

impl Plan {
    /// The geometric mean of the gains above zero that this placement gives in a scenario, as `fin`
    /// counts them. `None` if nobody gains, or the scenario is too large for `fin`.
    pub fn mean_gain_in(&self, scenario: &Scenario) -> Option<f64> {
        size::check_trade(scenario, "fin").ok().filter(|()| !holders(scenario).is_empty())?;
        let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
        let radius = scenario.radius().unwrap_or(topology.routers().len() as u32);
        let problem = Problem::of_utility(scenario, radius);
        let copies = problem.copies(|router| {
            let held = self.holdings(topology.name(router));
            held.filter_map(|(name, chunks)| Some((catalogue.find(name)?, chunks)))
        });
        let (gainers, sum) = score(&gains(&problem, &Stake::all(&problem), &copies));
        (gainers > 0).then(|| (sum / gainers as f64).exp() * scenario.demand().total())
    }
}

impl Fin<'_> {
    fn rounds_for(&self, market: &Market) -> u32 {
        EFFORT.rounds(self.whole, market.goods.lanes.len()).clamp(60.0, 400.0) as u32
    }

    fn objective(&self, gains: &[f64]) -> (usize, f64) {
        let (gainers, sum) = score(gains);
        (gainers, sum + gainers as f64 * self.unit.ln())
    }

    fn negotiate(&mut self, widest: u32) -> (Copies, Vec<Neighbourhood>) {
        let scenario = self.whole.scenario;
        let mut problem = Problem::of_utility(scenario, widest.min(1));
        let mut market = Market::new(&problem, Goods::each(&problem));
        let mut bargain = Bargain::new(&problem, self.stakes);
        let players =
            Vec::from_iter((0..self.stakes.len()).filter(|&it| self.stakes[it].is_player));
        let (mut neighbourhoods, mut before) = (Vec::new(), 0.0);
        for radius in widest.min(1)..=widest {
            problem = Problem::of_utility(scenario, radius);
            market.regroup(&problem);
            let (most, mut rounds) = (self.rounds_for(&market), 0);
            let done = |rounds| {
                (f64::from(radius) + f64::from(rounds) / f64::from(most)) / f64::from(widest + 1)
            };
            while rounds < most && self.watch.tell(Progress::new("bargaining", done(rounds))) {
                bargain.round(&mut market);
                rounds += 1;
            }
            let gains = bargain.gains(&market, true);
            let (gainers, sum) =
                self.objective(&Vec::from_iter(players.iter().map(|&it| gains[it])));
            let all_gain = gainers == players.len() && gainers > 0;
            let mean_gain = if all_gain { (sum / gainers as f64).exp() } else { 0.0 };
            let fractional = all_gain.then_some(sum);
            self.watch.tell(Progress { fractional, ..Progress::new("bargaining", done(rounds)) });
            let pairs = problem.neighbourly_pairs();
            let (neighbours, messages) =
                (pairs as f64 / gains.len() as f64, 2 * pairs * u64::from(rounds));
            neighbourhoods.push(Neighbourhood { radius, neighbours, messages, mean_gain });
            self.count(&problem, rounds.into());
            let before = std::mem::replace(&mut before, mean_gain);
            let pays = !all_gain || mean_gain > before * (1.0 + PAYS);
            if !pays || players.is_empty() || self.watch.is_stopped() {
                break;
            }
        }
        (self.round_off(&problem, market, &bargain), neighbourhoods)
    }

    fn round_off(
        &mut self,
        problem: &Problem<'_>,
        market: Market,
        bargain: &Bargain<'_>,
    ) -> Copies {
        let (attempts, rounds) = EFFORT.for_rounding(problem);
        let mut best = ((0, f64::NEG_INFINITY), Copies::new());
        let weights = bargain.mean_weights();
        let auction = Auction::new(problem, &market, &weights);
        for (attempt, market) in (0..).zip(std::iter::repeat_n(market, attempts)) {
            let mut bargain = bargain.clone();
            let done = |fraction: f64| (attempt as f64 + fraction) / attempts as f64;
            let copies = market.round_off(problem, (attempt, rounds), |market, settled| {
                if self.watch.tell(Progress::new("rounding", done(settled / 2.0))) {
                    bargain.round(market);
                    self.count(problem, 1);
                }
            });
            if !self.try_out(problem, copies, done(0.5), &mut best) {
                return best.1;
            }
        }
        if let Some(mut auction) = auction {
            auction.run(self.watch);
            self.count(problem, auction.rounds);
            for attempt in 0..auction.attempts() {
                let done = attempt as f64 / auction.attempts() as f64;
                let (copies, rounds) =
                    auction.round_off(attempt, || self.watch.tell(Progress::new("rounding", done)));
                self.count(problem, rounds);
                if !self.try_out(problem, copies, done, &mut best) {
                    break;
                }
            }
        }
        best.1
    }

    fn count(&mut self, problem: &Problem<'_>, rounds: u64) {
        self.rounds += rounds;
        self.messages += 2 * rounds * problem.neighbourly_pairs();
    }

    /// Takes turns from `copies`, keeps the result if it is the best, and returns whether to go on.
    fn try_out(
        &mut self,
        problem: &Problem<'_>,
        copies: Copies,
        done: f64,
        best: &mut ((usize, f64), Copies),
    ) -> bool {
        let copies = self.take_turns(problem, copies, done);
        let score = self.objective(&gains(self.whole, self.stakes, &copies));
        if score > best.0 {
            *best = (score, copies);
        }
        self.watch.tell(Progress::found("rounding", done, score.1))
    }

    /// Improves the placement until no router loses. One that still does when the turns come to
    /// rest falls back on its own favourites, and keeps them.
    fn take_turns(&mut self, problem: &Problem<'_>, copies: Copies, done: f64) -> Copies {
        let mut turns = Turns::new(problem, copies);
        let mut free = Vec::from_iter(0..problem.holders.len());
        loop {
            let gains_now = |turns: &Turns<'_>| gains(problem, self.stakes, &turns.announced);
            for _ in 0..MOST_SWEEPS {
                let standings = self.stakes.iter().zip(gains_now(&turns));
                let mut standings = Vec::from_iter(
                    standings.map(|(stake, gain)| Standing::new(stake, gain, problem.rate_unit)),
                );
                let changes = free.iter().filter(|&&holder| {
                    self.watch.tell(Progress::new("rounding", done))
                        && turns.take(holder, |it, quotes| improve(it, quotes, &mut standings))
                });
                if changes.count() == 0 {
                    break;
                }
            }
            let gains = gains_now(&turns);
            let loses = |holder: &mut usize| {
                problem
                    .askers
                    .binary_search(&problem.holders[*holder])
                    .is_ok_and(|it| gains[it] < 0.0)
            };
            let losers = Vec::from_iter(free.extract_if(.., loses));
            if losers.is_empty() {
                self.messages += turns.messages;
                return turns.announced;
            }
            let alone = super::local::place(problem.scenario);
            let alone = problem.copies(|router| alone.at(router));
            for holder in losers {
                turns.take(holder, |shelf, _| {
                    for (held, copies) in shelf.held.iter_mut().zip(&alone) {
                        *held =
                            copies.iter().find(|it| it.0 as usize == holder).map_or(0, |it| it.1);
                    }
                });
            }
        }
    }

    /// Bargains once more with the whole radius, only to prove a limit.
    fn ceiling(&self) -> Ceiling {
        let problem = self.whole;
        let goods = Goods::at_most(problem, 256).unwrap_or_else(|| Goods::each(problem));
        let mut market = Market::new(problem, goods);
        let mut bargain = Bargain::new(problem, self.stakes);
        let rounds = 3 * self.rounds_for(&market);
        for round in 0..rounds {
            if !self.watch.tell(Progress::new("proving", f64::from(round) / f64::from(rounds))) {
                break;
            }
            if round < rounds / 2 {
                bargain.round(&mut market)
            } else {
                bargain.steady_round(&mut market)
            }
        }
        let weights = bargain.mean_weights();
        let mut total = market.prove(problem, &weights).total;
        if let Some(mut auction) = Auction::new(problem, &market, &weights) {
            auction.run(self.watch);
            total = total.max(auction.prove());
        }
        bargain.ceiling(problem, total)
    }
}
