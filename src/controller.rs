//! `cairn controller`: plans a running network's caches and routes.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use cairn_admin::Coefficients;
use cairn_client::interrupt::Interrupted;
use cairn_controller::{self as controller, News, Round, Settings, Window};
use cairn_plan::Algorithm;

use crate::embedding_config::Choices;
use crate::target::{BadArgument, Target};
use crate::units::{ANY_DURATION, duration};
use crate::{key, output};

const PAGE_ADDRESS: &str = "127.0.0.1:9637";

/// Measure demand, plan the caches and give routes, for all routers that one of them can reach
#[derive(clap::Args)]
pub struct Args {
    /// The file that `cairn key controller` made
    #[arg(long, value_name = "FILE", default_value = key::CONTROLLER_FILE)]
    key: PathBuf,
    /// local, lpc, apc, dicc, fin, nccm, optimal or auto
    #[arg(long, short, default_value_t)]
    algorithm: Algorithm,
    /// The longest time from one plan to the next [default: 30]
    #[arg(long, value_name = "DURATION", value_parser = duration(ANY_DURATION), conflicts_with = "once")]
    period: Option<Duration>,
    /// Plan once, wait until the routers have fetched their assignments, and end
    #[arg(long)]
    once: bool,
    /// Give routes, and leave the caches alone
    #[arg(long, conflicts_with_all = ["algorithm", "save"])]
    routes_only: bool,
    /// For fin and optimal: the hops within which routers cooperate
    #[arg(long)]
    radius: Option<u32>,
    /// For nccm: `chosen` coefficients are sure to decode, and `random` ones nearly always do
    #[arg(long, value_name = "chosen|random")]
    coefficients: Option<Coefficients>,
    /// From an origin's router on to the origin [default: what the routers announce]
    #[arg(long, value_name = "COST")]
    origin_cost: Option<f64>,
    /// The most prefixes that every router is given. They ask about the others [default: 65536]
    #[arg(long, value_name = "COUNT")]
    routes: Option<usize>,
    /// Keep the latest plan in a file, as `cairn plan --json` prints it
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Serve a live, read-only page of the network and its /metrics, at an address or a port of loopback [default:
    /// 127.0.0.1:9637]
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = PAGE_ADDRESS)]
    #[arg(value_parser = address, conflicts_with = "once")]
    http: Option<SocketAddr>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    embedding: Choices,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.parse().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    port.or_else(|_| text.parse())
        .map_err(|_| format!("write a port, or an address such as {PAGE_ADDRESS}"))
}

fn serve_page(address: SocketAddr) -> anyhow::Result<Window> {
    let listener = TcpListener::bind(address).map_err(|error| {
        BadArgument(format!("cannot listen on {address}: {error}; give --http another address"))
    })?;
    output::note(format_args!("the page is at http://{}/", listener.local_addr()?));
    let window = Window::default();
    controller::serve_page(listener, window.clone())?;
    Ok(window)
}

fn settings(args: &Args) -> Result<Settings, BadArgument> {
    let (mut settings, algorithm) = (Settings::default(), args.algorithm);
    if args.radius.is_some() && !matches!(algorithm, Algorithm::Fin | Algorithm::Optimal) {
        return Err(BadArgument(
            "only `fin` and `optimal` have a radius; choose one of them".into(),
        ));
    }
    if args.coefficients.is_some() && algorithm != Algorithm::Nccm {
        return Err(BadArgument("only `nccm` has coefficients; choose it".into()));
    }
    let origin_cost = args.origin_cost.map(cairn_model::check_cost).transpose();
    settings.origin_cost =
        origin_cost.map_err(|why| BadArgument(format!("--origin-cost: {why}")))?;
    settings.algorithm = (!args.routes_only).then_some(algorithm);
    settings.period = args.period.or(settings.period).filter(|_| !args.once);
    (settings.radius, settings.coefficients) = (args.radius, args.coefficients.unwrap_or_default());
    settings.routes = args.routes.unwrap_or(settings.routes);
    settings.embedding = args.embedding.applied_to(settings.embedding);
    Ok(settings)
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (mut settings, key) = (settings(&args)?, key::read_controller(&args.key)?);
    let transport = args.target.transport()?;
    output::check(&args.save)?;
    settings.window = args.http.map(serve_page).transpose()?;
    cairn_client::interrupt::catch()?;
    cairn_control::log::start("controller", Default::default());
    let report = |round: &Round| {
        if let Some((path, plan)) = args.save.as_ref().zip(round.plan.as_ref()) {
            output::save(path, (serde_json::to_string_pretty(plan)? + "\n").as_bytes())?;
        }
        output::print(if args.target.json {
            serde_json::to_string(round)?
        } else {
            describe(round)
        })
    };
    let mut failure = Ok(());
    let result = controller::run_by(&transport, &key, &settings, &mut |news| match news {
        News::Round(round) if args.once => failure = report(round),
        News::Round(round) => report(round).unwrap_or_else(|error| tracing::warn!("{error:#}")),
        News::Warning(warning) => tracing::warn!("{warning}"),
        _ => {}
    });
    result.or_else(
        |error| if error.is::<Interrupted>() && !args.once { Ok(()) } else { Err(error) },
    )?;
    failure
}

/// To follow a count of routers. Empty if none is missing.
pub fn missing(names: &[String]) -> String {
    match names.len() {
        0 => String::new(),
        count @ 9.. => format!(" (missing: {} and {} more)", names[..8].join(", "), count - 8),
        _ => format!(" (missing: {})", names.join(", ")),
    }
}

fn describe(round: &Round) -> String {
    let Round { routers, reported, prefixes, objects, requests, changed, moved, .. } = round;
    let (routers, missing) = (routers + round.missing.len(), missing(&round.missing));
    let savings = round.savings.filter(|it| it.hit_rate.is_some());
    let savings =
        savings.map(|it| format!("; {}", crate::status::describe_savings(&it))).unwrap_or_default();
    let seen = format!(
        "{reported} of {routers} routers{missing}, {prefixes} prefixes, {requests:.0} requests for {objects} objects{savings}"
    );
    let Some(rate) = round.byte_hit_rate else { return seen + "; no new plan" };
    let worth = match (round.pinned_fraction, round.expected_hit_rate) {
        (Some(0.0), _) => "pinned nothing, as ordinary caching does better on this demand".into(),
        (_, Some(rate)) => {
            format!("predicted a hit rate of {:.1}% from the plan alone", 100.0 * rate)
        }
        _ => {
            format!("predicted a hit rate of {:.1}% if the same requests came again", 100.0 * rate)
        }
    };
    format!(
        "{seen}; {worth}; planned in {:.2} s; {changed} new assignments, {moved} new chunks",
        round.planning_s
    )
}
