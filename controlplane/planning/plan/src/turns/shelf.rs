//! What the router whose turn it is knows: its own cache, and what the others have announced.

use std::ops::Range;

use super::client::Run;
use crate::knapsack::{Curve, repack};
use crate::problem::Copies;

/// Beyond the objects that could fill a cache, this many are looked at closely.
const SPARE_CANDIDATES: usize = 16;

pub(crate) struct Shelf<'a> {
    pub room: u32,
    pub sizes: &'a [u32],
    /// The chunks of each object.
    pub held: Vec<u32>,
    /// The runs of chunks, other than an object's first, that quotes are asked for. They are in
    /// order.
    pub later: Vec<Run>,
}

impl<'a> Shelf<'a> {
    pub fn new(holder: u32, room: u32, sizes: &'a [u32], announced: &Copies) -> Self {
        let (mut held, mut later, mut ends) = (vec![0; sizes.len()], Vec::new(), Vec::new());
        for (object, (copies, &size)) in announced.iter().zip(sizes).enumerate() {
            ends.clear();
            for &(other, chunks) in copies {
                if other == holder {
                    held[object] = chunks;
                } else if chunks < size {
                    ends.push(chunks);
                }
            }
            ends.push(size);
            ends.sort_unstable();
            ends.dedup();
            later.extend(ends.windows(2).map(|pair| Run { object, chunks: pair[0]..pair[1] }));
        }
        Self { room, sizes, held, later }
    }

    /// The length of a quote.
    pub fn runs(&self) -> usize {
        self.sizes.len() + self.later.len()
    }

    /// An object's runs of chunks, each with its place in a quote.
    pub fn runs_of(&self, object: usize) -> impl Iterator<Item = (usize, Range<u32>)> {
        let start = self.later.partition_point(|run| run.object < object);
        let later = self.later[start..].iter().take_while(move |run| run.object == object);
        let first = 0..later.clone().next().map_or(self.sizes[object], |run| run.chunks.start);
        let places = self.sizes.len() + start..;
        [(object, first)].into_iter().chain(places.zip(later.map(|run| run.chunks.clone())))
    }

    /// What some chunks of an object save, by a quote or by a sum of quotes.
    pub fn saving<T: Copy + Into<f64>>(
        &self,
        quote: &[T],
        object: usize,
        chunks: Range<u32>,
    ) -> f64 {
        let savings = self.runs_of(object).map(|(place, run)| {
            let shared = run.end.min(chunks.end).saturating_sub(run.start.max(chunks.start));
            f64::from(shared) * quote[place].into()
        });
        savings.sum()
    }

    /// The `count` objects whose missing chunks save most, each.
    pub fn best_missing(&self, savings: &[f64], count: usize) -> Vec<usize> {
        let mut missing = Vec::new();
        for (object, (&held, &size)) in self.held.iter().zip(self.sizes).enumerate() {
            if held < size {
                let mean = match self.later.is_empty() {
                    true => savings[object],
                    false => self.saving(savings, object, held..size) / f64::from(size - held),
                };
                missing.extend((mean > 0.0).then_some((mean, object)));
            }
        }
        if missing.len() > count {
            missing.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        }
        missing.into_iter().take(count).map(|(_, object)| object).collect()
    }

    /// Holds what saves most in all: the knapsack of DICC's eq. 10.
    pub fn maximise(&mut self, savings: &[f64]) {
        let mut objects = self.best_missing(savings, self.room as usize + SPARE_CANDIDATES);
        objects.retain(|&object| self.held[object] == 0);
        objects.extend((0..self.held.len()).filter(|&object| self.held[object] > 0));
        let curves = Vec::from_iter(objects.into_iter().map(|object| Curve {
            object,
            held: self.held[object],
            pieces: self.runs_of(object).map(|(place, run)| (run.end, savings[place])).collect(),
        }));
        for (curve, chunks) in curves.iter().zip(repack(self.room, &curves).unwrap_or_default()) {
            self.held[curve.object] = chunks;
        }
    }
}
