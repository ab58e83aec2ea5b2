//! Released names that have been replaced. They keep working, and the documentation hides them.

use cairn_model::{RouterId, Topology};

#[doc(hidden)]
#[deprecated = "use `Assignment`"]
pub use crate::Assignment as Share;
#[doc(hidden)]
#[deprecated = "use `ObjectAssignment`"]
pub use crate::ObjectAssignment as ObjectShare;
#[doc(hidden)]
#[deprecated = "use `negotiation`"]
pub use crate::negotiation as talks;
use crate::negotiation::Agreement;
use crate::{Assignment, Plan, UnknownRouter};

impl Plan {
    #[doc(hidden)]
    #[deprecated = "use `assignment`"]
    pub fn share(&self, router: &str) -> Result<Assignment, UnknownRouter> {
        self.assignment(router)
    }
}

impl Agreement {
    #[doc(hidden)]
    #[deprecated = "use `assignment`"]
    pub fn share(
        &self,
        topology: &Topology,
        here: RouterId,
        routers: &[Option<RouterId>],
        cost_to_origin: impl Fn(&str) -> Option<f64>,
    ) -> Assignment {
        self.assignment(topology, here, routers, cost_to_origin)
    }
}
