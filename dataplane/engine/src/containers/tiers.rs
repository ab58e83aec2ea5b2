use super::{Index, Slot};

/// The slots of the first tier.
const NEAR: usize = 512;

/// An [`Index`] that has room for many slots, and most of the time holds few.
///
/// In a large table each of those few would cost a miss of the cache. So they go into a small one,
/// and the large one takes the overflow and is not read while it is empty.
#[derive(Debug)]
pub(crate) struct Tiers {
    tiers: [Index; 2],
    lens: [usize; 2],
}

impl Tiers {
    pub fn new(slots: usize) -> Self {
        // The small one is kept sparse, so that a probe seldom meets another cell.
        let near = Index::new(2 * slots.min(NEAR));
        Self { tiers: [near, Index::new(slots.saturating_sub(NEAR))], lens: [0; 2] }
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.tiers[0].prefetch(hash);
        if self.lens[1] > 0 {
            self.tiers[1].prefetch(hash);
        }
    }

    #[inline(always)]
    pub fn find(&self, hash: u64) -> impl Iterator<Item = Slot> {
        let [mut near, mut far] = [self.tiers[0].find(hash), self.tiers[1].find(hash)];
        std::iter::from_fn(move || {
            near.next().or_else(|| (self.lens[1] > 0).then(|| far.next())?)
        })
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, slot: Slot) {
        let tier = usize::from(self.lens[0] == NEAR);
        self.tiers[tier].insert(hash, slot);
        self.lens[tier] += 1;
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, slot: Slot) {
        let is_far = self.lens[1] > 0 && !self.tiers[0].find(hash).any(|it| it == slot);
        self.tiers[usize::from(is_far)].remove(hash, slot);
        self.lens[usize::from(is_far)] -= 1;
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn agrees_with_an_array_as_it_fills_and_drains() {
        const SLOTS: usize = 3 * NEAR;
        let (mut tiers, mut model) = (Tiers::new(SLOTS), [None; SLOTS]);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for step in 0..60_000 {
            let (slot, hash) = (random.random_range(0..SLOTS), random.random_range(0..700) * 11);
            match (model[slot], step / 15_000 % 2 == 0) {
                (None, true) => tiers.insert(*model[slot].insert(hash), slot as Slot),
                (Some(_), false) => tiers.remove(model[slot].take().unwrap(), slot as Slot),
                _ => continue,
            }
            let mut found = Vec::from_iter(tiers.find(hash).map(|it| it as usize));
            found.sort();
            assert_eq!(found, Vec::from_iter((0..SLOTS).filter(|&it| model[it] == Some(hash))));
        }
    }
}
