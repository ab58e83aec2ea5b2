//! The bytes that wait for one stream, in memory that can be given back to the system.

use std::collections::VecDeque;
use std::io;

use memmap2::{Advice, MmapMut, MmapOptions};

/// It can be cut short about once in so many bytes.
const CUTS_APART: u64 = 64 << 10;

/// How much has ever been pushed.
#[derive(Clone, Copy, Default)]
struct Position {
    bytes: u64,
    frames: u64,
}

pub(super) struct Backlog {
    memory: MmapMut,
    start: usize,
    end: usize,
    /// No byte from here on has been touched.
    reach: usize,
    pushed: Position,
    /// Some of the ends of frames that have not been sent.
    cuts: VecDeque<Position>,
}

impl Backlog {
    /// For up to `most` bytes.
    pub fn new(most: usize) -> io::Result<Self> {
        // What has been sent is moved out of the way once it is as long as what has not.
        let memory = MmapOptions::new().len(2 * most).no_reserve_swap().map_anon()?;
        _ = memory.advise(Advice::NoHugePage);
        let (pushed, cuts) =
            (Position::default(), VecDeque::with_capacity(most / CUTS_APART as usize + 2));
        Ok(Self { memory, start: 0, end: 0, reach: 0, pushed, cuts })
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
    pub fn push(&mut self, frame: [&[u8]; 2]) {
        for part in frame {
            self.memory[self.end..][..part.len()].copy_from_slice(part);
            self.end += part.len();
            self.pushed.bytes += part.len() as u64;
        }
        self.reach = self.reach.max(self.end);
        self.pushed.frames += 1;
        if self.cuts.back().is_none_or(|last| self.pushed.bytes - last.bytes >= CUTS_APART) {
            self.cuts.push_back(self.pushed);
        }
    }

    /// Drops all but the first few frames, of which one may be half sent. Returns how many.
    pub fn cut_short(&mut self) -> u64 {
        self.cuts.truncate(1);
        let Some(&cut) = self.cuts.front() else { return 0 };
        let old = std::mem::replace(&mut self.pushed, cut);
        self.end -= (old.bytes - cut.bytes) as usize;
        old.frames - cut.frames
    }

    pub fn consume(&mut self, len: usize) {
        self.start += len;
        let sent = self.pushed.bytes - self.len() as u64;
        while self.cuts.pop_front_if(|cut| cut.bytes <= sent).is_some() {}
        if self.start >= self.len() {
            self.memory.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.len());
        }
    }

    /// Moves to fresh memory, and gives back the old.
    pub fn shrink(&mut self) {
        if let Ok(mut fresh) = Self::new(self.memory.len() / 2) {
            fresh.push([self.bytes(), &[]]);
            *self = Self { pushed: self.pushed, cuts: std::mem::take(&mut self.cuts), ..fresh };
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
    fn it_is_cut_short_at_the_end_of_a_frame() {
        let mut backlog = Backlog::new(1 << 20).unwrap();
        (0..1000).for_each(|_| backlog.push([&[1; 100], &[2; 900]]));
        backlog.consume(200_500);
        let dropped = backlog.cut_short() as usize;
        assert_eq!(backlog.len(), (1000 - dropped) * 1000 - 200_500);
        assert!((1..CUTS_APART as usize + 1000).contains(&backlog.len()));
    }

    #[test]
    fn it_is_a_queue_that_touches_at_most_twice_its_longest_length() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut backlog, mut model) = (Backlog::new(1000).unwrap(), VecDeque::new());
        for step in 0..5000 {
            let bytes = vec![step as u8; random.random_range(0..=100 - model.len())];
            backlog.push([&bytes, &[]]);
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
