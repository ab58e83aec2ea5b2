use cairn_wire::MAX_FRAME;

/// Room for so many of the longest frames. Only the pages that get used take memory.
pub(crate) struct Slab {
    bytes: Vec<u8>,
    /// The last to be freed is the first to be used again, so few pages are.
    free: Vec<u32>,
}

/// Where a [`Slab`] has some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Kept {
    pub slot: u32,
    len: u32,
}

impl Slab {
    pub fn new(frames: usize) -> Self {
        Self { bytes: vec![0; frames * MAX_FRAME], free: (0..frames as u32).rev().collect() }
    }

    pub fn room(&self) -> usize {
        self.free.len()
    }

    pub fn insert(&mut self, [first, second]: [&[u8]; 2]) -> Option<Kept> {
        let len = Some(first.len() + second.len()).filter(|&len| len <= MAX_FRAME)?;
        let slot = self.free.pop()?;
        let room = self.bytes[slot as usize * MAX_FRAME..][..len].split_at_mut(first.len());
        room.0.copy_from_slice(first);
        room.1.copy_from_slice(second);
        Some(Kept { slot, len: len as u32 })
    }

    pub fn get(&self, Kept { slot, len }: Kept) -> &[u8] {
        &self.bytes[slot as usize * MAX_FRAME..][..len as usize]
    }

    /// The bytes stay readable until the next [`Self::insert`].
    pub fn remove(&mut self, kept: Kept) {
        self.free.push(kept.slot);
    }
}
