//! The worker that owns a name.

use crate::Bytes;

/// An implicit digest component: type 1, length 32, and the digest.
const DIGEST_LEN: usize = 34;
const TOKEN_MARK: u8 = 0xca;

/// The PIT token that brings Data back to `worker`. Four more bytes may follow it, by which the
/// worker finds its PIT entry.
#[inline(always)]
pub const fn pit_token(worker: u8) -> [u8; 2] {
    [TOKEN_MARK, worker]
}

/// How one router spreads names. The XDP program gets it as a constant when it is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Steering {
    /// Drawn at start-up, so that outsiders cannot aim names at one worker.
    pub key: u64,
    /// From 1 to [`crate::MAX_WORKERS`].
    pub workers: u32,
}

impl Steering {
    /// The worker that owns the name whose encoded components are `name`. A name has the same
    /// owner with and without an implicit digest.
    #[inline]
    pub fn owner(&self, name: &[u8]) -> u32 {
        if self.workers <= 1 {
            return 0;
        }
        self.owner_at(name, 0, name.len(), name.len()).unwrap_or(0)
    }

    /// The owner of the `len` bytes from `start`, or `None` if there are more than `limit`.
    #[inline(always)]
    pub(crate) fn owner_at<B: Bytes + ?Sized>(
        &self,
        bytes: &B,
        start: usize,
        mut len: usize,
        limit: usize,
    ) -> Option<u32> {
        if len > limit {
            return None;
        }
        // Looking back from the end spares a walk over the components. It can mistake the inside
        // of a component for a digest, so it repeats: then it cuts a name at the same place
        // whether or not a real digest follows.
        for _ in 0..limit / DIGEST_LEN {
            if len < DIGEST_LEN || bytes.read(start + len - DIGEST_LEN)? != [1, 32] {
                break;
            }
            len -= DIGEST_LEN;
        }
        let len = bytes.forget(len);
        let mut hash = self.key ^ len as u64;
        if len < 8 {
            // If the compiler knew that `len` is below 8, it would drop the constant bound. The
            // verifier of Linux 6.1 and older does not know it, and would find no end to the loop.
            let len = bytes.forget(len);
            for at in 0..7 {
                if at >= len {
                    break;
                }
                hash = mix(hash, u8::from_le_bytes(bytes.read(start + at)?).into());
            }
        } else {
            // The last word overlaps the one before it, so nothing is read past the name.
            hash = mix(hash, u64::from_le_bytes(bytes.read(start + len - 8)?));
            for word in 0..limit / 8 {
                if word * 8 + 8 >= len {
                    break;
                }
                hash = mix(hash, u64::from_le_bytes(bytes.read(start + word * 8)?));
            }
        }
        let hash = mix(mix(hash, 0), self.key);
        Some((((hash >> 32) * u64::from(self.workers)) >> 32) as u32)
    }

    /// The worker that a returned PIT token names.
    #[inline(always)]
    pub(crate) fn token_owner(&self, token: [u8; 2]) -> Option<u32> {
        let worker = u32::from(token[1]);
        (token[0] == TOKEN_MARK && worker < self.workers).then_some(worker)
    }
}

/// eBPF has no wide multiplication, which rules out the usual fast hashes.
#[inline(always)]
fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}
