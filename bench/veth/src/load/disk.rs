//! `cairn bench --disk`: disk hits beside `fio`'s reads, and memory hits with the tier on and off.
//!
//! Two routers are given the same packets, and one has a disk tier. The consumer goes round the
//! content in a shuffled order, so LRU has evicted each packet from memory before its next turn.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use cairn_admin::Status;
use cairn_client::interrupt;
use cairn_config::allowed_cpus;
use cairn_lab::Refusal;
use cairn_lab::lab::RouterProcess;
use cairn_memory::median;
use cairn_tables::Counter;
use cairn_tables::link::IoMode;
use rustix::thread::{CpuSet, Pid, sched_setaffinity};
use serde::Serialize;
use tempfile::TempDir;

use super::catalogue::Catalogue;
use super::fio::{Fio, FioReads};
use super::generator::{Generator, Pace, Trial};
use super::packets::{FIRST, Packets};
use super::side::Side;
use super::{Options, idle, pin};

/// The content is this many times what memory holds.
const OVER_MEMORY: usize = 20;
/// A record is this header and the packet, at a multiple of `RECORD_ALIGN`.
const RECORD_HEADER: usize = 24;
const RECORD_ALIGN: usize = 32;
/// The fill sends so many packets, and then waits until `BACKLOG` bytes at most are unwritten.
const FILL_STEP: u64 = 8192;
const BACKLOG: u64 = 16 << 20;
const FILL_ATTEMPTS: usize = 3;
/// The tier has flushed its last block after so long.
const FLUSH: Duration = Duration::from_secs(4);
/// How long the disk may take over one step.
const PATIENCE: Duration = Duration::from_secs(60);
/// After a run, the worker has shown its counters and stopped polling by then.
const REST: Duration = Duration::from_millis(50);
/// A lost Interest takes up the window for long, so a rate says little beyond this fraction.
const MAX_LOSS: f64 = 0.001;

/// The runs of one subject.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rates {
    /// The median of `runs`.
    pub per_second: f64,
    /// Each run's rate.
    pub runs: Vec<f64>,
}

impl Rates {
    fn of(runs: impl IntoIterator<Item = f64>) -> Self {
        let runs = Vec::from_iter(runs);
        Self { per_second: median(runs.iter().copied()), runs }
    }

    /// The median over the pairs of runs.
    fn over(&self, other: &Self) -> f64 {
        median(self.runs.iter().zip(&other.runs).map(|(one, other)| one / other))
    }
}

/// Where the threads ran.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct DiskCpus {
    /// That of each router's one worker.
    pub worker: usize,
    /// That of the consumer.
    pub load: usize,
    /// That of the thread `disk`, and of `fio` in its turns. It is the load's if there is no third.
    pub disk: usize,
}

/// The router with the tier, asked for all of the content.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DiskHits {
    /// Only what the router counted as `disk_hits`.
    pub hits: Rates,
    /// The median, over the rounds, of that rate over `fio`'s.
    pub fio_ratio: Option<f64>,
    /// The same router's hits in memory, in the same rounds.
    pub worker_limit: Rates,
    /// The median, over the rounds, of the disk's rate over that.
    pub worker_limit_ratio: f64,
    /// The fraction of the answers that were disk hits.
    pub from_disk: f64,
    /// The fraction of the Interests that got no answer.
    pub loss: f64,
    /// What the data plane read from the device for each hit, if the kernel says.
    pub read_bytes_per_hit: Option<f64>,
    /// The CPU time of the thread `disk` for each hit, if the kernel says.
    pub disk_thread_us_per_hit: Option<f64>,
    /// The same of the worker, with the time for which it polls.
    pub worker_us_per_hit: Option<f64>,
    /// The memory that the index takes for each packet on the disk.
    pub index_bytes_per_packet: f64,
}

/// Both routers, asked for what they have in memory.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MemoryHits {
    /// The median, over the pairs of runs, of the rate with the tier over the rate without.
    pub ratio: f64,
    /// The router with the tier.
    pub tier_on: Rates,
    /// The other.
    pub tier_off: Rates,
}

