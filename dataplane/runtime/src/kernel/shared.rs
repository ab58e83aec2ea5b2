//! Atomic words that the data plane shares with the XDP program, or with the supervisor.

use std::io;
use std::marker::PhantomData;
use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::AtomicU64;

use cairn_steer::maps::{Filter, Tally};
use cairn_tables::fixed_file;
use memmap2::{MmapOptions, MmapRaw};

/// A type that is nothing but atomic words.
///
/// # Safety
///
/// Any bytes must be a valid value, and no byte may lie outside an atomic.
pub(crate) unsafe trait Words {}

// SAFETY: it is one atomic word.
unsafe impl Words for AtomicU64 {}
// SAFETY: it is a C structure whose every field is of the given type.
unsafe impl Words for Filter<AtomicU64> {}
// SAFETY: as above.
unsafe impl Words for Tally<AtomicU64> {}

/// An array in memory that stays shared with the children of a `fork`.
#[derive(Debug)]
pub(crate) struct Shared<T>(MmapRaw, PhantomData<T>);

impl<T: Words> Shared<T> {
    /// Maps the first `len` entries of a BPF array, or of a file that cannot shrink.
    pub fn map(file: impl AsFd, len: usize) -> io::Result<Self> {
        let map = MmapOptions::new().len(len * size_of::<T>()).map_raw(file.as_fd().as_raw_fd())?;
        Ok(Self(map, PhantomData))
    }

    /// New entries, all zeros.
    pub fn new(len: usize) -> io::Result<Self> {
        Self::map(fixed_file("cairn-port", len * size_of::<T>())?, len)
    }
}

impl<T: Words> Deref for Shared<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned and lives as long as `self`, and `T` is atomic words.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / size_of::<T>()) }
    }
}
