//! One engine's part of the content store.
//!
//! The capacity holds for all engines together. When the store is full, an engine evicts one of
//! its own packets. One that has less than an even part of the unpinned packets overdraws
//! instead, and the others give way at their next [`Store::trim`].

mod by_prefix;
mod disk;
mod memory;
mod pins;
mod prefetch;
mod tree;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use bytemuck::{Pod, Zeroable};
use cairn_tables::{Counter, Counters, common_hash};
use cairn_wire::tlv::Element;
use cairn_wire::{Common, Data, Interest, Name};

use self::by_prefix::{ByPrefix, Listed};
pub use self::disk::{Disk, DiskCopy, DiskFind, StoredPacket};
pub(crate) use self::memory::Part;
pub use self::memory::StoreMemory;
pub(crate) use self::tree::{Search, Unfinished};
use crate::containers::{Arena, Block, Cell, Handed, Pool, Slot, table};
use crate::eviction::{Item, Order, Policy};
use crate::name_table::NameTable;
use crate::neighbours::Holdings;
use crate::pipeline::is_ordinary;
use crate::shared::Shared;
use crate::{EngineConfig, Time};

/// No more packets than this are evicted in one go.
const MAX_EVICTIONS: usize = 256;

/// The encoded components of the name of a packet that has been checked.
#[inline(always)]
pub(crate) fn name_of(packet: &[u8]) -> &[u8] {
    let name = Element::parse(packet).and_then(|outer| Element::parse(outer.value));
    name.map_or(&[], |name| name.value)
}

/// Whether a packet whose start [`Common::parse`] accepts has this name.
#[inline(always)]
pub(crate) fn has_name(packet: &[u8], name: &[u8]) -> bool {
    let Some(&[_, len, _, short, _, long]) = packet.first_chunk() else { return false };
    let (start, len) = if len < 253 { (4, short) } else { (6, long) };
    usize::from(len) == name.len() && packet.get(start..start + name.len()) == Some(name)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
struct State(u8);

impl State {
    const FREE: Self = Self(0);
    const EVICTABLE: Self = Self(1);
    const PINNED: Self = Self(2);
}

type Entries = Pool<Entry, Handed<Entry>>;

/// The next process may read it. See [`memory`].
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(32))]
struct Entry {
    hash: u64,
    /// A [`Time`].
    fresh_until: u64,
    block: Block,
    cell: Cell,
    state: State,
    listed: Listed,
    /// The links from here to its producer.
    distance: u8,
    /// 1 if the fast path may answer with it. 0 in a free slot.
    is_common: u8,
}

impl Entry {
    #[inline]
    fn is_in_use(&self) -> bool {
        self.state != State::FREE
    }

    #[inline]
    fn is_fresh_enough(&self, must_be_fresh: bool, now: Time) -> bool {
        !must_be_fresh || now.0 < self.fresh_until
    }

    /// It comes before any write to the entry or its block. The processor finishes each write that a
    /// killed process has begun, so only the compiler has to be kept to the order.
    #[inline(always)]
    fn end(&mut self) {
        self.state = State::FREE;
        compiler_fence(SeqCst);
    }

    /// It comes after them.
    #[inline(always)]
    fn begin(&mut self) {
        compiler_fence(SeqCst);
        self.state = State::EVICTABLE;
    }

    #[inline]
    fn with<'a>(&self, packet: &'a [u8]) -> StoredPacket<'a> {
        let (fresh_until, pinned) = (Time(self.fresh_until), self.state == State::PINNED);
        StoredPacket { packet, fresh_until, distance: self.distance, pinned }
    }

    #[inline]
    fn item(&self) -> Item {
        Item { hash: self.hash, bytes: self.block.len(), distance: self.distance }
    }
}

/// Data on its way into the store.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Newcomer<'a> {
    pub packet: &'a [u8],
    pub name: Name<'a>,
    pub hash: u64,
    pub fresh_until: Time,
    pub distance: u8,
    pub pin: bool,
    /// It has the common form, and its name is plain and ordinary.
    pub is_common: bool,
}

