//! The two rings of a memif connection, as its server uses them.
//!
//! In each ring the client moves the head, and the server the tail. Between them lie frames in the
//! ring that comes in, and empty buffers in the one that goes out. Nothing in them is believed.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU64, fence};
use std::time::Duration;

use cairn_engine::Time;
use cairn_wire::MAX_FRAME;

use crate::kernel::foreign::ForeignMemory;

const COOKIE: u32 = 0x03e3_1f20;
/// Where a ring has these.
const FLAGS: usize = 4;
const HEAD: usize = 6;
const TAIL: usize = 64;
const DESCRIPTORS: usize = 128;
const DESCRIPTOR_LEN: usize = 16;
/// A ring's flag: its reader is polling, and needs no interrupt.
const MASKED: u16 = 1;
/// A descriptor's flag: the frame goes on in the next buffer.
const NEXT: u16 = 1;
/// libmemif clears its interrupt after it has read the tail, and so misses one that comes in between.
/// A client that has not given all its buffers back is therefore interrupted again, ever more rarely.
const FIRST_REMINDER: Duration = Duration::from_micros(500);
const REMINDERS: u8 = 12;

#[derive(Clone, Copy)]
struct Descriptor {
    flags: u16,
    region: usize,
    len: usize,
    offset: usize,
}

#[derive(Debug)]
pub(super) struct Ring {
    region: usize,
    offset: usize,
    slots: u16,
    interrupt: OwnedFd,
    /// Only the face's home worker uses it.
    tail: AtomicU16,
}

impl Ring {
    /// `None` unless there is a whole ring at that place.
    pub fn new(
        regions: &[ForeignMemory],
        (region, offset): (usize, usize),
        slots: u16,
        interrupt: OwnedFd,
    ) -> Option<Self> {
        let (memory, mut cookie) = (regions.get(region)?, [0; 4]);
        memory.read(offset, &mut cookie)?;
        memory.word(offset + DESCRIPTORS + usize::from(slots) * DESCRIPTOR_LEN - 2)?;
        let ring = Self { region, offset, slots, interrupt, tail: 0.into() };
        (u32::from_ne_bytes(cookie) == COOKIE).then_some(ring)
    }

    #[inline]
    fn place_of(&self, slot: u16) -> usize {
        self.offset + DESCRIPTORS + usize::from(slot & (self.slots - 1)) * DESCRIPTOR_LEN
    }
}

/// What a look at the incoming ring has found.
#[derive(Debug, PartialEq)]
pub enum Taken {
    Nothing,
    /// The length of a frame.
    Frame(usize),
    /// It was too long, or not within the client's memory.
    BadFrame,
    /// The ring makes no sense.
    Broken,
}

#[derive(Debug)]
pub struct Rings {
    regions: Vec<ForeignMemory>,
    incoming: Ring,
    outgoing: Ring,
    is_masked: AtomicBool,
    has_unflushed: AtomicBool,
    /// Those since the last frame, and when the next is due.
    reminders: AtomicU8,
    next_reminder: AtomicU64,
}

impl Rings {
    pub(super) fn new(regions: Vec<ForeignMemory>, incoming: Ring, outgoing: Ring) -> Self {
        let ((is_masked, has_unflushed, next_reminder), reminders) =
            (Default::default(), REMINDERS.into());
        Self { regions, incoming, outgoing, is_masked, has_unflushed, reminders, next_reminder }
    }

