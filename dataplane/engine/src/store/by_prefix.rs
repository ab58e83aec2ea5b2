//! Finding a packet by a prefix of its name.
//!
//! A new packet only has its slot noted, and enters the tree when a CanBePrefix Interest next
//! comes. Traffic without such Interests therefore pays nothing for them.

use cairn_wire::Name;

use super::tree::{Packets, Search, Tree, Unfinished};
use super::{Entries, Entry, Store, name_of};
use crate::Time;
use crate::containers::{Arena, Slot};
use crate::pipeline::is_ordinary;

/// A store of no more packets than this is sorted in one go, whatever steps that takes.
const SMALL: usize = 4096;
/// How many slots ahead a packet's entry is fetched, and its name.
const AHEAD: [usize; 2] = [16, 8];

/// Where a slot is on its way into the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(super) struct Listed(u8);

impl Listed {
    pub const NO: Self = Self(0);
    /// It stays so when another packet takes the slot.
    const AS_NEW: Self = Self(1);
    const IN_TREE: Self = Self(2);
}

#[derive(Debug)]
pub(super) struct ByPrefix {
    tree: Tree,
    new: Vec<Slot>,
    /// None of the new packets is fresh after this.
    new_fresh_until: Time,
    /// If all are common, a command under `/localhost` need not wait for them to be sorted.
    new_are_common: bool,
}

impl ByPrefix {
    pub fn new(slots: usize, key: u64) -> Self {
        Self {
            tree: Tree::new(slots, key),
            new: Vec::with_capacity(slots),
            new_fresh_until: Time(0),
            new_are_common: true,
        }
    }

    pub fn unindexed(&self) -> u64 {
        self.tree.unindexed
    }

    /// For a slot that has got another packet, or whose packet is fresh again.
    #[inline(always)]
    pub fn add(&mut self, slot: Slot, entry: &mut Entry) {
        self.new_fresh_until = self.new_fresh_until.max(Time(entry.fresh_until));
        self.new_are_common &= entry.is_common != 0;
        if entry.listed != Listed::AS_NEW {
            self.remove(slot, entry);
            self.new.push(slot);
            entry.listed = Listed::AS_NEW;
        }
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot, entry: &mut Entry) {
        if entry.listed == Listed::IN_TREE {
            self.tree.remove(slot);
            entry.listed = Listed::NO;
        }
    }
}

impl Packets for (&Entries, &Arena) {
    #[inline]
    fn name(&self, packet: Slot) -> &[u8] {
        name_of(self.1.get(self.0[packet].block))
    }

    #[inline]
    fn fresh_until(&self, packet: Slot) -> Time {
        Time(self.0[packet].fresh_until)
    }

    #[inline]
    fn prefetch(&self, packet: Slot) {
        super::prefetch::prefetch_name(self.1.get(self.0[packet].block));
    }
}

impl Store {
    /// The first packet in canonical order that a search accepts.
    pub fn first_under(&mut self, search: &mut Search<'_>) -> Result<Option<Slot>, Unfinished> {
        let Some(ByPrefix { tree, new, new_fresh_until, new_are_common }) = &mut self.by_prefix
        else {
            return Ok(None);
        };
        if self.entries.reach() as usize <= SMALL {
            search.steps = usize::MAX;
        }
        let may_match = !*new_are_common || is_ordinary(Name::known(search.prefix));
        if may_match && search.accepts(*new_fresh_until) {
            while let Some(&slot) = new.last() {
                search.step()?;
                new.pop();
                let [far, near] = AHEAD.map(|by| new.get(new.len().wrapping_sub(by)).copied());
                far.inspect(|&it| cairn_tables::prefetch(&self.entries[it]));
                near.filter(|&it| search.accepts(Time(self.entries[it].fresh_until)))
                    .inspect(|&it| (&self.entries, &self.arena).prefetch(it));
                let entry = &mut self.entries[slot];
                entry.listed = if entry.is_in_use() { Listed::IN_TREE } else { Listed::NO };
                if entry.is_in_use() {
                    tree.insert(slot, &(&self.entries, &self.arena), search);
                }
            }
            (*new_fresh_until, *new_are_common) = (Time(0), true);
        }
        tree.first(&(&self.entries, &self.arena), search)
    }
}
