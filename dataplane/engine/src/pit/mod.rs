//! One engine's pending Interests.

mod dead_nonces;
mod entry;
mod quotas;
mod records;

use std::io;
use std::sync::Arc;

use cairn_tables::FaceId;
use cairn_tables::greedy::flat_name;
use cairn_wire::{Interest, LpFields, Nonce};

use self::dead_nonces::DeadNonces;
pub(crate) use self::entry::{Detour, Entry, Lane, Lead};
use self::quotas::Quotas;
use self::records::{Chain, Records};
pub(crate) use self::records::{InRecord, OutRecord};
use crate::Time;
use crate::containers::{Arena, Pool, Slot, Tiers, Wheel};
use crate::neighbours::LoopFilter;
use crate::shared::Shared;
use crate::store::name_of;

/// The bytes of an Interest that one slot has room for.
const PLACE: usize = 512;
/// Beyond its first of each kind.
const RECORDS_PER_ENTRY: usize = 2;
/// Entries that differ only in digest, selectors or hint share a hash, and lookups visit them all.
pub(crate) const MAX_VARIANTS: usize = 32;
/// An implicit digest with its type and length.
const DIGEST_LEN: usize = 34;

#[inline]
pub(crate) fn slots_for(interest: &[u8]) -> u32 {
    interest.len().div_ceil(PLACE) as u32
}

#[derive(Debug)]
pub(crate) struct Pit {
    shared: Arc<Shared>,
    pub entries: Pool<Entry>,
    index: Tiers,
    arena: Arena,
    in_records: Records<InRecord>,
    out_records: Records<OutRecord>,
    dead: DeadNonces,
    /// Between two packets, every entry has one.
    pub timers: Wheel,
    pub quotas: Quotas,
}

