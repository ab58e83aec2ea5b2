//! Hu and Gong, *Distributed In-network Cooperative Caching*: the [`Market`]'s placement and
//! locating steps, then rounding and [`Turns`]. Where that leaves a gap, an [`Auction`] follows.

use super::Outcome;
use crate::auction::{self, Auction};
use crate::bound::{Effort, Relaxed, trade};
use crate::evaluate::evaluate;
use crate::market::{Goods, Market};
use crate::problem::{Copies, Limits, Problem};
use crate::search::Found;
use crate::turns::{Turns, total};
use crate::watch::{Progress, Watch};
use crate::{Details, PlanError, size};

const STAGE: &str = "rounding";
const EFFORT: Effort = Effort::FAIR;
const MOST_SWEEPS: usize = 12;

pub(super) fn place<'a>(
    scenario: &'a cairn_model::Scenario,
    watch: &Watch<'_>,
) -> Result<Outcome<'a>, PlanError> {
    size::check_trade(scenario, "dicc")?;
    let problem = Problem::of_cost(scenario, Limits::default());
    let mut market = Market::new(&problem, Goods::each(&problem));
    let rounds = trade(&mut market, &problem, EFFORT, watch);
    let weights = vec![1.0; problem.askers.len()];
    let mut bound = Relaxed::bound(&problem, &market.prove(&problem, &weights));
    let auction = Auction::new(&problem, &market, &weights);
    let mut dicc =
        Dicc { problem: &problem, watch, rounds: rounds.into(), messages: 0, best: None };
    let (attempts, rounds_to_settle) = EFFORT.for_rounding(&problem);
    for (attempt, market) in (0..).zip(std::iter::repeat_n(market, attempts)) {
        let done = |fraction: f64| (attempt as f64 + fraction) / attempts as f64;
        let copies = market.round_off(&problem, (attempt, rounds_to_settle), |market, settled| {
            if watch.tell(Progress::new(STAGE, done(settled / 2.0))) {
                market.round();
                dicc.rounds += 1;
            }
        });
        dicc.take_turns(copies, |fraction| done(0.5 + fraction / 2.0));
        if dicc.is_within(1e-3, bound) {
            break;
        }
    }
    if let Some(mut auction) = auction.filter(|_| !dicc.is_within(auction::WORTHWHILE, bound)) {
        auction.run(watch);
        bound = bound.max(auction.prove() / problem.requested());
        watch.tell(Progress { bound: Some(bound), ..Progress::new(STAGE, 0.0) });
        dicc.rounds += auction.rounds;
        for attempt in 0..auction.attempts() {
            if dicc.is_within(1e-3, bound) {
                break;
            }
            let done = attempt as f64 / auction.attempts() as f64;
            let (copies, rounds) =
                auction.round_off(attempt, || watch.tell(Progress::new(STAGE, done)));
            dicc.rounds += rounds;
            dicc.take_turns(copies, |_| done);
        }
    }
    let Dicc { rounds, mut messages, best, .. } = dicc;
    let mut placement = problem.placement(&best.expect("there is an attempt").copies);
    placement.top_up();
    messages += 2 * rounds * problem.neighbourly_pairs();
    let details = Details { rounds: Some(rounds), messages: Some(messages), ..Details::default() };
    Ok(Outcome { details, ..Outcome::new(placement, bound) })
}

struct Dicc<'a> {
    problem: &'a Problem<'a>,
    watch: &'a Watch<'a>,
    rounds: u64,
    /// Those of the turns.
    messages: u64,
    best: Option<Found>,
}

impl Dicc<'_> {
    /// Whether the best placement is within `fraction` of the bound, or has to do.
    fn is_within(&self, fraction: f64, bound: f64) -> bool {
        self.watch.is_stopped()
            || self.best.as_ref().is_some_and(|it| it.cost <= bound * (1.0 + fraction))
    }

    /// Improves a placement, and keeps it if it is the best so far.
    fn take_turns(&mut self, copies: Copies, done: impl Fn(f64) -> f64) {
        let Self { problem, watch, .. } = *self;
        let mut turns = Turns::new(problem, copies);
        let appraise = |turns: &Turns<'_>| {
            let figures = evaluate(problem.scenario, &problem.placement(&turns.announced), None);
            Found { copies: turns.announced.clone(), cost: figures.mean_cost }
        };
        let mut found = appraise(&turns);
        for sweep in 0..MOST_SWEEPS {
            let done = done(sweep as f64 / MOST_SWEEPS as f64);
            watch.tell(Progress::found(STAGE, done, found.cost));
            for holder in 0..problem.holders.len() {
                if watch.tell(Progress::new(STAGE, done)) {
                    turns.take(holder, |shelf, it| shelf.maximise(&total(shelf, it, |_| 1.0)));
                }
            }
            let before = std::mem::replace(&mut found, appraise(&turns));
            if found.cost >= before.cost * (1.0 - 1e-4) {
                break;
            }
        }
        self.messages += turns.messages;
        self.best = Some(self.best.take().into_iter().fold(found, Found::or_cheaper));
    }
}
