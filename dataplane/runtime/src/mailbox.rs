//! How one thread passes a packet to another.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use cairn_engine::{Erasure, Errand};
use cairn_tables::FaceId;
use cairn_wire::{LpFields, MAX_FRAME};
use crossbeam_queue::ArrayQueue;
use rustix::event::{EventfdFlags, eventfd};

use crate::faces::Origin;

/// No more than this are under way at once, so each finds room in the next mailbox.
pub(crate) const MAX_ERASURES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose {
    /// A parcel for the worker's engine.
    Engine(FaceId, LpFields, Errand),
    /// A packet for a stream whose home is this worker.
    Transmit(FaceId, LpFields),
    /// A record for a `cairn dump` whose home is this worker.
    Capture(FaceId),
    /// A frame for the keeper, from a sender that has no face.
    Stranger(Origin),
    /// The same frame, back from the keeper with its new face.
    Admitted(FaceId),
}

/// A ring of letters, and one of empty envelopes, whose pages are touched only as they are used.
#[derive(Debug)]
pub(crate) struct Mailbox {
    /// The purpose, the bytes, and where their second part starts.
    letters: ArrayQueue<(Purpose, Vec<u8>, usize)>,
    envelopes: ArrayQueue<Vec<u8>>,
    /// Each with the serial number of its order. [`Self::ring`] after adding one.
    pub erasures: ArrayQueue<(u64, Erasure)>,
    asleep: AtomicBool,
    bell: OwnedFd,
}

impl Mailbox {
    pub fn new(count: usize) -> io::Result<Self> {
        let envelopes = ArrayQueue::new(count);
        (0..count).for_each(|_| _ = envelopes.push(Vec::with_capacity(2 * MAX_FRAME)));
        let bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Self {
            letters: ArrayQueue::new(count),
            envelopes,
            erasures: ArrayQueue::new(MAX_ERASURES),
            asleep: false.into(),
            bell,
        })
    }

    /// Returns whether there was room. Call [`Self::wake`] after a burst of these.
    pub fn post(&self, purpose: Purpose, parts: [&[u8]; 2]) -> bool {
        if parts.iter().any(|part| part.len() > MAX_FRAME) {
            return false;
        }
        let Some(mut bytes) = self.envelopes.pop() else { return false };
        bytes.clear();
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        self.letters.push((purpose, bytes, parts[0].len())).is_ok()
    }

    pub fn is_half_full(&self) -> bool {
        self.letters.len() > self.letters.capacity() / 2
    }

    /// Rings the bell if the owner sleeps.
    pub fn wake(&self) {
        // With the fence in `doze`: either the owner sees the letters, or we see it asleep.
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Relaxed) {
            self.ring();
        }
    }

    /// Ends the owner's present sleep, or its next.
    pub fn ring(&self) {
        _ = rustix::io::write(&self.bell, &1_u64.to_ne_bytes());
    }

    /// Reads the letters that are here now, and counts them.
    #[inline]
    pub fn read(&self, mut handle: impl FnMut(Purpose, [&[u8]; 2])) -> usize {
        let count = self.letters.len();
        for (purpose, bytes, split) in (0..count).map_while(|_| self.letters.pop()) {
            handle(purpose, bytes.split_at(split).into());
            _ = self.envelopes.push(bytes);
        }
        count
    }

    /// Unless there are letters, calls `sleep`, which must wait on this mailbox's descriptor and
    /// say whether it was ready.
    pub fn doze(&self, sleep: impl FnOnce() -> bool) {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        if self.letters.is_empty() && sleep() {
            _ = rustix::io::read(&self.bell, &mut [0; 8]);
        }
        self.asleep.store(false, Relaxed);
    }
}

impl AsFd for Mailbox {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }
}
