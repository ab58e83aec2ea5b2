//! Released names that have been replaced. They keep working, and the documentation hides them.

use cairn_model::RouterId;

#[doc(hidden)]
#[deprecated = "use `PathTo`"]
pub use crate::PathTo as Way;
#[doc(hidden)]
#[deprecated = "use `Paths`"]
pub use crate::Paths as Ways;
#[doc(hidden)]
#[deprecated = "use `PrefixTable`"]
pub use crate::PrefixTable as Atlas;
use crate::{Map, PathTo};

impl Map {
    #[doc(hidden)]
    #[deprecated = "use `paths`"]
    pub fn ways(&self, from: RouterId) -> Vec<PathTo> {
        self.paths(from)
    }
}
