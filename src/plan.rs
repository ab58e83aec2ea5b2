//! `cairn plan`: decides what each router of a scenario caches.

mod table;
mod watcher;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use cairn_client::interrupt;
use cairn_input::InputError;
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Options, Plan, PlanError, plan_with};
use cairn_report::Contender;

pub use self::watcher::Watcher;
use crate::target::BadArgument;
use crate::units;
use crate::{output, scenario};

/// What each other algorithm gets in a report, unless the run has a time limit of its own.
const TIME_FOR_A_RIVAL: Duration = Duration::from_secs(30);

/// Decide what each router of a scenario caches. Ctrl-C gives the best plan so far
#[derive(clap::Args)]
pub struct Args {
    /// The scenario's TOML file
    scenario: PathBuf,
    /// local, lpc, apc, dicc, fin, nccm, optimal or auto
    #[arg(long, short, default_value_t)]
    algorithm: Algorithm,
    /// Return the best plan found by then [default: 60 for optimal, else none]
    #[arg(long, value_name = "DURATION", value_parser = units::duration(1e-9..=1e9))]
    time_limit: Option<Duration>,
    /// For optimal: the most routers that may hold one object
    #[arg(long, value_name = "K")]
    copies: Option<u32>,
    /// For fin and optimal: the hops within which routers cooperate [default: the scenario's]
    #[arg(long, value_name = "HOPS")]
    radius: Option<u32>,
    /// For auto: the plan in force, from which content moves only where that pays
    #[arg(long, value_name = "PLAN")]
    from: Option<PathBuf>,
    /// The requests over which a move must pay for itself [default: the scenario's]
    #[arg(long, value_name = "REQUESTS", requires = "from")]
    horizon: Option<f64>,
    /// The fraction by which a new copy must also beat the one that it replaces [default: 0.2]
    #[arg(long, value_name = "FRACTION", requires = "from")]
    margin: Option<f64>,
    /// The requests from which demand was counted, or inf if it is exact [default: those of a
    /// trace or of a table of counts]
    #[arg(long, value_name = "REQUESTS", requires = "from")]
    samples: Option<f64>,
    /// Count only a trace's warm-up, so that `cairn sim` can measure the plan on the rest
    #[arg(long)]
    warmup_only: bool,
    /// Print the whole plan as JSON, which `cairn install` and `cairn sim` take
    #[arg(long)]
    json: bool,
    /// Write one self-contained page with the placement, the convergence and other algorithms
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// The other algorithms in the report
    #[arg(long, value_name = "ALGORITHMS", value_delimiter = ',', requires = "report")]
    #[arg(default_value = "local,lpc,apc,dicc,fin,auto")]
    compare: Vec<Algorithm>,
}

pub fn blame(scenario: &Scenario, error: PlanError) -> anyhow::Error {
    match error {
        PlanError::Option(message) => BadArgument(message).into(),
        error => InputError::new(scenario.path(), None, error.to_string()).into(),
    }
}

/// Reads a scenario, and says what of it a plan leaves out.
pub fn read(path: &std::path::Path) -> Result<Scenario, InputError> {
    let scenario = scenario::read(path)?;
    scenario::warn_if_cacheless(&scenario);
    if scenario.drifts() {
        scenario::warn(&scenario, "popularity drifts, and the plan is for how it starts");
    }
    if !scenario.catalogue().is_wanted_whole() {
        scenario::warn(&scenario, "the plan and its figures take no account of `within`");
    }
    Ok(scenario)
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut scenario = read(&args.scenario)?;
    if args.warmup_only {
        let why = "the trace has no warm-up; set `warmup` under [demand]";
        scenario = scenario.before_measuring().ok_or(InputError::new(&args.scenario, None, why))?;
    }
    let mut options = Options::default();
    (options.copies, options.radius, options.samples) = (args.copies, args.radius, args.samples);
    (options.time_limit, options.horizon, options.margin) =
        (args.time_limit, args.horizon, args.margin);
    if let Some(path) = &args.from {
        let plan = options.from.insert(Plan::read(path)?);
        output::warn(plan.strangers(&scenario).map(|it| InputError::new(path, None, it)));
    }
    output::check(&args.report)?;
    interrupt::catch_once()?;
    let run = |algorithm: Algorithm, options: &Options| {
        let (watcher, start) = (Watcher::new(algorithm), Instant::now());
        let plan = plan_with(&scenario, algorithm, options, &|progress| watcher.see(progress))?;
        Ok(Contender::new(plan, start.elapsed(), watcher.history()))
    };
    let chosen = run(args.algorithm, &options).map_err(|error| blame(&scenario, error))?;
    output::warn(chosen.plan.caveat());
    match args.json {
        true => output::json(&chosen.plan)?,
        false => output::print(table::Table { scenario: &scenario, plan: &chosen.plan })?,
    }
    let Some(path) = &args.report else { return Ok(()) };
    let (mut rivals, mut options) = (Vec::new(), Options::default());
    options.time_limit = args.time_limit.or(Some(TIME_FOR_A_RIVAL));
    for &algorithm in Algorithm::ALL.iter().filter(|it| args.compare.contains(it)) {
        if algorithm != args.algorithm && !interrupt::has_come() {
            match run(algorithm, &options) {
                Ok(rival) => rivals.push(rival),
                Err(why) => {
                    output::warn([format_args!("the report leaves out {algorithm}: {why}")])
                }
            }
        }
    }
    output::save(path, cairn_report::planning(&scenario, &chosen, &rivals).as_bytes())
}
