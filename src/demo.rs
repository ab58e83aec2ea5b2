//! `cairn demo`: three ways of caching on a small network of real routers.

use cairn_lab::demo::{self, Report};

use crate::output::{self, table};

/// Compare cache-everything, the cached bit and a plan on a small network of real routers
#[derive(clap::Args)]
pub struct Args {
    /// Requests measured for each strategy, after a quarter as many to warm up
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    requests: u32,
    /// Print one JSON object, whose top level describes the planned run
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    cairn_client::interrupt::catch()?;
    let report =
        demo::run(&std::env::current_exe()?, args.requests as usize, |line| output::note(line))?;
    if args.json { output::json(&report) } else { output::print(describe(&report)) }?;
    let flawless =
        report.greedy.delivered && report.runs.iter().all(|run| run.failed + run.wrong == 0);
    anyhow::ensure!(flawless, "some requests were not answered, or not with the right bytes");
    Ok(())
}

fn describe(report: &Report) -> String {
    let runs = report.runs.iter().map(|run| {
        [
            if run.fill_chunks > 0 {
                format!("plan ({})", run.strategy)
            } else {
                run.strategy.clone()
            },
            format!("{:.1}%", 100.0 * run.byte_hit_rate),
            format!("{:.1}%", 100.0 * run.footprint_reduction),
            format!("{:.2}", run.mean_hops),
            format!("{:.2}", run.mean_cost),
            run.requests.to_string(),
            run.failed.to_string(),
            run.wrong.to_string(),
        ]
    });
    let titles = [
        "strategy",
        ">hit rate",
        ">footprint reduction",
        ">hops",
        ">cost",
        ">requests",
        ">failed",
        ">wrong",
    ];
    let demo::Greedy { name, from, to, hops, delivered, .. } = &report.greedy;
    let outcome = if *delivered { "fetched" } else { "failed to fetch" };
    format!(
        "{}\n\nio      {}\ngreedy  {from} {outcome} {name} from {to} in {hops} hops, by coordinates alone",
        table(titles, runs),
        report.planned.io
    )
}