    /// It is written to when frames come, unless the worker is polling.
    pub(super) fn interrupt(&self) -> BorrowedFd<'_> {
        self.incoming.interrupt.as_fd()
    }

    #[inline]
    fn store(&self, ring: &Ring, field: usize, value: u16) {
        self.regions[ring.region].word(ring.offset + field).inspect(|it| it.store(value, Release));
    }

    #[inline]
    fn load(&self, ring: &Ring, field: usize) -> u16 {
        self.regions[ring.region].word(ring.offset + field).map_or(0, |it| it.load(Acquire))
    }

    /// How many slots the client has handed over.
    #[inline]
    fn offered(&self, ring: &Ring) -> u16 {
        self.load(ring, HEAD).wrapping_sub(ring.tail.load(Relaxed))
    }

    #[inline]
    fn descriptor(&self, ring: &Ring, slot: u16) -> Descriptor {
        let mut bytes = [0; 12];
        self.regions[ring.region].read(ring.place_of(slot), &mut bytes);
        let [f0, f1, r0, r1, l0, l1, l2, l3, offset @ ..] = bytes;
        Descriptor {
            flags: u16::from_ne_bytes([f0, f1]),
            region: u16::from_ne_bytes([r0, r1]).into(),
            len: u32::from_ne_bytes([l0, l1, l2, l3]) as usize,
            offset: u32::from_ne_bytes(offset) as usize,
        }
    }

    /// Copies the next frame. The client gets its buffers back at [`Self::release`].
    #[inline]
    pub fn take(&self, out: &mut [u8; MAX_FRAME]) -> Taken {
        let ring = &self.incoming;
        let (offered, tail) = (self.offered(ring), ring.tail.load(Relaxed));
        if offered > ring.slots {
            return Taken::Broken;
        }
        let mut len = Some(0);
        for used in 1..=offered {
            let it = self.descriptor(ring, tail.wrapping_add(used - 1));
            len = len.and_then(|at: usize| {
                self.regions.get(it.region)?.read(it.offset, out.get_mut(at..at + it.len)?)?;
                Some(at + it.len)
            });
            if it.flags & NEXT == 0 {
                ring.tail.store(tail.wrapping_add(used), Relaxed);
                return len.map_or(Taken::BadFrame, Taken::Frame);
            }
        }
        // A client hands over whole frames.
        if offered == 0 { Taken::Nothing } else { Taken::Broken }
    }

    /// Call it after frames have been taken. It also turns interrupts off, until [`Self::arm`].
    #[inline]
    pub fn release(&self) {
        self.store(&self.incoming, TAIL, self.incoming.tail.load(Relaxed));
        if !self.is_masked.load(Relaxed) {
            self.is_masked.store(true, Relaxed);
            self.store(&self.incoming, FLAGS, MASKED);
        }
    }

    #[inline]
    pub fn has_frames(&self) -> bool {
        self.offered(&self.incoming) > 0
    }

    /// Turns interrupts on, and returns whether they were off. Clients use no fence between their
    /// head and this flag, so one frame may still come without an interrupt.
    pub fn arm(&self) -> bool {
        let was_masked = self.is_masked.swap(false, Relaxed);
        if was_masked {
            self.store(&self.incoming, FLAGS, 0);
            fence(SeqCst);
        }
        was_masked
    }

    /// Returns whether there were buffers for it. The client sees it after [`Self::flush`].
    #[inline]
    pub fn put(&self, [mut header, mut payload]: [&[u8]; 2]) -> bool {
        let ring = &self.outgoing;
        let (offered, tail) = (self.offered(ring), ring.tail.load(Relaxed));
        let mut room = 0;
        let count = (0..offered.min(ring.slots)).position(|at| {
            room += self.descriptor(ring, tail.wrapping_add(at)).len;
            room >= header.len() + payload.len()
        });
        let Some(last) = count.map(|last| last as u16) else { return false };
        for at in 0..=last {
            let slot = tail.wrapping_add(at);
            let (it, mut len) = (self.descriptor(ring, slot), 0);
            for part in [&mut header, &mut payload] {
                let piece;
                (piece, *part) = part.split_at(part.len().min(it.len - len));
                let memory = self.regions.get(it.region);
                if memory.and_then(|memory| memory.write(it.offset + len, piece)).is_none() {
                    return false;
                }
                len += piece.len();
            }
            let (memory, place) = (&self.regions[ring.region], ring.place_of(slot));
            memory.write(place, &(if at < last { NEXT } else { 0 }).to_ne_bytes());
            memory.write(place + 4, &(len as u32).to_ne_bytes());
        }
        ring.tail.store(tail.wrapping_add(last + 1), Relaxed);
        self.has_unflushed.store(true, Relaxed);
        true
    }

    /// Whether the client has fewer than a quarter of its buffers free.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.offered(&self.outgoing) < self.outgoing.slots / 4
    }

    #[inline]
    pub fn flush(&self, now: Time) {
        let reminders = self.reminders.load(Relaxed);
        if self.has_unflushed.load(Relaxed) {
            self.has_unflushed.store(false, Relaxed);
            self.store(&self.outgoing, TAIL, self.outgoing.tail.load(Relaxed));
            fence(SeqCst);
            self.interrupt_client(0, now);
        } else if reminders < REMINDERS && now.0 >= self.next_reminder.load(Relaxed) {
            match self.offered(&self.outgoing) < self.outgoing.slots {
                true => self.interrupt_client(reminders + 1, now),
                false => self.reminders.store(REMINDERS, Relaxed),
            }
        }
    }

    #[inline]
    fn interrupt_client(&self, reminders: u8, now: Time) {
        if self.load(&self.outgoing, FLAGS) & MASKED != 0 {
            return self.reminders.store(REMINDERS, Relaxed);
        }
        _ = rustix::io::write(&self.outgoing.interrupt, &1u64.to_ne_bytes());
        self.reminders.store(reminders, Relaxed);
        self.next_reminder.store((now + FIRST_REMINDER * (1 << reminders)).0, Relaxed);
    }

    /// Whether [`Self::flush`] is to be called again within a few milliseconds.
    pub fn will_remind_soon(&self) -> bool {
        self.reminders.load(Relaxed) < 3
    }
}
