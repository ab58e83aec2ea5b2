//! `cairn bench --engine`: what forwarding costs with no kernel in the way.

use cairn_memory::{Options, Report};

use super::Args;
use crate::output::{self, table};

pub fn run(args: &Args) -> anyhow::Result<()> {
    let mut options = Options::default();
    (options.payload, options.seconds, options.pairs) = (args.payload, args.seconds, args.pairs);
    options.large = args.large.map_or(options.large, |large| large as u32);
    let report =
        cairn_memory::run(options, &cairn_config::allowed_cpus(), &|line| output::note(line))?;
    if args.json { output::json(&report) } else { output::print(describe(&report)) }
}

fn describe(report: &Report) -> String {
    let rows = report.results.iter().map(|it| {
        let [one, other] = it.exchanges_per_second.map(|rate| format!("{rate:.0}"));
        let hits = it.hit_rate.map(|fraction| format!("{fraction:.2}")).join(" / ");
        [it.name.into(), format!("{:.2}", it.ratio), one, other, hits]
    });
    let Options { payload, seconds, pairs, large, .. } = report.options;
    format!(
        "{}\n\nMedians of {pairs} alternating runs of {seconds} s, with {payload}-byte Data.\n\
         A store of {large} packets takes {:.0} bytes for each, beside the packet.",
        table(["compared", ">ratio", ">exchanges/s", ">against", ">hit rates"], rows),
        report.bytes_per_stored_packet
    )
}
