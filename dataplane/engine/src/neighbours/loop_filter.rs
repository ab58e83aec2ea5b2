use cairn_wire::RouterId;

/// The routers that have missed an Interest, as a Bloom filter with three of 128 bits for each.
/// None of them is asked again. A false positive only leaves a neighbour unasked.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LoopFilter(pub [u64; 2]);

impl LoopFilter {
    #[inline]
    pub fn with(self, router: RouterId) -> Self {
        let bit = |shift: u32| 1_u128 << (router.0 >> shift & 127);
        let bits = bit(0) | bit(7) | bit(14);
        Self([self.0[0] | bits as u64, self.0[1] | (bits >> 64) as u64])
    }

    #[inline]
    pub fn has(self, router: RouterId) -> bool {
        self.with(router).0 == self.0
    }
}
