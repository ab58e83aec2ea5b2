//! Faults and floods. The ignored tests are long runs of the others, which `scripts/soak` starts
//! for the figures in `docs/results/reliability.md`.

mod floods;
mod interests;
mod kills;
mod load;
mod neighbours;
mod processes;
mod scaling;
mod steady;
mod storage;

use std::path::PathBuf;

use crate::support::*;

/// The program under test. `scripts/soak` names a release build.
fn binary() -> PathBuf {
    std::env::var_os("CAIRN_BINARY").map_or(CAIRN.into(), PathBuf::from)
}

fn launch(config: &str, namespace: &Namespace) -> RouterProcess {
    let mut router = RouterProcess::spawn(&binary(), config, Some(namespace)).unwrap();
    router.ready().unwrap();
    router
}

/// A number that `scripts/soak` may set.
fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

/// The least, the median and the most.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}

fn await_counter(router: &RouterProcess, name: &str, holds: impl Fn(u64) -> bool) {
    eventually(name, || holds(counter(router, name)).then_some(()));
}
