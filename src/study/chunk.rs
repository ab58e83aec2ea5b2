//! `cairn study chunk`: finds where to cut an object whose parts differ in popularity.

use std::path::PathBuf;

use cairn_studies::chunk::{self, Chunking, Comparison, Level, Profile};

use crate::{output, progress};

const USUAL_CHUNKS: usize = 10;

/// Find the best places to cut an object whose parts differ in popularity
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(group = clap::ArgGroup::new("source").required(true).args(["profile", "weibull", "zipf"]))]
pub struct Args {
    /// A table with a row for each piece of the object: its popularity, and perhaps start and size
    profile: Option<PathBuf>,
    /// Instead, viewers who stop early: the fraction exp(-(x / scale)^SHAPE) reaches the place x
    #[arg(long, value_name = "SHAPE")]
    weibull: Option<f64>,
    /// The scale of that law, where the object's length is 1
    #[arg(long, default_value_t = 0.5, conflicts_with_all = ["profile", "zipf"])]
    scale: f64,
    /// Instead, piece r is wanted in proportion to r^-EXPONENT
    #[arg(long, value_name = "EXPONENT")]
    zipf: Option<f64>,
    /// The equal pieces that a law is worked out for
    #[arg(long, value_name = "COUNT", default_value_t = 1000, conflicts_with = "profile")]
    pieces: usize,
    /// How many chunks to make [default: 10, or one for each piece if that is fewer]
    #[arg(long, short = 'n', value_name = "COUNT")]
    chunks: Option<usize>,
    /// Instead, make the fewest chunks that reach this distance, from 0 to 1
    #[arg(long, value_name = "DISTANCE", conflicts_with = "chunks")]
    target: Option<f64>,
    /// The popularity that stands for a whole chunk: its peak, midpoint or mean
    #[arg(long, default_value = "peak")]
    level: Level,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let profile = match (&args.profile, args.weibull) {
        (Some(path), _) => {
            let (profile, warning) = Profile::read(path)?;
            output::warn(warning);
            profile
        }
        (None, Some(shape)) => Profile::weibull(shape, args.scale, args.pieces)?,
        (None, None) => Profile::zipf(args.zipf.unwrap_or_default(), args.pieces)?,
    };
    let chunks = args.chunks.unwrap_or(USUAL_CHUNKS.min(profile.pieces()));
    let found = match args.target {
        Some(target) => chunk::fewest(&profile, args.level, target, &progress::stage),
        None => chunk::cut(&profile, args.level, chunks, &progress::stage),
    }?;
    if args.json { output::json(&found) } else { output::print(describe(&found)) }
}

fn describe(found: &Comparison) -> String {
    // Sums of decimal sizes end in stray digits.
    let place = |it: f64| format!("{it:.6}").trim_end_matches('0').trim_end_matches('.').to_owned();
    let chunks = (1..).zip(&found.optimal.chunks).map(|(number, it): (usize, _)| {
        [number.to_string(), place(it.start), place(it.size), format!("{:.4}", it.popularity)]
    });
    let scheme = |name: &str, it: &Chunking| {
        [name.into(), it.chunks.len().to_string(), format!("{:.6}", it.distance)]
    };
    let schemes = [scheme("optimal", &found.optimal), scheme("equal", &found.equal)];
    format!(
        "{}\n\n{}",
        output::table([">chunk", ">start", ">size", ">popularity"], chunks),
        output::table(["cuts", ">chunks", ">distance"], schemes)
    )
}
