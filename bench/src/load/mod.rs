//! `cairn bench`: a router beside a forwarder that does no NDN work, on links of the same kind.
//!
//! One thread plays consumer and producer over AF_XDP on one CPU, and what it measures has
//! another. The two subjects take turns, so that a drift in the machine's speed hits both.

mod baseline;
mod generator;
mod hub;
mod idle;
mod limits;
mod packets;
mod rival;
mod wire;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use cairn_config::allowed_cpus;
use cairn_memory::median;
use cairn_tables::link::IoMode;
use hdrhistogram::Histogram;
use serde::Serialize;

use self::baseline::Baseline;
use self::generator::{Generator, Pace, Trial};
pub use self::limits::Limits;
use self::packets::Packets;
use self::rival::Rival;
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
    /// Whether to find the router's [`Limits`] too.
    #[serde(skip)]
    pub limits: bool,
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
    /// Cairn, with one worker.
    pub router: Figures,
    /// The same I/O with no NDN work, another forwarder, or for greedy traffic the router with a
    /// route.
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
    /// The command of the forwarder that took the baseline's place.
    pub against: Option<String>,
    /// The share of a core that the router's processes took afterwards, with no traffic.
    pub idle_cpu: Option<f64>,
    /// If they were asked for.
    pub limits: Option<Limits>,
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

enum Other {
    Baseline(Box<Baseline>),
    Rival { _running: Rival },
}

/// Runs `binary` as the router, and the shell command `against` in the baseline's place.
/// It pins the calling thread.
pub fn run(
    binary: &Path,
    kinds: &[Traffic],
    (options, against): (Options, Option<&str>),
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
    let status = router.ready()?;
    let io = status.faces.iter().map(|face| face.io).max().unwrap_or(IoMode::Socket);
    let mut other = match against {
        Some(command) => {
            let mut rival = Rival::start(command, &baseline_rig, subject_cpu)?;
            rival.ready(&mut baseline_load)?;
            Other::Rival { _running: rival }
        }
        None => {
            let (namespace, ends) = (&baseline_rig.namespace, baseline_rig.ends.clone());
            Other::Baseline(Baseline::new(namespace, ends, subject_cpu, options.payload)?.into())
        }
    };
    let length = Duration::from_secs_f64(options.seconds);
    pin(load_cpu)?;
    let mut results = Vec::new();
    for &traffic in kinds {
        let mut pair = |pace| -> Result<[Trial; 2]> {
            let mut run = |packets| {
                router_load.packets = packets;
                router_load.run(traffic, pace)
            };
            if traffic == Traffic::Greedy {
                let under = |first| Packets::with_flat_names(first, options.payload);
                return Ok([run(under(b"greedy"))?, run(under(b"prefix"))?]);
            }
            let (router, mut load) =
                (run(Packets::new(options.payload))?, || baseline_load.run(traffic, pace));
            Ok(match &mut other {
                Other::Baseline(baseline) => [router, baseline.serve(traffic, load)?],
                Other::Rival { .. } => [router, load()?],
            })
        };
        let warmup = Duration::from_secs(if against.is_some() { 10 } else { 3 });
        pair(Pace { most: WARMUP_EXCHANGES, ..Pace::window(128, warmup) })?;
        let (full, mut loaded, mut half) =
            (Pace::window(options.window, length), Vec::new(), Vec::new());
        for number in 1..=options.pairs {
            progress(
                &format!("{traffic:?} traffic, pair {number} of {}", options.pairs).to_lowercase(),
            );
            let [one, other] = pair(full)?;
            half.push(pair(Pace {
                rate: one.rate().min(other.rate()) / 2.0,
                length: length / 4,
                ..full
            })?);
            loaded.push([one, other]);
        }
        let unloaded = [pair(Pace::window(1, length / 2))?];
        let [router, baseline] = [0, 1].map(|at| figures([&loaded, &half, &unloaded], at));
        let ratio = median(loaded.iter().map(|[router, baseline]| router.rate() / baseline.rate()));
        let p99 = |trial: &Trial| latency(&trial.round_trips).p99;
        let half_load_p99_ratio = median(half.iter().map(|[one, other]| p99(one) / p99(other)));
        results.push(Comparison {
            traffic,
            ratio,
            half_load_p99_ratio,
            router: router?,
            baseline: baseline?,
        });
    }
    router_load.packets = Packets::new(options.payload);
    let limits = options.limits.then(|| {
        progress("overload, and the highest rate without loss");
        limits::measure(options, |pace| router_load.run(Traffic::Miss, pace))
    });
    let limits = limits.transpose()?;
    let idle_cpu = idle::share([router.pid(), status.dataplane_pid, status.control_pid], length);
    Ok(Report { io, options, against: against.map(Into::into), idle_cpu, limits, results })
}

/// Of one subject, from the pairs of runs at full load, half load and none.
fn figures(loads: [&[[Trial; 2]]; 3], subject: usize) -> Result<Figures> {
    let loads = loads.map(|pairs| pairs.iter().map(move |pair| &pair[subject]));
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

fn latency(nanoseconds: &Histogram<u64>) -> Latency {
    let [p50, p90, p99, p999] =
        [0.5, 0.9, 0.99, 0.999].map(|share| nanoseconds.value_at_quantile(share) as f64 / 1000.0);
    Latency { p50, p90, p99, p999 }
}
