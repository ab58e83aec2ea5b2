//! A call between two endpoints that move, under each of the mobility schemes of Wang's *Content,
//! Topology and Cooperation in In-network Caching*, section 5.4.
//!
//! Routers are real engines, and under MobiCCN have a live router's
//! [`cairn_mobility::MobilityTable`]. The other schemes name an endpoint by its router, and use
//! ordinary routes. A lab runs the same [`Phone`] on live routers.

mod forwarding;
mod message;
mod network;
mod phone;
mod report;
mod server;
mod stream;
mod world;

use cairn_model::{EmbeddingConfig, Mobility, Scenario};
use rayon::prelude::*;

pub use self::phone::Phone;
pub use self::report::{Handoff, Summary};
use crate::SimError;
use crate::fabric::Fabric;

/// Runs the scenario's call once for each seed starting at the embedding config's. `progress` hears of
/// each run.
pub fn simulate(
    scenario: &Scenario,
    scheme: Mobility,
    (first, seeds): (EmbeddingConfig, u64),
    progress: impl Fn(u64) + Sync,
) -> Result<Summary, SimError> {
    let fabric = Fabric::new(scenario);
    let run = |number| {
        let mut embedding_config = first;
        embedding_config.seed = first.seed.wrapping_add(number);
        world::run(scenario, &fabric, scheme, &embedding_config).inspect(|_| progress(1))
    };
    let runs = (0..seeds).into_par_iter().map(run).collect::<Result<Vec<_>, _>>()?;
    Ok(Summary::of_all(scheme, runs))
}
