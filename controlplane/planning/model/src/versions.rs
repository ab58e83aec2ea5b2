//! How published files change.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::ObjectId;

/// Objects are files whose chunks are `<object>/v=N/seg=i`, as `cairn put` publishes them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Versions {
    /// Each chunk's FreshnessPeriod, in seconds.
    pub freshness_s: f64,
    /// The seconds from one version of a file to its next, unless files never change.
    pub update_s: Option<f64>,
    pub(crate) seed: u64,
}

impl Versions {
    /// The latest version of a file, so many seconds into a run. The first is 1, and each file
    /// changes at moments of its own.
    pub fn latest(&self, object: ObjectId, seconds: f64) -> u64 {
        let Some(update_s) = self.update_s else { return 1 };
        let seed = self.seed.rotate_left(32) ^ object.index() as u64;
        let phase: f64 = Xoshiro256PlusPlus::seed_from_u64(seed).random();
        ((seconds / update_s + phase) as u64).saturating_add(1)
    }
}
