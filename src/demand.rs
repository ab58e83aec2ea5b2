//! `cairn demand`: what a running router's clients ask for.

use crate::output::table;
use crate::target::Target;

/// Show the objects that a running router's clients ask for, as it reports them
#[derive(clap::Args)]
pub struct Args {
    /// Show no more than so many [default: 20, or all with --json]
    #[arg(long, value_name = "COUNT")]
    top: Option<usize>,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { top, target }: Args) -> anyhow::Result<()> {
    let mut wanted = target.client()?.demand()?;
    let all = wanted.len();
    wanted.truncate(top.unwrap_or(if target.json { all } else { 20 }));
    target.report(&serde_json::json!({ "objects": wanted }), |_| {
        let rows = wanted
            .iter()
            .map(|it| [it.object.clone(), format!("{:.1}", it.requests), it.chunks.to_string()]);
        format!(
            "{}\n{} of {all} objects",
            table(["object", ">requests", ">chunks"], rows),
            wanted.len()
        )
    })
}
