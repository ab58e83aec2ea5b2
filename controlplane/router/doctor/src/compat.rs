//! Released names that have been replaced. They keep working, and the documentation hides them.

#[doc(hidden)]
#[deprecated = "use `Severity`"]
pub use crate::Severity as Verdict;
