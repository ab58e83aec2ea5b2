//! Released names that have been replaced. They keep working, and the documentation hides them.

use cairn_wire::Name;

#[doc(hidden)]
#[deprecated = "use `FibEntry`"]
pub use crate::FibEntry as Route;
#[doc(hidden)]
#[deprecated = "use `FibWriter`"]
pub use crate::FibWriter as RouteWriter;
#[doc(hidden)]
#[deprecated = "use `Snapshot`"]
pub use crate::Snapshot as Image;
use crate::greedy::{MobilityEntry, MobilityWriter, NeighbourTable};
#[doc(hidden)]
#[deprecated = "use `members_snapshot`"]
pub use crate::members_snapshot as members_image;
#[doc(hidden)]
#[deprecated = "use `settings_snapshot`"]
pub use crate::settings_snapshot as settings_image;
use crate::{FibEntry, FibWriter, Prefixes, Snapshot, TableError, Tables};

pub(crate) mod greedy_names {
    #[doc(hidden)]
    #[deprecated = "use `MobilityEntry`"]
    pub use crate::greedy::MobilityEntry as Trail;
    #[doc(hidden)]
    #[deprecated = "use `MobilityWriter`"]
    pub use crate::greedy::MobilityWriter as TrailWriter;
    #[doc(hidden)]
    #[deprecated = "use `NeighbourTable`"]
    pub use crate::greedy::NeighbourTable as Surroundings;
    #[doc(hidden)]
    #[deprecated = "use `coordinates_snapshot`"]
    pub use crate::greedy::coordinates_snapshot as coordinates_image;
    #[doc(hidden)]
    #[deprecated = "use `hosts_snapshot`"]
    pub use crate::greedy::hosts_snapshot as hosts_image;
}

pub(crate) mod link_names {
    #[doc(hidden)]
    #[deprecated = "use `Channel`"]
    pub use crate::link::Channel as Link;
}

impl Tables {
    #[doc(hidden)]
    #[deprecated = "use `fib_entry`"]
    pub fn route(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<FibEntry<'_>> {
        self.fib_entry(name, prefixes)
    }

    #[doc(hidden)]
    #[deprecated = "use `mobility_entry`"]
    pub fn trail(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<MobilityEntry> {
        self.mobility_entry(name, prefixes)
    }

    #[doc(hidden)]
    #[deprecated = "use `neighbour_table`"]
    pub fn surroundings(&self) -> Option<NeighbourTable<'_>> {
        self.neighbour_table()
    }
}

impl FibWriter {
    #[doc(hidden)]
    #[deprecated = "use `snapshots`"]
    pub fn images(&mut self) -> Result<Vec<Snapshot>, TableError> {
        self.snapshots()
    }
}

impl MobilityWriter {
    #[doc(hidden)]
    #[deprecated = "use `snapshots`"]
    pub fn images(&mut self, whole: bool) -> Result<Vec<Snapshot>, TableError> {
        self.snapshots(whole)
    }
}