/// What `cairn bench --disk --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DiskReport {
    /// The router's mode.
    pub io: IoMode,
    /// What was asked for.
    #[serde(flatten)]
    pub options: Options,
    /// Those of the content.
    pub packets: usize,
    /// How many fit in memory.
    pub memory_packets: usize,
    /// Those of the content's records, and of `fio`'s file.
    pub bytes: u64,
    /// Where the threads ran.
    pub cpus: DiskCpus,
    /// There was no third CPU, so the thread `disk` and the load had one between them.
    pub shares_cpu: bool,
    /// Hits on the disk.
    pub disk: DiskHits,
    /// `None` if `fio` is not installed.
    pub fio: Option<FioReads>,
    /// Hits in memory.
    pub memory: MemoryHits,
}

/// A router and its load.
struct Subject {
    router: RouterProcess,
    load: Generator,
    started: Status,
    _sides: [Side; 2],
}

/// One run, and what the router spent on it.
struct Run {
    trial: Trial,
    disk_hits: u64,
    /// As [`Subject::costs`] has them.
    costs: [Option<u64>; 3],
}

fn count(status: &Status, counter: Counter) -> u64 {
    status.counters.get(counter.name()).copied().unwrap_or(0)
}

impl Subject {
    fn start(binary: &Path, options: Options, cpu: usize, keys: String) -> Result<Self> {
        let sides = Side::pair(options)
            .context("the benchmark makes network namespaces; run it as root")?;
        let [side, hosts] = &sides;
        let load = Generator::new(hosts, options.payload)?;
        let config = side.config(cpu, [keys, String::new()]);
        let mut router = RouterProcess::spawn(binary, &config, Some(&side.namespace))?;
        Ok(Self { started: router.ready()?, router, load, _sides: sides })
    }

    /// Fails if the disk has.
    fn status(&self) -> Result<Status> {
        interrupt::check()?;
        let status = self.router.client().status()?;
        if let Some(fault) = status.store.disk.as_ref().and_then(|disk| disk.fault.as_ref()) {
            bail!("the router cannot use the disk: {fault}");
        }
        Ok(status)
    }

    fn wait_until(&self, what: &str, is_done: impl Fn(&Status) -> bool) -> Result<()> {
        let start = Instant::now();
        while !is_done(&self.status()?) {
            ensure!(start.elapsed() < PATIENCE, "the disk tier takes too long to {what}");
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    /// The data plane's thread of this name, and its folder in `/proc`.
    fn thread(&self, name: &str) -> Option<(Pid, PathBuf)> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.started.dataplane_pid)).ok()?;
        let thread = threads.flatten().find(|thread| {
            fs::read_to_string(thread.path().join("comm")).is_ok_and(|it| it.trim_end() == name)
        })?;
        Some((Pid::from_raw(thread.file_name().to_str()?.parse().ok()?)?, thread.path()))
    }

    fn pin_disk_thread(&self, cpu: usize) -> Result<()> {
        let (thread, _) = self.thread("disk").context("the data plane has no thread `disk`")?;
        let mut only = CpuSet::new();
        only.set(cpu);
        sched_setaffinity(Some(thread), &only).with_context(|| format!("cannot run on CPU {cpu}"))
    }

    /// So far: the bytes read from devices, and the nanoseconds of the thread `disk` and of the
    /// worker.
    fn costs(&self) -> [Option<u64>; 3] {
        let io = fs::read_to_string(format!("/proc/{}/io", self.started.dataplane_pid));
        let read = |line: &str| line.strip_prefix("read_bytes: ")?.parse().ok();
        let time = |name| idle::time_of_thread(&self.thread(name)?.1).ok();
        [io.ok().and_then(|it| it.lines().find_map(read)), time("disk"), time("worker-0")]
    }

    /// Fetches so many `packets` from the producer, no faster than the disk takes them.
    fn fill(&mut self, packets: usize, record: usize, yields: bool) -> Result<()> {
        let mut names = Catalogue::in_order(0..packets);
        for _ in 0..FILL_ATTEMPTS {
            let (unwritten, mut lost) = (count(&self.status()?, Counter::DiskUnwritten), 0);
            let mut left = names.len();
            while left > 0 && lost == 0 {
                let pace = Pace { most: left.min(FILL_STEP), yields, ..Pace::warm_up() };
                let trial = self.load.ask_for(&mut names, pace)?;
                (left, lost) = (left - trial.sent, trial.lost);
                self.wait_until("write", |status| {
                    let stored = count(status, Counter::DiskStored) * record as u64;
                    stored <= count(status, Counter::DiskWritten) + BACKLOG
                })?;
            }
            std::thread::sleep(REST);
            if lost == 0 && count(&self.status()?, Counter::DiskUnwritten) == unwritten {
                return Ok(());
            }
            names = Catalogue::in_order(0..packets);
        }
        bail!("the router loses packets while its store is filled\n{}", self.router.log())
    }

    /// Fails unless nearly every Interest gets its Data, and all Data is right.
    fn run(&mut self, names: &mut Catalogue, pace: Pace) -> Result<Run> {
        let (before, costs_before) = (self.status()?, self.costs());
        let trial = self.load.ask_for(names, pace)?;
        let costs = self.costs();
        std::thread::sleep(REST);
        let after = self.status()?;
        let added = |counter| count(&after, counter).saturating_sub(count(&before, counter));
        ensure!(trial.wrong == 0, "some Data had wrong bytes");
        ensure!(
            trial.lost as f64 <= MAX_LOSS * trial.sent as f64,
            "{} of {} Interests got no answer, and {} passed the disk by as too slow; \
             try a smaller `--window`",
            trial.lost,
            trial.sent,
            added(Counter::DiskLate)
        );
        let costs = std::array::from_fn(|at| costs[at]?.checked_sub(costs_before[at]?));
        Ok(Run { trial, disk_hits: added(Counter::DiskHits), costs })
    }

    /// The same after so many Interests that do not count, which decide what is in memory.
    fn run_after(&mut self, most: u64, names: &mut Catalogue, pace: Pace) -> Result<Run> {
        self.run(names, Pace { most, length: PATIENCE, ..pace })?;
        self.run(names, pace)
    }

    fn memory_rate(&mut self, names: &mut Catalogue, pace: Pace) -> Result<f64> {
        let run = self.run_after(names.len(), names, pace)?;
        ensure!(run.disk_hits == 0, "packets that fit in memory were read from the disk");
        Ok(run.trial.rate())
    }
}

