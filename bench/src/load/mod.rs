//! `cairn bench`: a router beside a forwarder that does no NDN work, on links of the same kind.
//!
//! One thread plays consumer and producer over AF_XDP on one CPU, and what it measures has
//! another. The two subjects take turns, so that a drift in the machine's speed hits both.

mod baseline;
mod generator;
mod hub;
mod packets;
mod wire;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use cairn_config::allowed_cpus;
use cairn_tables::link::IoMode;
use hdrhistogram::Histogram;
use serde::Serialize;

use self::baseline::Baseline;
use self::generator::{Generator, Trial};
use self::packets::Packets;
use crate::lab::{Namespace, RouterProcess, VethEnd, veth};

/// Long enough to fill the router's store, so that each later miss also evicts.
const WARMUP_EXCHANGES: u64 = 100_000;

/// What the consumer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Traffic {
    /// A new name each time. The baseline passes frames from one link to the other.
    Miss,
    /// Names that are in the store. The baseline answers from a template.
    Hit,
    /// New names under flat names, of which the router is the first. The baseline is the same
    /// router, with a route for names of the same form.
    Greedy,
}

/// How to measure.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Options {
    /// Bytes of content in each Data packet: 8 to [`Options::MAX_PAYLOAD`].
    pub payload: usize,
    /// Interests under way at once: 1 to [`Options::MAX_WINDOW`].
    pub window: usize,
    /// The length of one run.
    pub seconds: f64,
    /// How many runs each subject has.
    pub pairs: usize,
}

impl Options {
    /// The most that fits one frame.
    pub const MAX_PAYLOAD: usize = 1400;
    /// Half of a receive ring.
    pub const MAX_WINDOW: usize = 2048;
}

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
    /// The share of the Interests that got no answer.
    pub loss: f64,
    /// Answers with other bytes than the producer's.
    pub wrong: u64,
    /// With the window full, so mostly the time in queues.
    pub latency_us: Latency,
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
    /// Cairn, with one worker.
    pub router: Figures,
    /// The same I/O with no NDN work, or for greedy traffic the router with a route.
    pub baseline: Figures,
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
    /// One for each kind of traffic.
    pub results: Vec<Comparison>,
}

/// A subject's namespace, with its ends of the consumer's and the producer's link.
struct Rig {
    namespace: Namespace,
    ends: [VethEnd; 2],
}

fn rig(hosts: &Namespace, payload: usize) -> Result<(Rig, Generator)> {
    let namespace = Namespace::new()?;
    let link = || veth([&namespace, hosts], 1, 1500);
    let ([down, consumer], [up, producer]) = (link()?, link()?);
    let generator = Generator::new(hosts, [consumer, producer], payload)?;
    Ok((Rig { namespace, ends: [down, up] }, generator))
}

fn pin(cpu: usize) -> Result<()> {
    let pinned = core_affinity::set_for_current(core_affinity::CoreId { id: cpu });
    pinned.then_some(()).with_context(|| format!("cannot run on CPU {cpu}"))
}

/// Runs `binary` as the router. It pins the calling thread.
pub fn run(
    binary: &Path,
    kinds: &[Traffic],
    options: Options,
    progress: impl Fn(&str),
) -> Result<Report> {
    let [.., load_cpu, subject_cpu] = allowed_cpus()[..] else {
        bail!("the benchmark needs two CPUs, one for the router and one for the load");
    };
    let hosts =
        Namespace::new().context("the benchmark makes network namespaces; run it as root")?;
    let (router_rig, mut router_load) = rig(&hosts, options.payload)?;
    let (baseline_rig, mut baseline_load) = rig(&hosts, options.payload)?;
    let [down, up] = router_rig.ends.each_ref().map(VethEnd::face_keys);
    let folder = tempfile::Builder::new().prefix("cairn-").tempdir()?;
    let hub =
        kinds.contains(&Traffic::Greedy).then(|| hub::config(folder.path(), &router_rig.ends[1]));
    let [keys, tables] = hub.transpose()?.unwrap_or_default();
    let config = format!(
        "{keys}workers.cpus = [{subject_cpu}]\n[[face]]\n{down}[[face]]\nname = \"up\"\n{up}\
         [[route]]\nprefix = \"/bench\"\nface = \"up\"\n{tables}"
    );
    let mut router = RouterProcess::spawn(binary, &config, Some(&router_rig.namespace))?;
    let io = router.ready()?.faces.iter().map(|face| face.io).max().unwrap_or(IoMode::Socket);
    let mut baseline =
        Baseline::new(&baseline_rig.namespace, baseline_rig.ends, subject_cpu, options.payload)?;
    pin(load_cpu)?;
    let mut results = Vec::new();
    for &traffic in kinds {
        let mut pair = |window, length, exchanges| -> Result<[Trial; 2]> {
            let mut run = |packets| {
                router_load.packets = packets;
                router_load.run(traffic, window, length, exchanges)
            };
            if traffic == Traffic::Greedy {
                let under = |first| Packets::with_flat_names(first, options.payload);
                return Ok([run(under(b"greedy"))?, run(under(b"prefix"))?]);
            }
            let router = run(Packets::new(options.payload))?;
            Ok([
                router,
                baseline
                    .serve(traffic, || baseline_load.run(traffic, window, length, exchanges))?,
            ])
        };
        let length = Duration::from_secs_f64(options.seconds);
        pair(128, Duration::from_secs(3), WARMUP_EXCHANGES)?;
        let mut loaded = Vec::new();
        for number in 1..=options.pairs {
            progress(
                &format!("{traffic:?} traffic, pair {number} of {}", options.pairs).to_lowercase(),
            );
            loaded.push(pair(options.window, length, u64::MAX)?);
        }
        let unloaded = pair(1, length / 2, u64::MAX)?;
        let [router, baseline] =
            [0, 1].map(|at| figures(loaded.iter().map(|pair| &pair[at]), &unloaded[at]));
        let ratio = median(loaded.iter().map(|[router, baseline]| router.rate() / baseline.rate()));
        results.push(Comparison { traffic, ratio, router: router?, baseline: baseline? });
    }
    Ok(Report { io, options, results })
}

fn figures<'a>(
    trials: impl Iterator<Item = &'a Trial> + Clone,
    unloaded: &Trial,
) -> Result<Figures> {
    let mut round_trips = Histogram::new_from(&unloaded.round_trips);
    trials.clone().try_for_each(|trial| round_trips.add(&trial.round_trips))?;
    let sum = |count: fn(&Trial) -> u64| trials.clone().map(count).sum::<u64>();
    Ok(Figures {
        exchanges_per_second: median(trials.clone().map(Trial::rate)),
        runs: trials.clone().map(Trial::rate).collect(),
        loss: sum(|trial| trial.lost) as f64 / sum(|trial| trial.sent).max(1) as f64,
        wrong: sum(|trial| trial.wrong) + unloaded.wrong,
        latency_us: latency(&round_trips),
        unloaded_latency_us: latency(&unloaded.round_trips),
    })
}

fn latency(nanoseconds: &Histogram<u64>) -> Latency {
    let [p50, p90, p99, p999] =
        [0.5, 0.9, 0.99, 0.999].map(|share| nanoseconds.value_at_quantile(share) as f64 / 1000.0);
    Latency { p50, p90, p99, p999 }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    let middle = |at: usize| values.get(at / 2).copied().unwrap_or(f64::NAN);
    middle(values.len()).midpoint(middle(values.len().saturating_sub(1)))
}