impl<'a> Newcomer<'a> {
    #[inline]
    pub fn of(data: &Data<'a>, hash: u64, distance: u8, now: Time) -> Self {
        let (packet, name, fresh_until) =
            (data.wire(), data.name(), now.after_ms(data.freshness_ms()));
        let is_common =
            Common::parse(packet).and_then(|it| Name::plain(it.1)).is_some_and(is_ordinary);
        Self { packet, name, hash, fresh_until, distance, pin: false, is_common }
    }

    pub fn stored(&self) -> StoredPacket<'a> {
        let Self { packet, fresh_until, distance, pin: pinned, .. } = *self;
        StoredPacket { packet, fresh_until, distance, pinned }
    }
}

#[derive(Debug)]
pub(crate) struct Store {
    shared: Arc<Shared>,
    pub capacity: usize,
    pub disk: Option<Box<dyn Disk>>,
    /// With a disk: for each slot, whether its packet is known to be the one there. A name alone
    /// does not tell, since a newer packet may have the same.
    copies: Vec<bool>,
    entries: Entries,
    by_prefix: Option<ByPrefix>,
    arena: Arena,
    /// It knows of the unpinned entries.
    policy: Order,
    worker: usize,
    workers: usize,
    pinned: usize,
    /// For each pinned slot, the fill that pinned it last.
    rounds: Vec<u32>,
    /// The present fill, and the slot before which no pin is from another.
    round: u32,
    renewed_to: Slot,
    bytes: usize,
    evicted: u64,
}

impl Store {
    /// It starts with whatever packets `part` has.
    pub fn new(
        config: &EngineConfig,
        (shared, worker): (Arc<Shared>, usize),
        part: Part,
        names: &mut NameTable,
    ) -> Self {
        let (slots, workers) = (config.store_slots(), config.steering.workers as usize);
        let (entries, arena) = memory::assemble(part);
        let key = config.hasher.hash_at_once(b"tree");
        let mut store = Self {
            by_prefix: config.store_by_prefix.then(|| ByPrefix::new(slots, key)),
            shared,
            capacity: config.store_capacity,
            disk: None,
            copies: Vec::new(),
            entries,
            arena,
            policy: Order::new(config, worker),
            worker,
            workers,
            pinned: 0,
            rounds: table(slots),
            round: 0,
            renewed_to: 0,
            bytes: 0,
            evicted: 0,
        };
        store.take_stock(names);
        store
    }

    #[inline(always)]
    pub fn packet(&self, slot: Slot) -> &[u8] {
        self.arena.get(self.entries[slot].block)
    }

    #[inline(always)]
    pub fn named(&self, names: &NameTable, name: Name<'_>, hash: u64) -> Option<Slot> {
        names.stored(hash).find(|&slot| name_of(self.packet(slot)) == name.as_bytes())
    }

    /// The packet with the Interest's very name, whose hash is `hash`.
    #[inline]
    pub fn exact(
        &self,
        names: &NameTable,
        interest: &Interest<'_>,
        hash: u64,
        now: Time,
    ) -> Option<Slot> {
        let slot = self.named(names, interest.data_name(), hash)?;
        let digest_is = |digest: &[u8; 32]| {
            Data::parse(self.packet(slot)).is_ok_and(|data| data.digest() == *digest)
        };
        (self.entries[slot].is_fresh_enough(interest.must_be_fresh(), now)
            && interest.digest().is_none_or(digest_is))
        .then_some(slot)
    }

    /// Whether a slot answers an Interest for these bytes, which are then a plain, ordinary name.
    #[inline(always)]
    pub fn answers(&self, slot: Slot, name: &[u8], must_be_fresh: bool, now: Time) -> bool {
        let entry = &self.entries[slot];
        entry.is_common != 0
            && entry.is_fresh_enough(must_be_fresh, now)
            && has_name(self.arena.get(entry.block), name)
    }

    #[inline(always)]
    pub fn touch(&mut self, slot: Slot) {
        if self.entries[slot].state == State::EVICTABLE {
            self.policy.hit(slot, self.entries[slot].item());
        }
    }

    #[inline(always)]
    pub fn note_miss(&mut self, hash: u64) {
        self.policy.miss(hash);
    }

