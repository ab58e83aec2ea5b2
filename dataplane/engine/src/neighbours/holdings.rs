use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::CachePadded;

use crate::containers::Slot;

/// The common hash of each name in one engine's store. That engine is the only writer, so keeping
/// it up to date takes no locked instruction, as a shared counting filter would.
#[derive(Debug)]
pub(crate) struct Holdings {
    /// By slot. Zero for a free one.
    hashes: Box<[AtomicU64]>,
    /// How many names have ever been added, and the slot from which on none has.
    progress: CachePadded<(AtomicU64, AtomicU32)>,
}

impl Holdings {
    pub(super) fn new(slots: usize) -> Self {
        Self { hashes: bytemuck::zeroed_slice_box(slots), progress: CachePadded::default() }
    }

    #[inline]
    pub fn add(&self, slot: Slot, hash: u64) {
        self.hashes[slot as usize].store(hash, Relaxed);
        self.progress.0.store(self.added() + 1, Relaxed);
        self.progress.1.store(self.progress.1.load(Relaxed).max(slot + 1), Relaxed);
    }

    #[inline]
    pub fn remove(&self, slot: Slot) {
        self.hashes[slot as usize].store(0, Relaxed);
    }

    #[inline]
    pub(super) fn added(&self) -> u64 {
        self.progress.0.load(Relaxed)
    }

    /// The slots that have been used.
    pub(super) fn hashes(&self) -> &[AtomicU64] {
        &self.hashes[..self.progress.1.load(Relaxed) as usize]
    }
}