impl Pit {
    pub fn new(capacity: usize, shared: Arc<Shared>) -> io::Result<Self> {
        Ok(Self {
            shared,
            entries: Pool::new(capacity),
            index: Tiers::new(capacity),
            arena: Arena::new(Arena::room_for(capacity, PLACE))?,
            in_records: Records::new(capacity * RECORDS_PER_ENTRY),
            out_records: Records::new(capacity * RECORDS_PER_ENTRY),
            dead: DeadNonces::new(capacity),
            timers: Wheel::new(capacity),
            quotas: Quotas::new(capacity),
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

    /// Whether a face is within its quota. Pages count too, since a few Interests can hold them
    /// all.
    #[inline]
    pub fn allows(&self, face: FaceId, is_peer: bool) -> bool {
        self.quotas.allows(face, is_peer, self.arena.room() / PLACE)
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
            follows_producer: false,
            visited: LoopFilter(fields.visited),
            neighbours_asked: 0,
            direct: false,
            outlived: false,
            retransmissions: 0,
            strategy: Default::default(),
            route: 0,
            in_records: Chain::new(),
            out_records: Chain::new(),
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
        self.in_records
            .clear(&mut entry.in_records, |(face, it)| self.quotas.give_back(*face, it.slots));
        self.out_records.clear(&mut entry.out_records, |_| {});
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
    pub fn add_dead_nonces(&mut self, slot: Slot, answered_by: Option<FaceId>, now: Time) {
        let entry = &self.entries[slot];
        for (face, out_record) in self.out_records.iter(&entry.out_records) {
            if Some(*face) != answered_by && out_record.nack.is_none() {
                let mut in_records = self.in_records.iter(&entry.in_records);
                let from = in_records.find(|(_, in_record)| in_record.nonce == out_record.nonce);
                self.dead.insert(entry.hash, out_record.nonce, from.map(|&(face, _)| face), now);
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
        let pit = slot.is_some_and(|slot| {
            match self.in_records(slot).find(|(_, in_record)| in_record.nonce == nonce) {
                Some(&(first, _)) => first != face,
                None => self.out_records(slot).any(|(_, out_record)| out_record.nonce == nonce),
            }
        });
        pit || self.dead.has_looped(hash, nonce, face, now)
    }

    #[inline]
    pub fn in_records(&self, slot: Slot) -> impl Iterator<Item = &(FaceId, InRecord)> + Clone {
        self.in_records.iter(&self.entries[slot].in_records)
    }

    #[inline]
    pub fn out_records(&self, slot: Slot) -> impl Iterator<Item = &(FaceId, OutRecord)> + Clone {
        self.out_records.iter(&self.entries[slot].out_records)
    }

    #[inline]
    pub fn in_record(&self, slot: Slot, face: FaceId) -> Option<&InRecord> {
        self.in_records.get(&self.entries[slot].in_records, face)
    }

    #[inline]
    pub fn out_record(&self, slot: Slot, face: FaceId) -> Option<&OutRecord> {
        self.out_records.get(&self.entries[slot].out_records, face)
    }

    pub fn out_record_mut(&mut self, slot: Slot, face: FaceId) -> Option<&mut OutRecord> {
        self.out_records.get_mut(&mut self.entries[slot].out_records, face)
    }

    /// `paid` are the slots of the record that it replaces, which it must have too.
    #[inline]
    pub fn set_in_record(&mut self, slot: Slot, face: FaceId, record: InRecord, paid: u32) -> bool {
        let is_set = self.in_records.set(&mut self.entries[slot].in_records, face, record);
        if is_set {
            self.quotas.take(face, record.slots - paid);
        }
        is_set
    }

    /// The downstream `payer` pays for any but the first.
    #[inline]
    pub fn set_out_record(
        &mut self,
        slot: Slot,
        face: FaceId,
        record: OutRecord,
        payer: FaceId,
    ) -> bool {
        (self.entries[slot].out_records.is_empty() || self.pay_for_out_record(slot, face, payer))
            && self.out_records.set(&mut self.entries[slot].out_records, face, record)
    }

    /// Nothing can be displaced while an Interest is being sent, so this may overdraw the table.
    /// The pool is twice as large for that, and a face may hold as much as is left of it.
    #[inline(never)]
    fn pay_for_out_record(&mut self, slot: Slot, face: FaceId, payer: FaceId) -> bool {
        if self.out_record(slot, face).is_some() {
            return true;
        }
        let may = self.quotas.held(payer) < self.out_records.room();
        if may {
            self.raise_slots(slot, payer, |slots| slots + 1);
        }
        may
    }

    fn raise_slots(&mut self, slot: Slot, face: FaceId, to: impl FnOnce(u32) -> u32) {
        if let Some(record) = self.in_records.get_mut(&mut self.entries[slot].in_records, face) {
            let more = to(record.slots).saturating_sub(record.slots);
            record.slots += more;
            self.quotas.take_more(face, more);
        }
    }

    /// If it has paid for the entry's bytes or upstreams, another does from now on.
    pub fn remove_in_record(&mut self, slot: Slot, face: FaceId) {
        let Some(&InRecord { slots, .. }) = self.in_record(slot, face) else { return };
        self.in_records.remove(&mut self.entries[slot].in_records, face);
        self.quotas.give_back(face, slots);
        let heir = self.in_records(slot).next().map(|&(heir, _)| heir);
        if let Some(heir) = heir.filter(|_| slots > 1) {
            let due = slots_for(self.wire(slot)) + self.out_records(slot).skip(1).count() as u32;
            self.raise_slots(slot, heir, |_| due);
        }
    }

    /// The downstream that waits longest.
    #[inline]
    pub fn last_in_record(&self, slot: Slot) -> Option<(FaceId, InRecord)> {
        self.in_records(slot).max_by_key(|(_, in_record)| in_record.expires).copied()
    }

    /// When the last upstream stops waiting.
    pub fn asked_until(&self, slot: Slot) -> Option<Time> {
        let waiting = self.out_records(slot).filter(|(_, out_record)| out_record.nack.is_none());
        waiting.map(|(_, out_record)| out_record.expires).max()
    }

    /// Sets the entry's timer to the next moment at which something is due.
    #[inline]
    pub fn schedule(&mut self, slot: Slot) {
        let entry = &self.entries[slot];
        let expires = self.in_records(slot).map(|(_, in_record)| in_record.expires).max();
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
