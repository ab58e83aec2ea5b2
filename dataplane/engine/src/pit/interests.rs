//! The bytes of the pending Interests.

use std::io;

use bytemuck::{Pod, Zeroable};
use cairn_tables::{Aligned, prefetch};

use crate::containers::{Arena, Block, Slot};

/// The bytes of an Interest that one slot of the PIT has room for.
pub(super) const PLACE: usize = 512;
const SHORT: usize = 128;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct Short([u8; SHORT]);

/// Where one Interest is.
#[derive(Clone, Copy, Debug)]
pub(super) enum Kept {
    /// So many bytes, in its entry's own place.
    Short(u8),
    /// In the table of blocks.
    Long,
}

/// Most Interests are short, and lie where their slot says. So they need no allocation, and Data
/// whose token names the slot can have them fetched at once.
#[derive(Debug)]
pub(super) struct Interests {
    short: Aligned<Short>,
    blocks: Vec<Block>,
    arena: Arena,
    /// The slots that the arena is sure to have room for.
    room: usize,
}

impl Interests {
    pub fn new(capacity: usize) -> io::Result<Self> {
        let (short, blocks) = (Aligned::zeroed(capacity), bytemuck::zeroed_vec(capacity));
        let arena = Arena::new(Arena::room_for(capacity, PLACE))?;
        Ok(Self { short, blocks, room: arena.room() / PLACE, arena })
    }

    #[inline(always)]
    pub fn room(&self) -> usize {
        self.room
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        prefetch(&self.short[slot as usize]);
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot, kept: Kept) -> &[u8] {
        match kept {
            Kept::Short(len) => &self.short[slot as usize].0[..len.into()],
            Kept::Long => self.arena.get(self.blocks[slot as usize]),
        }
    }

    /// Takes an Interest in place of the slot's `old` one, which stays if there is no room.
    #[inline(always)]
    pub fn set(&mut self, slot: Slot, old: Option<Kept>, interest: &[u8]) -> Option<Kept> {
        if interest.len() > SHORT {
            return self.set_long(slot, old, interest);
        }
        old.into_iter().for_each(|old| self.remove(slot, old));
        self.short[slot as usize].0[..interest.len()].copy_from_slice(interest);
        Some(Kept::Short(interest.len() as u8))
    }

    #[inline(never)]
    fn set_long(&mut self, slot: Slot, old: Option<Kept>, interest: &[u8]) -> Option<Kept> {
        let block = self.arena.insert(interest)?;
        old.into_iter().for_each(|old| self.remove(slot, old));
        (self.blocks[slot as usize], self.room) = (block, self.arena.room() / PLACE);
        Some(Kept::Long)
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: Slot, kept: Kept) {
        if let Kept::Long = kept {
            self.remove_long(slot);
        }
    }

    #[inline(never)]
    fn remove_long(&mut self, slot: Slot) {
        self.arena.remove(self.blocks[slot as usize]);
        self.room = self.arena.room() / PLACE;
    }
}
