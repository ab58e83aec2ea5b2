use std::io;

use cairn_wire::MAX_PACKET;
use memmap2::{MmapMut, MmapOptions};

use super::{Links, List, Pool, Slot};

const PAGE: usize = 64 << 10;
/// Sizes rise in fine steps up to `FINE`, and in coarse ones from there.
const FINE: usize = 2048;
const FINE_STEP: usize = 32;
const COARSE_STEP: usize = 256;
const CLASSES: usize = class_of(MAX_PACKET).0 + 1;
const NONE: u16 = u16::MAX;

/// The class for `len` bytes, and the size of its blocks.
const fn class_of(len: usize) -> (usize, usize) {
    if len <= FINE {
        let steps = len.div_ceil(FINE_STEP);
        (steps, steps * FINE_STEP)
    } else {
        let steps = (len - FINE).div_ceil(COARSE_STEP);
        (FINE / FINE_STEP + steps, FINE + steps * COARSE_STEP)
    }
}

/// Where an [`Arena`] keeps one packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    page: Slot,
    offset: u16,
    len: u16,
}

impl Block {
    #[inline]
    pub fn len(self) -> usize {
        self.len.into()
    }

    #[inline]
    fn start(self) -> usize {
        self.page as usize * PAGE + usize::from(self.offset)
    }
}

#[derive(Debug)]
struct Page {
    used: u16,
    /// How many blocks have ever been handed out.
    carved: u16,
    /// The offset of a freed block, whose first two bytes hold the offset of the next.
    freed: u16,
}

/// Memory for packets. A page holds blocks of one size, and serves any size once it is empty.
#[derive(Debug)]
pub(crate) struct Arena {
    memory: MmapMut,
    pages: Pool<Page>,
    /// For each class, its pages that are not full.
    open: [List; CLASSES],
    links: Links,
    /// The page that was emptied last, and its class. It stays open until another class needs one,
    /// so that a single packet that comes and goes does not take and return a page each time.
    emptied: Option<(Slot, usize)>,
}

impl Arena {
    /// The bytes in which `count` packets of up to `len` bytes fit, whatever their mix of sizes.
    pub fn room_for(count: usize, len: usize) -> usize {
        (count.div_ceil(PAGE / class_of(len).1) + CLASSES.min(count)) * PAGE
    }

    pub fn new(bytes: usize) -> io::Result<Self> {
        let pages = (bytes / PAGE).max(1);
        let memory = MmapOptions::new().len(pages * PAGE).no_reserve_swap().map_anon()?;
        let open = [List::default(); CLASSES];
        Ok(Self { memory, pages: Pool::new(pages), open, links: Links::new(pages), emptied: None })
    }

    /// For an arena whose blocks are visited at random. A small one would only waste memory.
    pub fn prefer_huge_pages(self) -> Self {
        if self.memory.len() >= 64 << 20 {
            cairn_tables::prefer_huge_pages(&self.memory);
        }
        self
    }

    /// The bytes in pages that any size may use.
    #[inline]
    pub fn room(&self) -> usize {
        self.pages.room() * PAGE
    }

    /// Copies in a packet, which is never empty or longer than [`MAX_PACKET`].
    #[inline(always)]
    pub fn insert(&mut self, packet: &[u8]) -> Option<Block> {
        let (class, size) = class_of(packet.len());
        let slot = self.open[class].first().or_else(|| self.open_page(class))?;
        let page = &mut self.pages[slot];
        let mut block = Block { page: slot, offset: page.freed, len: packet.len() as u16 };
        if page.freed == NONE {
            block.offset = page.carved * size as u16;
            page.carved += 1;
        } else {
            page.freed = bytemuck::pod_read_unaligned(&self.memory[block.start()..][..2]);
        }
        page.used += 1;
        if usize::from(page.used + 1) * size > PAGE {
            self.links.remove(&mut self.open[class], slot);
        }
        self.memory[block.start()..][..packet.len()].copy_from_slice(packet);
        Some(block)
    }

    #[inline(always)]
    pub fn remove(&mut self, block: Block) {
        let (class, size) = class_of(block.len());
        let page = &mut self.pages[block.page];
        if usize::from(page.used + 1) * size > PAGE {
            self.links.push_back(&mut self.open[class], block.page);
        }
        self.memory[block.start()..][..2].copy_from_slice(&page.freed.to_ne_bytes());
        page.freed = block.offset;
        page.used -= 1;
        if page.used == 0 && self.emptied != Some((block.page, class)) {
            self.release_emptied();
            self.emptied = Some((block.page, class));
        }
    }

    #[cold]
    fn open_page(&mut self, class: usize) -> Option<Slot> {
        self.release_emptied();
        let page = self.pages.insert(Page { used: 0, carved: 0, freed: NONE })?;
        self.links.push_back(&mut self.open[class], page);
        Some(page)
    }

    #[cold]
    fn release_emptied(&mut self) {
        if let Some((page, class)) = self.emptied.take()
            && self.pages[page].used == 0
        {
            self.links.remove(&mut self.open[class], page);
            self.pages.remove(page);
        }
    }

    /// For [`Self::remove`].
    #[inline]
    pub fn prefetch_page(&self, block: Block) {
        cairn_tables::prefetch(&self.pages[block.page]);
    }

    #[inline]
    pub fn get(&self, block: Block) -> &[u8] {
        &self.memory[block.start()..][..block.len()]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn blocks_keep_their_bytes_and_pages_serve_new_sizes() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut arena = Arena::new(Arena::room_for(200, MAX_PACKET)).unwrap();
        let mut held: Vec<(Block, Vec<u8>)> = Vec::new();
        for step in 0..20_000 {
            let longest = [40, MAX_PACKET, 1100][step / 2000 % 3];
            let packet = vec![step as u8; random.random_range(1..=longest)];
            held.push((arena.insert(&packet).unwrap(), packet));
            if held.len() == 200 {
                let (block, packet) = held.swap_remove(random.random_range(0..200));
                assert_eq!(arena.get(block), packet);
                arena.remove(block);
            }
        }
        held.into_iter().for_each(|(block, _)| arena.remove(block));
        arena.release_emptied();
        assert_eq!(arena.pages.len(), 0);
    }
}
