//! How often each name is asked for, stored or not: a count-min sketch whose counts halve.
//!
//! A cell remembers the period in which it was last written and is halved when it is read, so
//! ageing never pauses the packets.

/// A name's cells lie in one cache line, one in each quarter.
type Line = [u32; 16];

const COUNT_BITS: u32 = 22;
const MAX_COUNT: u32 = (1 << COUNT_BITS) - 1;
const PERIODS: u32 = 1 << (32 - COUNT_BITS);
/// What one Interest adds, which leaves room for four halvings.
const ONE: u32 = 16;
const LINES_PER_PACKET: usize = 2;
/// With fewer, a name that is asked for once would often share all its cells with a popular one.
const FEWEST_LINES: usize = 512;

#[derive(Debug)]
pub(super) struct Popularity {
    lines: Vec<Line>,
    /// Interests in a period, and those that remain of this one.
    half_life: u64,
    remaining: u64,
    period: u64,
}

impl Popularity {
    pub fn new(capacity: usize, half_life: f64) -> Self {
        let half_life = ((half_life * capacity as f64) as u64).max(1);
        let lines = vec![Line::default(); (capacity * LINES_PER_PACKET).max(FEWEST_LINES)];
        Self { lines, half_life, remaining: half_life, period: 0 }
    }

    fn cells(&self, hash: u64) -> (usize, [usize; 4]) {
        let line = ((hash >> 32) * self.lines.len() as u64) >> 32;
        (line as usize, [0, 1, 2, 3].map(|row| 4 * row + (hash >> (2 * row)) as usize % 4))
    }

    pub fn prefetch(&self, hash: u64) {
        let line = &self.lines[self.cells(hash).0];
        [&line[0], &line[15]].into_iter().for_each(cairn_tables::prefetch);
    }

    fn read(&self, cell: u32) -> u32 {
        let halvings = (self.period as u32).wrapping_sub(cell >> COUNT_BITS) % PERIODS;
        (cell & MAX_COUNT).checked_shr(halvings).unwrap_or(0)
    }

    fn count(&self, hash: u64) -> u32 {
        let (line, cells) = self.cells(hash);
        cells.into_iter().map(|at| self.read(self.lines[line][at])).fold(MAX_COUNT, u32::min)
    }

    /// In Interests, rounded down.
    pub fn whole_count(&self, hash: u64) -> u32 {
        self.count(hash) / ONE
    }

    /// Counts an Interest. Only the lowest cells rise, which keeps other names' counts out.
    pub fn note(&mut self, hash: u64) {
        let (count, (line, cells)) = ((self.count(hash) + ONE).min(MAX_COUNT), self.cells(hash));
        for at in cells {
            let count = count.max(self.read(self.lines[line][at]));
            self.lines[line][at] = (self.period as u32) << COUNT_BITS | count;
        }
        self.remaining -= 1;
        if self.remaining == 0 {
            (self.remaining, self.period) = (self.half_life, self.period + 1);
        }
    }

    /// The logarithm of `weight` times the name's count, on a scale that doubles each period. So
    /// a score that was taken earlier compares as if it had been halved since.
    pub fn score(&self, hash: u64, weight: f64) -> f64 {
        self.period as f64 + (f64::from(self.count(hash).max(1)) * weight).log2()
    }
}
