//! Reading the scenario that a command is given.

use std::path::Path;

use cairn_input::InputError;
use cairn_model::Scenario;

use crate::output;

/// Checks every table, also those that the command does not use, and prints the warnings.
pub fn read(path: &Path) -> Result<Scenario, InputError> {
    checked(Scenario::read(path)?)
}

/// The same for a command that needs no content.
pub fn read_network(path: &Path) -> Result<Scenario, InputError> {
    checked(Scenario::read_network(path)?)
}

fn checked(scenario: Scenario) -> Result<Scenario, InputError> {
    cairn_sim::Policy::of(&scenario)?;
    output::warn(scenario.warnings());
    Ok(scenario)
}

pub fn warn(scenario: &Scenario, message: impl Into<String>) {
    output::warn([InputError::new(scenario.path(), None, message)]);
}

pub fn warn_if_cacheless(scenario: &Scenario) {
    if scenario.topology().routers().all(|router| scenario.cache(router) == 0) {
        warn(scenario, "no router has a cache; set `cache` under [topology]");
    }
}

pub fn warn_if_failures_are_ignored(scenario: &Scenario) {
    if !scenario.simulation().failures.is_empty() {
        warn(scenario, "a call ignores [[failure]]");
    }
}

pub fn warn_of_late_failure(scenario: &Scenario) {
    let end = scenario.seconds();
    if let Some(late) = scenario.simulation().failures.iter().find(|failure| failure.at_s > end) {
        let message = format!(
            "the failure at {} s comes after the last request, at {end:.3} s; lower `rate` under [sim], or ask for more requests",
            late.at_s
        );
        warn(scenario, message);
    }
}
