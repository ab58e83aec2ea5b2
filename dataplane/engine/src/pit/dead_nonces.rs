use cairn_tables::FaceId;
use cairn_wire::Nonce;

use crate::Time;
use crate::containers::combine;

const MEMORY_MS: u64 = 6000;

/// The nonces of Interests that were sent on and are no longer pending. Without them, a loop that
/// takes longer than the Interest's lifetime would never end. A newer nonce may displace an older.
///
/// NFD's `DeadNonceList`.
#[derive(Debug)]
pub(crate) struct DeadNonces {
    /// A hash of name and nonce, when to forget it, and the face that it came from.
    cells: Vec<[u64; 3]>,
    /// From then on all are forgotten, and a lookup need not touch memory.
    latest: Time,
}

impl DeadNonces {
    pub fn new(capacity: usize) -> Self {
        Self { cells: vec![[0; 3]; capacity.next_power_of_two()], latest: Time(0) }
    }

    #[inline]
    fn locate(&self, name: u64, nonce: Nonce) -> (usize, u64) {
        let key = combine(name, nonce.0);
        ((key >> 32) as usize & (self.cells.len() - 1), key)
    }

    /// `from` is `None` for a nonce that this router made up.
    pub fn insert(&mut self, name: u64, nonce: Nonce, from: Option<FaceId>, now: Time) {
        let (at, key) = self.locate(name, nonce);
        self.latest = now.after_ms(MEMORY_MS);
        self.cells[at] = [key, self.latest.0, from.map_or(u64::MAX, |face| face.0.into())];
    }

    /// A nonce that comes again on its own face is a repeat. Any loop has a router where it does
    /// not: the one at which the Interest entered it.
    #[inline]
    pub fn has_looped(&self, name: u64, nonce: Nonce, face: FaceId, now: Time) -> bool {
        now < self.latest && {
            let (at, key) = self.locate(name, nonce);
            let [known, until, from] = self.cells[at];
            known == key && now.0 < until && from != u64::from(face.0)
        }
    }
}
