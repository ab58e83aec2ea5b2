//! The popularity that a chunk is given, and how far that is from the truth.

use std::ops::Range;
use std::str::FromStr;

use cairn_input::unknown;
use serde::Serialize;

use super::{Chunk, Chunking, Profile};

/// The one popularity that stands for all of a chunk: Π in eq. 8.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// That of its most wanted piece, since whoever wants a piece fetches the chunk (Fig. 8.2).
    Peak,
    /// That of the piece in its middle, as in the derivation of eq. 8.6.
    Midpoint,
    /// The mean over its length.
    Mean,
}

impl FromStr for Level {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = [("peak", Self::Peak), ("midpoint", Self::Midpoint), ("mean", Self::Mean)];
        let found = known.iter().find(|it| it.0.eq_ignore_ascii_case(name));
        found.map(|it| it.1).ok_or_else(|| unknown("level", name, known.iter().map(|it| it.0)))
    }
}

impl Level {
    /// `cuts` are the chunks' edges, first and last included.
    pub(super) fn chunking(self, profile: &Profile, cuts: &[usize]) -> Chunking {
        let (mut distance, mut chunks) = (0.0, Vec::new());
        for pieces in cuts.windows(2).map(|ends| ends[0]..ends[1]) {
            let (start, end) = (profile.edges[pieces.start], profile.edges[pieces.end]);
            let popularity = self.of(profile, pieces.clone());
            let error = |at| profile.weight(at) * (profile.popularity[at] - popularity).abs();
            distance += pieces.map(error).sum::<f64>();
            chunks.push(Chunk { start, size: end - start, popularity });
        }
        Chunking { distance, chunks }
    }

    fn of(self, profile: &Profile, pieces: Range<usize>) -> f64 {
        let (edges, popularity) = (&profile.edges, &profile.popularity);
        match self {
            Self::Peak => popularity[pieces].iter().copied().fold(0.0, f64::max),
            Self::Midpoint => popularity[middle(profile, pieces)],
            Self::Mean => {
                let size = edges[pieces.end] - edges[pieces.start];
                pieces.map(|at| (edges[at + 1] - edges[at]) / size * popularity[at]).sum()
            }
        }
    }
}

fn middle(profile: &Profile, pieces: Range<usize>) -> usize {
    let place = profile.edges[pieces.start].midpoint(profile.edges[pieces.end]);
    pieces.start + profile.edges[pieces.start + 1..pieces.end].partition_point(|&it| it <= place)
}

/// Works out the distances of all the chunks that end at one edge: a column of Algorithm 7's Y.
pub(super) struct Columns<'a> {
    profile: &'a Profile,
    level: Level,
    /// The pieces' popularities, rising.
    sorted: Vec<f64>,
}

impl<'a> Columns<'a> {
    pub fn new(profile: &'a Profile, level: Level) -> Self {
        let mut sorted = profile.popularity.clone();
        sorted.sort_by(f64::total_cmp);
        Self { profile, level, sorted }
    }

    /// The distance for each first piece before `end`.
    pub fn ending_at(&self, end: usize) -> Vec<f64> {
        let Self { profile, level, sorted } = self;
        let rank = |popularity| sorted.partition_point(|&it| it < popularity);
        let mut column = vec![0.0; end];
        let mut by_rank =
            Sums(vec![[0.0; 2]; if *level == Level::Peak { 0 } else { sorted.len() }]);
        let (mut length, mut area, mut peak) = (0.0, 0.0, 0.0_f64);
        for start in (0..end).rev() {
            let (weight, popularity) = (profile.weight(start), profile.popularity[start]);
            (length, area, peak) =
                (length + weight, area + weight * popularity, peak.max(popularity));
            let height = match level {
                Level::Peak => {
                    column[start] = peak * length - area;
                    continue;
                }
                Level::Midpoint => profile.popularity[middle(profile, start..end)],
                Level::Mean => area / length.max(f64::MIN_POSITIVE),
            };
            by_rank.add(rank(popularity), [weight, weight * popularity]);
            let [length_below, area_below] = by_rank.before(rank(height));
            column[start] = 2.0 * (height * length_below - area_below) + area - height * length;
        }
        column
    }
}

/// A Fenwick tree of lengths and areas, which finds those below any level in logarithmic time.
struct Sums(Vec<[f64; 2]>);

impl Sums {
    fn add(&mut self, mut at: usize, [length, area]: [f64; 2]) {
        while let Some(node) = self.0.get_mut(at) {
            *node = [node[0] + length, node[1] + area];
            at |= at + 1;
        }
    }

    fn before(&self, mut end: usize) -> [f64; 2] {
        let mut sum = [0.0; 2];
        while end > 0 {
            sum = [sum[0] + self.0[end - 1][0], sum[1] + self.0[end - 1][1]];
            end &= end - 1;
        }
        sum
    }
}
