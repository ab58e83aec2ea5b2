//! What a filler knows of one object: its version, and the chunks that it has yet to fetch.
//!
//! An object's chunks are `<object>/seg=i` or `<object>/v=N/seg=i`, and only asking tells which.
//! What comes before the segment is called its stem.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use cairn_wire::tlv::{Element, types};
use cairn_wire::{Data, Name, NameBuf, RouterId};

/// No FreshnessPeriod counts as longer.
const YEAR_MS: u64 = 365 * 86_400_000;

/// Where an object's chunks may come from, after the router's own store.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sources {
    /// Workers pin the chunks that they forward to clients. No later version is fetched then.
    pub passing: bool,
    /// A router that has held the object. It is asked until it fails once.
    pub neighbour: Option<RouterId>,
    /// The origin is asked for whatever is left.
    pub origin: bool,
    /// Nobody is asked until a client has asked for the object.
    pub waits_for_use: bool,
}

impl Default for Sources {
    /// The origin alone.
    fn default() -> Self {
        Self { passing: false, neighbour: None, origin: true, waits_for_use: false }
    }
}

/// What an Interest asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Probe {
    /// One chunk by its name. While the stem is unknown, that is the name without a version.
    Exact,
    /// The latest version's name (RDR). No cache answers it with an old version that is still
    /// fresh.
    Metadata,
    /// Any fresh packet of the object.
    FreshVersion,
    /// For a producer whose packets are never fresh.
    AnyVersion,
}

#[derive(Debug, Default)]
pub(super) struct Object {
    pub name: NameBuf,
    pub wanted: Vec<Range<u32>>,
    /// As they were given, and those that are left.
    pub offered: Sources,
    pub sources: Sources,
    /// Of the chunks that are held or being fetched.
    pub stem: Option<NameBuf>,
    /// The stem is known for this pass over the chunks.
    pub is_found: bool,
    unasked: VecDeque<Range<u32>>,
    /// In this pass.
    missing: u64,
    /// An earlier pass has fetched it all, and this one asks for fresh packets.
    pub is_refresh: bool,
    /// When a question about its version last ended.
    pub checked: Option<Instant>,
    /// When the first chunk of this pass is due to be fetched again. Never, under a version.
    pub stale_at: Option<Instant>,
}

impl Object {
    /// `stem` is that of the chunks that are held from an earlier plan.
    pub fn new(
        name: NameBuf,
        wanted: Vec<Range<u32>>,
        stem: Option<NameBuf>,
        sources: Sources,
    ) -> Self {
        // Coded chunks have no versions.
        let is_found = name.as_name().is_coded();
        let stem = is_found.then(|| name.clone()).or(stem);
        let mut this =
            Self { name, wanted, offered: sources, sources, stem, is_found, ..Self::default() };
        this.begin_pass(false);
        this
    }

    pub fn begin_pass(&mut self, is_refresh: bool) {
        let has_source = (self.sources.origin || self.sources.neighbour.is_some())
            && !self.sources.waits_for_use;
        self.unasked =
            self.wanted.iter().filter(|it| has_source && !it.is_empty()).cloned().collect();
        self.missing = self.unasked.iter().map(|range| range.len() as u64).sum();
        (self.is_refresh, self.stale_at) = (is_refresh, None);
    }

    /// The same, for content that has changed. No neighbour is known to have that.
    pub fn begin_again(&mut self, is_refresh: bool) {
        self.sources = Sources { neighbour: None, origin: !self.sources.passing, ..self.sources };
        self.begin_pass(is_refresh);
    }

    pub fn has_version(&self) -> bool {
        self.stem.as_ref().is_some_and(|stem| *stem != self.name)
    }

    pub fn is_complete(&self) -> bool {
        self.missing == 0
    }

    /// The chunks that the router does not have, fresh or stale.
    pub fn lacking(&self) -> u64 {
        if self.is_refresh { 0 } else { self.missing }
    }

    pub fn next_chunk(&self) -> Option<u32> {
        self.unasked.front().map(|range| range.start)
    }

    pub fn take_chunk(&mut self) -> Option<u32> {
        let chunk = self.unasked.front_mut()?.next();
        self.unasked.pop_front_if(|range| Range::is_empty(range));
        chunk
    }

    /// A chunk that was taken has come. It is not fetched again sooner than `soonest`.
    pub fn on_chunk(&mut self, data: &Data<'_>, now: Instant, soonest: Duration) {
        self.missing -= 1;
        if data.freshness_ms() > 0 && !self.has_version() {
            // A little early, so that the copy is never stale. One from the store is of unknown
            // age.
            let fresh_for = Duration::from_millis(data.freshness_ms().min(YEAR_MS)).mul_f64(0.8);
            let due = now + fresh_for.max(soonest);
            self.stale_at = Some(self.stale_at.map_or(due, |other| other.min(due)));
        }
    }

    /// This version has fewer chunks than the plan says. `taken` of those beyond it were under way.
    pub fn end_at(&mut self, end: u32, taken: u64) {
        self.missing -= taken;
        self.unasked.retain_mut(|range| {
            self.missing -= (range.start.max(end)..range.end).len() as u64;
            range.end = range.end.min(end);
            range.start < range.end
        });
    }

    /// The stem and the number of a chunk of this object.
    pub fn split_chunk(&self, name: Name<'_>) -> Option<(NameBuf, u64)> {
        let ((of, chunk), (stem, _)) = (name.split_chunk()?, name.split_last()?);
        (of == self.name.as_name() || stem == self.name.as_name()).then(|| (stem.to_buf(), chunk))
    }

    /// The version that a metadata packet names. A cache on the way may give one for any prefix.
    pub fn announced_stem(&self, data: &Data<'_>) -> Option<NameBuf> {
        let rest = data.name().strip_prefix(self.name.as_name())?;
        rest.strip_prefix(NameBuf::default().with_keyword(b"metadata").as_name())?;
        let stem = Name::parse(Element::parse_as(types::NAME, data.content()).ok()?.value).ok()?;
        Some(self.split_chunk(stem.to_buf().with_segment(0).as_name())?.0)
    }

    /// What to ask for.
    pub fn name_for(&self, probe: Probe, chunk: u32) -> NameBuf {
        match probe {
            Probe::Exact => {
                let stem = self.stem.as_ref().filter(|_| self.is_found).unwrap_or(&self.name);
                stem.clone().with_segment(chunk.into())
            }
            Probe::Metadata => self.name.clone().with_keyword(b"metadata"),
            Probe::FreshVersion | Probe::AnyVersion => self.name.clone(),
        }
    }
}
