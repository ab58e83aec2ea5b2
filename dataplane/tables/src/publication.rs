//! Replacing a value under readers that never wait.
//!
//! A reader announces the epoch before it loads the pointer. The writer swaps the pointer, starts
//! a new epoch, and frees the old value once no reader is still in an earlier one.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;

use crossbeam_utils::CachePadded;

use super::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use super::sync::{Arc, AtomicPtr, AtomicU64, fence, pause};

/// A reader that holds nothing counts as ahead of every epoch.
const IDLE: u64 = u64::MAX;

struct Shared<T> {
    /// Always from `Box::into_raw`.
    current: AtomicPtr<T>,
    epoch: AtomicU64,
    readers: Box<[CachePadded<AtomicU64>]>,
    /// Threads share the value and any of them may drop it, as with an `Arc`.
    value: PhantomData<std::sync::Arc<T>>,
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the publisher and all readers are gone, so nothing refers to the value.
        drop(unsafe { Box::from_raw(self.current.load(Relaxed)) });
    }
}

/// The one writer.
pub struct Publisher<T>(Arc<Shared<T>>);

impl<T> Publisher<T> {
    /// Publishes `first` to a fixed number of readers.
    pub fn new(first: T, readers: usize) -> (Self, Vec<Reader<T>>) {
        let shared = Arc::new(Shared {
            current: AtomicPtr::new(Box::into_raw(Box::new(first))),
            epoch: AtomicU64::new(0),
            readers: (0..readers).map(|_| CachePadded::new(AtomicU64::new(IDLE))).collect(),
            value: PhantomData,
        });
        let readers = (0..readers).map(|index| Reader { shared: shared.clone(), index }).collect();
        (Self(shared), readers)
    }

    /// The value in force.
    pub fn current(&self) -> &T {
        // SAFETY: only `publish` frees a value, and it cannot run during this borrow.
        unsafe { &*self.0.current.load(Relaxed) }
    }

    /// Replaces the value. When this returns, no reader has the old one or can get it again.
    pub fn publish(&mut self, next: T) {
        let old = self.0.current.swap(Box::into_raw(Box::new(next)), AcqRel);
        let epoch = self.0.epoch.fetch_add(1, Release) + 1;
        // With the fence in `pin`: either we see a reader's announcement, or it sees the swap.
        fence(SeqCst);
        for reader in &self.0.readers {
            while reader.load(Acquire) < epoch {
                pause();
            }
        }
        // SAFETY: every reader has been idle or in the new epoch since the swap, so none has `old`.
        drop(unsafe { Box::from_raw(old) });
    }
}

/// One thread's access to the value.
pub struct Reader<T> {
    shared: Arc<Shared<T>>,
    index: usize,
}

impl<T> Reader<T> {
    /// The value in force, which stays valid until the guard is dropped. Do not sleep with it:
    /// the publisher waits.
    #[inline]
    pub fn pin(&mut self) -> Pinned<'_, T> {
        let announcement = &*self.shared.readers[self.index];
        announcement.store(self.shared.epoch.load(Acquire), Release);
        fence(SeqCst);
        // SAFETY: the announcement keeps the publisher from freeing this value until the guard,
        // which borrows this reader exclusively, withdraws it.
        let value = unsafe { &*self.shared.current.load(Acquire) };
        Pinned { value: value.into(), announcement, borrow: PhantomData }
    }
}

/// See [`Reader::pin`].
pub struct Pinned<'a, T> {
    /// Not a reference, which would have to stay valid to the end of `drop`.
    value: std::ptr::NonNull<T>,
    announcement: &'a AtomicU64,
    borrow: PhantomData<&'a T>,
}

impl<T> Deref for Pinned<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: see `Reader::pin`.
        unsafe { self.value.as_ref() }
    }
}

impl<T> Drop for Pinned<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.announcement.store(IDLE, Release);
    }
}
