//! What the benchmark has found.

use anyhow::Result;
use cairn_memory::median;
use cairn_tables::link::IoMode;
use hdrhistogram::Histogram;
use serde::Serialize;

use super::generator::Trial;
use super::{Limits, Options, Traffic};

/// Round trips, in microseconds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are percentiles")]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
}

/// One subject under one kind of traffic.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The median of `runs`.
    pub exchanges_per_second: f64,
    /// Each run's rate.
    pub runs: Vec<f64>,
    /// The fraction of the Interests that got no answer.
    pub loss: f64,
    /// Answers with other bytes than the producer's.
    pub wrong: u64,
    /// With the window full, so mostly the time in queues.
    pub latency_us: Latency,
    /// At half the rate of the slower subject.
    pub half_load_latency_us: Latency,
    /// With one Interest under way.
    pub unloaded_latency_us: Latency,
}

/// Both subjects under one kind of traffic.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The kind.
    pub traffic: Traffic,
    /// The median, over the pairs of runs, of the router's rate over the baseline's.
    pub ratio: f64,
    /// The same of the 99th percentile of their round trips at half load.
    pub half_load_p99_ratio: f64,
    /// The same of an engine's time for an exchange, fed from memory, over the do-nothing
    /// forwarder's.
    pub engine_time_ratio: Option<f64>,
    /// Only where plans are installed.
    pub replanning: Option<Replanning>,
    /// Cairn, with one worker.
    pub router: Figures,
    /// The same I/O with no NDN work, another forwarder, or the router without what the traffic
    /// is about.
    pub baseline: Figures,
}

/// More on a router whose plan keeps changing.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Replanning {
    /// The median time until a plan was in force, at full load.
    pub install_ms: f64,
    /// Interests a second, sent with no window to hold them back: half the rate when left alone.
    pub steady_per_second: f64,
    /// The fraction of those that got no answer.
    pub steady_loss: f64,
    /// There was no third CPU, so the control process took its time from the load.
    pub shares_cpu: bool,
}

/// What `cairn bench --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The router's mode.
    pub io: IoMode,
    /// What was asked for.
    #[serde(flatten)]
    pub options: Options,
    /// How long the producer held each Interest of miss traffic.
    pub producer_delay_ms: f64,
    /// The command of the forwarder that took the baseline's place.
    pub against: Option<String>,
    /// The fraction of a core that the router's processes took afterwards, with no traffic.
    pub idle_cpu: Option<f64>,
    /// If they were asked for.
    pub limits: Option<Limits>,
    /// One for each kind of traffic.
    pub results: Vec<Comparison>,
}

/// What `cairn bench --link --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RemoteReport {
    /// The load's own mode.
    pub io: IoMode,
    /// What was asked for.
    #[serde(flatten)]
    pub options: Options,
    /// If they were asked for.
    pub limits: Option<Limits>,
    /// One for each kind of traffic.
    pub results: Vec<RemoteResult>,
}

/// The forwarder at the far end under one kind of traffic.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the types say it")]
pub struct RemoteResult {
    pub traffic: Traffic,
    pub router: Figures,
}

/// The runs of subjects that take turns: at full load, at half load, and with none.
pub(super) struct Turns<const SUBJECTS: usize>(pub [Vec<[Trial; SUBJECTS]>; 3]);

impl Turns<2> {
    pub fn compare(&self, traffic: Traffic) -> Result<Comparison> {
        let [full, half, _] = &self.0;
        let p99 = |trial: &Trial| latency(&trial.round_trips).p99;
        Ok(Comparison {
            traffic,
            ratio: median(full.iter().map(|[one, other]| one.rate() / other.rate())),
            half_load_p99_ratio: median(half.iter().map(|[one, other]| p99(one) / p99(other))),
            engine_time_ratio: None,
            replanning: None,
            router: self.figures(0)?,
            baseline: self.figures(1)?,
        })
    }
}

impl<const SUBJECTS: usize> Turns<SUBJECTS> {
    pub fn figures(&self, subject: usize) -> Result<Figures> {
        let loads = self.0.each_ref().map(|turns| turns.iter().map(move |turn| &turn[subject]));
        let [full, half, none] = loads.clone().map(|mut trials| -> Result<Latency> {
            let mut round_trips = Histogram::new(3)?;
            trials.try_for_each(|trial| round_trips.add(&trial.round_trips))?;
            Ok(latency(&round_trips))
        });
        let sum = |count: fn(&Trial) -> u64| loads[0].clone().map(count).sum::<u64>();
        Ok(Figures {
            exchanges_per_second: median(loads[0].clone().map(Trial::rate)),
            runs: loads[0].clone().map(Trial::rate).collect(),
            loss: sum(|trial| trial.lost) as f64 / sum(|trial| trial.sent).max(1) as f64,
            wrong: loads.iter().cloned().flatten().map(|trial| trial.wrong).sum(),
            latency_us: full?,
            half_load_latency_us: half?,
            unloaded_latency_us: none?,
        })
    }
}

fn latency(nanoseconds: &Histogram<u64>) -> Latency {
    let [p50, p90, p99, p999] = [0.5, 0.9, 0.99, 0.999]
        .map(|fraction| nanoseconds.value_at_quantile(fraction) as f64 / 1000.0);
    Latency { p50, p90, p99, p999 }
}
