//! One engine's part of the content store.
//!
//! The capacity holds for all engines together. When the store is full, an engine evicts one of
//! its own packets. One that has less than an even part of the unpinned packets overdraws
//! instead, and the others give way at their next [`Store::trim`].

mod pins;
mod prefetch;
mod tree;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cairn_tables::{Counter, Counters, Prefixes, common_hash};
use cairn_wire::tlv::Element;
use cairn_wire::{Data, Interest, MAX_PACKET, Name};

use self::tree::Tree;
use crate::containers::{Arena, Block, Index, Pool, Slot};
use crate::eviction::{self, Item, Policy};
use crate::neighbours::Holdings;
use crate::shared::Shared;
use crate::{EngineConfig, Time};

/// No more packets than this are evicted in one go.
const MAX_EVICTIONS: usize = 256;

/// The encoded components of the name of a packet that has been checked.
#[inline]
pub(crate) fn name_of(packet: &[u8]) -> &[u8] {
    let name = Element::parse(packet).and_then(|outer| Element::parse(outer.value));
    name.map_or(&[], |name| name.value)
}

#[derive(Debug)]
struct Entry {
    hash: u64,
    fresh_until: Time,
    block: Block,
    in_use: bool,
    /// False in a free slot.
    pinned: bool,
    /// The fill that pinned it last.
    round: u32,
    /// The links from here to its producer.
    distance: u8,
}

impl Entry {
    #[inline]
    fn is_fresh_enough(&self, interest: &Interest<'_>, now: Time) -> bool {
        !interest.must_be_fresh() || now < self.fresh_until
    }

    #[inline]
    fn item(&self) -> Item {
        Item { hash: self.hash, bytes: self.block.len(), distance: self.distance }
    }
}

#[derive(Debug)]
pub(crate) struct Store {
    shared: Arc<Shared>,
    pub capacity: usize,
    entries: Pool<Entry>,
    index: Index,
    tree: Option<Tree>,
    arena: Arena,
    /// It knows of the unpinned entries.
    policy: Box<dyn Policy>,
    worker: usize,
    pinned: usize,
    /// The present fill, and the slot before which no pin is from another.
    round: u32,
    renewed_to: Slot,
    bytes: usize,
    evicted: u64,
    unindexed: u64,
}

impl Store {
    pub fn new(config: &EngineConfig, shared: Arc<Shared>, worker: usize) -> io::Result<Self> {
        let slots = config.store_slots();
        let quota = config.store_bytes.map(|bytes| bytes / config.steering.workers as usize);
        let bytes = Arena::room_for(slots, MAX_PACKET).min(quota.unwrap_or(usize::MAX));
        Ok(Self {
            tree: config
                .store_by_prefix
                .then(|| Tree::new(shared.clone(), worker, slots, config.hasher)),
            shared,
            capacity: config.store_capacity,
            entries: Pool::new(slots),
            index: Index::new(slots),
            arena: Arena::new(bytes)?.prefer_huge_pages(),
            policy: eviction::policy(config, worker),
            worker,
            pinned: 0,
            round: 0,
            renewed_to: 0,
            bytes: 0,
            evicted: 0,
            unindexed: 0,
        })
    }

    #[inline]
    pub fn packet(&self, slot: Slot) -> &[u8] {
        self.arena.get(self.entries[slot].block)
    }

    #[inline(always)]
    fn named(&self, name: &[u8], hash: u64) -> Option<Slot> {
        // Most lookups find no slot, and pay for no call.
        let mut slots = self.index.find(hash);
        let first = slots.next()?;
        [first].into_iter().chain(slots).find(|&slot| name_of(self.packet(slot)) == name)
    }

