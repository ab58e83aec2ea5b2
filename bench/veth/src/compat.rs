//! Released names that have moved to `cairn-lab`, or have been replaced.

#[doc(hidden)]
#[deprecated = "use `cairn_lab::persistent`"]
pub use cairn_lab::persistent as standing;
pub use cairn_lab::{Refusal, calibration, demo, experiment, handoff, lab};

pub(crate) mod load_names {
    #[doc(hidden)]
    #[deprecated = "use `RemoteLink`"]
    pub use crate::load::RemoteLink as Link;
}
