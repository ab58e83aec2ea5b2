//! `cairn get`: fetches a file.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use cairn_client::App;
use cairn_tools::get::{self, Progress, Way};
use cairn_wire::NameBuf;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use crate::output;
use crate::target::Target;

/// Fetch a file that `cairn put` or ndnserve has published
#[derive(clap::Args)]
pub struct Args {
    /// The object's name. Unless it ends in a version, the latest is found
    name: NameBuf,
    /// It is replaced only once all has come. Standard output, without one
    #[arg(required_if_eq("json", "true"))]
    file: Option<PathBuf>,
    /// How often to ask again for one segment
    #[arg(long, default_value_t = 15)]
    retries: u32,
    /// By the routes, by the object's flat name, or by the better of the two
    #[arg(long, value_name = "better|ordinary|greedy", default_value = "better")]
    way: Way,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let app = &mut args.target.app()?;
    let Some(path) = &args.file else {
        return fetch(&args, app, std::io::stdout().lock())
            .map(|progress| output::note(describe(&progress)));
    };
    let progress = output::replace(path, |file| fetch(&args, app, file))?;
    args.target.report(&progress, describe)
}

fn fetch(args: &Args, app: &mut App, out: impl Write) -> anyhow::Result<Progress> {
    let mut out = BufWriter::with_capacity(1 << 20, out);
    let style = ProgressStyle::with_template(
        "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
    )?;
    let bar = ProgressBar::no_length().with_style(style);
    let result = get::discover(app, &args.name, args.way).and_then(|source| {
        get::fetch(app, &source, args.retries, &mut out, |progress| {
            let length = progress
                .total_segments
                .map(|total| total.saturating_mul(progress.bytes / progress.segments));
            length.into_iter().for_each(|length| bar.set_length(length));
            bar.set_position(progress.bytes);
        })
    });
    bar.finish_and_clear();
    let progress = result?;
    out.flush()?;
    output::warn(progress.unconfirmed.then(|| {
        format!("{} may not be the latest version: no producer has said which is", progress.name)
    }));
    Ok(progress)
}

fn describe(progress: &Progress) -> String {
    let Progress { name, bytes, seconds, retransmissions, .. } = progress;
    let rate = HumanBytes((*bytes as f64 / seconds) as u64);
    let way = if progress.greedy { " by its flat name" } else { "" };
    format!(
        "fetched {name}{way}: {bytes} bytes in {seconds:.2} s ({rate}/s), with {retransmissions} retransmissions"
    )
}
