use bytemuck::{Pod, Zeroable};
use cairn_tables::Aligned;
use wide::i16x8;

use super::aligned_table;

const WAYS: usize = 8;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct Bucket {
    /// A part of each value's hash, or zero for a free cell.
    tags: [i16; WAYS],
    values: [u32; WAYS],
    /// How many values have found it full, and lie further on.
    passed: u32,
    _unused: [u32; 3],
}

impl Bucket {
    /// A bit for each cell with this tag.
    #[inline(always)]
    fn cells_with(&self, tag: i16) -> u32 {
        i16x8::from_array(self.tags).simd_eq(i16x8::splat(tag)).to_bitmask()
    }

    #[inline(always)]
    fn first_of(&self, cells: u32) -> u32 {
        self.values[cells.trailing_zeros() as usize % WAYS]
    }
}

#[inline(always)]
fn tag(hash: u64) -> i16 {
    hash as i16 | i16::MIN
}

/// Where an [`Index`] keeps one value. It stays there until it is removed.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(crate) struct Cell(u32);

/// What an [`Index`] has for a hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    Nothing,
    One(u32),
    Several,
}

/// Finds values by hash. Several may have the same hash, and the caller compares their names.
///
/// A lookup reads one cache line and compares its eight tags at once, so it has no loop for the
/// processor to mispredict. A bucket counts what has overflowed it, as in Folly's F14. So nothing
/// ever moves, and there are no tombstones, which would need a rehash now and then.
#[derive(Debug)]
pub(crate) struct Index {
    buckets: Aligned<Bucket>,
}

impl Index {
    /// At most half of its cells are in use when it has this many values.
    pub fn new(values: usize) -> Self {
        Self { buckets: aligned_table(values / (WAYS / 2) + 1) }
    }

    /// The same for one that is mostly almost empty, where huge pages would only take memory, and
    /// time at their first use.
    pub fn sparse(values: usize) -> Self {
        Self { buckets: Aligned::zeroed(values / (WAYS / 2) + 1) }
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    fn after(&self, at: usize) -> usize {
        if at + 1 == self.buckets.len() { 0 } else { at + 1 }
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        cairn_tables::prefetch(&self.buckets[self.home(hash)]);
    }

    #[inline]
    pub fn find(&self, hash: u64) -> impl Iterator<Item = u32> {
        let (home, tag) = (self.home(hash), tag(hash));
        let (mut at, mut cells) = (home, self.buckets[home].cells_with(tag));
        std::iter::from_fn(move || {
            while cells == 0 {
                at =
                    Some(self.after(at)).filter(|&it| it != home && self.buckets[at].passed > 0)?;
                cells = self.buckets[at].cells_with(tag);
            }
            let value = self.buckets[at].first_of(cells);
            cells &= cells - 1;
            Some(value)
        })
    }

    /// What [`Self::find`] comes to.
    #[inline(always)]
    pub fn find_only(&self, hash: u64) -> Found {
        let bucket = &self.buckets[self.home(hash)];
        match bucket.cells_with(tag(hash)) {
            _ if bucket.passed > 0 => self.find_only_further(hash),
            0 => Found::Nothing,
            cells if cells & (cells - 1) == 0 => Found::One(bucket.first_of(cells)),
            _ => Found::Several,
        }
    }

    #[cold]
    #[inline(never)]
    fn find_only_further(&self, hash: u64) -> Found {
        let mut values = self.find(hash);
        match values.next() {
            None => Found::Nothing,
            Some(_) if values.next().is_some() => Found::Several,
            Some(value) => Found::One(value),
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, value: u32) -> Cell {
        let mut at = self.home(hash);
        loop {
            let bucket = &mut self.buckets[at];
            if let free @ 1.. = bucket.cells_with(0) {
                let way = free.trailing_zeros() as usize % WAYS;
                (bucket.tags[way], bucket.values[way]) = (tag(hash), value);
                return Cell((at * WAYS + way) as u32);
            }
            bucket.passed += 1;
            at = self.after(at);
        }
    }

    #[inline(always)]
    pub fn set(&mut self, Cell(cell): Cell, value: u32) {
        self.buckets[cell as usize / WAYS].values[cell as usize % WAYS] = value;
    }

    /// The cell must have been inserted with this hash.
    #[inline(always)]
    pub fn remove(&mut self, hash: u64, Cell(cell): Cell) {
        let (mut at, own) = (self.home(hash), cell as usize / WAYS);
        self.buckets[own].tags[cell as usize % WAYS] = 0;
        while at != own {
            self.buckets[at].passed -= 1;
            at = self.after(at);
        }
    }

    pub fn clear(&mut self) {
        self.buckets.fill(Bucket::zeroed());
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn agrees_with_an_array_when_buckets_overflow() {
        const VALUES: usize = 40;
        // Each has a tag of its own, and most belong in the last bucket.
        let hash = |number: u64| number | if number < 12 { u64::MAX << 32 } else { number << 59 };
        let (mut index, mut model) = (Index::new(VALUES), [None; VALUES]);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..5000 {
            let (value, new) = (random.random_range(0..VALUES), hash(random.random_range(0..20)));
            match model[value].take() {
                Some((hash, cell)) => index.remove(hash, cell),
                None => model[value] = Some((new, index.insert(new, value as u32))),
            }
            for hash in (0..20).map(hash) {
                let mut found = Vec::from_iter(index.find(hash));
                found.sort();
                let is_it = |&value: &u32| model[value as usize].is_some_and(|it| it.0 == hash);
                assert_eq!(found, Vec::from_iter((0..VALUES as u32).filter(is_it)));
                let only = match found[..] {
                    [] => Found::Nothing,
                    [value] => Found::One(value),
                    _ => Found::Several,
                };
                assert_eq!(index.find_only(hash), only);
            }
        }
    }
}
