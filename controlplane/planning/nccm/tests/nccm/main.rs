//! The planner through its public interface. Every plan is checked by code that shares nothing
//! with it.

mod brute_force;
mod check;
mod limits;
mod paper;
mod progress;
#[path = "../../examples/waxman/setting.rs"]
mod setting;

use std::fs;

use cairn_model::Scenario;
use cairn_nccm::Coded;

/// The paper's Figure 1.
const RING: &str = "source,target,cost\nv1,v2,1\nv2,v4,1\nv4,v5,1\nv5,v6,1\nv6,v3,1\nv3,v1,1\n";

/// Reads `text` as a scenario that has `files` beside it.
fn scenario(text: &str, files: &[(&str, &str)]) -> Scenario {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files.iter().chain(&[("scenario.toml", text)]) {
        fs::write(folder.path().join(name), content).unwrap();
    }
    Scenario::read(&folder.path().join("scenario.toml")).unwrap()
}

fn checked_plan(scenario: &Scenario) -> Coded {
    let plan = cairn_nccm::solve(scenario, &|_| true).unwrap();
    check::plan(scenario, &plan);
    plan
}