impl DiskHits {
    fn new(runs: &[Run], worker_limit: Rates, fio: Option<&FioReads>, status: &Status) -> Self {
        let answers = |run: &Run| run.trial.round_trips.len();
        let rate = |run: &Run| run.trial.rate() * run.disk_hits as f64 / answers(run).max(1) as f64;
        let hits = Rates::of(runs.iter().map(rate));
        let sum = |count: fn(&Run) -> u64| runs.iter().map(count).sum::<u64>() as f64;
        let [read, disk, worker] = [0, 1, 2].map(|at| {
            let per_hit = |run: &Run| Some(run.costs[at]? as f64 / run.disk_hits.max(1) as f64);
            Some(median(runs.iter().map(per_hit).collect::<Option<Vec<_>>>()?.into_iter()))
        });
        Self {
            fio_ratio: fio.map(|fio| hits.over(&fio.reads)),
            worker_limit_ratio: hits.over(&worker_limit),
            hits,
            worker_limit,
            from_disk: sum(|run| run.disk_hits) / sum(answers).max(1.0),
            loss: sum(|run| run.trial.lost) / sum(|run| run.trial.sent).max(1.0),
            read_bytes_per_hit: read,
            disk_thread_us_per_hit: disk.map(|it| it / 1e3),
            worker_us_per_hit: worker.map(|it| it / 1e3),
            index_bytes_per_packet: count(status, Counter::DiskIndexBytes) as f64
                / count(status, Counter::DiskStored).max(1) as f64,
        }
    }
}

/// A temporary folder in `parent`, with room for so many `bytes`.
fn subfolder(parent: &Path, bytes: u64) -> Result<TempDir> {
    let refuse = |why: String| Refusal(format!("cannot measure in {}: {why}", parent.display()));
    let unwritable = |_| refuse("it is not a writable folder; give `--disk` one that is".into());
    let parent = parent.canonicalize().map_err(unwritable)?;
    ensure!(parent.to_str().is_some(), refuse("a config can hold only a path in UTF-8".into()));
    let folder =
        tempfile::Builder::new().prefix("cairn-").tempdir_in(parent).map_err(unwritable)?;
    let space = rustix::fs::statvfs(folder.path())?;
    let [free, needed] = [space.f_bavail * space.f_frsize, bytes].map(|it| it / 1_000_000);
    let why = format!("{free} MB are free, and {needed} MB are needed; lower `--packets`");
    ensure!(free > needed, refuse(why));
    Ok(folder)
}

