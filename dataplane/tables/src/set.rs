use std::sync::Arc;

use crate::snapshot::SnapshotWriter;
use crate::{NameHasher, Snapshot, TableError};

/// The tables, each of which is replaced apart from the others. The order is part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Section {
    /// All routes as they were at some moment.
    Routes,
    /// The routes that have changed since then.
    RouteChanges,
    /// What to pin, and where the planned copies are.
    Plan,
    /// The tree coordinates of this router and its neighbours.
    Coordinates,
    /// Strategies by prefix, and the store's switches.
    Settings,
    /// The routers that share names by hash, and the faces towards them.
    Members,
    /// Which router hosts each flat name, and where it is.
    Hosts,
    /// The ways to producers of flat names, as they were at some moment.
    Trails,
    /// Those that have changed since then.
    TrailChanges,
}

impl Section {
    pub(crate) const ALL: [Self; 9] = [
        Self::Routes,
        Self::RouteChanges,
        Self::Plan,
        Self::Coordinates,
        Self::Settings,
        Self::Members,
        Self::Hosts,
        Self::Trails,
        Self::TrailChanges,
    ];
}

/// One consistent set of tables, as a worker sees it. A clone shares the snapshots.
#[derive(Clone, Debug)]
pub struct Tables {
    snapshots: [Arc<Snapshot>; Section::ALL.len()],
    generations: [u64; Section::ALL.len()],
    /// What the plan says, which every packet needs to know.
    pub(crate) keeps_passing: bool,
}

impl Tables {
    /// No routes, no plan and no coordinates.
    pub fn empty(hasher: NameHasher) -> Self {
        let empty =
            |section| SnapshotWriter::new(hasher).finish(section).expect("an empty table is small");
        let snapshots = Section::ALL.map(empty).map(Arc::new);
        Self { snapshots, generations: Default::default(), keeps_passing: false }
    }

    #[doc(hidden)]
    pub fn hasher(&self) -> NameHasher {
        self.snapshots[0].hasher()
    }

    /// The next set: this one with `snapshots` in place of the tables of their sections.
    pub fn with(&self, snapshots: impl IntoIterator<Item = Snapshot>) -> Result<Self, TableError> {
        let mut next = self.clone();
        for snapshot in snapshots {
            let at = snapshot.section() as usize;
            if snapshot.hasher() != self.snapshots[at].hasher() {
                return Err(TableError::Foreign);
            }
            next.snapshots[at] = Arc::new(snapshot);
            next.generations[at] += 1;
        }
        next.keeps_passing = next.snapshot(Section::Plan).keeps_passing();
        Ok(next)
    }

    /// How often a table has been replaced.
    #[inline]
    pub fn generation(&self, section: Section) -> u64 {
        self.generations[section as usize]
    }

    #[inline]
    pub(crate) fn snapshot(&self, section: Section) -> &Snapshot {
        &self.snapshots[section as usize]
    }
}
