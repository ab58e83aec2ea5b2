//! The planners, on scenarios that are written to real files and read back.

mod algorithms;
mod brute_force;
mod case;
mod fairness;
mod limits;
mod plan_file;
mod quality;

use cairn_model::Scenario;

/// `keys` follows the map's own key, under `[topology]`.
fn scenario(links: &str, keys: &str, files: &[(&str, &str)]) -> Scenario {
    let folder = tempfile::tempdir().unwrap();
    let links = format!("source,target,cost\n{links}");
    let keys = format!("[topology]\nfile = 'links.csv'\n{keys}");
    for (name, text) in [("links.csv", links.as_str()), ("s.toml", &keys)].iter().chain(files) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Scenario::read(&folder.path().join("s.toml")).unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}
