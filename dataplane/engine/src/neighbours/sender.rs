//! Making this router's digest, a bounded step at a time, and handing out its pages.
//!
//! Pages of a digest leave at 16 a millisecond, are of use one by one, and are not sent again if
//! lost.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cairn_wire::RouterId;

use super::Holdings;
use super::bloom::{Block, Probe};
use super::page::{self, Page};
use crate::{Caching, EngineConfig, Time};

/// No more slots than this are read between two bursts of packets.
const MAX_SLOTS: usize = 2048;
/// A large digest leaves in trains of pages, which a peer's socket has room for.
const TRAIN: usize = 16;
const PAUSE: Duration = Duration::from_millis(1);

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
    stage: Stage,
    /// When the next digest is due, and how many names will have been added if it is due earlier.
    due: Time,
    due_at_added: u64,
    packet: Vec<u8>,
}

fn added(holdings: &[Holdings]) -> u64 {
    holdings.iter().map(Holdings::added).sum()
}

impl Sender {
    pub(super) fn new(config: &EngineConfig) -> Self {
        Self {
            router: config.router,
            caching: config.caching,
            filter: vec![Block::default(); config.digest_bytes() / size_of::<Block>()],
            stage: Stage::Waiting,
            due: Time(0),
            due_at_added: 0,
            packet: Vec::with_capacity(page::MAX_LEN),
        }
    }

    /// When [`Self::step`] has something to do. A router without a store has no digest.
    #[inline]
    pub fn next_deadline(&self, holdings: &[Holdings]) -> Option<Time> {
        match self.stage {
            _ if self.filter.is_empty() => None,
            Stage::Waiting if added(holdings) < self.due_at_added => Some(self.due),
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
        holdings: &[Holdings],
        stored: Option<usize>,
        now: Time,
        mut send: impl FnMut(&[u8]),
    ) {
        if self.is_waiting() {
            let change = (self.caching.refresh_change * stored.unwrap_or(usize::MAX) as f64).ceil();
            self.due_at_added = added(holdings).saturating_add((change as u64).max(1));
            self.due = now + self.caching.refresh;
            self.filter.fill(Block::default());
            self.stage = Stage::Reading { engine: 0, slot: 0 };
        }
        if let Stage::Reading { engine, slot } = self.stage {
            let rest = if stored.is_some() { &holdings[engine].hashes()[slot..] } else { &[] };
            let hashes = rest.iter().take(MAX_SLOTS).map(|hash| hash.load(Relaxed));
            hashes.filter(|&hash| hash != 0).for_each(|it| Probe::new(it).add_to(&mut self.filter));
            self.stage = if rest.len() > MAX_SLOTS {
                Stage::Reading { engine, slot: slot + MAX_SLOTS }
            } else if engine + 1 < holdings.len() {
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
        let round = self.caching.refresh.max(PAUSE * (pages / TRAIN) as u32);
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
