//! Routers side by side. Each pair takes turns, so that a drift in the machine's speed hits both.

use anyhow::{Context, Result, anyhow, ensure};
use serde::Serialize;

use crate::{Rig, Setup, Tally, Workload};

const SMALL: u32 = 1000;

/// How to measure.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Options {
    /// Bytes of content in each Data packet.
    pub payload: usize,
    /// The length of one run.
    pub seconds: f64,
    /// How many runs each side has.
    pub pairs: usize,
    /// The routes and the stored packets of the large router.
    pub large: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self { payload: 1024, seconds: 1.0, pairs: 5, large: 1_000_000 }
    }
}

/// One router beside another.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// What differs.
    pub name: &'static str,
    /// The median, over the pairs of runs, of the first one's rate over the second one's.
    pub ratio: f64,
    /// Each one's median rate.
    pub exchanges_per_second: [f64; 2],
    /// The fraction of the Interests that each one's store answered.
    pub hit_rate: [f64; 2],
}

/// What `cairn bench --engine --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What was asked for.
    #[serde(flatten)]
    pub options: Options,
    /// One for each question.
    pub results: Vec<Comparison>,
    /// What the large store's memory has grown by for each packet, beyond the packet itself.
    pub bytes_per_stored_packet: f64,
}

/// Not a number, if there are no values.
pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    let middle = |at: usize| values.get(at / 2).copied().unwrap_or(f64::NAN);
    middle(values.len()).midpoint(middle(values.len().saturating_sub(1)))
}

fn resident_bytes() -> Result<usize> {
    let counts = std::fs::read_to_string("/proc/self/statm")?;
    let pages: usize = counts.split(' ').nth(1).context("/proc/self/statm is empty")?.parse()?;
    Ok(pages * rustix::param::page_size())
}

struct Runner<'a> {
    options: Options,
    cpus: &'a [usize],
    progress: &'a dyn Fn(&str),
}

impl Runner<'_> {
    /// Runs the rigs at once, each on a CPU of its own. Returns their rate and their hit rate.
    fn trial(&self, rigs: &mut [Rig]) -> Result<[f64; 2]> {
        let (start, seconds) = (std::time::Instant::now(), self.options.seconds);
        let work = |rig: &mut Rig, id| {
            core_affinity::set_for_current(core_affinity::CoreId { id });
            let mut runs = vec![rig.run(1)];
            while start.elapsed().as_secs_f64() < seconds {
                runs.push(rig.run(4096));
            }
            runs
        };
        let runs = std::thread::scope(|scope| {
            let threads = rigs.iter_mut().zip(self.cpus.iter().rev());
            let threads =
                Vec::from_iter(threads.map(|(rig, &cpu)| scope.spawn(move || work(rig, cpu))));
            threads
                .into_iter()
                .map(|it| it.join().map_err(|_| anyhow!("an engine has failed")))
                .collect::<Result<Vec<_>>>()
        })?;
        let sum = |runs: &[Tally], count: fn(&Tally) -> f64| runs.iter().map(count).sum::<f64>();
        let all = runs.concat();
        ensure!(
            all.iter().all(|it| it.answered == it.asked),
            "the engine has not answered every Interest"
        );
        let rate = |runs: &Vec<Tally>| {
            sum(runs, |it| it.answered as f64) / sum(runs, |it| it.time.as_secs_f64())
        };
        Ok([
            runs.iter().map(rate).sum(),
            1.0 - sum(&all, |it| it.produced as f64) / sum(&all, |it| it.asked as f64),
        ])
    }

    fn compare(&self, name: &'static str, mut sides: [Vec<Rig>; 2]) -> Result<Comparison> {
        let mut pairs = Vec::new();
        for number in 1..=self.options.pairs {
            (self.progress)(&format!("{name}, pair {number} of {}", self.options.pairs));
            pairs.push([self.trial(&mut sides[0])?, self.trial(&mut sides[1])?]);
        }
        let medians =
            |figure: usize| [0, 1].map(|side| median(pairs.iter().map(|it| it[side][figure])));
        let ratio = median(pairs.iter().map(|[one, other]| one[0] / other[0]));
        Ok(Comparison { name, ratio, exchanges_per_second: medians(0), hit_rate: medians(1) })
    }
}

/// Measures on the last of `cpus`, and on the one before it if there is one.
pub fn run(options: Options, cpus: &[usize], progress: &dyn Fn(&str)) -> Result<Report> {
    let runner = Runner { options, cpus, progress };
    let [miss, hit, zipf] = [Workload::Miss, Workload::Hit, Workload::Zipf]
        .map(|it| Setup { payload: options.payload, ..Setup::new(it) });
    let [large, small] =
        [options.large, SMALL].map(|size| Setup { stored: size, routes: size, ..zipf });
    progress("filling the large store");
    let (mut rigs, requests) = (large.empty(0)?, large.requests());
    let before = resident_bytes()?;
    large.warm_up(&mut rigs[0], requests);
    let beside = resident_bytes()? as f64 - (before + rigs[0].stored_bytes()) as f64;
    let mut results = vec![
        runner.compare("large tables / small", [rigs, small.start()?])?,
        runner.compare("miss / hit", [miss.start()?, hit.start()?])?,
        runner.compare(
            "features on / off",
            [Setup { features: true, ..zipf }.start()?, zipf.start()?],
        )?,
    ];
    if cpus.len() > 1 {
        results.push(runner.compare(
            "two workers / one",
            [Setup { workers: 2, ..zipf }.start()?, zipf.start()?],
        )?);
        // They share nothing but the machine, so no two workers can do better.
        let apart = [zipf.start()?, zipf.start()?].into_iter().flatten().collect();
        results.push(runner.compare("two routers / one", [apart, zipf.start()?])?);
    }
    Ok(Report { options, results, bytes_per_stored_packet: beside / f64::from(options.large) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_interest_is_answered_and_the_hit_rates_are_those_of_the_workloads() {
        let hit_rate = |setup: Setup| {
            let tallies =
                Vec::from_iter(setup.start().unwrap().iter_mut().map(|rig| rig.run(20_000)));
            assert!(tallies.iter().all(|it| it.answered == it.asked));
            1.0 - tallies[0].produced as f64 / tallies[0].asked as f64
        };
        let of = |workload| Setup { stored: 2000, payload: 64, ..Setup::new(workload) };
        assert_eq!([of(Workload::Miss), of(Workload::Hit)].map(hit_rate), [0.0, 1.0]);
        // Che's approximation gives 0.46, of which the repeats within a burst are not asked for.
        let zipf = of(Workload::Zipf);
        for setup in [zipf, Setup { features: true, ..zipf }, Setup { workers: 2, ..zipf }] {
            assert!((0.38..0.47).contains(&hit_rate(setup)));
        }
    }
}
