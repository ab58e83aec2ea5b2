use std::ops::Range;

use super::Slot;

/// A walk over all slots, a few at a time, that begins again whenever a table changes.
#[derive(Debug, Default)]
pub(crate) struct Sweep {
    generation: u64,
    cursor: Option<Slot>,
}

impl Sweep {
    /// Up to `most` of the slots before `end` that have not been seen since `generation` began.
    #[inline]
    pub fn next(&mut self, generation: u64, end: Slot, most: Slot) -> Range<Slot> {
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.cursor = Some(0);
        }
        let Some(first) = self.cursor else { return 0..0 };
        self.cursor = Some(first + most).filter(|&next| next < end);
        first..end.min(first + most)
    }

    pub fn is_under_way(&self) -> bool {
        self.cursor.is_some()
    }
}
