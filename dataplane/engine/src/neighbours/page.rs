//! A part of a digest as it travels: an unsolicited Data packet, short enough for any Ethernet.
//!
//! Its content is the sender's 64-bit identity, the digest's 32-bit number of blocks, the 32-bit
//! place of the first block here, and whole blocks of four 64-bit words. All are little-endian.
//! Its FreshnessPeriod says for how long the digest may be used. A page is useful by itself, so
//! none waits for another, and a lost one is made good by the next digest.

use cairn_wire::{Data, DataBuilder, Name, RouterId};

use super::bloom::Block;

const NAME: &[u8] = b"\x08\x08localhop\x08\x05cairn\x08\x06digest";
const HEADER: usize = 16;
pub(super) const MAX_BLOCKS: usize = 32;
pub(super) const MAX_LEN: usize = HEADER + MAX_BLOCKS * size_of::<Block>() + 128;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Page<'a> {
    pub router: RouterId,
    pub(super) blocks: u32,
    pub(super) first: u32,
    pub(super) bits: &'a [u8],
    pub(super) lifetime_ms: u64,
}

impl<'a> Page<'a> {
    #[inline]
    pub fn is_named(name: Name<'_>) -> bool {
        name.as_bytes() == NAME
    }

    pub fn parse(data: &Data<'a>) -> Option<Self> {
        let (router, rest) = data.content().split_first_chunk()?;
        let (blocks, rest) = rest.split_first_chunk()?;
        let (first, bits) = rest.split_first_chunk()?;
        let (blocks, first) = (u32::from_le_bytes(*blocks), u32::from_le_bytes(*first));
        let (here @ [_, ..], []) = bits.as_chunks::<{ size_of::<Block>() }>() else { return None };
        let router = RouterId(u64::from_le_bytes(*router));
        let page = Self { router, blocks, first, bits, lifetime_ms: data.freshness_ms() };
        (first as usize + here.len() <= blocks as usize).then_some(page)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let mut content = [0; MAX_LEN];
        content[..8].copy_from_slice(&self.router.0.to_le_bytes());
        content[8..HEADER]
            .copy_from_slice([self.blocks, self.first].map(u32::to_le_bytes).as_flattened());
        content[HEADER..][..self.bits.len()].copy_from_slice(self.bits);
        let name = Name::parse(NAME).unwrap_or_default();
        let data = DataBuilder::new(name, &content[..HEADER + self.bits.len()]);
        data.freshness_ms(self.lifetime_ms).write(out);
    }
}
