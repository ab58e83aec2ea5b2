//! The digests of other routers, and the way to each.
//!
//! Of the faces on which a router's pages arrive, only the one with the fewest links counts, until
//! it falls silent. That keeps a relayed page from being relayed twice.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use bytemuck::Zeroable;
use cairn_tables::{FaceId, prefetch};
use cairn_wire::RouterId;

use super::Page;
use super::bloom::{Block, Probe};
use crate::containers::Index;
use crate::{EngineConfig, Time};

/// A router whose digest shows a name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source {
    pub router: RouterId,
    pub face: FaceId,
    pub links: u32,
}

#[derive(Debug, Zeroable)]
struct Head {
    /// Its blocks among all.
    first: AtomicU32,
    blocks: AtomicU32,
    face: AtomicU32,
    links: AtomicU32,
    router: AtomicU64,
    until: AtomicU64,
}

impl Head {
    #[inline]
    fn source(&self, now: Time) -> Option<Source> {
        (now.0 < self.until.load(Relaxed)).then(|| Source {
            router: RouterId(self.router.load(Relaxed)),
            face: FaceId(self.face.load(Relaxed)),
            links: self.links.load(Relaxed),
        })
    }
}

#[derive(Debug)]
pub(crate) struct Digests {
    heads: Box<[Head]>,
    in_use: AtomicUsize,
    blocks: Box<[[AtomicU64; 4]]>,
}

impl Digests {
    pub(super) fn new(config: &EngineConfig) -> Self {
        Self {
            heads: bytemuck::zeroed_slice_box(config.max_digests),
            in_use: 0.into(),
            blocks: bytemuck::zeroed_slice_box(config.max_digest_bytes / size_of::<Block>()),
        }
    }

    #[inline]
    fn heads(&self) -> &[Head] {
        &self.heads[..self.in_use.load(Relaxed)]
    }

    #[inline]
    fn block(&self, head: &Head, probe: &Probe) -> Option<&[AtomicU64; 4]> {
        self.blocks.get(head.first.load(Relaxed) as usize + probe.block(head.blocks.load(Relaxed)))
    }

    /// For [`Self::nearest`]. Among many digests its reads overlap by themselves.
    #[inline]
    pub fn prefetch(&self, probe: &Probe) {
        self.heads().iter().take(8).filter_map(|head| self.block(head, probe)).for_each(prefetch);
    }

    #[inline]
    fn shows(&self, head: &Head, probe: &Probe) -> bool {
        self.block(head, probe).is_some_and(|block| {
            let absent =
                block.iter().zip(probe.bits).map(|(word, bits)| bits & !word.load(Relaxed));
            absent.fold(0, |all, bits| all | bits) == 0
        })
    }

    /// The nearest `usable` router that seems to have a name. `spread` settles ties.
    #[inline]
    pub fn nearest(
        &self,
        probe: &Probe,
        spread: u32,
        now: Time,
        usable: impl Fn(Source) -> bool,
    ) -> Option<Source> {
        let heads = self.heads();
        let (last, first) = heads.split_at(((u64::from(spread) * heads.len() as u64) >> 32) as _);
        let mut best: Option<Source> = None;
        for head in first.iter().chain(last).filter(|head| self.shows(head, probe)) {
            let nearer = |source: &Source| best.is_none_or(|best| source.links < best.links);
            best = head.source(now).filter(nearer).filter(|&source| usable(source)).or(best);
            if best.is_some_and(|best| best.links == 1) {
                break;
            }
        }
        best
    }

    pub fn face_towards(&self, router: RouterId, now: Time) -> Option<FaceId> {
        let head = self.heads().iter().find(|head| head.router.load(Relaxed) == router.0)?;
        Some(head.source(now)?.face)
    }

    /// Whether the router at the other end of `face` seems to have a name.
    pub fn is_behind(&self, face: FaceId, probe: &Probe, now: Time) -> bool {
        let mut heads = self.heads().iter().filter(|head| head.face.load(Relaxed) == face.0);
        heads
            .any(|head| head.source(now).is_some_and(|it| it.links == 1) && self.shows(head, probe))
    }
}

/// There is no room for another digest.
#[derive(Debug)]
pub(crate) struct Full;

/// The writer of [`Digests`].
#[derive(Debug)]
pub(crate) struct Intake {
    by_router: Index,
    /// The blocks that have been given out, and whether any of them is no longer anyone's.
    given: usize,
    abandoned: bool,
}

impl Intake {
    pub(super) fn new(config: &EngineConfig) -> Self {
        Self { by_router: Index::new(config.max_digests), given: 0, abandoned: false }
    }

    /// Returns whether the page came the best way, and was therefore taken.
    pub fn take(
        &mut self,
        digests: &Digests,
        page: &Page<'_>,
        came: Source,
        now: Time,
        is_up: impl Fn(FaceId) -> bool,
    ) -> Result<bool, Full> {
        let mut heads = self.by_router.find(page.router.0).map(|at| &digests.heads[at as usize]);
        let known = heads.find(|head| head.router.load(Relaxed) == page.router.0);
        drop(heads);
        if let Some(best) = known.and_then(|head| head.source(now))
            && (came.face, came.links) != (best.face, best.links)
            && came.links >= best.links
            && is_up(best.face)
        {
            return Ok(false);
        }
        let head = match known.filter(|head| head.blocks.load(Relaxed) == page.blocks) {
            Some(head) => head,
            None => self.make_room(digests, page, known, now)?,
        };
        let words = digests.blocks[(head.first.load(Relaxed) + page.first) as usize..].iter();
        for (word, bits) in words.flatten().zip(page.bits.as_chunks().0) {
            word.store(u64::from_le_bytes(*bits), Relaxed);
        }
        head.face.store(came.face.0, Relaxed);
        head.links.store(came.links, Relaxed);
        head.until.store(now.after_ms(page.lifetime_ms).0, Relaxed);
        Ok(true)
    }

    /// Room is given out in order. When it runs out and some is idle, all digests are forgotten,
    /// and the living come back with their next refresh.
    fn make_room<'a>(
        &mut self,
        digests: &'a Digests,
        page: &Page<'_>,
        mut known: Option<&'a Head>,
        now: Time,
    ) -> Result<&'a Head, Full> {
        let wanted = page.blocks as usize;
        if wanted > digests.blocks.len() || digests.heads.is_empty() {
            return Err(Full);
        }
        let heads = digests.heads();
        self.abandoned |= known.is_some();
        if self.given + wanted > digests.blocks.len()
            || (known.is_none() && heads.len() == digests.heads.len())
        {
            if !self.abandoned && heads.iter().all(|head| head.source(now).is_some()) {
                return Err(Full);
            }
            digests.in_use.store(0, Relaxed);
            self.by_router.clear();
            (self.given, self.abandoned, known) = (0, false, None);
        }
        let head = known.unwrap_or_else(|| {
            let at = digests.heads().len();
            digests.heads[at].until.store(0, Relaxed);
            digests.heads[at].router.store(page.router.0, Relaxed);
            digests.in_use.store(at + 1, Relaxed);
            self.by_router.insert(page.router.0, at as u32);
            &digests.heads[at]
        });
        head.first.store(self.given as u32, Relaxed);
        head.blocks.store(page.blocks, Relaxed);
        self.given += wanted;
        Ok(head)
    }
}
