use std::io;
use std::ops::Range;

use cairn_tables::Mapped;
use cairn_wire::MAX_PACKET;

use super::{Links, List, Pool, Slot};

/// An offset within a page has 16 bits.
const PAGE: usize = 1 << 16;
/// Up to each size, the step between two sizes of blocks. From the second on, a block starts a cache
/// line, and is copied faster for it.
const STEPS: [(usize, usize); 3] = [(512, FINEST), (2048, 64), (usize::MAX, 256)];
const FINEST: usize = 32;
const CLASSES: usize = CLASS_OF[MAX_PACKET.div_ceil(FINEST)][0] as usize + 1;
const NONE: u16 = u16::MAX;

/// For each number of the finest steps, its class and the size of that class's blocks.
static CLASS_OF: [[u16; 2]; 512] = {
    let (mut all, mut steps, mut range, mut class, mut size) = ([[0; 2]; _], 1, 0, 0, 0);
    while steps < all.len() {
        if steps * FINEST > size {
            range += (size >= STEPS[range].0) as usize;
            (class, size) = (class + 1, size + STEPS[range].1);
        }
        all[steps] = [class, size as u16];
        steps += 1;
    }
    all
};

/// The class for `len` bytes, and the size of its blocks.
#[inline(always)]
#[expect(clippy::manual_div_ceil, reason = "`div_ceil` takes more instructions, to avoid overflow")]
fn class_of(len: usize) -> (usize, usize) {
    let [class, size] = CLASS_OF[(len + (FINEST - 1)) / FINEST % CLASS_OF.len()];
    (class.into(), size.into())
}

/// Where an [`Arena`] keeps one packet.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(crate) struct Block(
    /// Where it starts, and in the low 16 bits its length.
    u64,
);

impl Block {
    #[inline(always)]
    fn new(page: Slot, offset: u16, len: usize) -> Self {
        Self(u64::from(page) << 32 | u64::from(offset) << 16 | len as u64)
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        (self.0 as u16).into()
    }

    #[inline(always)]
    fn page(self) -> Slot {
        (self.0 >> 32) as Slot
    }

    #[inline(always)]
    fn start(self) -> usize {
        (self.0 >> 16) as usize
    }

    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.start()..self.start() + self.len()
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

impl Page {
    const EMPTY: Self = Self { used: 0, carved: 0, freed: NONE };
}

/// Memory for packets. A page holds blocks of one size, and serves any size once it is empty.
#[derive(Debug)]
pub(crate) struct Arena {
    memory: Mapped<u8>,
    pages: Pool<Page>,
    /// For each class, its pages that are not full.
    open: [List; CLASSES],
    links: Links,
    /// The page that was emptied last, and its class. It stays open until another class needs one,
    /// so that a single packet that comes and goes does not take and return a page each time.
    emptied: Option<(Slot, usize)>,
}

impl Arena {
    /// Huge pages would only waste memory in a smaller one.
    pub const LARGE: usize = 64 << 20;

    /// The bytes in which `count` packets of up to `len` bytes fit, whatever their mix of sizes.
    pub fn room_for(count: usize, len: usize) -> usize {
        (count.div_ceil(PAGE / class_of(len).1) + CLASSES.min(count)) * PAGE
    }

    /// As many of these bytes as an arena can use, and at least a page.
    pub fn whole_pages(bytes: usize) -> usize {
        (bytes / PAGE).max(1) * PAGE
    }

    pub fn new(bytes: usize) -> io::Result<Self> {
        Ok(Self::holding(Mapped::zeroed(Self::whole_pages(bytes))?, Vec::new(), |()| {}))
    }

