//! One engine's pending Interests.

mod dead_nonces;
mod entry;
mod records;
mod shares;

use std::io;
use std::sync::Arc;

use cairn_tables::greedy::flat_name;
use cairn_tables::{FaceId, Strategy};
use cairn_wire::{Interest, LpFields, Nonce};

use self::dead_nonces::DeadNonces;
pub(crate) use self::entry::{Detour, Entry, Lane, Lead};
use self::records::{Chain, Records};
pub(crate) use self::records::{Downstream, Upstream};
use self::shares::Shares;
use crate::Time;
use crate::containers::{Arena, Pool, Slot, Tiers, Wheel};
use crate::neighbours::LoopFilter;
use crate::shared::Shared;
use crate::store::name_of;

/// The bytes of an Interest that one place has room for.
const PLACE: usize = 512;
/// Beyond its first of each kind.
const RECORDS_PER_ENTRY: usize = 2;
/// Entries that differ only in digest, selectors or hint share a hash, and lookups visit them all.
pub(crate) const MAX_VARIANTS: usize = 32;
/// An implicit digest with its type and length.
const DIGEST_LEN: usize = 34;

#[inline]
pub(crate) fn places_for(interest: &[u8]) -> u32 {
    interest.len().div_ceil(PLACE) as u32
}

#[derive(Debug)]
pub(crate) struct Pending {
    shared: Arc<Shared>,
    pub entries: Pool<Entry>,
    index: Tiers,
    arena: Arena,
    downstreams: Records<Downstream>,
    upstreams: Records<Upstream>,
    dead: DeadNonces,
    /// Between two packets, every entry has one.
    pub timers: Wheel,
    pub shares: Shares,
}

