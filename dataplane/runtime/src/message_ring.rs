//! How one thread passes a packet to another.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use cairn_engine::{Continuation, Erasure, Listing};
use cairn_tables::FaceId;
use cairn_wire::{LpFields, MAX_FRAME};
use crossbeam_queue::ArrayQueue;
use rustix::event::{EventfdFlags, eventfd};

use crate::transport::Origin;

/// No more than this many are under way at once, so each finds room in the next message ring.
pub(crate) const MAX_ERASURES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose {
    /// A message for the worker's engine.
    Engine(FaceId, LpFields, Continuation),
    /// A packet for a face whose home is this worker, and any prefix announcement to go with it.
    Transmit(FaceId, LpFields),
    /// A record for a `cairn dump` whose home is this worker.
    Capture(FaceId),
    /// A frame for the face manager, from a sender that has no face.
    UnknownRemote(Origin),
    /// For the face manager: a stream has ended. If the message finds no room, that is found later.
    Broken(FaceId),
    /// A frame, back from the face manager with its new face, or for a face whose home is this worker.
    Received(FaceId),
}

/// Work on the whole store, of which a worker does a little between two bursts.
#[derive(Debug)]
pub(crate) enum Job {
    /// With the serial number of its order.
    Erase(u64, Erasure),
    /// There is one at a time.
    List(Box<Listing>),
}

/// A ring of messages, and one of empty buffers, whose pages are touched only as they are used.
#[derive(Debug)]
pub(crate) struct MessageRing {
    /// The purpose, the bytes, and where their second part starts.
    messages: ArrayQueue<(Purpose, Vec<u8>, usize)>,
    buffers: ArrayQueue<Vec<u8>>,
    pub jobs: ArrayQueue<Job>,
    asleep: AtomicBool,
    eventfd: OwnedFd,
}

impl MessageRing {
    pub fn new(count: usize) -> io::Result<Self> {
        let buffers = ArrayQueue::new(count);
        (0..count).for_each(|_| _ = buffers.push(Vec::with_capacity(2 * MAX_FRAME)));
        let eventfd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Self {
            messages: ArrayQueue::new(count),
            buffers,
            jobs: ArrayQueue::new(MAX_ERASURES + 1),
            asleep: false.into(),
            eventfd,
        })
    }

    /// Returns whether there was room. Call [`Self::wake`] after a burst of these.
    pub fn post(&self, purpose: Purpose, parts: [&[u8]; 2]) -> bool {
        if parts.iter().any(|part| part.len() > MAX_FRAME) {
            return false;
        }
        let Some(mut bytes) = self.buffers.pop() else { return false };
        bytes.clear();
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        self.messages.push((purpose, bytes, parts[0].len())).is_ok()
    }

    pub fn pass(&self, job: Job) {
        _ = self.jobs.push(job);
        self.ring();
    }

    pub fn is_half_full(&self) -> bool {
        self.messages.len() > self.messages.capacity() / 2
    }

    /// Writes to the eventfd if the owner sleeps.
    pub fn wake(&self) {
        // With the fence in `sleep`: either the owner sees the messages, or we see it asleep.
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Relaxed) {
            self.ring();
        }
    }

    /// Ends the owner's present sleep, or its next.
    pub fn ring(&self) {
        _ = rustix::io::write(&self.eventfd, &1_u64.to_ne_bytes());
    }

    /// Reads the messages that are here now, and counts them.
    #[inline]
    pub fn read(&self, mut handle: impl FnMut(Purpose, [&[u8]; 2])) -> usize {
        let count = self.messages.len();
        for (purpose, bytes, split) in (0..count).map_while(|_| self.messages.pop()) {
            handle(purpose, bytes.split_at(split).into());
            _ = self.buffers.push(bytes);
        }
        count
    }

    /// Unless there are messages, calls `sleep`, which must wait on this message ring's descriptor
    /// and say whether it was ready.
    pub fn sleep(&self, sleep: impl FnOnce() -> bool) {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        if self.messages.is_empty() && sleep() {
            _ = rustix::io::read(&self.eventfd, &mut [0; 8]);
        }
        self.asleep.store(false, Relaxed);
    }
}

impl AsFd for MessageRing {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.eventfd.as_fd()
    }
}
