//! What has moved to `cairn-lab`.

pub use cairn_lab::{Refusal, calibration, demo, experiment, handoff, lab, standing};
