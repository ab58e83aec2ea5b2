//! The store's second tier, as an engine sees it.
//!
//! Memory is a cache in front of it: a packet that is read from the disk stays there too, and costs
//! no write when it is evicted again.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use std::fmt::Debug;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cairn_wire::Name;

use super::{Store, name_of};
use crate::containers::{Slot, table};
use crate::name_table::NameTable;
use crate::{Message, Time};

/// A packet, and what a store knows of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StoredPacket<'a> {
    pub packet: &'a [u8],
    pub fresh_until: Time,
    /// The links from here to its producer.
    pub distance: u8,
    pub pinned: bool,
}

/// What the disk has of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskCopy {
    Unpinned,
    /// By an earlier fill than the one that was asked about.
    OldPin,
    Pinned,
}

/// What comes back with an Interest that the disk has a packet for.
#[derive(Clone, Copy, Debug, Default)]
pub struct DiskFind {
    pub fresh_until: Time,
    pub distance: u8,
    pub pinned: bool,
    /// [`Disk::erasures`] when it was found.
    pub erasures: u32,
}

/// One engine's way to the disk tier. No method waits or allocates. Those that return a `bool` say
/// whether the request was taken. `round` is that of the present fill.
pub trait Disk: Send + Debug {
    /// Whether an Interest is worth a [`Self::look_up`].
    fn may_answer(&self, name: Name<'_>, can_be_prefix: bool) -> bool;

    /// The Interest comes back to [`crate::Engine::take_over`] with
    /// [`crate::Continuation::from_disk`], and the packet in `found` if there is one.
    fn look_up(&mut self, interest: Message<'_>, name: Name<'_>, can_be_prefix: bool) -> bool;

    fn copy(&self, name: Name<'_>, round: u32) -> Option<DiskCopy>;

    /// Writes a packet that leaves memory, unless it `is_copy` of one that the disk still has.
    fn spill(&mut self, packet: StoredPacket<'_>, is_copy: bool);

    /// Writes a packet in the place of any other of its name, whose pin it takes over.
    fn write(&mut self, packet: StoredPacket<'_>, round: u32) -> bool;

    /// Pins what the disk has of a name.
    fn pin(&mut self, name: Name<'_>, round: u32) -> bool;

    /// Erases it.
    fn forget(&mut self, name: Name<'_>) -> bool;

    /// How many erasures have begun.
    fn erasures(&self) -> u32;

    /// Whether it has packets that it cannot find yet.
    fn is_loading(&self) -> bool;

    /// Under neighbour search, the common hashes of its names with zeros among them, and how many
    /// names have ever been added.
    fn holdings(&self) -> (&[AtomicU64], u64);
}

impl Store {
    pub fn set_disk(&mut self, disk: Box<dyn Disk>, slots: usize) {
        (self.disk, self.copies) = (Some(disk), table(slots));
    }

    /// Notes that the packet of this name is the one that the disk has.
    pub fn note_copy(&mut self, names: &NameTable, name: Name<'_>, hash: u64) {
        self.named(names, name, hash)
            .into_iter()
            .for_each(|slot| self.copies[slot as usize] = true);
    }

    #[cold]
    #[inline(never)]
    pub(super) fn spill(&mut self, slot: Slot) {
        let (entry, Some(disk)) = (&self.entries[slot], &mut self.disk) else { return };
        let is_copy = std::mem::take(&mut self.copies[slot as usize]);
        disk.spill(entry.with(self.arena.get(entry.block)), is_copy);
    }

    /// Spills up to `most` slots from `first` on, and keeps them. Returns the next, if there is one.
    pub fn spill_some(&mut self, first: Slot, most: Slot) -> Option<Slot> {
        let end = self.reach().min(first + most);
        for slot in first..end {
            self.is_in_use(slot).then(|| self.spill(slot));
        }
        (end < self.reach()).then_some(end)
    }

    #[inline]
    pub fn on_disk(&self, name: Name<'_>, round: u32) -> Option<DiskCopy> {
        self.disk.as_ref()?.copy(name, round)
    }

    /// Pins leave half of the memory to whatever is popular, wherever that is pinned.
    pub fn has_enough_pins(&self) -> bool {
        self.shared.pinned.load(Relaxed) * 2 >= self.capacity
            || (self.arena.is_half_full() && self.pinned >= self.unpinned())
    }

    /// Pins a slot's packet on the disk, if that is its place. Returns whether it has.
    pub fn pin_on_disk(&mut self, slot: Slot) -> bool {
        let (round, entry) = (self.round, &self.entries[slot]);
        let stored = StoredPacket { pinned: true, ..entry.with(self.arena.get(entry.block)) };
        let (name, is_crowded) = (Name::known(name_of(stored.packet)), self.has_enough_pins());
        let is_pinned = self.is_pinned(slot);
        let Some(disk) = self.disk.as_mut().filter(|_| !is_pinned) else { return false };
        match disk.copy(name, round) {
            Some(DiskCopy::Pinned) => true,
            None | Some(DiskCopy::Unpinned) if !is_crowded => false,
            Some(_) if self.copies[slot as usize] => disk.pin(name, round),
            _ => {
                self.copies[slot as usize] = disk.write(stored, round);
                self.copies[slot as usize]
            }
        }
    }

    /// Has the disk erase its copy of a slot's packet. Returns false if that has to be tried again.
    pub fn forget_on_disk(&mut self, slot: Slot) -> bool {
        let name = Name::known(name_of(self.arena.get(self.entries[slot].block)));
        self.disk.as_mut().is_none_or(|disk| disk.copy(name, 0).is_none() || disk.forget(name))
    }
}
