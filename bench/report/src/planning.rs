//! The page of `cairn plan`.

use std::time::Duration;

use cairn_model::Scenario;
use cairn_plan::{Plan, Progress};
use maud::{Markup, html};

use crate::axis::Unit;
use crate::chart::{Series, Side, Value, bars, legend, plot};
use crate::page::page;
use crate::placement::placement;

/// The points of one line of the convergence chart.
const MOST_POINTS: usize = 60;

/// One algorithm's run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contender {
    /// What it found.
    pub plan: Plan,
    time: Duration,
    history: Vec<(Duration, Progress)>,
}

impl Contender {
    /// `history` has the steps of the run, each with its time.
    pub fn new(plan: Plan, time: Duration, history: Vec<(Duration, Progress)>) -> Self {
        Self { plan, time, history }
    }

    fn name(&self) -> &str {
        self.plan.algorithm().unwrap_or_default()
    }
}

type Shown = (&'static str, Unit, fn(&Plan) -> Option<f64>);

const COMPARED: [Shown; 3] = [
    ("Mean cost", Unit::Plain, Plan::mean_cost),
    ("Byte hit rate", Unit::Fraction, Plan::byte_hit_rate),
    ("Footprint reduction", Unit::Fraction, |plan| plan.details().footprint_reduction),
];

/// The chosen plan's figures, its placement on the map, how it converged, and its rivals.
pub fn planning(scenario: &Scenario, chosen: &Contender, rivals: &[Contender]) -> String {
    let (topology, plan) = (scenario.topology(), &chosen.plan);
    let body = html! {
        p.note {
            (topology.routers().len()) " routers, " (topology.links().len()) " links and "
            (scenario.catalogue().objects().len()) " objects. Figures are expectations, not samples."
        }
        @if let Some(caveat) = plan.caveat() { p { b { "Warning: " } (caveat) "." } }
        table { @for (label, value) in plan.summary() { tr { td { (label) } td { (value) } } } }
        h2 { "Placement" }
        (placement(scenario, plan))
        h2 { "Convergence" }
        (convergence(chosen))
        h2 { "Algorithms" }
        (comparison(&Vec::from_iter([chosen].into_iter().chain(rivals))))
    };
    page(&format!("Plan for {}", scenario.path().display()), body)
}

fn convergence(run: &Contender) -> Markup {
    let (Some(objective), Some(bound)) = (run.plan.objective(), run.plan.bound()) else {
        return html! {};
    };
    // The first rounds are far off, and would flatten the rest.
    let span = 3.0 * (objective - bound).abs() + 0.15 * objective.abs();
    let line = |name, of: fn(&Progress) -> Option<f64>, last: Option<f64>| {
        let steps = run.history.iter().filter_map(|(time, step)| Some((*time, of(step)?)));
        let steps = Vec::from_iter(steps.filter(|step| (step.1 - objective).abs() <= span));
        let thinned = steps.iter().step_by(steps.len().div_ceil(MOST_POINTS).max(1)).copied();
        let points = thinned.chain(last.map(|last| (run.time, last)));
        let points = points.map(|(time, it)| [Value(time.as_secs_f64(), 0.0), Value(it, 0.0)]);
        Series { name, points: points.collect() }
    };
    let series = [
        line("placements found", |step| step.found, Some(objective)),
        line("bound", |step| step.bound, Some(bound)),
        line("fractional placement", |step| step.fractional, None),
    ];
    let sides = [("Seconds", 0), ("Objective", 1)];
    html! {
        (legend(&series.each_ref().map(|it| it.name)))
        div.half { (plot(&series, sides.map(|(it, at)| Side::around(it, Unit::Plain, &series, at)), false)) }
        p.note { "The last points are exact, and the others are the planner's estimates. Early ones that lie far off are left out." }
    }
}

fn comparison(runs: &[&Contender]) -> Markup {
    let of_cost = runs.iter().filter(|it| it.plan.minimises_mean_cost());
    // A limit on copies or radius raises a bound above what the others can reach.
    let free = of_cost.filter(|it| it.plan.details().copies.or(it.plan.details().radius).is_none());
    let bound = free.filter_map(|it| it.plan.bound()).reduce(f64::max).filter(|&it| it > 0.0);
    let series = |of: fn(&Plan) -> Option<f64>| {
        let point = |run: &Contender| of(&run.plan).map(|it| [Value(0.0, 0.0), Value(it, 0.0)]);
        Vec::from_iter(
            runs.iter().map(|run| Series { name: run.name(), points: Vec::from_iter(point(run)) }),
        )
    };
    html! {
        div.charts {
            @for (name, unit, of) in COMPARED { figure { figcaption { b { (name) } } (bars(&series(of), unit)) } }
        }
        div.scroll {
            table {
                tr { th { "Algorithm" } @for (name, _, _) in COMPARED { th { (name) } } th { "Above the best bound" } th { "Seconds" } }
                @for run in runs {
                    tr {
                        td { (run.name()) @if run.plan.details().stopped.is_some() { " (cut short)" } }
                        @for (_, unit, of) in COMPARED { td { (of(&run.plan).map_or("–".into(), |it| unit.value(it))) } }
                        @let above = run.plan.mean_cost().zip(bound).filter(|_| !run.plan.is_coded());
                        td { (above.map_or("–".into(), |(cost, bound)| Unit::Fraction.value(cost / bound - 1.0))) }
                        td { (Unit::Plain.value(run.time.as_secs_f64())) }
                    }
                }
            }
        }
    }
}
