use std::ops::Range;

use super::Slot;

/// A walk over all slots, a few at a time, after a table has changed. A change on the way adds a
/// lap and does not send it back, so tables that keep changing starve no slot.
#[derive(Debug, Default)]
pub(crate) struct Sweep {
    generation: u64,
    cursor: Option<Slot>,
    /// The slots before this one were passed before the last change.
    stale: Slot,
}

impl Sweep {
    /// Up to `most` of the slots before `end`. All have been seen since `generation` began by the
    /// time that it is no longer under way.
    #[inline]
    pub fn next(&mut self, generation: u64, end: Slot, most: Slot) -> Range<Slot> {
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.stale = *self.cursor.get_or_insert(0);
        }
        let Some(first) = self.cursor else { return 0..0 };
        self.cursor = match first + most {
            next if next < end => Some(next),
            _ => (std::mem::take(&mut self.stale) > 0).then_some(0),
        };
        first..end.min(first + most)
    }

    pub fn is_under_way(&self) -> bool {
        self.cursor.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_starve_no_slot_and_every_slot_is_seen_after_the_last() {
        let mut sweep = Sweep::default();
        let firsts = [1, 2, 3, 4, 5, 5, 5, 5, 5, 5].map(|it| sweep.next(it, 25, 10).next());
        let laps = [0, 10, 20, 0, 10, 20, 0, 10, 20].map(Some);
        assert_eq!((&firsts[..9], firsts[9]), (&laps[..], None));
    }
}
