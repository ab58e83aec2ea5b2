//! Delay, loss and bandwidth on a face's way out. AF_XDP passes by the kernel's queueing
//! disciplines, so they cannot do it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU64;

use cairn_engine::Time;
use cairn_tables::{Counter, FaceId, Shaping};
use cairn_wire::MAX_FRAME;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::bottleneck::NS_PER_MS;
use crate::faces::Face;

/// The frames that one worker can have queued or in flight, over all faces.
const CAPACITY: usize = 16_384;

/// Ordered by time, and then by arrival.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Held {
    due: Time,
    serial: u64,
    face: FaceId,
    slot: usize,
    len: usize,
}

pub(super) struct Shaper {
    held: BinaryHeap<Reverse<Held>>,
    /// Room for the longest frame in each slot. Only the pages that get used take memory.
    bytes: Vec<u8>,
    /// The last to be freed is the first to be used again, so few pages are.
    free: Vec<usize>,
    serial: u64,
    random: Xoshiro256PlusPlus,
}

impl Shaper {
    /// For the calling thread, whose sleeps it makes precise.
    #[cold]
    pub fn new(seed: u64) -> Box<Self> {
        _ = rustix::thread::set_current_timer_slack(Some(NonZeroU64::MIN));
        Box::new(Self {
            held: BinaryHeap::with_capacity(CAPACITY),
            bytes: vec![0; CAPACITY * MAX_FRAME],
            free: (0..CAPACITY).rev().collect(),
            serial: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        })
    }

    /// Keeps a frame until it is due at the far end, or says why it never will be.
    pub fn take(
        &mut self,
        (face, shaping): (&Face, &Shaping),
        [header, payload]: [&[u8]; 2],
        now: Time,
    ) -> Result<(), Counter> {
        let len = header.len() + payload.len();
        let slot = *self.free.last().filter(|_| len <= MAX_FRAME).ok_or(Counter::LinkFull)?;
        let left = face.signals.bottleneck.admit(shaping, len, now, self.random.random());
        let left = left.ok_or(Counter::LinkQueue)?;
        // A frame that is lost on the wire has had its time there.
        if self.random.random::<f64>() < shaping.loss {
            return Err(Counter::LinkLoss);
        }
        let (first, second) = self.bytes[slot * MAX_FRAME..][..len].split_at_mut(header.len());
        first.copy_from_slice(header);
        second.copy_from_slice(payload);
        let due = Time(left.0.saturating_add((shaping.delay_ms * NS_PER_MS) as u64));
        self.free.pop();
        self.serial += 1;
        self.held.push(Reverse(Held { due, serial: self.serial, face: face.id, slot, len }));
        Ok(())
    }

    pub fn next_deadline(&self) -> Option<Time> {
        Some(self.held.peek()?.0.due)
    }

    /// The next frame whose time has come.
    pub fn release(&mut self, now: Time) -> Option<(FaceId, &[u8])> {
        self.next_deadline().filter(|&due| due <= now)?;
        let Reverse(Held { face, slot, len, .. }) = self.held.pop()?;
        self.free.push(slot);
        Some((face, &self.bytes[slot * MAX_FRAME..][..len]))
    }
}
