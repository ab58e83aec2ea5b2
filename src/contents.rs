//! `cairn cache ls`: what the store has under a prefix.

use cairn_admin::{Contents, ContentsQuery, Stored};
use cairn_wire::NameBuf;
use indicatif::DecimalBytes;

use crate::output::table;
use crate::target::Target;

#[derive(clap::Args)]
pub struct Args {
    /// A prefix, or the name of one file
    #[arg(default_value = "/")]
    prefix: NameBuf,
    /// Add up the prefixes that are so many components longer, and list no objects
    #[arg(long, short, value_name = "COUNT")]
    depth: Option<usize>,
    /// The most rows
    #[arg(long, value_name = "COUNT", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(0..=100_000))]
    limit: u32,
}

pub fn run(target: &Target, Args { prefix, depth, limit }: Args) -> anyhow::Result<()> {
    let mut query = ContentsQuery::default();
    (query.prefix, query.depth, query.limit) = (prefix.to_string(), depth, limit as usize);
    target.report(&target.client()?.contents(query)?, describe)
}

fn segments(it: &Stored) -> String {
    match (it.segments, it.total_segments) {
        (0, _) => "-".into(),
        (some, None) => format!("{some} of an unknown number"),
        // Only all of it is 100%.
        (some, Some(all)) => {
            format!("{some} of {all} ({}%)", u128::from(some) * 100 / u128::from(all.max(1)))
        }
    }
}

fn describe(Contents { objects, truncated, total, .. }: &Contents) -> String {
    let rows = objects.iter().map(|it| {
        let [packets, pinned, on_disk] =
            [it.packets, it.pinned, it.on_disk].map(|it| it.to_string());
        [
            it.name.clone(),
            segments(it),
            packets,
            DecimalBytes(it.bytes).to_string(),
            pinned,
            on_disk,
        ]
    });
    let Stored { name, packets, bytes, .. } = total;
    let more = if *truncated {
        "; not all are listed, so use --depth or --limit, or a longer prefix"
    } else {
        ""
    };
    let sum = format!("{packets} packets, {} under {name}{more}", DecimalBytes(*bytes));
    match objects.is_empty() {
        true => sum,
        false => {
            table(["name", ">segments here", ">packets", ">size", ">pinned", ">only on disk"], rows)
                + "\n"
                + &sum
        }
    }
}
