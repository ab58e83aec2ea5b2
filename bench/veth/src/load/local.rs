//! The benchmark on one machine, over veth.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use cairn_config::allowed_cpus;
use cairn_memory::{Setup, Workload, median};
use cairn_tables::link::IoMode;

use super::baseline::Baseline;
use super::generator::{Generator, Pace, Trial};
use super::packets::Packets;
use super::replan::Replanner;
use super::rival::Rival;
use super::side::Side;
use super::{Comparison, Options, Replanning, Report, Traffic, hub, idle, limits, on_cpu, pin};
use cairn_lab::lab::RouterProcess;

/// The exchanges for which an engine is timed in each round.
const ENGINE_EXCHANGES: u64 = 100_000;
/// With a far producer, the PIT has room for so many exchanges a second.
const FASTEST: f64 = 2e6;
/// With a far producer, the path is filled for this many times the higher rate with a near one.
const HEADROOM: f64 = 1.2;

/// What the router is compared with.
enum Other {
    Baseline(Box<Baseline>),
    Rival { _running: Rival },
}

struct Bench<'a> {
    options: Options,
    delay: Duration,
    progress: &'a dyn Fn(&str),
    subject_cpu: usize,
    load_cpu: usize,
    /// For whatever else has work to do.
    spare_cpu: usize,
    router: RouterProcess,
    router_load: Generator,
    other: Other,
    other_load: Generator,
}

/// Runs `binary` as the router, and the shell command `against` in the baseline's place.
/// It pins the calling thread.
pub fn run(
    binary: &Path,
    kinds: &[Traffic],
    (options, against): (Options, Option<&str>),
    progress: impl Fn(&str),
) -> Result<Report> {
    run_far(binary, (kinds, Duration::ZERO), (options, against), progress)
}

/// The same, with a producer that takes `delay` to answer a miss.
pub fn run_far(
    binary: &Path,
    (kinds, delay): (&[Traffic], Duration),
    (options, against): (Options, Option<&str>),
    progress: impl Fn(&str),
) -> Result<Report> {
    let cpus = allowed_cpus();
    let [.., load_cpu, subject_cpu] = cpus[..] else {
        bail!("the benchmark needs two CPUs, one for the router and one for the load");
    };
    let sides =
        || Side::pair(options).context("the benchmark makes network namespaces; run it as root");
    let ([router_side, router_hosts], [other_side, other_hosts]) = (sides()?, sides()?);
    let router_load = Generator::new(&router_hosts, options.payload)?;
    let mut other_load = Generator::new(&other_hosts, options.payload)?;
    let folder = tempfile::Builder::new().prefix("cairn-").tempdir()?;
    let hub = kinds.contains(&Traffic::Greedy);
    let hub = hub.then(|| hub::config(folder.path(), &router_side.ends[1].link)).transpose()?;
    let [mut keys, tables] = hub.unwrap_or_default();
    if !delay.is_zero() {
        keys += &format!(
            "forwarding.max_pit_entries = {:.0}\n",
            (FASTEST * delay.as_secs_f64()).max(65536.0)
        );
    }
    let config = router_side.config(subject_cpu, [keys, tables]);
    let mut router = RouterProcess::spawn(binary, &config, Some(&router_side.namespace))?;
    let status = router.ready()?;
    let io = status.faces.iter().map(|face| face.io).max().unwrap_or(IoMode::Socket);
    let other = match against {
        Some(command) => {
            let mut rival = Rival::start(command, &other_side, subject_cpu)?;
            rival.ready(&mut other_load)?;
            Other::Rival { _running: rival }
        }
        None => Other::Baseline(Baseline::new(&other_side, subject_cpu, options.payload)?.into()),
    };
    pin(load_cpu)?;
    let (progress, spare_cpu) = (&progress, cpus[0]);
    let mut bench = Bench {
        options,
        delay,
        progress,
        subject_cpu,
        load_cpu,
        spare_cpu,
        router,
        router_load,
        other,
        other_load,
    };
    let results = kinds.iter().map(|&traffic| match traffic {
        Traffic::Miss | Traffic::Hit => bench.beside_other(traffic),
        Traffic::Greedy => bench.beside_prefixes(),
        Traffic::Replan => bench.beside_peace(),
    });
    let results = results.collect::<Result<_>>()?;
    let limits = limits::if_asked(options, &mut bench.router_load, progress)?;
    let pids = [bench.router.pid(), status.dataplane_pid, status.control_pid];
    let idle_cpu = idle::fraction(pids, options.length());
    let (against, producer_delay_ms) = (against.map(Into::into), delay.as_secs_f64() * 1e3);
    Ok(Report { io, options, producer_delay_ms, against, idle_cpu, limits, results })
}

