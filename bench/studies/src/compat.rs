//! Released names that have been replaced. They keep working, and the documentation hides them.

#[doc(hidden)]
#[deprecated = "use `optimal_baseline`"]
pub use crate::optimal_baseline as yardstick;

pub(crate) mod baseline_names {
    #[doc(hidden)]
    #[deprecated = "use `OptimalBaselines`"]
    pub use crate::optimal_baseline::OptimalBaselines as Yardsticks;
}
