//! `cairn convert`: a config from an `nfd.conf`.

use std::path::PathBuf;

use crate::output;

/// Print the config that does what an nfd.conf does, and name each setting that it lacks
#[derive(clap::Args)]
pub struct Args {
    /// NFD's file, such as /etc/ndn/nfd.conf
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(Args { file, json }: Args) -> anyhow::Result<()> {
    let converted = cairn_config::from_nfd_conf(&file, &cairn_input::read_text(&file)?)?;
    let warnings = Vec::from_iter(converted.warnings.iter().map(|it| it.to_string()));
    output::warn(&warnings);
    if json {
        return output::json(
            &serde_json::json!({ "config": converted.text, "warnings": warnings }),
        );
    }
    output::print(converted.text.trim_end())
}
