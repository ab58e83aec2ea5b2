//! Flat names, and the keys that stand for them.

use cairn_wire::{Interest, Name};

use crate::common_hash;

const GREEDY: &[u8] = b"\x08\x06greedy";

/// Whether a name is under `/greedy`.
#[inline]
pub fn is_greedy(name: Name<'_>) -> bool {
    name.as_bytes().starts_with(GREEDY)
}

/// The `/greedy/<flat>` that one of an Interest's hints starts with, or else its name.
#[inline]
pub fn flat_name<'a>(interest: &Interest<'a>) -> Option<Name<'a>> {
    let has_one = |name: &Name<'_>| is_greedy(*name) && name.as_bytes().len() > GREEDY.len();
    let hinted = interest.hints().find(has_one);
    Some(hinted.or(Some(interest.data_name()).filter(has_one))?.first(2))
}

/// The last step of SplitMix64: each bit of the result depends on every bit of `value`.
#[inline]
pub fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// The hash of a flat name, on which all routers agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(u64);

impl Key {
    /// `name` is `/greedy/<flat>`.
    #[inline]
    pub fn of(name: Name<'_>) -> Self {
        Self(common_hash(name))
    }

    /// One of as many independent hashes as a walk needs: h(f ⊕ i) in Algorithm 6.
    #[inline]
    pub(super) fn draw(self, number: u64) -> u64 {
        mix(self.0.wrapping_add(number.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }
}
