//! Delay, loss and bandwidth on a face's way out. AF_XDP passes by the kernel's queueing
//! disciplines, so they cannot do it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use cairn_engine::Time;
use cairn_tables::{Counter, FaceId, Shaping};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Link;
use crate::bottleneck::NS_PER_MS;
use crate::slab::{Kept, Slab};

/// The frames that one worker can have queued or in flight, over all faces.
const CAPACITY: usize = 16_384;

/// Ordered by time, and then by arrival.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Held {
    due: Time,
    serial: u64,
    face: FaceId,
    frame: Kept,
}

pub(crate) struct Shaper {
    held: BinaryHeap<Reverse<Held>>,
    frames: Slab,
    serial: u64,
    random: Xoshiro256PlusPlus,
}

impl Shaper {
    #[cold]
    pub fn new(seed: u64) -> Box<Self> {
        Box::new(Self {
            held: BinaryHeap::with_capacity(CAPACITY),
            frames: Slab::new(CAPACITY),
            serial: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        })
    }

    /// Keeps a frame until it is due at the far end, or says why it never will be.
    pub fn take(
        &mut self,
        (link, shaping): (&Link, &Shaping),
        [header, payload]: [&[u8]; 2],
        now: Time,
    ) -> Result<(), Counter> {
        let len = header.len() + payload.len();
        (self.frames.room() > 0).then_some(()).ok_or(Counter::LinkFull)?;
        let left = link.bottleneck.admit(shaping, len, now, self.random.random());
        let left = left.ok_or(Counter::LinkQueue)?;
        // A frame that is lost on the wire has had its time there.
        if self.random.random::<f64>() < shaping.loss {
            return Err(Counter::LinkLoss);
        }
        let frame = self.frames.insert([header, payload]).ok_or(Counter::LinkFull)?;
        let due = Time(left.0.saturating_add((shaping.delay_ms * NS_PER_MS) as u64));
        self.serial += 1;
        self.held.push(Reverse(Held { due, serial: self.serial, face: link.face, frame }));
        Ok(())
    }

    pub fn next_deadline(&self) -> Option<Time> {
        Some(self.held.peek()?.0.due)
    }

    /// The next frame whose time has come.
    pub fn release(&mut self, now: Time) -> Option<(FaceId, &[u8])> {
        self.next_deadline().filter(|&due| due <= now)?;
        let Reverse(Held { face, frame, .. }) = self.held.pop()?;
        self.frames.remove(frame);
        Some((face, self.frames.get(frame)))
    }
}
