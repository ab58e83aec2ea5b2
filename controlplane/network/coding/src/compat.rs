//! Released names that have been replaced. They keep working, and the documentation hides them.

use cairn_plan::Assignment;

#[doc(hidden)]
#[deprecated = "use `CodedAssignment`"]
pub use crate::CodedAssignment as CodedShare;
use crate::{Circuits, CodedAssignment, Coder};

impl Circuits {
    #[doc(hidden)]
    #[deprecated = "use `assignment`"]
    pub fn share(&self, router: &str, assignment: &mut Assignment) -> CodedAssignment {
        self.assignment(router, assignment)
    }
}

impl Coder {
    #[doc(hidden)]
    #[deprecated = "use `set_assignment`"]
    pub fn set_share(&mut self, assignment: &CodedAssignment) {
        self.set_assignment(assignment);
    }
}
