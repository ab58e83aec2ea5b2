use super::{Slot, table};

/// Finds slots by hash. Several may have the same hash, and the caller compares their names.
///
/// Probing is linear, and removal shifts later cells back. Tombstones would need a rehash now and
/// then, which is a pause that a full table under churn cannot afford.
#[derive(Debug)]
pub(crate) struct Index {
    /// The low half of a hash, and the slot plus one or zero. At most half are in use.
    cells: Vec<[u32; 2]>,
}

impl Index {
    pub fn new(slots: usize) -> Self {
        // Probes that seldom meet another cell are easy to predict, and a small table can afford
        // that.
        let cells = (2 * slots).max((8 * slots).clamp(2, 1024));
        Self { cells: table(cells.next_power_of_two()) }
    }

    #[inline]
    fn wrap(&self, at: usize) -> usize {
        at & (self.cells.len() - 1)
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        // A probe often runs on into the next cache line.
        for ahead in [0, 5] {
            cairn_tables::prefetch(&self.cells[self.wrap(hash as u32 as usize + ahead)][0]);
        }
    }

    #[inline]
    pub fn find(&self, hash: u64) -> impl Iterator<Item = Slot> {
        let mut at = hash as u32 as usize;
        std::iter::from_fn(move || {
            loop {
                let [tag, slot] = self.cells[self.wrap(at)];
                let slot = slot.checked_sub(1)?;
                at += 1;
                if tag == hash as u32 {
                    return Some(slot);
                }
            }
        })
    }

    /// The first cell from where `hash` belongs that holds `content`.
    #[inline]
    fn position(&self, hash: u64, content: u32) -> usize {
        let mut at = self.wrap(hash as usize);
        while self.cells[at][1] != content {
            at = self.wrap(at + 1);
        }
        at
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, slot: Slot) {
        let at = self.position(hash, 0);
        self.cells[at] = [hash as u32, slot + 1];
    }

    /// The slot must have been inserted with this hash.
    #[inline]
    pub fn remove(&mut self, hash: u64, slot: Slot) {
        let mut hole = self.position(hash, slot + 1);
        let mut at = self.wrap(hole + 1);
        while let cell @ [tag, 1..=u32::MAX] = self.cells[at] {
            if self.wrap(at.wrapping_sub(tag as usize)) >= self.wrap(at.wrapping_sub(hole)) {
                self.cells[hole] = cell;
                hole = at;
            }
            at = self.wrap(at + 1);
        }
        self.cells[hole] = [0; 2];
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn agrees_with_an_array(steps in prop::collection::vec((0..8_u32, 0..40_u64), 0..200)) {
            let (mut index, mut model) = (Index { cells: vec![[0; 2]; 16] }, [None; 8]);
            for (slot, hash) in steps {
                match model[slot as usize].take() {
                    Some(hash) => index.remove(hash, slot),
                    None => index.insert(*model[slot as usize].insert(hash), slot),
                }
                for hash in 0..40 {
                    let mut found: Vec<_> = index.find(hash).collect();
                    found.sort();
                    let expected = (0..8).filter(|&slot| model[slot as usize] == Some(hash));
                    prop_assert_eq!(found, expected.collect::<Vec<_>>());
                }
            }
        }
    }
}
