use super::{Links, List, Slot};
use crate::Time;

/// About a millisecond.
const TICK: u64 = 1 << 20;
/// One turn is longer than the default Interest lifetime.
const SPOKES: u64 = 4096;
const UNSET: u16 = 0;

/// One timer for each slot, set in constant time.
///
/// A timer may fire early, and its owner then sets it again. So one that is set already stays as it
/// is unless it has to fire sooner, and none is ever cancelled. A slot that serves thousands of
/// Interests within one lifetime thus touches the wheel once.
#[derive(Debug)]
pub(crate) struct Wheel {
    spokes: Box<[List; SPOKES as usize]>,
    occupied: [u64; SPOKES as usize / 64],
    /// A bit for each word of `occupied` that is not zero.
    summary: u64,
    links: Links,
    /// Each slot's spoke plus one.
    spoke_of: Vec<u16>,
    /// Every earlier tick has fired.
    cursor: u64,
}

impl Wheel {
    pub fn new(slots: usize) -> Self {
        Self {
            spokes: Box::new([List::default(); _]),
            occupied: [0; _],
            summary: 0,
            links: Links::new(slots),
            spoke_of: vec![UNSET; slots],
            cursor: 0,
        }
    }

    #[inline(always)]
    pub fn set(&mut self, slot: Slot, deadline: Time) {
        let (ahead, marked) =
            (deadline.0.div_ceil(TICK).saturating_sub(self.cursor), self.spoke_of[slot as usize]);
        if marked == UNSET || u64::from(marked - 1).wrapping_sub(self.cursor) % SPOKES > ahead {
            self.set_anew(slot, self.cursor + ahead.min(SPOKES - 1));
        }
    }

    #[inline(never)]
    fn set_anew(&mut self, slot: Slot, tick: u64) {
        self.cancel(slot);
        let spoke = (tick % SPOKES) as usize;
        self.links.push_back(&mut self.spokes[spoke], slot);
        self.occupied[spoke / 64] |= 1 << (spoke % 64);
        self.summary |= 1 << (spoke / 64);
        self.spoke_of[slot as usize] = spoke as u16 + 1;
    }

    #[inline]
    fn cancel(&mut self, slot: Slot) {
        let marked = std::mem::replace(&mut self.spoke_of[slot as usize], UNSET);
        let Some(spoke) = usize::from(marked).checked_sub(1) else { return };
        self.links.remove(&mut self.spokes[spoke], slot);
        if self.spokes[spoke].is_empty() {
            self.occupied[spoke / 64] &= !(1 << (spoke % 64));
            self.summary &= !(u64::from(self.occupied[spoke / 64] == 0) << (spoke / 64));
        }
    }

    #[inline(always)]
    fn next_tick(&self) -> Option<u64> {
        let word = |tick: u64| (tick % SPOKES / 64) as u32;
        let first = |tick: u64| {
            let bits = self.occupied[word(tick) as usize] >> (tick % 64);
            (bits != 0).then(|| tick + u64::from(bits.trailing_zeros()))
        };
        let rest = (self.cursor | 63) + 1;
        let words = (self.summary != 0).then(|| self.summary.rotate_right(word(rest)))?;
        first(self.cursor).or_else(|| first(rest + 64 * u64::from(words.trailing_zeros())))
    }

    #[inline(always)]
    pub fn next_deadline(&self) -> Option<Time> {
        self.next_tick().map(|tick| Time(tick * TICK))
    }

    #[inline(always)]
    pub fn pop_due(&mut self, now: Time) -> Option<Slot> {
        let present = now.0 / TICK;
        if self.cursor > present {
            return None;
        }
        // After a pause every timer is due. One that is set again must not crawl through the pause.
        self.cursor += ((present - self.cursor) / SPOKES).saturating_sub(1) * SPOKES;
        let due = self.next_tick().filter(|&tick| tick <= present);
        self.cursor = due.unwrap_or(present + 1);
        let slot = self.spokes[(due? % SPOKES) as usize].first()?;
        self.cancel(slot);
        Some(slot)
    }
}