impl Bench<'_> {
    fn beside_other(&mut self, traffic: Traffic) -> Result<Comparison> {
        let mut setup =
            Setup::new(if traffic == Traffic::Hit { Workload::Hit } else { Workload::Miss });
        setup.payload = self.options.payload;
        let mut rigs =
            if let Other::Baseline(_) = self.other { setup.start()? } else { Vec::new() };
        let mut engine_rates = Vec::new();
        let before = |number| {
            (self.progress)(&self.options.progress(traffic, number));
            for rig in &mut rigs {
                engine_rates.push(on_cpu(self.subject_cpu, || rig.run(ENGINE_EXCHANGES).rate()));
            }
        };
        let mut both = |pace| -> Result<[Trial; 2]> {
            let router = self.router_load.run(traffic, pace)?;
            let mut load = || self.other_load.run(traffic, pace);
            Ok(match &mut self.other {
                Other::Baseline(baseline) => [router, baseline.serve(traffic, load)?],
                Other::Rival { .. } => [router, load()?],
            })
        };
        let turns = self.options.take_turns(before, |pace| {
            if self.delay.is_zero() || traffic == Traffic::Hit || pace == Pace::warm_up() {
                return both(pace);
            }
            let near = both(Pace::window(self.options.window, self.options.length() / 4))?;
            both(pace.far(self.delay, HEADROOM * near[0].rate().max(near[1].rate())))
        })?;
        let mut comparison = turns.compare(traffic)?;
        let rates = comparison.baseline.runs.iter().zip(engine_rates);
        let ratios = rates.map(|(baseline, engine)| Ok(baseline / engine?));
        let ratios = ratios.collect::<Result<Vec<_>>>()?;
        comparison.engine_time_ratio = (!ratios.is_empty()).then(|| median(ratios.into_iter()));
        Ok(comparison)
    }

    /// `turn` runs the router's load twice.
    fn beside_itself(
        &mut self,
        traffic: Traffic,
        mut turn: impl FnMut(&mut Generator, Pace) -> Result<[Trial; 2]>,
    ) -> Result<Comparison> {
        let before = |number| (self.progress)(&self.options.progress(traffic, number));
        self.options.take_turns(before, |pace| turn(&mut self.router_load, pace))?.compare(traffic)
    }

    fn beside_prefixes(&mut self) -> Result<Comparison> {
        let payload = self.options.payload;
        self.beside_itself(Traffic::Greedy, |load, pace| {
            let mut under = |first| {
                load.packets = Packets::with_flat_names(first, payload);
                load.run(Traffic::Greedy, pace)
            };
            let trials = [under(b"greedy")?, under(b"prefix")?];
            load.packets = Packets::new(payload);
            Ok(trials)
        })
    }

    fn beside_peace(&mut self) -> Result<Comparison> {
        let (planner, cpu) = (Replanner::new(self.router.client())?, self.spare_cpu);
        let (options, mut times) = (self.options, Vec::new());
        let mut comparison = self.beside_itself(Traffic::Replan, |load, pace| {
            let mut run = || load.run(Traffic::Miss, pace);
            let (trial, took) = planner.during(cpu, &mut run)?;
            times.extend(took.into_iter().filter(|_| pace == options.full_load()));
            Ok([trial, run()?])
        })?;
        let steady_per_second = comparison.baseline.exchanges_per_second / 2.0;
        let pace = Pace::rate(steady_per_second, options.length() * options.pairs as u32);
        let (steady, _) = planner.during(cpu, || self.router_load.run(Traffic::Miss, pace))?;
        comparison.replanning = Some(Replanning {
            install_ms: median(times.into_iter()),
            steady_per_second,
            steady_loss: steady.lost as f64 / steady.sent.max(1) as f64,
            shares_cpu: cpu == self.load_cpu,
        });
        Ok(comparison)
    }
}
