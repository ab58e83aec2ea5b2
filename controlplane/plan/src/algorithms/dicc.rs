//! Hu and Gong, *Distributed In-network Cooperative Caching*: the [`Market`]'s placement and
//! locating steps, then rounding and [`Turns`].

use super::Outcome;
use crate::bound::{Effort, Relaxed, trade};
use crate::evaluate::evaluate;
use crate::market::{Goods, Market};
use crate::problem::{Limits, Problem};
use crate::search::Found;
use crate::turns::{Turns, total};
use crate::watch::{Progress, Watch};
use crate::{Details, PlanError, size};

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
    let bound = Relaxed::bound(&problem, &market.prove(&problem, &vec![1.0; problem.askers.len()]));
    let (attempts, rounds_to_settle) = EFFORT.for_rounding(&problem);
    let (mut rounds, mut messages, mut best) = (u64::from(rounds), 0, None);
    for (attempt, market) in (0..).zip(std::iter::repeat_n(market, attempts)) {
        let done = |share: f64| (attempt as f64 + share) / attempts as f64;
        let copies = market.round_off(&problem, (attempt, rounds_to_settle), |market, settled| {
            if watch.tell(Progress::new("rounding", done(settled / 2.0))) {
                market.round();
                rounds += 1;
            }
        });
        let mut turns = Turns::new(&problem, copies);
        let mut found = appraise(&problem, &turns);
        for sweep in 0..MOST_SWEEPS {
            let done = done(0.5 + 0.5 * sweep as f64 / MOST_SWEEPS as f64);
            watch.tell(Progress::found("rounding", done, found.cost));
            for holder in 0..problem.holders.len() {
                if watch.tell(Progress::new("rounding", done)) {
                    turns.take(holder, |shelf, it| shelf.maximise(&total(shelf, it, |_| 1.0)));
                }
            }
            let before = std::mem::replace(&mut found, appraise(&problem, &turns));
            if found.cost >= before.cost * (1.0 - 1e-4) {
                break;
            }
        }
        messages += turns.messages;
        let is_enough = found.cost <= bound * (1.0 + 1e-3) || watch.is_stopped();
        best = Some(best.into_iter().fold(found, Found::or_cheaper));
        if is_enough {
            break;
        }
    }
    let mut placement = problem.placement(&best.expect("there is an attempt").copies);
    placement.top_up();
    messages += 2 * rounds * problem.neighbourly_pairs();
    let details = Details { rounds: Some(rounds), messages: Some(messages), ..Details::default() };
    Ok(Outcome { details, ..Outcome::new(placement, bound) })
}

fn appraise(problem: &Problem<'_>, turns: &Turns<'_>) -> Found {
    let cost = evaluate(problem.scenario, &problem.placement(&turns.announced), None).mean_cost;
    Found { copies: turns.announced.clone(), cost }
}
