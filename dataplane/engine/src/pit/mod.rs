//! One engine's pending Interests.

mod dead_nonces;
mod entry;
mod interests;
mod quotas;
mod records;

use std::io;
use std::sync::Arc;

use arrayvec::ArrayVec;
use cairn_tables::greedy::flat_name;
use cairn_tables::{FaceId, Prefixes, prefetch};
use cairn_wire::{Interest, LpFields, Nonce, PitToken, ShortToken};

use self::dead_nonces::DeadNonces;
pub(crate) use self::entry::{Detour, Entry, Extras, Lane, Lead};
use self::interests::{Interests, PLACE};
use self::quotas::Quotas;
use self::records::{Chain, Records};
pub(crate) use self::records::{InRecord, OutRecord, Token};
use crate::Time;
use crate::containers::{Cell, Pool, Slot, Wheel};
use crate::name_table::NameTable;
use crate::neighbours::LoopFilter;
use crate::shared::{Awaited, Shared};
use crate::store::{has_name, name_of};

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

#[inline]
fn release(long_tokens: &mut Pool<PitToken>, token: Token) {
    if let Err(slot) = token.get() {
        long_tokens.remove(slot);
    }
}

#[derive(Debug)]
pub(crate) struct Pit {
    shared: Arc<Shared>,
    pub entries: Pool<Entry>,
    /// By slot, for the entries that have any.
    extras: Vec<Extras>,
    no_extras: Extras,
    long_tokens: Pool<PitToken>,
    serial: u32,
    interests: Interests,
    in_records: Records<InRecord>,
    out_records: Records<OutRecord>,
    dead: DeadNonces,
    /// Between two packets, every entry has one. So may a free slot.
    pub timers: Wheel,
    pub quotas: Quotas,
}

impl Pit {
    pub fn new(capacity: usize, shared: Arc<Shared>) -> io::Result<Self> {
        Ok(Self {
            shared,
            entries: Pool::new(capacity),
            extras: Vec::with_capacity(capacity),
            no_extras: Extras::default(),
            long_tokens: Pool::new(capacity * (1 + RECORDS_PER_ENTRY) + 1),
            serial: 0,
            interests: Interests::new(capacity)?,
            in_records: Records::new(capacity * RECORDS_PER_ENTRY),
            out_records: Records::new(capacity * RECORDS_PER_ENTRY),
            dead: DeadNonces::new(capacity),
            timers: Wheel::new(capacity),
            quotas: Quotas::new(capacity),
        })
    }

    #[inline(always)]
    pub fn prefetch_entry(&self, slot: Slot) {
        prefetch(&self.entries[slot]);
        self.interests.prefetch(slot);
    }

    #[inline(always)]
    pub fn prefetch_nonce(&self, hash: u64, nonce: Nonce, now: Time) {
        self.dead.prefetch(hash, nonce, now);
    }

    #[inline]
    pub fn extras(&self, slot: Slot) -> &Extras {
        if self.entries[slot].has_extras { &self.extras[slot as usize] } else { &self.no_extras }
    }

    #[inline]
    pub fn extras_mut(&mut self, slot: Slot) -> &mut Extras {
        self.entries[slot].is_common = false;
        if !self.entries[slot].has_extras {
            self.set_extras(slot, Extras::default());
        }
        &mut self.extras[slot as usize]
    }

    #[inline]
    fn set_extras(&mut self, slot: Slot, extras: Extras) {
        self.entries[slot].has_extras = true;
        match self.extras.get_mut(slot as usize) {
            Some(own) => *own = extras,
            None => self.extras.resize(slot as usize + 1, extras),
        }
    }

    /// Whether a slot below `entries.reach()` has an entry. Between two packets, each has an in-record.
    #[inline]
    pub fn is_in_use(&self, slot: Slot) -> bool {
        !self.entries[slot].in_records.is_empty()
    }

    /// When an entry's timer may next fire.
    #[inline]
    pub fn next_deadline(&self) -> Option<Time> {
        (self.entries.len() > 0).then(|| self.timers.next_deadline())?
    }

    /// The Interest as it came in.
    #[inline]
    pub fn wire(&self, slot: Slot) -> &[u8] {
        self.interests.get(slot, self.entries[slot].interest)
    }