    /// A packet, and its distance from its producer.
    #[inline(always)]
    pub fn found(&self, slot: Slot) -> (&[u8], u8) {
        (self.packet(slot), self.entries[slot].distance)
    }

    /// Whether there is room for a packet, or the eviction policy would make some.
    #[inline(always)]
    pub fn would_take(&self, item: Item) -> bool {
        (self.unpinned() > 0 && self.policy.is_worth_room(item))
            || !self.is_full()
            || self.may_overdraw(false)
    }

    #[inline(always)]
    fn holdings(&self) -> Option<&Holdings> {
        Some(&self.shared.neighbours.as_ref()?.holdings[self.worker])
    }

    /// Makes this very packet fresh again if it is here. Returns whether another of its name is.
    #[inline]
    pub fn is_outdated_by(&mut self, names: &NameTable, new: &Newcomer<'_>) -> bool {
        let Some(slot) = self.named(names, new.name, new.hash) else { return false };
        let same = self.packet(slot) == new.packet;
        if same {
            self.entries[slot].fresh_until = new.fresh_until.0;
            self.by_prefix.iter_mut().for_each(|it| it.add(slot, &mut self.entries[slot]));
        }
        !same
    }

    /// Takes a packet in place of any other of its name. Returns whether there was room. NFD's
    /// `Cs::insert`.
    #[inline]
    pub fn insert(&mut self, names: &mut NameTable, mut new: Newcomer<'_>) -> bool {
        let old = self.named(names, new.name, new.hash);
        if let Some(old) = old {
            new.pin |= self.is_pinned(old);
            self.set_pinned(old, false);
            self.remove(names, old);
        }
        let cell = names.add_pending(new.hash, 0);
        match old {
            Some(_) => self.add(names, new, cell, 1),
            None => self.insert_at(names, new, cell),
        }
    }

    /// The same for a name that is not stored, and has a cell that is now the store's.
    #[inline(always)]
    pub fn insert_at(&mut self, names: &mut NameTable, new: Newcomer<'_>, cell: Cell) -> bool {
        self.policy.expect(new.hash);
        if !((self.is_full() && !self.may_overdraw(new.pin)) || self.entries.room() == 0) {
            return self.add(names, new, cell, 0);
        }
        let Some(victim) = self.policy.victim() else {
            names.remove(new.hash, cell);
            return false;
        };
        self.evicted += 1;
        if self.disk.is_some() {
            self.spill(victim);
        }
        // A full store mostly swaps one packet for another, which takes over its slot.
        let entry = &mut self.entries[victim];
        let Entry { hash, cell: old_cell, block: old, .. } = *entry;
        entry.end();
        let block = match self.arena.overwrite(old, new.packet) {
            None => self.arena.exchange(old, new.packet),
            block => block,
        };
        let Some(block) = block else {
            self.remove(names, victim);
            return self.add(names, new, cell, 1);
        };
        names.remove(hash, old_cell);
        self.bytes -= old.len();
        self.policy
            .replace(victim, Item { hash: new.hash, bytes: block.len(), distance: new.distance });
        self.prefetch_victims(names);
        self.fill(names, victim, &new, (block, cell));
        true
    }

    /// Gives a packet a slot and a block of its own. `freed` packets have just made way for it.
    #[inline(never)]
    fn add(
        &mut self,
        names: &mut NameTable,
        new: Newcomer<'_>,
        cell: Cell,
        mut freed: usize,
    ) -> bool {
        let mut block = self.arena.insert(new.packet);
        while block.is_none() && freed < MAX_EVICTIONS && self.evict(names) {
            freed += 1;
            block = self.arena.insert(new.packet);
        }
        let (hash, distance) = (new.hash, new.distance);
        let slot = block.and_then(|block| self.entries.take(Entry { block, ..Entry::zeroed() }));
        // A full store swaps one packet for another, and leaves the shared cache line alone.
        if freed != usize::from(slot.is_some()) {
            self.shared.stored.fetch_add(usize::from(slot.is_some()).wrapping_sub(freed), Relaxed);
        }
        let Some((slot, block)) = slot.zip(block) else {
            names.remove(hash, cell);
            return false;
        };
        self.policy.insert(slot, Item { hash, bytes: block.len(), distance });
        if freed > 0 {
            self.prefetch_victims(names);
        }
        self.fill(names, slot, &new, (block, cell));
        true
    }

