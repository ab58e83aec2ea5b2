//! The bytes that wait for one stream, in memory that can be given back to the system.

use std::io;

use memmap2::{Advice, MmapMut, MmapOptions};

pub(super) struct Backlog {
    memory: MmapMut,
    start: usize,
    end: usize,
    /// No byte from here on has been touched.
    reach: usize,
}

impl Backlog {
    /// For up to `most` bytes.
    pub fn new(most: usize) -> io::Result<Self> {
        // What has been sent is moved out of the way once it is as long as what has not.
        let memory = MmapOptions::new().len(2 * most).no_reserve_swap().map_anon()?;
        _ = memory.advise(Advice::NoHugePage);
        Ok(Self { memory, start: 0, end: 0, reach: 0 })
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.memory[self.start..self.end]
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    /// The memory that it takes.
    #[inline]
    pub fn reach(&self) -> usize {
        self.reach
    }

    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.memory[self.end..][..bytes.len()].copy_from_slice(bytes);
        self.end += bytes.len();
        self.reach = self.reach.max(self.end);
    }

    pub fn consume(&mut self, len: usize) {
        self.start += len;
        if self.start >= self.len() {
            self.memory.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.len());
        }
    }

    /// Moves to fresh memory, and gives back the old.
    pub fn shrink(&mut self) {
        if let Ok(mut fresh) = Self::new(self.memory.len() / 2) {
            fresh.push(self.bytes());
            *self = fresh;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn it_is_a_queue_that_touches_at_most_twice_its_longest_length() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut backlog, mut model) = (Backlog::new(1000).unwrap(), VecDeque::new());
        for step in 0..5000 {
            let bytes = vec![step as u8; random.random_range(0..=100 - model.len())];
            backlog.push(&bytes);
            model.extend(bytes);
            let sent = random.random_range(0..=model.len() / 4);
            backlog.consume(sent);
            model.drain(..sent);
            assert!(backlog.reach() <= 200);
            if step % 100 == 0 {
                backlog.shrink();
                assert_eq!(backlog.reach(), model.len());
            }
            assert_eq!(model, backlog.bytes());
        }
    }
}
