use cairn_tables::FaceId;
use cairn_wire::{NackReason, Nonce, ShortToken};

use crate::Time;
use crate::containers::{Links, List, Pool, Slot};

/// A downstream's PIT token.
#[derive(Clone, Copy, Debug)]
#[repr(Rust, packed)]
pub(crate) struct Token {
    /// The token if it is short, and otherwise its slot in the PIT's pool of long ones.
    word: u64,
    len: u8,
}

impl Token {
    const LONG: u8 = u8::MAX;

    #[inline(always)]
    pub fn short(token: ShortToken) -> Self {
        let (word, len) = token.word();
        Self { word, len }
    }

    pub fn long(slot: Slot) -> Self {
        Self { word: slot.into(), len: Self::LONG }
    }

    /// The short token, or the slot of the long one.
    #[inline(always)]
    pub fn get(self) -> Result<ShortToken, Slot> {
        match self.len {
            Self::LONG => Err(self.word as Slot),
            len => Ok(ShortToken::from_word(self.word, len)),
        }
    }
}

/// A face that waits for an answer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InRecord {
    pub nonce: Nonce,
    pub expires: Time,
    pub token: Token,
    pub hop_count: u8,
    pub tally: u32,
    /// What it takes of its face's quota.
    pub slots: u32,
}

/// A face that has been asked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutRecord {
    pub nonce: Nonce,
    pub sent: Time,
    pub expires: Time,
    pub nack: Option<NackReason>,
    /// It was asked on a detour, which says nothing of its way to the origin.
    pub detour: bool,
    /// How often it has been asked again, where each upstream has its own pause.
    pub retransmissions: u8,
}

impl OutRecord {
    #[inline(always)]
    pub fn new(nonce: Nonce, sent: Time, expires: Time, detour: bool) -> Self {
        Self { nonce, sent, expires, nack: None, detour, retransmissions: 0 }
    }

    #[inline]
    pub fn is_live(&self, now: Time) -> bool {
        self.nack.is_none() && now < self.expires
    }
}

/// An entry's records of one kind, one for a face. Most entries have only the first.
#[derive(Debug)]
pub(crate) struct Chain<T> {
    first: Option<(FaceId, T)>,
    rest: List,
}

impl<T> Chain<T> {
    #[inline]
    pub fn new() -> Self {
        Self { first: None, rest: List::default() }
    }

    #[inline(always)]
    pub fn of(only: (FaceId, T)) -> Self {
        Self { first: Some(only), rest: List::default() }
    }

    #[inline(always)]
    pub fn first(&self) -> Option<&(FaceId, T)> {
        self.first.as_ref()
    }

    /// Empties a chain of one record.
    #[inline(always)]
    pub fn take_only(&mut self) -> Option<(FaceId, T)> {
        self.first.take()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.first.is_none()
    }
}

/// The further records of all chains of one kind.
#[derive(Debug)]
pub(crate) struct Records<T> {
    pool: Pool<(FaceId, T)>,
    links: Links,
}

impl<T: Copy> Records<T> {
    pub fn new(capacity: usize) -> Self {
        Self { pool: Pool::new(capacity), links: Links::new(capacity) }
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.pool.room()
    }

    #[inline]
    pub fn iter<'a>(
        &'a self,
        chain: &'a Chain<T>,
    ) -> impl Iterator<Item = &'a (FaceId, T)> + Clone {
        let (mut first, mut next) = (chain.first.as_ref(), chain.rest.first());
        std::iter::from_fn(move || {
            first.take().or_else(|| {
                let slot = next?;
                next = self.links.after(chain.rest, slot);
                Some(&self.pool[slot])
            })
        })
    }

    #[inline]
    pub fn get<'a>(&'a self, chain: &'a Chain<T>, face: FaceId) -> Option<&'a T> {
        self.iter(chain).find(|record| record.0 == face).map(|record| &record.1)
    }

    fn slot(&self, list: List, face: FaceId) -> Option<Slot> {
        self.links.iter(list).find(|&slot| self.pool[slot].0 == face)
    }

    pub fn get_mut<'a>(&'a mut self, chain: &'a mut Chain<T>, face: FaceId) -> Option<&'a mut T> {
        match &mut chain.first {
            Some((first, record)) if *first == face => Some(record),
            _ => self.slot(chain.rest, face).map(|slot| &mut self.pool[slot].1),
        }
    }

    /// Adds or replaces the face's record. Returns whether there was room.
    #[inline(always)]
    pub fn set(&mut self, chain: &mut Chain<T>, face: FaceId, record: T) -> bool {
        if chain.first.as_ref().is_some_and(|first| first.0 != face) {
            return self.set_further(&mut chain.rest, face, record);
        }
        chain.first = Some((face, record));
        true
    }

    fn set_further(&mut self, list: &mut List, face: FaceId, record: T) -> bool {
        if let Some(slot) = self.slot(*list, face) {
            self.pool[slot].1 = record;
            return true;
        }
        self.pool.insert((face, record)).map(|slot| self.links.push_back(list, slot)).is_some()
    }

    pub fn remove(&mut self, chain: &mut Chain<T>, face: FaceId) {
        if chain.first.is_some_and(|first| first.0 == face) {
            chain.first = chain.rest.first().map(|slot| self.take(&mut chain.rest, slot));
        } else if let Some(slot) = self.slot(chain.rest, face) {
            self.take(&mut chain.rest, slot);
        }
    }

    /// Shows `gone` each record.
    #[inline]
    pub fn clear(&mut self, chain: &mut Chain<T>, mut gone: impl FnMut(&(FaceId, T))) {
        chain.first.iter().for_each(&mut gone);
        chain.first = None;
        while let Some(slot) = chain.rest.first() {
            gone(&self.take(&mut chain.rest, slot));
        }
    }

    fn take(&mut self, list: &mut List, slot: Slot) -> (FaceId, T) {
        self.links.remove(list, slot);
        self.pool.remove(slot);
        self.pool[slot]
    }
}
