use cairn_tables::FaceId;
use cairn_wire::{NackReason, Nonce, PitToken};

use crate::Time;
use crate::containers::{Links, List, Pool, Slot};

/// A face that waits for an answer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Downstream {
    pub nonce: Nonce,
    pub expires: Time,
    pub token: Option<PitToken>,
    pub hop_count: u8,
    pub tally: u32,
}

/// A face that has been asked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Upstream {
    pub nonce: Nonce,
    pub sent: Time,
    pub expires: Time,
    pub nack: Option<NackReason>,
    /// It was asked on a detour, which says nothing of its way to the origin.
    pub detour: bool,
}

impl Upstream {
    #[inline]
    pub fn is_live(&self, now: Time) -> bool {
        self.nack.is_none() && now < self.expires
    }
}

/// The records of one kind for all entries. An entry has a list, with one record for a face.
#[derive(Debug)]
pub(crate) struct Records<T> {
    pool: Pool<(FaceId, T)>,
    links: Links,
}

impl<T> Records<T> {
    pub fn new(capacity: usize) -> Self {
        Self { pool: Pool::new(capacity), links: Links::new(capacity) }
    }

    #[inline]
    pub fn iter(&self, list: List) -> impl Iterator<Item = &(FaceId, T)> + Clone {
        self.links.iter(list).map(|slot| &self.pool[slot])
    }

    #[inline]
    fn slot(&self, list: List, face: FaceId) -> Option<Slot> {
        self.links.iter(list).find(|&slot| self.pool[slot].0 == face)
    }

    #[inline]
    pub fn get(&self, list: List, face: FaceId) -> Option<&T> {
        self.slot(list, face).map(|slot| &self.pool[slot].1)
    }

    pub fn get_mut(&mut self, list: List, face: FaceId) -> Option<&mut T> {
        self.slot(list, face).map(|slot| &mut self.pool[slot].1)
    }

    /// Adds or replaces the face's record. Returns whether there was room.
    #[inline]
    pub fn set(&mut self, list: &mut List, face: FaceId, record: T) -> bool {
        if let Some(slot) = self.slot(*list, face) {
            self.pool[slot].1 = record;
            return true;
        }
        self.pool.insert((face, record)).map(|slot| self.links.push_back(list, slot)).is_some()
    }

    #[inline]
    pub fn retain(&mut self, list: &mut List, keep: impl Fn(&(FaceId, T)) -> bool) {
        let mut next = list.first();
        while let Some(slot) = next {
            next = self.links.after(*list, slot);
            if !keep(&self.pool[slot]) {
                self.links.remove(list, slot);
                self.pool.remove(slot);
            }
        }
    }
}
