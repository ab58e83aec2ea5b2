//! A blocked Bloom filter (Putze et al., *Cache-, Hash- and Space-Efficient Bloom Filters*).
//!
//! A name picks one block of 256 bits, and one bit in each of the block's eight 32-bit lanes. So a
//! test reads one cache line, and the same eight bits serve for filters of any size.

pub(super) type Block = [u64; 4];

/// What a name looks like in a filter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Probe {
    place: u32,
    pub(super) bits: Block,
}

impl Probe {
    /// `hash` is the name's common hash.
    #[inline]
    pub fn new(hash: u64) -> Self {
        let picks = hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 24;
        let bit = |lane: u64| 1 << (picks >> (5 * lane) & 31);
        let bits = [0, 2, 4, 6].map(|lane| bit(lane) | bit(lane + 1) << 32);
        Self { place: (hash >> 32) as u32, bits }
    }

    /// Its block in a filter of so many.
    #[inline]
    pub(super) fn block(&self, blocks: u32) -> usize {
        ((u64::from(self.place) * u64::from(blocks)) >> 32) as usize
    }

    #[inline]
    pub(super) fn add_to(&self, filter: &mut [Block]) {
        let block = &mut filter[self.block(filter.len() as u32)];
        *block = [0, 1, 2, 3].map(|word| block[word] | self.bits[word]);
    }
}

/// The false-positive rate with a mean of `load` names in a block, whose number is Poisson's.
fn false_positives(load: f64) -> f64 {
    let (mut chance, mut rate) = ((-load).exp(), 0.0);
    for names in 1..400 {
        chance *= load / f64::from(names);
        rate += chance * (1.0 - (31.0_f64 / 32.0).powi(names)).powi(8);
    }
    rate
}

/// The fewest blocks that keep a filter of so many names to a false-positive rate.
pub(super) fn blocks_for(names: usize, rate: f64) -> usize {
    let (mut low, mut high) = (1.0, 128.0);
    for _ in 0..20 {
        let load = f64::midpoint(low, high);
        *(if false_positives(load) <= rate { &mut low } else { &mut high }) = load;
    }
    (names as f64 / low).ceil() as usize
}