    #[inline(always)]
    fn fill(
        &mut self,
        names: &mut NameTable,
        slot: Slot,
        new: &Newcomer<'_>,
        (block, cell): (Block, Cell),
    ) {
        let entry = &mut self.entries[slot];
        (entry.hash, entry.fresh_until, entry.block) = (new.hash, new.fresh_until.0, block);
        (entry.cell, entry.distance, entry.is_common) = (cell, new.distance, new.is_common.into());
        if let Some(by_prefix) = &mut self.by_prefix {
            by_prefix.add(slot, entry);
        }
        names.set_stored(cell, slot);
        self.bytes += block.len();
        entry.begin();
        if let Some(holdings) = self.holdings() {
            holdings.add(slot, common_hash(new.name));
        }
        if new.pin {
            self.set_pinned(slot, true);
        }
    }

    #[inline(always)]
    fn is_full(&self) -> bool {
        self.shared.stored.load(Relaxed) >= self.capacity
    }

    #[inline(always)]
    fn may_overdraw(&self, pin: bool) -> bool {
        (pin && self.unpinned() == 0) || (self.unpinned() + 1) * self.workers <= self.for_unpinned()
    }

    #[inline(always)]
    fn unpinned(&self) -> usize {
        self.entries.len() - self.pinned
    }

    /// The capacity that pins leave to all engines.
    #[inline(always)]
    fn for_unpinned(&self) -> usize {
        self.capacity.saturating_sub(self.shared.pinned.load(Relaxed))
    }

    /// Whether this engine has to give way to an overdraft, or to a lower capacity.
    #[inline]
    pub fn is_too_large(&self) -> bool {
        self.shared.stored.load(Relaxed) > self.capacity
            && self.unpinned() * self.workers > self.for_unpinned()
    }

    #[inline]
    pub fn trim(&mut self, names: &mut NameTable) {
        for _ in 0..MAX_EVICTIONS {
            if !(self.is_too_large() && self.evict(names)) {
                return;
            }
            self.shared.stored.fetch_sub(1, Relaxed);
        }
    }

    fn evict(&mut self, names: &mut NameTable) -> bool {
        let Some(slot) = self.policy.victim() else { return false };
        self.spill(slot);
        self.remove(names, slot);
        self.evicted += 1;
        true
    }

    /// Removes an unpinned entry. The caller corrects the shared count.
    fn remove(&mut self, names: &mut NameTable, slot: Slot) {
        self.policy.remove(slot);
        self.copies.get_mut(slot as usize).into_iter().for_each(|is_copy| *is_copy = false);
        self.holdings().inspect(|holdings| holdings.remove(slot));
        let entry = &mut self.entries[slot];
        self.by_prefix.iter_mut().for_each(|it| it.remove(slot, entry));
        names.remove(entry.hash, entry.cell);
        entry.end();
        entry.is_common = 0;
        self.arena.remove(entry.block);
        self.bytes -= entry.block.len();
        self.entries.remove(slot);
    }

    /// The slots before this one may be asked about.
    #[inline]
    pub fn reach(&self) -> Slot {
        self.entries.reach()
    }

    pub fn is_in_use(&self, slot: Slot) -> bool {
        self.entries[slot].is_in_use()
    }

    pub fn erase(&mut self, names: &mut NameTable, slot: Slot) {
        self.set_pinned(slot, false);
        self.remove(names, slot);
        self.shared.stored.fetch_sub(1, Relaxed);
    }

    #[inline]
    pub fn report(&self, counters: &mut Counters) {
        counters[Counter::Stored] = self.entries.len() as u64;
        counters[Counter::StoredBytes] = self.bytes as u64;
        counters[Counter::Pinned] = self.pinned as u64;
        counters[Counter::Evicted] = self.evicted;
        counters[Counter::Unindexed] = self.by_prefix.as_ref().map_or(0, ByPrefix::unindexed);
    }
}
