//! Tables whose items each start a cache line.

#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::Pod;

/// Zeros that take no memory until they are written.
///
/// A `Vec` of items with a large alignment is zeroed by writing to it, which would make an idle
/// router large.
#[derive(Debug)]
pub struct Aligned<T> {
    items: NonNull<[T]>,
    _memory: Vec<u8>,
}

// SAFETY: it owns its items, as a `Vec<T>` does.
unsafe impl<T: Send> Send for Aligned<T> {}
// SAFETY: the same.
unsafe impl<T: Sync> Sync for Aligned<T> {}

impl<T: Pod> Aligned<T> {
    /// So many items.
    pub fn zeroed(len: usize) -> Self {
        let mut memory = vec![0_u8; len * size_of::<T>() + align_of::<T>()];
        let first = memory.as_ptr().addr().wrapping_neg() % align_of::<T>();
        let items = bytemuck::cast_slice_mut(&mut memory[first..][..len * size_of::<T>()]).into();
        Self { items, _memory: memory }
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the items are within `_memory`, whose buffer stays where it is until `self` is
        // dropped, and is reached in no other way.
        unsafe { self.items.as_ref() }
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above, and `self` is borrowed exclusively.
        unsafe { self.items.as_mut() }
    }
}