impl Pending {
    pub fn new(capacity: usize, shared: Arc<Shared>) -> io::Result<Self> {
        Ok(Self {
            shared,
            entries: Pool::new(capacity),
            index: Tiers::new(capacity),
            arena: Arena::new(Arena::room_for(capacity, PLACE))?,
            downstreams: Records::new(capacity * RECORDS_PER_ENTRY),
            upstreams: Records::new(capacity * RECORDS_PER_ENTRY),
            dead: DeadNonces::new(capacity),
            timers: Wheel::new(capacity),
            shares: Shares::new(capacity),
        })
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    /// The Interest as it came in.
    #[inline]
    pub fn wire(&self, slot: Slot) -> &[u8] {
        self.arena.get(self.entries[slot].interest)
    }

    /// The entries that ask for this name, each with the digest that it adds, if any.
    #[inline]
    pub fn named(&self, name: &[u8], hash: u64) -> impl Iterator<Item = (Slot, Option<&[u8]>)> {
        self.index.find(hash).filter_map(move |slot| {
            let rest = name_of(self.wire(slot)).strip_prefix(name)?;
            match (self.entries[slot].has_digest, rest.len()) {
                (false, 0) => Some((slot, None)),
                (true, DIGEST_LEN) => Some((slot, Some(&rest[2..]))),
                _ => None,
            }
        })
    }

    /// The entries with this Interest's name and selectors, each with its own Interest.
    #[inline]
    pub fn alike(
        &self,
        interest: &Interest<'_>,
        hash: u64,
    ) -> impl Iterator<Item = (Slot, Interest<'_>)> {
        let entries = self
            .index
            .find(hash)
            .filter_map(|slot| Some((slot, Interest::parse(self.wire(slot)).ok()?)));
        entries.filter(|(_, other)| {
            other.name() == interest.name()
                && other.can_be_prefix() == interest.can_be_prefix()
                && other.must_be_fresh() == interest.must_be_fresh()
        })
    }

    /// The entries whose names have this hash.
    #[inline]
    pub fn variants(&self, hash: u64) -> impl Iterator<Item = Slot> {
        self.index.find(hash)
    }

    /// Whether a face is within its share. Pages count too, since a few Interests can hold them all.
    #[inline]
    pub fn allows(&self, face: FaceId, is_peer: bool) -> bool {
        self.shares.allows(face, is_peer, self.arena.room() / PLACE)
    }

    /// Whether there is sure to be room for one more entry.
    pub fn has_room(&self) -> bool {
        self.entries.room() > 0 && self.arena.room() > 0
    }

    /// A new entry with no records, if there is room.
    #[inline]
    pub fn insert(
        &mut self,
        interest: &Interest<'_>,
        hash: u64,
        fields: &LpFields,
    ) -> Option<Slot> {
        if self.entries.room() == 0 {
            return None;
        }
        let has_digest = interest.digest().is_some();
        let can_be_prefix = interest.can_be_prefix() && !has_digest;
        let slot = self.entries.insert(Entry {
            hash,
            interest: self.arena.insert(interest.wire())?,
            has_digest,
            can_be_prefix,
            lane: Lane::of(fields),
            detour: None,
            symmetric: false,
            is_greedy: flat_name(interest).is_some(),
            on_trail: false,
            visited: LoopFilter(fields.visited),
            neighbours_asked: 0,
            direct: false,
            outlived: false,
            retransmissions: 0,
            strategy: Strategy::default(),
            route: 0,
            downstreams: Chain::new(),
            upstreams: Chain::new(),
        })?;
        self.index.insert(hash, slot);
        if can_be_prefix {
            self.shared.start_waiting(hash);
        }
        Some(slot)
    }

    /// Keeps this Interest for sending again, in place of an alike one.
    pub fn replace_interest(&mut self, slot: Slot, interest: &Interest<'_>) {
        if let Some(block) = self.arena.insert(interest.wire()) {
            self.arena.remove(std::mem::replace(&mut self.entries[slot].interest, block));
        }
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        let entry = &mut self.entries[slot];
        self.downstreams
            .clear(&mut entry.downstreams, |(face, it)| self.shares.give_back(*face, it.places));
        self.upstreams.clear(&mut entry.upstreams, |_| {});
        if entry.can_be_prefix {
            self.shared.stop_waiting(entry.hash);
        }
        self.index.remove(entry.hash, slot);
        self.arena.remove(entry.interest);
        self.timers.cancel(slot);
        self.entries.remove(slot);
    }

    /// Remembers the nonces that went out, apart from the one that `answered_by` has answered.
    #[inline]
    pub fn bury_nonces(&mut self, slot: Slot, answered_by: Option<FaceId>, now: Time) {
        let entry = &self.entries[slot];
        for (face, upstream) in self.upstreams.iter(&entry.upstreams) {
            if Some(*face) != answered_by && upstream.nack.is_none() {
                let mut downstreams = self.downstreams.iter(&entry.downstreams);
                let from = downstreams.find(|(_, downstream)| downstream.nonce == upstream.nonce);
                self.dead.insert(entry.hash, upstream.nonce, from.map(|&(face, _)| face), now);
            }
        }
    }

    /// Whether this nonce, which came in on `face`, has been here before by another way.
    #[inline]
    pub fn has_looped(
        &self,
        (slot, hash): (Option<Slot>, u64),
        nonce: Nonce,
        face: FaceId,
        now: Time,
    ) -> bool {
        let pending = slot.is_some_and(|slot| {
            match self.downstreams(slot).find(|(_, downstream)| downstream.nonce == nonce) {
                Some(&(first, _)) => first != face,
                None => self.upstreams(slot).any(|(_, upstream)| upstream.nonce == nonce),
            }
        });
        pending || self.dead.has_looped(hash, nonce, face, now)
    }

    #[inline]
    pub fn downstreams(&self, slot: Slot) -> impl Iterator<Item = &(FaceId, Downstream)> + Clone {
        self.downstreams.iter(&self.entries[slot].downstreams)
    }

    #[inline]
    pub fn upstreams(&self, slot: Slot) -> impl Iterator<Item = &(FaceId, Upstream)> + Clone {
        self.upstreams.iter(&self.entries[slot].upstreams)
    }

    #[inline]
    pub fn downstream(&self, slot: Slot, face: FaceId) -> Option<&Downstream> {
        self.downstreams.get(&self.entries[slot].downstreams, face)
    }

    #[inline]
    pub fn upstream(&self, slot: Slot, face: FaceId) -> Option<&Upstream> {
        self.upstreams.get(&self.entries[slot].upstreams, face)
    }

    pub fn upstream_mut(&mut self, slot: Slot, face: FaceId) -> Option<&mut Upstream> {
        self.upstreams.get_mut(&mut self.entries[slot].upstreams, face)
    }

    /// `paid` are the places of the record that it replaces, which it must have too.
    #[inline]
    pub fn set_downstream(
        &mut self,
        slot: Slot,
        face: FaceId,
        record: Downstream,
        paid: u32,
    ) -> bool {
        let is_set = self.downstreams.set(&mut self.entries[slot].downstreams, face, record);
        if is_set {
            self.shares.take(face, record.places - paid);
        }
        is_set
    }

    /// The downstream `payer` pays for any but the first.
    #[inline]
    pub fn set_upstream(
        &mut self,
        slot: Slot,
        face: FaceId,
        record: Upstream,
        payer: FaceId,
    ) -> bool {
        (self.entries[slot].upstreams.is_empty() || self.pay_for_upstream(slot, face, payer))
            && self.upstreams.set(&mut self.entries[slot].upstreams, face, record)
    }

    /// Nothing can be displaced while an Interest is being sent, so this may overdraw the table.
    /// The pool is twice as large for that, and a face may hold as much as is left of it.
    #[inline(never)]
    fn pay_for_upstream(&mut self, slot: Slot, face: FaceId, payer: FaceId) -> bool {
        if self.upstream(slot, face).is_some() {
            return true;
        }
        let may = self.shares.held(payer) < self.upstreams.room();
        if may {
            self.raise_places(slot, payer, |places| places + 1);
        }
        may
    }

    fn raise_places(&mut self, slot: Slot, face: FaceId, to: impl FnOnce(u32) -> u32) {
        if let Some(record) = self.downstreams.get_mut(&mut self.entries[slot].downstreams, face) {
            let more = to(record.places).saturating_sub(record.places);
            record.places += more;
            self.shares.take_more(face, more);
        }
    }

    /// If it has paid for the entry's bytes or upstreams, another does from now on.
    pub fn remove_downstream(&mut self, slot: Slot, face: FaceId) {
        let Some(&Downstream { places, .. }) = self.downstream(slot, face) else { return };
        self.downstreams.remove(&mut self.entries[slot].downstreams, face);
        self.shares.give_back(face, places);
        let heir = self.downstreams(slot).next().map(|&(heir, _)| heir);
        if let Some(heir) = heir.filter(|_| places > 1) {
            let due = places_for(self.wire(slot)) + self.upstreams(slot).skip(1).count() as u32;
            self.raise_places(slot, heir, |_| due);
        }
    }

    /// The downstream that waits longest.
    #[inline]
    pub fn last_downstream(&self, slot: Slot) -> Option<(FaceId, Downstream)> {
        self.downstreams(slot).max_by_key(|(_, downstream)| downstream.expires).copied()
    }

    /// When the last upstream stops waiting.
    pub fn asked_until(&self, slot: Slot) -> Option<Time> {
        let waiting = self.upstreams(slot).filter(|(_, upstream)| upstream.nack.is_none());
        waiting.map(|(_, upstream)| upstream.expires).max()
    }

    /// Sets the entry's timer to the next moment at which something is due.
    #[inline]
    pub fn schedule(&mut self, slot: Slot) {
        let entry = &self.entries[slot];
        let expires = self.downstreams(slot).map(|(_, downstream)| downstream.expires).max();
        let mut due = expires.unwrap_or_default();
        if let Some(detour) = &entry.detour {
            due = due.min(detour.until);
        }
        if entry.outlived
            && let Some(renewal) = self.asked_until(slot)
        {
            due = due.min(renewal);
        }
        self.timers.set(slot, due);
    }
}
