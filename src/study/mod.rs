//! `cairn study`: the papers' side studies, none of which needs a router.

mod chunk;
mod frontier;
mod game;
pub mod handoff;
mod optimal_baseline;
mod uplink;

/// Repeat one of the papers' side studies
#[derive(clap::Subcommand)]
pub enum Study {
    Chunk(chunk::Args),
    Game(game::Args),
    Uplink(uplink::Args),
    #[command(alias = "yardstick")]
    OptimalBaseline(optimal_baseline::Args),
    Frontier(frontier::Args),
    Handoff(handoff::Args),
}

pub fn run(study: Study) -> anyhow::Result<()> {
    match study {
        Study::Chunk(args) => chunk::run(args),
        Study::Game(args) => game::run(args),
        Study::Uplink(args) => uplink::run(args),
        Study::OptimalBaseline(args) => optimal_baseline::run(args),
        Study::Frontier(args) => frontier::run(args),
        Study::Handoff(args) => handoff::run(args),
    }
}
