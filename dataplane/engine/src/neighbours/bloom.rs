//! A blocked Bloom filter (Putze et al., *Cache-, Hash- and Space-Efficient Bloom Filters*).
//!
//! A name picks one block of 256 bits, and one bit in each of the block's eight 32-bit lanes. So a
//! test reads one cache line, and the same eight bits serve for filters of any size.

pub(super) type Block = [u64; 4];

/// The bits that two picks of five bits each set in two lanes.
static TWO_LANES: [u64; 1024] = {
    let (mut words, mut picks) = ([0; 1024], 0);
    while picks < 1024 {
        words[picks] = 1 << (picks % 32) | 1 << (32 + picks / 32);
        picks += 1;
    }
    words
};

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
        let bits = [0, 10, 20, 30].map(|shift| TWO_LANES[(picks >> shift) as usize % 1024]);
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
