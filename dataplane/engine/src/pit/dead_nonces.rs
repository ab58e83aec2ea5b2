use cairn_tables::FaceId;
use cairn_wire::Nonce;

use crate::Time;
use crate::containers::combine;

pub(super) const MEMORY_MS: u64 = 6000;

#[derive(Clone, Copy, Debug, bytemuck::Zeroable)]
struct Cell {
    /// A hash of name and nonce, when to forget it, and the face that it came from.
    key: u64,
    until: u64,
    from: u32,
    has_face: bool,
    is_answered: bool,
}

/// The nonces of Interests that were sent on and are no longer pending. Without them, a loop that
/// takes longer than the Interest's lifetime would never end. A newer nonce may displace an older.
///
/// NFD's `DeadNonceList`.
#[derive(Debug)]
pub(crate) struct DeadNonces {
    cells: Vec<Cell>,
    /// From then on all are forgotten, and a lookup need not touch memory.
    latest: Time,
}

impl DeadNonces {
    pub fn new(capacity: usize) -> Self {
        Self { cells: bytemuck::zeroed_vec(capacity.next_power_of_two()), latest: Time(0) }
    }

    #[inline]
    fn locate(&self, name: u64, nonce: Nonce) -> (usize, u64) {
        let key = combine(name, nonce.0);
        ((key >> 32) as usize & (self.cells.len() - 1), key)
    }

    #[inline(always)]
    pub fn prefetch(&self, name: u64, nonce: Nonce, now: Time) {
        if now < self.latest {
            cairn_tables::prefetch(&self.cells[self.locate(name, nonce).0].key);
        }
    }

    /// `from` is `None` for a nonce that this router made up. Answered Interests may come at the full
    /// rate, so their nonces displace only each other.
    pub fn insert(
        &mut self,
        (name, nonce): (u64, Nonce),
        from: Option<FaceId>,
        is_answered: bool,
        now: Time,
    ) {
        let (at, key) = self.locate(name, nonce);
        let old = self.cells[at];
        if !is_answered || old.is_answered || old.until <= now.0 {
            self.latest = now.after_ms(MEMORY_MS);
            let (from, has_face) = (from.map_or(0, |face| face.0), from.is_some());
            self.cells[at] = Cell { key, until: self.latest.0, from, has_face, is_answered };
        }
    }

    /// A nonce that comes again on its own face is a repeat. Any loop has a router where it does
    /// not: the one at which the Interest entered it.
    #[inline]
    pub fn has_looped(&self, name: u64, nonce: Nonce, face: FaceId, now: Time) -> bool {
        now < self.latest && {
            let (at, key) = self.locate(name, nonce);
            let cell = &self.cells[at];
            cell.key == key && now.0 < cell.until && !(cell.has_face && cell.from == face.0)
        }
    }
}
