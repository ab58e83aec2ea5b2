//! How much of the PIT each face holds.
//!
//! The table has as many slots as it has entries. An Interest takes one for each 512 bytes, also
//! when it joins an entry, and one for each upstream after its first. So slots run out before any
//! pool does. A face's quota is a multiple of what is free, as in Choudhury and Hahne's dynamic
//! thresholds, so however busy some faces are, they leave room for the quiet ones.

use std::time::Duration;

use cairn_tables::FaceId;

use crate::Time;

/// A face may hold this many times the free slots: alone, four fifths of the table.
const QUOTA: usize = 4;
/// A peer's quota exceeds what a flood gets of the router before, so those beside it still pass.
const PEER_QUOTA: usize = 32;
/// A Nack costs many times what a refusal does, so a face gets 10,000 a second, in bursts of 1,000.
const NACK_GAP: Duration = Duration::from_micros(100);
const NACK_BURST: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug)]
struct Account {
    face: FaceId,
    held: u32,
    /// The Interests that have ended without Data. It wraps.
    unanswered: u32,
    /// When the Nacks so far would have left, one in each gap.
    nacked_until: Time,
}

impl Account {
    fn new(face: FaceId) -> Self {
        Self { face, held: 0, unanswered: 0, nacked_until: Time(0) }
    }
}

#[derive(Debug)]
pub(crate) struct Quotas {
    /// By the face's slot. What an earlier face of that slot has left counts only in `taken`.
    accounts: Vec<Account>,
    taken: usize,
    slots: usize,
}

impl Quotas {
    pub fn new(slots: usize) -> Self {
        Self { accounts: Vec::with_capacity(FaceId::SLOTS), taken: 0, slots }
    }

    #[inline(always)]
    pub fn held(&self, face: FaceId) -> usize {
        self.accounts.get(face.slot()).filter(|it| it.face == face).map_or(0, |it| it.held as usize)
    }

    #[inline(always)]
    pub fn taken(&self) -> usize {
        self.taken
    }

    /// `most_free` is what the memory for Interests still has room for.
    #[inline(always)]
    pub fn allows(&self, face: FaceId, is_peer: bool, most_free: usize) -> bool {
        let free = self.slots.saturating_sub(self.taken).min(most_free);
        self.held(face) < free * if is_peer { PEER_QUOTA } else { QUOTA }
    }

    #[inline(never)]
    fn account(&mut self, face: FaceId) -> &mut Account {
        if self.accounts.get(face.slot()).is_none_or(|it| it.face != face) {
            self.open(face);
        }
        &mut self.accounts[face.slot()]
    }

    #[cold]
    fn open(&mut self, face: FaceId) {
        self.accounts.resize(self.accounts.len().max(face.slot() + 1), Account::new(face));
        self.accounts[face.slot()] = Account::new(face);
    }

    /// For a face that exists.
    #[inline(always)]
    pub fn take(&mut self, face: FaceId, slots: u32) {
        match self.accounts.get_mut(face.slot()) {
            Some(account) if account.face == face => account.held += slots,
            _ => self.account(face).held += slots,
        }
        self.taken += slots as usize;
    }

    /// For a face that holds some already, and may have ended since.
    pub fn take_more(&mut self, face: FaceId, slots: u32) {
        if let Some(account) = self.accounts.get_mut(face.slot()).filter(|it| it.face == face) {
            account.held += slots;
        }
        self.taken += slots as usize;
    }

    #[inline(always)]
    pub fn give_back(&mut self, face: FaceId, slots: u32) {
        if let Some(account) = self.accounts.get_mut(face.slot()).filter(|it| it.face == face) {
            account.held = account.held.saturating_sub(slots);
        }
        self.taken -= slots as usize;
    }

    pub fn unanswered(&self, face: FaceId) -> u32 {
        self.accounts.get(face.slot()).filter(|it| it.face == face).map_or(0, |it| it.unanswered)
    }

    /// For a face that exists.
    pub fn count_unanswered(&mut self, face: FaceId) {
        let account = self.account(face);
        account.unanswered = account.unanswered.wrapping_add(1);
    }

    /// Whether a face may be told of one more Interest that has no slot.
    pub fn may_nack(&mut self, face: FaceId, now: Time) -> bool {
        let until = &mut self.account(face).nacked_until;
        let may = *until - now < NACK_BURST;
        if may {
            *until = now.max(*until) + NACK_GAP;
        }
        may
    }
}
