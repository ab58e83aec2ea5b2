//! Noticing that popularity has shifted, so that old counts do not hold the next plans back.
//!
//! What the routers hold was chosen before the latest requests came. If it covers clearly less of
//! them than usual, the next plans go only by the requests since the round before.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use cairn_exchange::{Report, Wanted};

/// Coverage below this share of the usual one is a shift, if it is also so many standard errors off.
const DROP: f64 = 0.9;
const ERRORS: f64 = 4.0;
/// Fewer requests in a round say nothing.
const FEWEST: f64 = 50.0;
/// How far the usual coverage can fall in a round.
const FADING: f64 = 0.95;
/// After so many periods, ageing has all but removed the old counts.
const PERIODS: u32 = 5;

type Reports = BTreeMap<String, Report>;

#[derive(Default)]
pub(super) struct Shift {
    last: Option<(Instant, Reports)>,
    usual: f64,
    /// The last reports from before the shift.
    before: Option<(Instant, Reports)>,
}

impl Shift {
    /// Takes a round's reports. Shortly after a shift, returns them with only the requests since.
    pub fn follow(&mut self, reports: &Reports, period: Duration, now: Instant) -> Option<Reports> {
        let since = |(then, earlier): &(Instant, Reports)| {
            newer(reports, earlier, (-(now - *then).div_duration_f64(period)).exp2())
        };
        match self.last.replace((now, reports.clone())) {
            Some(last) if last.1.keys().eq(reports.keys()) => {
                let (covered, requests) = coverage(&since(&last));
                if requests >= FEWEST {
                    let error = (self.usual * (1.0 - self.usual) / requests).sqrt();
                    if covered < (DROP * self.usual).min(self.usual - ERRORS * error) {
                        self.before = Some(last);
                    }
                    self.usual = covered.max(FADING * self.usual);
                }
            }
            // Other routers hold another share of the content.
            _ => self.usual = 0.0,
        }
        self.before.take_if(|(then, _)| now - *then > period * PERIODS);
        self.before.as_ref().map(since)
    }
}

/// The share of the requests that are for held objects, and how many there are.
fn coverage(reports: &Reports) -> (f64, f64) {
    let held = HashSet::<_>::from_iter(reports.values().flat_map(|it| &it.held).map(|it| &it.0));
    let wanted = reports.values().flat_map(|report| &report.wanted);
    let all: f64 = wanted.clone().map(|it| it.requests).sum();
    (wanted.filter(|it| held.contains(&it.object)).map(|it| it.requests).sum::<f64>() / all, all)
}

/// Takes away what is left of `earlier` counts: `left` of each, or less if the router ages faster.
fn newer(reports: &Reports, earlier: &Reports, left: f64) -> Reports {
    let one = |(router, report): (&String, &Report)| {
        let before = earlier.get(router).into_iter().flat_map(|it| &it.wanted);
        let before = HashMap::<_, _>::from_iter(before.map(|it| (&it.object, it.requests)));
        let ratios =
            report.wanted.iter().filter_map(|it| Some(it.requests / before.get(&it.object)?));
        let left = ratios.fold(left, f64::min);
        let rest = |it: &Wanted| Wanted {
            requests: it.requests - left * before.get(&it.object).unwrap_or(&0.0),
            ..it.clone()
        };
        let (wanted, held) = (report.wanted.iter().map(rest).collect(), report.held.clone());
        (router.clone(), Report { wanted, held, progress: report.progress })
    };
    reports.iter().map(one).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_counts_go_after_a_shift_and_only_then() {
        let (mut shift, start, mut counts) = (Shift::default(), Instant::now(), [0.0; 2]);
        let rounds = (0..12).map(|round| {
            let asked = if round < 4 { [900.0, 100.0] } else { [0.0, 1000.0] };
            counts = [0, 1].map(|at| counts[at] / 2.0 + asked[at]);
            let wanted =
                |at: usize| Wanted { object: format!("/{at}"), requests: counts[at], chunks: 1 };
            let held = vec![(format!("/{}", u8::from(round > 4)), 1)];
            let report = Report { wanted: vec![wanted(0), wanted(1)], held, ..Report::default() };
            let period = Duration::from_secs(1);
            let found =
                shift.follow(&[("r".into(), report)].into(), period, start + period * round);
            found.map(|it| [0, 1].map(|at| it["r"].wanted[at].requests.round()))
        });
        let rounds = Vec::from_iter(rounds);
        assert_eq!(rounds[4..6], [Some([0.0, 1000.0]), Some([0.0, 1500.0])]);
        assert!(rounds[..4].iter().chain(&rounds[9..]).all(Option::is_none));
    }
}
