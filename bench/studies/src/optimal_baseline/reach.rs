//! The caches that a client may fetch from.

use std::collections::HashMap;
use std::str::FromStr;

use cairn_input::InputError;
use cairn_model::{RouterId, Scenario, Topology};

use crate::cover::Sources;

/// Of clients times origins times routers. Each takes up to 16 bytes.
const MAX_SOURCES: u64 = 30_000_000;

/// Which copies a client can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// Those on its path to the origin, which are the ones that `hectic` finds.
    Path,
    /// Those within so many hops of its router. Section 8.5 allows one.
    Hops(u32),
    /// All, as in section 8.4.
    Any,
}

impl FromStr for Reach {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_lowercase().as_str() {
            "path" => Ok(Self::Path),
            "any" => Ok(Self::Any),
            hops => hops.parse().map(Self::Hops).or(Err("use `path`, `any` or a number of hops")),
        }
    }
}

/// The routers from `from` to `to`, both included.
pub(super) fn path(
    topology: &Topology,
    from: RouterId,
    to: RouterId,
) -> impl Iterator<Item = RouterId> {
    std::iter::successors(Some(from), move |&at| topology.next_hop(at, to))
}

/// Each client's sources, worked out when first needed.
pub(super) struct SourceCache<'a> {
    scenario: &'a Scenario,
    reach: Reach,
    known: HashMap<(RouterId, Option<RouterId>), Sources>,
}

impl<'a> SourceCache<'a> {
    pub fn new(scenario: &'a Scenario, reach: Reach) -> Result<Self, InputError> {
        let (clients, routers) = (scenario.demand().clients(), scenario.topology().routers());
        let counts = [clients.len(), scenario.catalogue().origins().len().max(1), routers.len()];
        let sources: u64 = counts.iter().map(|&it| it as u64).product();
        if sources > MAX_SOURCES {
            let message = format!(
                "clients times origins times routers come to {sources}, and the optima take at most {MAX_SOURCES}; use fewer of one of them"
            );
            return Err(InputError::new(scenario.path(), None, message));
        }
        Ok(Self { scenario, reach, known: HashMap::new() })
    }

    pub fn sources(&mut self, client: RouterId, origin: Option<RouterId>) -> &Sources {
        let (scenario, topology) = (self.scenario, self.scenario.topology());
        self.known.entry((client, origin)).or_insert_with(|| {
            let reached: Vec<_> = match self.reach {
                Reach::Path => path(topology, client, origin.unwrap_or(client)).collect(),
                Reach::Hops(most) => {
                    topology.routers().filter(|&it| topology.hops(client, it) <= most).collect()
                }
                Reach::Any => topology.routers().collect(),
            };
            Sources::new(scenario, client, origin, reached)
        })
    }
}
