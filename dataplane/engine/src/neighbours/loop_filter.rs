use cairn_wire::RouterId;

/// The routers that have missed an Interest, as a Bloom filter with three of 128 bits for each.
/// None of them is asked again. A false positive only leaves a neighbour unasked.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LoopFilter(pub [u64; 2]);

impl LoopFilter {
    #[inline]
    pub fn with(mut self, router: RouterId) -> Self {
        for bit in [0, 7, 14].map(|shift| router.0 >> shift & 127) {
            self.0[bit as usize / 64] |= 1 << (bit % 64);
        }
        self
    }

    #[inline]
    pub fn has(self, router: RouterId) -> bool {
        self.with(router).0 == self.0
    }
}
