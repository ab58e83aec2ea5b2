//! `cairn topology`: checks a map and says what Cairn makes of it.

use std::path::PathBuf;

use cairn_model::Topology;

/// Check a map, and count the routers and links that Cairn would use
#[derive(clap::Args)]
pub struct Args {
    /// A CSV file with the columns source,target,cost
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (topology, warnings) = Topology::read(&args.file)?;
    for warning in warnings {
        crate::output::note(format_args!("warning: {warning}"));
    }
    let (routers, links) = (topology.routers().len(), topology.links().len());
    if args.json {
        crate::output::json(&serde_json::json!({ "routers": routers, "links": links }))
    } else {
        crate::output::print(format_args!("routers  {routers}\nlinks    {links}"))
    }
}
