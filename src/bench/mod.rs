//! `cairn bench`: how close a router comes to a forwarder that does nothing.

use std::panic::resume_unwind;
use std::path::PathBuf;
use std::time::Duration;

use cairn_bench::load::{self, Figures, Options, RemoteLink, Traffic};
use clap::builder::RangedU64ValueParser;
use serde::Serialize;

use crate::output;
use crate::target::BadArgument;
use crate::units;

mod disk;
mod engine;
mod text;

const SWEEP: [usize; 5] = [8, 128, 512, 1024, Options::MAX_PAYLOAD];

fn between(least: usize, most: usize) -> RangedU64ValueParser<usize> {
    (least as u64..=most as u64).into()
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kinds {
    Miss,
    Hit,
    Both,
    Greedy,
    Replan,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Role {
    Router,
    Forwarder,
    Responder,
}

/// What an engine that is fed from memory does not take.
const OF_LINKS: [&str; 7] = ["traffic", "window", "against", "sweep", "limits", "udp", "link"];
/// What the side that is measured does not take.
const OF_LOAD: [&str; 11] = [
    "traffic", "sweep", "chart", "limits", "window", "seconds", "pairs", "json", "udp", "against",
    "engine",
];
/// What the benchmark of the disk tier does not take.
const NOT_OF_DISK: [&str; 11] = [
    "traffic",
    "sweep",
    "chart",
    "limits",
    "producer_delay",
    "against",
    "link",
    "be",
    "pcap",
    "engine",
    "large",
];

/// Measure a router over veth, beside a forwarder that does no NDN work (needs root)
#[derive(clap::Args)]
pub struct Args {
    /// New names, names in the store, one after the other, flat names beside routed ones, or new
    /// names while a large plan is installed every second
    #[arg(long, default_value = "both")]
    traffic: Kinds,
    /// Bytes of content in each Data packet
    #[arg(long, default_value_t = 1024, value_parser = units::bytes(8..=Options::MAX_PAYLOAD))]
    payload: usize,
    /// Measure at five payloads from 8 to 1400 bytes
    #[arg(long, conflicts_with = "payload")]
    sweep: bool,
    /// With --sweep: draw the rates into this SVG file
    #[arg(long, value_name = "FILE", requires = "sweep")]
    #[arg(conflicts_with_all = ["payload", "link", "engine"])]
    chart: Option<PathBuf>,
    /// Also overload the router, and search for the highest rate at which it loses nothing
    #[arg(long)]
    limits: bool,
    /// Interests under way at once
    #[arg(long, default_value_t = 256, value_parser = between(1, Options::MAX_WINDOW))]
    window: usize,
    /// With misses: the producer holds each Interest for this long, as a far one would
    #[arg(long, value_name = "DURATION", value_parser = units::duration(0.001..=0.25))]
    #[arg(conflicts_with_all = ["link", "engine"])]
    producer_delay: Option<Duration>,
    /// The length of each run
    #[arg(long, default_value_t = 1.0, value_parser = units::seconds(0.01..=600.0))]
    seconds: f64,
    /// Runs of the router, each followed by one of the baseline
    #[arg(long, default_value_t = 5, value_parser = between(1, 1000))]
    pairs: usize,
    /// A shell command that runs another forwarder, to take the baseline's place
    #[arg(long, value_name = "COMMAND")]
    against: Option<String>,
    /// Use UDP faces, and not Ethernet ones
    #[arg(long)]
    udp: bool,
    /// Twice, for the consumer's link and the producer's: send the load through these interfaces to
    /// another machine, whose ends have these addresses
    #[arg(long, value_name = "INTERFACE=MAC", conflicts_with_all = ["against", "udp", "sweep"])]
    link: Vec<RemoteLink>,
    /// With --link: be that other machine, as Cairn or as the baseline for misses or for hits
    #[arg(long, value_name = "ROLE", requires = "link", conflicts_with_all = OF_LOAD)]
    be: Option<Role>,
    /// With the --link of that other machine: write its load as pcap files into this folder
    #[arg(long, value_name = "FOLDER", requires = "link", conflicts_with = "be")]
    #[arg(conflicts_with_all = OF_LOAD)]
    pcap: Option<PathBuf>,
    /// Measure the engine alone, fed from memory (needs no root)
    #[arg(long, conflicts_with_all = OF_LINKS)]
    engine: bool,
    /// With --engine: the routes and the stored packets of the large router
    #[arg(conflicts_with_all = OF_LINKS)]
    #[arg(long, value_name = "N", requires = "engine", value_parser = between(1000, 10_000_000))]
    large: Option<usize>,
    /// Measure the disk tier in a temporary subfolder of this one: its hits beside fio's random
    /// reads, and hits in memory with the tier on and off
    #[arg(long, value_name = "FOLDER", conflicts_with_all = NOT_OF_DISK)]
    disk: Option<PathBuf>,
    /// With --disk: the packets on the disk, of which memory holds a twentieth [default: 400000]
    #[arg(long, value_name = "N", requires = "disk", conflicts_with_all = NOT_OF_DISK)]
    #[arg(value_parser = between(10_000, 100_000_000))]
    packets: Option<usize>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Args {
    fn kinds(&self) -> Result<&'static [Traffic], BadArgument> {
        let refuse = |why: &str| Err(BadArgument(why.into()));
        match self.traffic {
            Kinds::Hit | Kinds::Greedy | Kinds::Replan if self.producer_delay.is_some() => {
                refuse("only misses have a far producer; use `--traffic miss`")
            }
            _ if self.producer_delay.is_some_and(|it| self.seconds < 10.0 * it.as_secs_f64()) => {
                refuse("a run must last ten times the producer's delay; raise `--seconds`")
            }
            Kinds::Miss => Ok(&[Traffic::Miss]),
            Kinds::Hit => Ok(&[Traffic::Hit]),
            Kinds::Both => Ok(&[Traffic::Miss, Traffic::Hit]),
            _ if self.against.is_some() || !self.link.is_empty() => {
                refuse("this traffic has a baseline of its own; leave out `--against` and `--link`")
            }
            Kinds::Greedy if self.udp => {
                refuse("flat names are measured over Ethernet; leave out `--udp`")
            }
            Kinds::Greedy => Ok(&[Traffic::Greedy]),
            Kinds::Replan => Ok(&[Traffic::Replan]),
        }
    }

    /// Prints a report for each payload. `figures` are those of which no answer may be wrong.
    fn measure<R: Serialize + Send>(
        &self,
        run: impl Fn(Options) -> anyhow::Result<R> + Sync,
        describe: fn(&R) -> String,
        figures: fn(&R) -> Vec<&Figures>,
    ) -> anyhow::Result<Vec<R>> {
        let &Self { window, seconds, pairs, udp, limits, .. } = self;
        let run = |&payload: &usize| {
            // A run leaves its thread with one CPU.
            let run = || run(Options { payload, window, seconds, pairs, udp, limits });
            std::thread::scope(|scope| scope.spawn(run).join())
                .unwrap_or_else(|panic| resume_unwind(panic))
        };
        let payloads = if self.sweep { &SWEEP[..] } else { &[self.payload] };
        let reports = payloads.iter().map(run).collect::<anyhow::Result<Vec<_>>>()?;
        match (self.json, self.sweep) {
            (true, true) => output::json(&serde_json::json!({ "sweep": reports })),
            (true, false) => output::json(&reports[0]),
            (false, _) => output::print(Vec::from_iter(reports.iter().map(describe)).join("\n\n")),
        }?;
        let is_right = reports.iter().flat_map(figures).all(|it| it.wrong == 0);
        anyhow::ensure!(is_right, "some Data had wrong bytes");
        Ok(reports)
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if args.engine {
        return engine::run(&args);
    }
    output::check(&args.chart)?;
    cairn_client::interrupt::catch()?;
    let (kinds, binary) = (args.kinds()?, std::env::current_exe()?);
    let progress = |line: &str| output::note(line);
    if let Some(folder) = &args.disk {
        return disk::run(&args, &binary, folder);
    }
    if args.link.is_empty() {
        let traffic = (kinds, args.producer_delay.unwrap_or_default());
        let reports = args.measure(
            |options| load::run_far(&binary, traffic, (options, args.against.as_deref()), progress),
            text::local,
            |report| report.results.iter().map(|it| &it.router).collect(),
        )?;
        return args
            .chart
            .iter()
            .try_for_each(|it| output::save(it, text::chart(&reports).as_bytes()));
    }
    let links = args.link[..].try_into().map_err(|_| {
        BadArgument("give `--link` twice: for the consumer's side, then the producer's".into())
    })?;
    if let Some(folder) = &args.pcap {
        return load::write_pcaps(folder, links, args.payload);
    }
    let role = match args.be {
        Some(Role::Router) => load::Role::Router,
        Some(Role::Forwarder) => load::Role::Forwarder,
        Some(Role::Responder) => load::Role::Responder,
        None => {
            return args
                .measure(
                    |options| load::drive(links, kinds, options, progress),
                    text::remote,
                    |report| report.results.iter().map(|it| &it.router).collect(),
                )
                .map(drop);
        }
    };
    load::serve(&binary, links, (role, args.payload), || progress("ready; stop it with Ctrl-C"))
}
