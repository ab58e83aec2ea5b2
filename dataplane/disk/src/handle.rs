//! A worker's end of the tier: the index to read, and a ring of requests.

use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use cairn_engine::{Disk, DiskCopy, Message, StoredPacket, Time};
use cairn_tables::{Counter, FaceId};
use cairn_wire::{LpFields, Name};
use crossbeam_utils::CachePadded;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::Shared;
use crate::format::name_of;
use crate::index::Pin;
use crate::lookups::PATIENCE;

const REQUESTS: usize = 16_384;
const BYTES: usize = 16 << 20;
/// Writes wake the tier only when this part of a ring is taken. Otherwise they wait for its tick.
const WAKING: usize = 16;
const RECENT: usize = 1 << 16;
/// The counters that a worker keeps for the tier.
pub(crate) const REFUSALS: [Counter; 3] =
    [Counter::DiskUnwritten, Counter::DiskLimited, Counter::DiskLate];

/// It comes with bytes: an Interest, a packet, or a name.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Request {
    /// With the key of its alias, if a longer name will do.
    LookUp {
        face: FaceId,
        fields: LpFields,
        key: u64,
        alias: Option<u64>,
    },
    /// A copy of what the disk has had is not needed if the disk still has the name.
    Write {
        fresh_until: Time,
        distance: u8,
        pin: Pin,
        is_copy: bool,
    },
    Pin(Pin),
    Forget,
}

/// What both ends of a ring know of it.
#[derive(Debug, Default)]
pub(crate) struct Ring {
    /// Requests and bytes that have been put in, and those that have been carried out.
    sent: CachePadded<[AtomicUsize; 2]>,
    done: CachePadded<[AtomicUsize; 2]>,
    /// These are for the worker's own thread.
    is_urgent: AtomicBool,
    is_stalled: AtomicBool,
    pub refusals: [AtomicU64; REFUSALS.len()],
}

fn add(counts: &[AtomicUsize; 2], bytes: usize) {
    counts[1].store(counts[1].load(Relaxed) + bytes, Relaxed);
    counts[0].store(counts[0].load(Relaxed) + 1, Release);
}

impl Ring {
    fn has_more_than(&self, part: usize) -> bool {
        let waiting =
            |at: usize| self.sent[at].load(Relaxed).saturating_sub(self.done[at].load(Relaxed));
        waiting(0) > REQUESTS / part || waiting(1) > BYTES / part
    }

    pub fn is_busy(&self) -> bool {
        self.has_more_than(2)
    }
}

/// What an engine is given.
#[derive(Debug)]
pub struct Handle {
    shared: Arc<Shared>,
    ring: Arc<Ring>,
    requests: Producer<(Request, usize)>,
    bytes: Producer<u8>,
    /// For some bits of a key, the number of the last request to write it. The index lacks a packet
    /// that is still in the ring.
    recent: Box<[u32]>,
}

/// What its worker keeps.
#[derive(Debug)]
pub struct Waker {
    shared: Arc<Shared>,
    ring: Arc<Ring>,
    /// How many requests had been carried out, and since when others have waited.
    progress: (usize, Time),
}

/// The tier's end.
#[derive(Debug)]
pub(crate) struct Inlet {
    pub ring: Arc<Ring>,
    requests: Consumer<(Request, usize)>,
    bytes: Consumer<u8>,
}

pub(crate) fn pair(shared: &Arc<Shared>) -> ((Handle, Waker), Inlet) {
    let (ring, requests, bytes) =
        (Arc::<Ring>::default(), RingBuffer::new(REQUESTS), RingBuffer::new(BYTES));
    let handle = Handle {
        shared: shared.clone(),
        ring: ring.clone(),
        requests: requests.0,
        bytes: bytes.0,
        recent: vec![0; RECENT].into(),
    };
    let waker = Waker { shared: shared.clone(), ring: ring.clone(), progress: (0, crate::now()) };
    ((handle, waker), Inlet { ring, requests: requests.1, bytes: bytes.1 })
}

impl Inlet {
    pub fn waiting(&self) -> usize {
        self.requests.slots()
    }

    /// Puts the next request's bytes into `bytes`. [`Self::end`] has to follow.
    pub fn begin(&mut self, bytes: &mut Vec<u8>) -> Option<Request> {
        let (request, len) = self.requests.pop().ok()?;
        bytes.resize(len, 0);
        _ = self.bytes.read_exact(bytes);
        Some(request)
    }

    pub fn end(&self, bytes: &[u8]) {
        add(&self.ring.done, bytes.len());
    }
}

impl Waker {
    /// Call it after each burst.
    #[inline]
    pub fn after_burst(&mut self, now: Time) {
        let Ring { sent, done, is_urgent, is_stalled, .. } = &*self.ring;
        if is_urgent.load(Relaxed) {
            is_urgent.store(false, Relaxed);
            self.shared.wake();
        }
        if now - self.progress.1 > PATIENCE {
            // The tier's own thread is stuck if it has not got to what was waiting last time.
            is_stalled.store(done[0].load(Relaxed) < self.progress.0, Relaxed);
            self.progress = (sent[0].load(Relaxed), now);
        }
    }
}

