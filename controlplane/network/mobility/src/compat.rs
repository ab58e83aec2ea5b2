//! Released names that have been replaced. They keep working, and the documentation hides them.

use cairn_tables::{Snapshot, TableError};

use crate::MobilityTable;
#[doc(hidden)]
#[deprecated = "use `MobilityTable`"]
pub use crate::MobilityTable as Trails;

impl MobilityTable {
    #[doc(hidden)]
    #[deprecated = "use `snapshots`"]
    pub fn images(&mut self, whole: bool) -> Result<Vec<Snapshot>, TableError> {
        self.snapshots(whole)
    }
}
