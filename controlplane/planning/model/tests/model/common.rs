//! Saves files and reads them back.

use std::fmt::Debug;

use cairn_input::InputError;
use cairn_model::{Scenario, Topology, Warning};

/// `r1 - r2 - r3`, for scenarios whose map does not matter.
pub const LINE: &str = "topology = { generator = 'line', routers = 3 }\n";

pub fn map(name: &str, bytes: impl AsRef<[u8]>) -> Result<(Topology, Vec<Warning>), InputError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    Topology::read(&folder.path().join(name))
}

pub fn scenario(text: &str, files: &[(&str, &str)]) -> Result<Scenario, InputError> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in [("s.toml", text)].iter().chain(files) {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    Scenario::read(&folder.path().join("s.toml"))
}

/// A scenario with these keys on [`LINE`].
pub fn on_line(keys: &str) -> Scenario {
    scenario(&format!("{LINE}{keys}"), &[]).unwrap()
}

/// Such as `a-b:1 b-c:2.5`.
pub fn links(map: &Topology) -> String {
    let links = map.links().iter();
    let links =
        links.map(|it| format!("{}-{}:{}", map.name(it.source), map.name(it.target), it.cost));
    Vec::from_iter(links).join(" ")
}

#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T, InputError>, expected: &str) {
    let error = result.expect_err(expected).to_string();
    assert!(error.contains(expected), "`{expected}` is not in: {error}");
}

#[track_caller]
pub fn assert_warned(warnings: &[Warning], expected: &str) {
    assert!(warnings.iter().any(|it| it.to_string().contains(expected)), "{warnings:?}");
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, margin: f64) {
    assert!((found - expected).abs() <= margin, "{found} is not within {margin} of {expected}");
}