impl Handle {
    fn send(&mut self, request: Request, bytes: &[u8]) -> bool {
        // Writes leave room for the rest.
        let spare = usize::from(matches!(request, Request::Write { .. }));
        if self.requests.slots() <= spare * REQUESTS / 4
            || self.bytes.slots() < bytes.len() + spare * BYTES / 16
        {
            return false;
        }
        _ = self.bytes.write_all(bytes);
        _ = self.requests.push((request, bytes.len()));
        add(&self.ring.sent, bytes.len());
        if !matches!(request, Request::Write { .. }) || self.ring.has_more_than(WAKING) {
            self.ring.is_urgent.store(true, Relaxed);
        }
        true
    }

    fn count(&self, counter: Counter) {
        for (count, _) in self.ring.refusals.iter().zip(REFUSALS).filter(|it| it.1 == counter) {
            count.store(count.load(Relaxed) + 1, Relaxed);
        }
    }

    fn send_packet(
        &mut self,
        name: Name<'_>,
        it: StoredPacket<'_>,
        pin: Pin,
        is_copy: bool,
    ) -> bool {
        let StoredPacket { packet, fresh_until, distance, .. } = it;
        let key = self.shared.key(name);
        if self.shared.is_over_limit.load(Relaxed) {
            self.count(Counter::DiskLimited);
        } else if self.shared.may_write.load(Relaxed)
            && self.send(Request::Write { fresh_until, distance, pin, is_copy }, packet)
        {
            self.recent[key as usize % RECENT] = self.ring.sent[0].load(Relaxed) as u32;
            return true;
        } else {
            self.count(Counter::DiskUnwritten);
        }
        // An older packet must not answer in the place of this one.
        if !is_copy && self.shared.find(key).is_some() {
            self.forget(name);
        }
        false
    }

    fn may_be_in_ring(&self, key: u64) -> bool {
        let sent = self.ring.sent[0].load(Relaxed);
        let since = (sent as u32).wrapping_sub(self.recent[key as usize % RECENT]) as usize;
        since < REQUESTS && since < sent - self.ring.done[0].load(Acquire)
    }
}

/// What never leaves this host is not left lying on its disk either.
fn storable(packet: &[u8]) -> Option<Name<'_>> {
    name_of(packet).filter(|name| !name.as_bytes().starts_with(b"\x08\x09localhost"))
}

impl Disk for Handle {
    fn may_answer(&self, name: Name<'_>, can_be_prefix: bool) -> bool {
        let key = self.shared.key(name);
        self.may_be_in_ring(key)
            || self.shared.find(key).is_some()
            || (can_be_prefix && self.shared.find(self.shared.alias_key(name)).is_some())
    }

    fn look_up(&mut self, interest: Message<'_>, name: Name<'_>, can_be_prefix: bool) -> bool {
        let (key, alias) =
            (self.shared.key(name), can_be_prefix.then(|| self.shared.alias_key(name)));
        let Message { face, fields, packet, .. } = interest;
        let is_taken = self.shared.may_read.load(Relaxed)
            && !self.ring.is_stalled.load(Relaxed)
            && self.send(Request::LookUp { face, fields, key, alias }, packet);
        (!is_taken).then(|| self.count(Counter::DiskLate));
        is_taken
    }

    fn copy(&self, name: Name<'_>, round: u32) -> Option<DiskCopy> {
        Some(match self.shared.find(self.shared.key(name))?.pin {
            Pin::NONE => DiskCopy::Unpinned,
            pin if pin == Pin::of(round) => DiskCopy::Pinned,
            _ => DiskCopy::OldPin,
        })
    }

    fn spill(&mut self, packet: StoredPacket<'_>, is_copy: bool) {
        let Some(name) = storable(packet.packet) else { return };
        if !(is_copy && self.shared.keeps(self.shared.key(name))) {
            self.send_packet(
                name,
                packet,
                if packet.pinned { Pin::OLD } else { Pin::NONE },
                is_copy,
            );
        }
    }

    fn write(&mut self, packet: StoredPacket<'_>, round: u32) -> bool {
        let pin = if packet.pinned { Pin::of(round) } else { Pin::NONE };
        self.ring.is_urgent.store(true, Relaxed);
        storable(packet.packet).is_some_and(|name| self.send_packet(name, packet, pin, false))
    }

    fn pin(&mut self, name: Name<'_>, round: u32) -> bool {
        self.shared.may_read.load(Relaxed)
            && self.send(Request::Pin(Pin::of(round)), name.as_bytes())
    }

    fn forget(&mut self, name: Name<'_>) -> bool {
        self.send(Request::Forget, name.as_bytes())
    }

    fn erasures(&self) -> u32 {
        self.shared.erasures.load(Relaxed)
    }

    fn is_loading(&self) -> bool {
        self.shared.is_loading.load(Relaxed)
    }

    fn holdings(&self) -> (&[AtomicU64], u64) {
        (self.shared.index.keys(), self.shared.index.added())
    }
}