    /// The packet with the Interest's very name, whose hash is `hash`.
    #[inline]
    pub fn exact(&self, interest: &Interest<'_>, hash: u64, now: Time) -> Option<Slot> {
        let slot = self.named(interest.data_name().as_bytes(), hash)?;
        let digest_is = |digest: &[u8; 32]| {
            Data::parse(self.packet(slot)).is_ok_and(|data| data.digest() == *digest)
        };
        (self.entries[slot].is_fresh_enough(interest, now)
            && interest.digest().is_none_or(digest_is))
        .then_some(slot)
    }

    /// The first packet in canonical order whose name is longer than the Interest's.
    pub fn longer(
        &mut self,
        interest: &Interest<'_>,
        prefix: &Prefixes,
        now: Time,
    ) -> Option<Slot> {
        let (tree, arena, entries) = (self.tree.as_mut()?, &self.arena, &self.entries);
        let name = |slot: Slot| name_of(arena.get(entries[slot].block));
        let fits = |&slot: &Slot| {
            let rest = name(slot).strip_prefix(interest.name().as_bytes());
            entries[slot].is_fresh_enough(interest, now) && rest.is_some_and(|it| !it.is_empty())
        };
        let node = tree.place(prefix)?;
        if tree.first(node).is_none() {
            let first = tree.under(node).min_by_key(|&slot| name(slot))?;
            tree.remember_first(node, first);
        }
        let search = || tree.under(node).filter(fits).min_by_key(|&slot| name(slot));
        tree.first(node).filter(fits).or_else(search)
    }

    /// A bit for each engine that may have a longer name with this prefix.
    pub fn engines_with(&self, prefix: &Prefixes) -> u64 {
        let trees = self.shared.buckets.iter().rev();
        trees.fold(0, |bits, buckets| bits << 1 | u64::from(tree::may_have(buckets, prefix)))
    }

    #[inline]
    pub fn touch(&mut self, slot: Slot) {
        if !self.entries[slot].pinned {
            self.policy.hit(slot, self.entries[slot].item());
        }
    }

    #[inline]
    pub fn note_miss(&mut self, hash: u64) {
        self.policy.miss(hash);
    }

    /// A packet, and its distance from its producer.
    #[inline]
    pub fn found(&self, slot: Slot) -> (&[u8], u8) {
        (self.packet(slot), self.entries[slot].distance)
    }

    /// Whether there is room for a packet, or the eviction policy would make some.
    #[inline]
    pub fn would_take(&self, item: Item) -> bool {
        !self.is_full()
            || self.may_overdraw(false)
            || (self.unpinned() > 0 && self.policy.is_worth_room(item))
    }

    #[inline]
    fn holdings(&self) -> Option<&Holdings> {
        Some(&self.shared.neighbours.as_ref()?.holdings[self.worker])
    }

    /// Makes this very packet fresh again if it is here. Returns whether another of its name is.
    #[inline]
    pub fn is_outdated_by(&mut self, data: &Data<'_>, hash: u64, now: Time) -> bool {
        let Some(slot) = self.named(data.name().as_bytes(), hash) else { return false };
        let same = self.packet(slot) == data.wire();
        if same {
            self.entries[slot].fresh_until = now.after_ms(data.freshness_ms());
        }
        !same
    }

