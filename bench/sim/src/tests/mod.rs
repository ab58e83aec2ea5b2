//! The simulator, against closed forms and models that share no code with it.

mod baselines;
mod caches;
mod coding;
mod failures;
mod handoffs;
mod inputs;
mod links;
mod plans;
mod sweeps;

use crate::{Figure, Outcome, Point, Policy, Sweep};
use cairn_model::Scenario;

/// Reads a scenario, with `files` beside it.
fn scenario_with(text: &str, files: &[(&str, &str)]) -> Scenario {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("s.toml", text)].iter().chain(files) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Scenario::read(&folder.path().join("s.toml")).unwrap()
}

fn scenario(text: &str) -> Scenario {
    scenario_with(text, &[])
}

fn sweep(scenario: &Scenario, specs: &[&str], edit: impl FnOnce(&mut Sweep)) -> Outcome {
    let policies = specs.iter().map(|spec| Policy::parse(spec, scenario).unwrap()).collect();
    let mut sweep = Sweep { policies, ..Sweep::default() };
    edit(&mut sweep);
    sweep.run(scenario, |_| {}).unwrap()
}

fn run(scenario: &Scenario, spec: &str) -> Point {
    sweep(scenario, &[spec], |_| {}).points.remove(0)
}

#[track_caller]
fn assert_near(point: &Point, figure: Figure, expected: f64, tolerance: f64) {
    let found = point.mean[figure].unwrap();
    assert!(
        (found - expected).abs() <= tolerance,
        "{} of {} is {found}, not {expected}",
        figure.name(),
        point.strategy
    );
}

fn zipf(objects: u32, exponent: f64) -> Vec<f64> {
    let weights: Vec<_> = (1..=objects).map(|rank| f64::from(rank).powf(-exponent)).collect();
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}
