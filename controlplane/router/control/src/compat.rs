//! Released names that have been replaced. They keep working, and the documentation hides them.

#[doc(hidden)]
#[deprecated = "use `ControlRequest`"]
pub use crate::supervision::ControlRequest as Petition;