    /// The entries that ask for this name, each with the digest that it adds, if any.
    #[inline]
    pub fn named(
        &self,
        names: &NameTable,
        name: &[u8],
        hash: u64,
    ) -> impl Iterator<Item = (Slot, Option<&[u8]>)> {
        self.variants(names, hash).filter_map(move |slot| {
            let rest = name_of(self.wire(slot)).strip_prefix(name)?;
            match (self.extras(slot).has_digest, rest.len()) {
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
        names: &NameTable,
        interest: &Interest<'_>,
        hash: u64,
    ) -> impl Iterator<Item = (Slot, Interest<'_>)> {
        let entries = self.variants(names, hash);
        let entries =
            entries.filter_map(|slot| Some((slot, Interest::parse(self.wire(slot)).ok()?)));
        entries.filter(|(_, other)| {
            other.name() == interest.name()
                && other.can_be_prefix() == interest.can_be_prefix()
                && other.must_be_fresh() == interest.must_be_fresh()
        })
    }

    /// The entries whose names have this hash, oldest first.
    #[inline(always)]
    pub fn variants(&self, names: &NameTable, hash: u64) -> impl Iterator<Item = Slot> + use<> {
        let mut slots = ArrayVec::<_, MAX_VARIANTS>::new();
        for slot in names.pending(hash).filter(|&slot| self.entries[slot].hash == hash) {
            _ = slots.try_push(slot);
        }
        if slots.len() > 1 {
            slots.sort_unstable_by_key(|&slot| self.entries[slot].serial.wrapping_sub(self.serial));
        }
        slots.into_iter()
    }

    /// Whether a face is within its quota. Pages count too, since a few Interests can hold them
    /// all.
    #[inline(always)]
    pub fn allows(&self, face: FaceId, is_peer: bool) -> bool {
        self.quotas.allows(face, is_peer, self.interests.room())
    }

    /// Whether there is sure to be room for one more entry.
    pub fn has_room(&self) -> bool {
        self.entries.room() > 0 && self.interests.room() > 0
    }

    #[inline(always)]
    fn add(
        &mut self,
        names: &mut NameTable,
        (interest, hash, must_be_fresh): (&[u8], u64, bool),
        (in_records, out_records): (Chain<InRecord>, Chain<OutRecord>),
    ) -> Option<Slot> {
        let slot = self.entries.next_slot()?;
        let interest = self.interests.set(slot, None, interest)?;
        let (cell, serial) = (names.add_pending(hash, slot), self.serial);
        self.serial = serial.wrapping_add(1);
        let (is_common, has_extras) = (!in_records.is_empty(), false);
        self.entries.insert(Entry {
            hash,
            interest,
            cell,
            serial,
            must_be_fresh,
            is_common,
            has_extras,
            in_records,
            out_records,
        })
    }

    /// A new entry with no records, if there is room. `prefixes` are those of its name.
    #[inline]
    pub fn insert(
        &mut self,
        names: &mut NameTable,
        interest: &Interest<'_>,
        (hash, prefixes): (u64, &Prefixes),
        fields: &LpFields,
    ) -> Option<Slot> {
        self.variants(names, hash).for_each(|other| self.entries[other].is_common = false);
        let new = (interest.wire(), hash, interest.must_be_fresh());
        let slot = self.add(names, new, (Chain::new(), Chain::new()))?;
        let has_digest = interest.digest().is_some();
        let awaits = (interest.can_be_prefix() && !has_digest).then(|| Awaited::of(prefixes));
        awaits.inspect(|&it| self.shared.start_waiting(it));
        let (lane, visited) = (Lane::of(fields), LoopFilter(fields.visited));
        let is_greedy = flat_name(interest).is_some();
        self.set_extras(
            slot,
            Extras { has_digest, awaits, lane, is_greedy, visited, ..Extras::default() },
        );
        Some(slot)
    }

    /// A whole entry of the fast path, with its timer.
    #[inline(always)]
    pub fn insert_common(
        &mut self,
        names: &mut NameTable,
        interest: (&[u8], u64, bool),
        (asked, sent): ((FaceId, InRecord), (FaceId, OutRecord)),
        visited: LoopFilter,
    ) -> Option<Slot> {
        let slot = self.add(names, interest, (Chain::of(asked), Chain::of(sent)))?;
        self.quotas.take(asked.0, asked.1.slots);
        self.timers.set(slot, asked.1.expires);
        if visited.0 != [0; 2] {
            self.set_extras(slot, Extras { visited, ..Extras::default() });
        }
        Some(slot)
    }

    /// The hash and the in-record of such an entry, if it has asked `upstream` for this name.
    #[inline(always)]
    pub fn common(
        &self,
        slot: Slot,
        name: &[u8],
        upstream: FaceId,
    ) -> Option<(u64, FaceId, InRecord)> {
        let entry = Some(&self.entries[slot]).filter(|it| it.is_common)?;
        let (&(downstream, asked), sent) = (entry.in_records.first()?, entry.out_records.first()?);
        (sent.0 == upstream && has_name(self.interests.get(slot, entry.interest), name))
            .then_some((entry.hash, downstream, asked))
    }

    #[inline(always)]
    pub fn must_be_fresh(&self, slot: Slot) -> bool {
        self.entries[slot].must_be_fresh
    }

    /// Ends such an entry, which Data has answered. Its cell is left to the caller.
    #[inline(always)]
    pub fn end_common(
        &mut self,
        slot: Slot,
        answer @ (_, freshness_ms): (FaceId, u64),
        now: Time,
    ) -> Cell {
        if self.may_loop_past_the_store(slot, freshness_ms) {
            self.add_dead_nonces(slot, Some(answer), now);
        }
        let entry = &mut self.entries[slot];
        if let Some((face, asked)) = entry.in_records.take_only() {
            self.quotas.give_back(face, asked.slots);
        }
        self.free(slot)
    }

    /// Keeps this Interest for sending again, in place of an alike one.
    pub fn replace_interest(&mut self, slot: Slot, interest: &Interest<'_>) {
        let kept = &mut self.entries[slot].interest;
        *kept = self.interests.set(slot, Some(*kept), interest.wire()).unwrap_or(*kept);
    }

    #[inline]
    pub fn remove(&mut self, names: &mut NameTable, slot: Slot) {
        self.extras(slot).awaits.inspect(|&it| self.shared.stop_waiting(it));
        let entry = &mut self.entries[slot];
        self.in_records.clear(&mut entry.in_records, |(face, it)| {
            self.quotas.give_back(*face, it.slots);
            release(&mut self.long_tokens, it.token);
        });
        self.out_records.clear(&mut entry.out_records, |_| {});
        names.remove(entry.hash, self.free(slot));
    }

    #[inline(always)]
    fn free(&mut self, slot: Slot) -> Cell {
        let entry = &mut self.entries[slot];
        (entry.is_common, entry.has_extras) = (false, false);
        let cell = entry.cell;
        self.interests.remove(slot, entry.interest);
        self.entries.remove(slot);
        cell
    }

    /// Whether the entry's Interest, coming round in a loop, might find its own answer too stale.
    #[inline(always)]
    fn may_loop_past_the_store(&self, slot: Slot, freshness_ms: u64) -> bool {
        self.entries[slot].must_be_fresh && freshness_ms < dead_nonces::MEMORY_MS
    }

    /// Remembers the nonces that went out. `answer` is the face that Data came from, and its
    /// FreshnessPeriod. That face's nonce is left out if the store would end its loop.
    #[inline]
    pub fn add_dead_nonces(&mut self, slot: Slot, answer: Option<(FaceId, u64)>, now: Time) {
        let entry = &self.entries[slot];
        let may_loop = answer.is_some_and(|(_, period)| self.may_loop_past_the_store(slot, period));
        for (face, out_record) in self.out_records.iter(&entry.out_records) {
            let is_answered = answer.is_some_and(|(from, _)| from == *face);
            if (!is_answered || may_loop) && out_record.nack.is_none() {
                let mut in_records = self.in_records.iter(&entry.in_records);
                let from = in_records.find(|(_, in_record)| in_record.nonce == out_record.nonce);
                let from = from.map(|&(face, _)| face);
                self.dead.insert((entry.hash, out_record.nonce), from, is_answered, now);
            }
        }
    }

    /// Whether this nonce, which came in on `face`, has been here before by another way.
    #[inline(always)]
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
        self.entries[slot].is_common = false;
        self.out_records.get_mut(&mut self.entries[slot].out_records, face)
    }

    /// A token in the form that [`Self::set_in_record`] takes, and must then be given.
    #[inline]
    pub fn keep_token(&mut self, token: &Option<PitToken>) -> Token {
        let long = || self.long_tokens.insert((*token)?).map(Token::long);
        ShortToken::of(token)
            .map(Token::short)
            .or_else(long)
            .unwrap_or(Token::short(ShortToken::default()))
    }

    #[inline]
    pub fn token(&self, record: &InRecord) -> Option<PitToken> {
        record.token.get().map_or_else(|slot| Some(self.long_tokens[slot]), ShortToken::get)
    }

    /// The record must have at least the slots of the one that it replaces.
    #[inline]
    pub fn set_in_record(&mut self, slot: Slot, face: FaceId, record: InRecord) -> bool {
        let old = self.in_record(slot, face).copied();
        self.entries[slot].is_common = false;
        let is_set = self.in_records.set(&mut self.entries[slot].in_records, face, record);
        if is_set {
            self.quotas.take(face, record.slots - old.map_or(0, |old| old.slots));
        }
        let unused = if is_set { old } else { Some(record) };
        unused.inspect(|it| release(&mut self.long_tokens, it.token));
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
        self.entries[slot].is_common = false;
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
        let Some(&InRecord { slots, token, .. }) = self.in_record(slot, face) else { return };
        release(&mut self.long_tokens, token);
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
        let entry = self.extras(slot);
        let expires = self.in_records(slot).map(|(_, in_record)| in_record.expires).max();
        let mut due = expires.unwrap_or_default();
        if let Some(detour) = &entry.detour {
            due = due.min(detour.until);
        }
        if let Some((_, until)) = entry.favourite {
            due = due.min(until);
        }
        if entry.outlived
            && let Some(renewal) = self.asked_until(slot)
        {
            due = due.min(renewal);
        }
        self.timers.set(slot, due);
    }
}