    /// Takes a packet in place of any other of its name. Returns whether there was room. NFD's `Cs::insert`.
    #[inline]
    pub fn insert(
        &mut self,
        data: &Data<'_>,
        name: &Prefixes,
        distance: u8,
        mut pin: bool,
        now: Time,
    ) -> bool {
        let hash = name.hash();
        let mut freed = 0;
        if let Some(old) = self.named(data.name().as_bytes(), hash) {
            pin |= self.entries[old].pinned;
            self.set_pinned(old, false);
            self.remove(old);
            freed = 1;
        } else if self.entries.room() == 0 || (self.is_full() && !self.may_overdraw(pin)) {
            if !self.evict() {
                return false;
            }
            freed = 1;
        }
        let mut block = self.arena.insert(data.wire());
        while block.is_none() && freed < MAX_EVICTIONS && self.evict() {
            freed += 1;
            block = self.arena.insert(data.wire());
        }
        let fresh_until = now.after_ms(data.freshness_ms());
        let entry = block.map(|block| Entry {
            hash,
            fresh_until,
            block,
            in_use: true,
            pinned: false,
            round: 0,
            distance,
        });
        let slot = entry.and_then(|entry| self.entries.insert(entry));
        // A full store swaps one packet for another, and leaves the shared cache line alone.
        if freed != usize::from(slot.is_some()) {
            self.shared.stored.fetch_add(usize::from(slot.is_some()).wrapping_sub(freed), Relaxed);
        }
        let Some(slot) = slot else { return false };
        self.bytes += data.wire().len();
        self.index.insert(hash, slot);
        self.policy.insert(slot, self.entries[slot].item());
        self.holdings().inspect(|holdings| holdings.add(slot, common_hash(data.name())));
        if let Some(tree) = &mut self.tree {
            let other = |slot: Slot| name_of(self.arena.get(self.entries[slot].block));
            self.unindexed +=
                tree.insert(slot, name, |slot| Name::parse(other(slot)).unwrap_or_default());
            tree.offer_as_first(slot, |slot| data.name().as_bytes() < other(slot));
        }
        self.set_pinned(slot, pin);
        true
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.shared.stored.load(Relaxed) >= self.capacity
    }

    #[inline]
    fn may_overdraw(&self, pin: bool) -> bool {
        (pin && self.unpinned() == 0) || self.unpinned() < self.even_quota()
    }

    #[inline]
    fn unpinned(&self) -> usize {
        self.entries.len() - self.pinned
    }

    #[inline]
    fn even_quota(&self) -> usize {
        self.capacity.saturating_sub(self.shared.pinned.load(Relaxed)) / self.shared.buckets.len()
    }

    /// Whether this engine has to give way to an overdraft, or to a lower capacity.
    #[inline]
    pub fn is_too_large(&self) -> bool {
        self.shared.stored.load(Relaxed) > self.capacity && self.unpinned() > self.even_quota()
    }

    #[inline]
    pub fn trim(&mut self) {
        for _ in 0..MAX_EVICTIONS {
            if !(self.is_too_large() && self.evict()) {
                return;
            }
            self.shared.stored.fetch_sub(1, Relaxed);
        }
    }

    #[inline(always)]
    fn evict(&mut self) -> bool {
        let Some(slot) = self.policy.victim() else { return false };
        self.remove(slot);
        self.evicted += 1;
        self.prefetch_victims();
        true
    }

    /// Removes an unpinned entry. The caller corrects the shared count.
    #[inline]
    fn remove(&mut self, slot: Slot) {
        let Entry { hash, block, .. } = self.entries[slot];
        self.policy.remove(slot);
        self.holdings().inspect(|holdings| holdings.remove(slot));
        self.index.remove(hash, slot);
        if let Some(tree) = &mut self.tree {
            tree.remove(slot);
        }
        self.arena.remove(block);
        self.entries[slot].in_use = false;
        self.entries.remove(slot);
        self.bytes -= block.len();
    }

    /// The slots before this one may be asked about.
    #[inline]
    pub fn reach(&self) -> Slot {
        self.entries.reach()
    }

    pub fn is_in_use(&self, slot: Slot) -> bool {
        self.entries[slot].in_use
    }

    pub fn erase(&mut self, slot: Slot) {
        self.set_pinned(slot, false);
        self.remove(slot);
        self.shared.stored.fetch_sub(1, Relaxed);
    }

    #[inline]
    pub fn report(&self, counters: &mut Counters) {
        counters[Counter::Stored] = self.entries.len() as u64;
        counters[Counter::StoredBytes] = self.bytes as u64;
        counters[Counter::Pinned] = self.pinned as u64;
        counters[Counter::Evicted] = self.evicted;
        counters[Counter::Unindexed] = self.unindexed;
    }
}
