//! Making this router's digest, a bounded step at a time, and handing out its pages.
//!
//! Pages of a digest leave at 16 a millisecond, are of use one by one, and are not sent again if
//! lost.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cairn_wire::RouterId;

use super::Holdings;
use super::bloom::{Block, Probe, blocks_for};
use super::page::{self, Page};
use crate::{Caching, Disk, EngineConfig, Time};

/// No more slots than this are read between two bursts of packets.
const MAX_SLOTS: usize = 2048;
/// A large digest leaves in trains of pages, which a peer's socket has room for.
const TRAIN: usize = 16;
const PAUSE: Duration = Duration::from_millis(1);
/// The most that a digest grows by for the disk. Names beyond it are left out.
const DISK_BLOCKS: usize = (32 << 20) / size_of::<Block>();
/// The digest of a disk is large, so it is sent no more often than in this time for each page.
const PACE: Duration = Duration::from_micros(500);
/// It grows for the disk by a power of two times this many names.
const STEP: usize = 1024;

#[derive(Clone, Copy, Debug)]
enum Stage {
    Waiting,
    Reading { engine: usize, slot: usize },
    Sending { page: usize, from: Time },
}

#[derive(Debug)]
pub(crate) struct Sender {
    router: RouterId,
    caching: Caching,
    filter: Vec<Block>,
    /// The blocks for memory, and for each [`STEP`] of names on the disk.
    blocks: [usize; 2],
    /// How many of the disk's slots this digest shows.
    disk_slots: usize,
    stage: Stage,
    /// When the next digest is due, and how many names will have been added if it is due earlier.
    due: Time,
    due_at_added: u64,
    packet: Vec<u8>,
}

/// The names of a router's store.
#[derive(Clone, Copy)]
pub(crate) struct Held<'a> {
    pub memory: &'a [Holdings],
    pub disk: Option<&'a dyn Disk>,
}

impl Held<'_> {
    fn on_disk(&self) -> (&[AtomicU64], u64) {
        self.disk.map_or((&[], 0), Disk::holdings)
    }

    fn added(&self) -> u64 {
        self.memory.iter().map(Holdings::added).sum::<u64>() + self.on_disk().1
    }
}

impl Sender {
    pub(super) fn new(config: &EngineConfig) -> Self {
        let blocks = config.digest_bytes() / size_of::<Block>();
        Self {
            router: config.router,
            caching: config.caching,
            filter: vec![Block::default(); blocks],
            blocks: [blocks, 0],
            disk_slots: 0,
            stage: Stage::Waiting,
            due: Time(0),
            due_at_added: 0,
            packet: Vec::with_capacity(page::MAX_LEN),
        }
    }

    pub fn make_room_for_disk(&mut self) {
        self.blocks[1] = blocks_for(STEP, self.caching.false_positives);
        self.filter.reserve_exact(DISK_BLOCKS);
    }

    /// The time from one digest to the next, unless much changes.
    fn period(&self) -> Duration {
        let for_disk = (self.filter.len() - self.blocks[0]) / page::MAX_BLOCKS;
        self.caching.refresh.max(PACE * for_disk as u32)
    }

    /// When [`Self::step`] has something to do. A router without a store has no digest.
    #[inline]
    pub fn next_deadline(&self, held: Held<'_>) -> Option<Time> {
        match self.stage {
            _ if self.filter.is_empty() => None,
            Stage::Waiting if held.added() < self.due_at_added => Some(self.due),
            Stage::Sending { from, .. } => Some(from),
            _ => Some(Time(0)),
        }
    }

    #[inline]
    pub fn is_waiting(&self) -> bool {
        matches!(self.stage, Stage::Waiting)
    }

    /// Does what is due. `stored` is the number of packets in the store, if that answers.
    pub fn step(
        &mut self,
        held: Held<'_>,
        stored: Option<usize>,
        now: Time,
        mut send: impl FnMut(&[u8]),
    ) {
        if self.is_waiting() {
            let (on_disk, [for_memory, for_step]) = (held.on_disk().0.len(), self.blocks);
            let names = stored.map_or(usize::MAX, |stored| stored + on_disk);
            let change = (self.caching.refresh_change * names as f64).ceil();
            self.due_at_added = held.added().saturating_add((change as u64).max(1));
            let steps =
                on_disk.div_ceil(STEP).next_power_of_two().min(DISK_BLOCKS / for_step.max(1));
            self.disk_slots = steps * STEP;
            self.filter.clear();
            self.filter.resize(for_memory + steps * for_step, Block::default());
            self.due = now + self.period();
            self.stage = Stage::Reading { engine: 0, slot: 0 };
        }
        if let Stage::Reading { engine, slot } = self.stage {
            let on_disk = held.on_disk().0;
            let on_disk = &on_disk[..on_disk.len().min(self.disk_slots)];
            let all = held.memory.get(engine).map_or(on_disk, Holdings::hashes);
            let rest = if stored.is_some() { &all[slot..] } else { &[] };
            let hashes = rest.iter().take(MAX_SLOTS).map(|hash| hash.load(Relaxed));
            hashes.filter(|&hash| hash != 0).for_each(|it| Probe::new(it).add_to(&mut self.filter));
            self.stage = if rest.len() > MAX_SLOTS {
                Stage::Reading { engine, slot: slot + MAX_SLOTS }
            } else if engine + 1 < held.memory.len() + usize::from(held.disk.is_some()) {
                Stage::Reading { engine: engine + 1, slot: 0 }
            } else {
                Stage::Sending { page: 0, from: now }
            };
        }
        if let Stage::Sending { page, .. } = self.stage {
            let pages = self.filter.len().div_ceil(page::MAX_BLOCKS);
            (page..pages.min(page + TRAIN)).for_each(|page| send(self.write(page, pages)));
            self.stage = match page + TRAIN {
                page if page < pages => Stage::Sending { page, from: now + PAUSE },
                _ => Stage::Waiting,
            };
        }
    }

    fn write(&mut self, page: usize, pages: usize) -> &[u8] {
        let first = page * page::MAX_BLOCKS;
        let blocks = &self.filter[first..self.filter.len().min(first + page::MAX_BLOCKS)];
        // A digest that takes longer to send than to refresh must not expire half-way.
        let round = self.period().max(PAUSE * (pages / TRAIN) as u32);
        let page = Page {
            router: self.router,
            blocks: self.filter.len() as u32,
            first: first as u32,
            bits: bytemuck::cast_slice(blocks),
            lifetime_ms: self.caching.expiry.unwrap_or(3 * round).as_millis() as u64,
        };
        self.packet.clear();
        page.write(&mut self.packet);
        &self.packet
    }
}
