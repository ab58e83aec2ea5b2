//! Released names that have been replaced. They keep working, and the documentation hides them.

#[doc(hidden)]
#[deprecated = "use `Continuation`"]
pub use crate::Continuation as Errand;
#[doc(hidden)]
#[deprecated = "use `Message`"]
pub use crate::Message as Parcel;