    /// An arena in memory that has these blocks already. `reject` hears of each that cannot be one.
    pub fn holding<T: Copy>(
        memory: Mapped<u8>,
        mut blocks: Vec<(Block, T)>,
        mut reject: impl FnMut(T),
    ) -> Self {
        let (pages, open) = (memory.len() / PAGE, [List::default(); CLASSES]);
        let mut arena =
            Self { memory, pages: Pool::new(pages), open, links: Links::new(pages), emptied: None };
        blocks.sort_unstable_by_key(|(block, _)| block.0);
        for in_page in blocks.chunk_by(|(a, _), (b, _)| a.page() == b.page()) {
            let (slot, (class, size)) = (in_page[0].0.page(), class_of(in_page[0].0.len()));
            let mut page = Page::EMPTY;
            for &(block, owner) in in_page {
                let (offset, next) = (block.start() % PAGE, usize::from(page.carved) * size);
                if !((slot as usize) < pages
                    && (1..=MAX_PACKET).contains(&block.len())
                    && class_of(block.len()).0 == class
                    && (next..=PAGE - size).contains(&offset)
                    && offset % size == 0)
                {
                    reject(owner);
                    continue;
                }
                for gap in (next..offset).step_by(size) {
                    let link = std::mem::replace(&mut page.freed, gap as u16).to_ne_bytes();
                    arena.memory[slot as usize * PAGE + gap..][..2].copy_from_slice(&link);
                }
                (page.used, page.carved) = (page.used + 1, (offset / size + 1) as u16);
            }
            if page.used > 0 {
                (arena.pages.reach()..=slot).for_each(|_| _ = arena.pages.insert(Page::EMPTY));
                if usize::from(page.used + 1) * size <= PAGE {
                    arena.links.push_back(&mut arena.open[class], slot);
                }
                arena.pages[slot] = page;
            }
        }
        for slot in 0..arena.pages.reach() {
            (arena.pages[slot].used == 0).then(|| arena.pages.remove(slot));
        }
        arena
    }

    pub fn is_half_full(&self) -> bool {
        self.pages.len() > self.pages.room()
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
        let slot = match self.open[class].first() {
            Some(slot) => slot,
            None => self.open_page(class)?,
        };
        let page = &mut self.pages[slot];
        let is_new = page.freed == NONE;
        let block = Block::new(
            slot,
            if is_new { page.carved * size as u16 } else { page.freed },
            packet.len(),
        );
        if is_new {
            page.carved += 1;
        } else {
            page.freed =
                bytemuck::pod_read_unaligned(&self.memory[block.start()..block.start() + 2]);
        }
        page.used += 1;
        if usize::from(page.used + 1) * size > PAGE {
            self.links.remove(&mut self.open[class], slot);
        }
        self.memory[block.start()..block.start() + packet.len()].copy_from_slice(packet);
        Some(block)
    }

    /// Puts a packet into another's block, if that is of the right size.
    #[inline(always)]
    pub fn overwrite(&mut self, old: Block, packet: &[u8]) -> Option<Block> {
        if class_of(old.len()).0 != class_of(packet.len()).0 {
            return None;
        }
        self.memory[old.start()..old.start() + packet.len()].copy_from_slice(packet);
        Some(Block(old.0 & !0xffff | packet.len() as u64))
    }

    /// Takes a packet and frees another's block, or does neither.
    #[inline(never)]
    pub fn exchange(&mut self, old: Block, packet: &[u8]) -> Option<Block> {
        self.insert(packet).inspect(|_| self.remove(old))
    }

    #[inline(always)]
    pub fn remove(&mut self, block: Block) {
        let (page, slot) = (&mut self.pages[block.page()], block.page());
        let (class, size) = class_of(block.len());
        if usize::from(page.used + 1) * size > PAGE {
            self.links.push_back(&mut self.open[class], slot);
        }
        self.memory[block.start()..block.start() + 2].copy_from_slice(&page.freed.to_ne_bytes());
        page.freed = block.start() as u16;
        page.used -= 1;
        if page.used == 0 && self.emptied != Some((slot, class)) {
            self.release_emptied();
            self.emptied = Some((slot, class));
        }
    }

    #[cold]
    fn open_page(&mut self, class: usize) -> Option<Slot> {
        self.release_emptied();
        let page = self.pages.insert(Page::EMPTY)?;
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

    #[inline(always)]
    pub fn get(&self, block: Block) -> &[u8] {
        &self.memory[block.range()]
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
