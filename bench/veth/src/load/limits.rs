//! A router that is sent Interests at a fixed rate, whether it keeps up or not.

use anyhow::Result;
use cairn_memory::median;
use serde::Serialize;

use super::generator::{Generator, Pace};
use super::{Options, Traffic};

/// The search ends within 1/64 of its range.
const HALVINGS: usize = 6;
/// The load has kept to a rate if it has sent this fraction of it.
const KEPT: f64 = 0.98;

/// What the router can carry of new names.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Limits {
    /// The highest rate at which a run lost nothing and left no queue behind.
    pub loss_free_per_second: f64,
    /// Interests sent, over the router's rate with a window, when the load aims at twice that.
    pub overload: f64,
    /// Answers then, over the same.
    pub overload_goodput: f64,
}

/// The highest rate up to `most` that passes, to within the last halving.
fn search(most: f64, mut passes: impl FnMut(f64) -> Result<bool>) -> Result<f64> {
    let (mut low, mut high) = (0.0, most);
    for _ in 0..HALVINGS {
        let rate = f64::midpoint(low, high);
        *(if passes(rate)? { &mut low } else { &mut high }) = rate;
    }
    Ok(low)
}

pub(super) fn if_asked(
    options: Options,
    load: &mut Generator,
    progress: &dyn Fn(&str),
) -> Result<Option<Limits>> {
    if !options.limits {
        return Ok(None);
    }
    progress("overload, and the highest rate without loss");
    let (length, mut run) = (options.length(), |pace| load.run(Traffic::Miss, pace));
    let mut pairs = Vec::new();
    for _ in 0..options.pairs {
        let peak = run(options.full_load())?.rate();
        let flood = run(Pace::rate(2.0 * peak, length))?;
        let over_peak = |count: u64| count as f64 / options.seconds / peak;
        pairs.push([peak, over_peak(flood.sent), over_peak(flood.in_time)]);
    }
    let [peak, overload, overload_goodput] =
        [0, 1, 2].map(|at| median(pairs.iter().map(|it| it[at])));
    let loss_free_per_second = search(1.5 * peak, |rate| {
        let trial = run(Pace::rate(rate, length))?;
        Ok(trial.lost == 0 && trial.in_time as f64 >= KEPT * rate * options.seconds)
    })?;
    Ok(Some(Limits { loss_free_per_second, overload, overload_goodput }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_just_below_the_limit() {
        let found = |limit| search(64.0, |rate| Ok(rate <= limit)).unwrap();
        assert_eq!([0.5, 20.5, 99.0].map(found), [0.0, 20.0, 63.0]);
    }
}
