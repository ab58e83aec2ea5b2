//! `cairn top`: a running router's rates, live.

use std::time::{Duration, Instant};

use cairn_admin::{Flow, Rates};
use cairn_client::interrupt;
use cairn_input::as_text;
use cairn_tools::screen::Screen;

use crate::output::{self, table};
use crate::target::Target;
use crate::units::{ANY_DURATION, duration};

/// A longer name would push its figures off the screen.
const NAME_WIDTH: usize = 26;

/// Show a running router's rates, hit rate and hottest objects, live. `q` quits
#[derive(clap::Args)]
pub struct Args {
    /// From one picture to the next
    #[arg(long, short, value_name = "DURATION", value_parser = duration(ANY_DURATION), default_value = "1")]
    interval: Duration,
    /// Print one picture and end, as with --json, or when the output is no terminal
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { interval, once, target }: Args) -> anyhow::Result<()> {
    let client = target.client()?;
    client.status()?;
    interrupt::catch()?;
    let screen = if once || target.json { None } else { Screen::open() };
    let (mut quit, mut watch) = (false, Some(interval.min(Duration::from_millis(250))));
    loop {
        // The first picture on a screen comes soon.
        let (length, mut began) =
            (watch.take().filter(|_| screen.is_some()).unwrap_or(interval), None);
        let mut goes_on = || {
            quit |= interrupt::has_come() || screen.as_ref().is_some_and(Screen::is_quit);
            !quit && began.get_or_insert_with(Instant::now).elapsed() < length
        };
        let rates = client.rates(&mut goes_on);
        let Some(screen) = &screen else { return target.report(&rates?, |it| describe(it, 40)) };
        while rates.is_err() && goes_on() {
            std::thread::sleep(Duration::from_millis(50));
        }
        if quit {
            return Ok(());
        }
        screen.draw(&match rates {
            Ok(rates) => output::as_lines(&describe(&rates, screen.rows())),
            Err(error) => as_text(&error.to_string()).into(),
        })?;
    }
}

/// In four places or five, as in `12.3k`.
fn short(rate: f64) -> String {
    let unit = [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|unit| rate >= unit.0);
    match unit {
        Some((size, letter)) => format!("{:.1}{letter}", rate / size),
        None if rate > 0.0 && rate < 10.0 => format!("{rate:.1}"),
        None => format!("{rate:.0}"),
    }
}

fn flow(flow: Flow) -> String {
    let [interests, data, nacks, bits] =
        [flow.interests, flow.data, flow.nacks, flow.bits].map(short);
    format!("{interests} Interests, {data} Data, {nacks} Nacks, {bits}bit a second")
}

fn summary(rates: &Rates) -> String {
    let Rates { status, .. } = rates;
    let store = &status.store;
    let hit_rate = output::percent(rates.hit_rate);
    let workers = Vec::from_iter(rates.workers.iter().copied().map(short)).join(", ");
    let drops = rates.drops.iter().map(|(why, &rate)| format!("{} {why}", short(rate)));
    let drops = Some(Vec::from_iter(drops).join(", ")).filter(|it| !it.is_empty());
    let plan = status.plan.as_ref().map(|it| format!("; plan {:.0} s old", it.age_s));
    [
        format!("router   {}{}", status.name, plan.unwrap_or_default()),
        format!("in       {}", flow(rates.received)),
        format!("out      {}", flow(rates.sent)),
        format!(
            "store    hit rate {hit_rate}; {} of {} packets, {} pinned",
            store.entries, store.capacity, store.pinned
        ),
        format!("workers  {workers} packets a second; {} pending", status.counters["pending"]),
        format!("drops    {}", drops.unwrap_or("none".into())),
    ]
    .join("\n")
}

fn describe(rates: &Rates, rows: usize) -> String {
    let summary = summary(rates);
    // Each table has a blank line and its titles.
    let room = rows.saturating_sub(summary.lines().count() + 4);
    let shown = rates.faces.len().min(room - rates.objects.len().min(room.div_ceil(2)));
    let faces = rates.faces.iter().take(shown).map(|face| {
        let (from, to) = (face.received, face.sent);
        let program = face.program.as_ref().map(|it| format!("{it} ")).unwrap_or_default();
        let name = format!("{}{program}{}", if face.up { "" } else { "(down) " }, face.name);
        let [a, b, c, d, e, f] =
            [from.interests, to.interests, from.data, to.data, from.bits, to.bits].map(short);
        [name.chars().take(NAME_WIDTH).collect(), a, b, c, d, e, f]
    });
    let objects = rates.objects.iter().take(room - shown);
    let objects = objects
        .map(|it| [short(it.interests), format!("{:.1}%", 100.0 * it.share), it.object.clone()]);
    let titles = ["face", ">Int. in", ">Int. out", ">Data in", ">Data out", ">bit in", ">bit out"];
    [summary, table(titles, faces), table([">Interests", ">share", "object"], objects)].join("\n\n")
}