/// Runs `binary` as both routers, with so many `packets` in a temporary subfolder of `folder`.
/// It pins the calling thread.
pub fn run_disk(
    binary: &Path,
    (folder, packets): (&Path, usize),
    options: Options,
    progress: impl Fn(&str),
) -> Result<DiskReport> {
    let packet = Packets::new(options.payload).data(FIRST).len();
    let record = (RECORD_HEADER + packet).next_multiple_of(RECORD_ALIGN);
    let (bytes, memory_packets) = ((packets * record) as u64, packets / OVER_MEMORY);
    // The tier's files, which come to a little more than the content, and `fio`'s.
    let folder = subfolder(folder, bytes * 9 / 4)?;
    let allowed = allowed_cpus();
    let cpus = match allowed[..] {
        [.., disk, load, worker] => DiskCpus { worker, load, disk },
        [load, worker] => DiskCpus { worker, load, disk: load },
        _ => bail!("the benchmark needs two CPUs, one for the router and one for the load"),
    };
    let shares_cpu = cpus.disk == cpus.load;

    let store = format!("store.capacity = {memory_packets}\n");
    let path = toml::Value::from(&*folder.path().join("store").to_string_lossy());
    // With room to spare, the tier deletes nothing and writes nothing again.
    let limit = 2 * bytes + BACKLOG;
    let tier = format!("{store}store.disk_path = {path}\nstore.disk_bytes = {limit}\n");
    let mut on = Subject::start(binary, options, cpus.worker, tier)?;
    let mut off = Subject::start(binary, options, cpus.worker, store)?;
    on.wait_until("start", |status| status.store.disk.as_ref().is_some_and(|it| !it.loading))?;
    on.pin_disk_thread(cpus.disk)?;
    pin(cpus.load)?;

    progress(&format!("writing {} MB", bytes / 1_000_000));
    // The packets after the content push the last of it out of memory, and stay there.
    on.fill(packets + memory_packets, record, shares_cpu)?;
    let flushed = Instant::now() + FLUSH;
    off.fill(packets + memory_packets, record, false)?;
    let fio = Fio::new(folder.path(), cpus.disk, bytes, [record, options.window])?;
    on.wait_until("flush", |_| Instant::now() >= flushed)?;
    let mut content = Catalogue::shuffled(0..packets);
    let mut popular = Catalogue::shuffled(packets + memory_packets / 5..packets + memory_packets);
    let pace = Pace { has_producer: false, ..options.full_load() };

    // This comes first, while both routers have their packets in the same places in memory.
    let (mut with, mut without) = (Vec::new(), Vec::new());
    for number in 1..=options.pairs {
        progress(&format!("memory hits, round {number} of {}", options.pairs));
        with.push(on.memory_rate(&mut popular, pace)?);
        without.push(off.memory_rate(&mut popular, pace)?);
    }
    drop(off);
    let [tier_on, tier_off] = [with, without].map(Rates::of);
    let memory = MemoryHits { ratio: tier_on.over(&tier_off), tier_on, tier_off };

    let (mut runs, mut reads, mut limits) = (Vec::new(), Vec::new(), Vec::new());
    for number in 1..=options.pairs {
        progress(&format!("disk hits, round {number} of {}", options.pairs));
        let from_disk = Pace { yields: shares_cpu, ..pace };
        runs.push(on.run_after(memory_packets as u64, &mut content, from_disk)?);
        reads.extend(fio.as_ref().map(|fio| fio.read(options.length())).transpose()?);
        limits.push(on.memory_rate(&mut popular, pace)?);
    }
    let fio = fio.map(|fio| fio.report(Rates::of(reads)));
    let disk = DiskHits::new(&runs, Rates::of(limits), fio.as_ref(), &on.status()?);
    let io = on.started.faces.iter().map(|face| face.io).max().unwrap_or(IoMode::Socket);
    Ok(DiskReport {
        io,
        options,
        packets,
        memory_packets,
        bytes,
        cpus,
        shares_cpu,
        disk,
        fio,
        memory,
    })
}
