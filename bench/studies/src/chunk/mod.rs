//! Where to cut an object whose parts differ in popularity: section 8.3 of Wang, *Content, Topology
//! and Cooperation in In-network Caching*.
//!
//! A cache sees one popularity for a whole chunk. The *distance* (eq. 8.5) is the mean, over the
//! object, of how far that is from the true popularity.

mod distance;
mod optimal;
mod profile;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub use self::distance::Level;
use self::optimal::Optimal;
pub use self::profile::Profile;
use crate::error::{check, refuse};
use crate::{StudyError, Watch};

/// A distance that misses its target by less than this does so by rounding.
const ROUNDING: f64 = 1e-12;

/// One chunk, in the profile's unit of size.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Chunk {
    /// Where it starts.
    pub start: f64,
    /// How long it is.
    pub size: f64,
    /// What a cache takes its popularity to be.
    pub popularity: f64,
}

/// One way of cutting the object.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Chunking {
    /// Δ in eq. 8.5.
    pub distance: f64,
    /// In order.
    pub chunks: Vec<Chunk>,
}

/// The two schemes' distances with the same number of chunks.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Distances {
    /// That number.
    pub chunks: usize,
    /// With the best cuts.
    pub optimal: f64,
    /// With equal chunks.
    pub equal: f64,
}

/// The best cuts beside equal ones.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The pieces of the profile.
    pub pieces: usize,
    /// How a chunk got its popularity.
    pub level: Level,
    /// The distance to reach, if one was given. Each scheme then has the fewest chunks that do.
    pub target: Option<f64>,
    /// The best cuts.
    pub optimal: Chunking,
    /// The cuts between pieces that come nearest to equal sizes.
    pub equal: Chunking,
    /// For one chunk, for two, and so on up to as many as `optimal` has.
    pub curve: Vec<Distances>,
}

/// The least distance with `chunks` chunks: the thesis's Question 1.
pub fn cut(
    profile: &Profile,
    level: Level,
    chunks: usize,
    watch: Watch<'_>,
) -> Result<Comparison, StudyError> {
    let (pieces, most) = (profile.pieces(), Optimal::most_chunks(profile));
    if !(1..=pieces).contains(&chunks) {
        return refuse(format!(
            "--chunks cannot be {chunks}; use 1 to {pieces}, the number of the profile's pieces"
        ));
    }
    if chunks > most {
        return refuse(format!(
            "{pieces} pieces can be cut into at most {most} chunks, since the work is chunks times pieces squared; ask for fewer, or use fewer pieces"
        ));
    }
    let table = Optimal::new(profile, level, chunks, watch);
    Ok(compare(profile, level, &table, [chunks; 2], None))
}

/// The fewest chunks with a distance of at most `target`: the thesis's Question 2.
pub fn fewest(
    profile: &Profile,
    level: Level,
    target: f64,
    watch: Watch<'_>,
) -> Result<Comparison, StudyError> {
    check("--target", target, 0.0..=1.0)?;
    let (pieces, most) = (profile.pieces(), Optimal::most_chunks(profile));
    let is_met = |cuts: Vec<usize>| level.chunking(profile, &cuts).distance <= target + ROUNDING;
    // The distance need not fall with every chunk, so bisection could miss the fewest.
    let progress = watch("equal chunkings", pieces as u64);
    let mut counts = (1..pieces).inspect(|_| progress(1));
    let equal = counts.find(|&chunks| is_met(profile.equal_cuts(chunks))).unwrap_or(pieces);
    drop(progress);
    // The best cuts need no more chunks than equal ones. Doubling keeps the table near the answer.
    let mut limit = 16;
    loop {
        limit = (2 * limit).min(equal).min(most);
        let table = Optimal::new(profile, level, limit, watch);
        let found = (1..=limit).find(|&chunks| chunks == equal || is_met(table.cuts(chunks)));
        if let Some(chunks) = found {
            return Ok(compare(profile, level, &table, [chunks, equal], Some(target)));
        }
        if limit == most {
            return refuse(format!(
                "a distance of {target} takes over {most} chunks, the most that {pieces} pieces can be cut into; raise --target, or use fewer pieces"
            ));
        }
    }
}

fn compare(
    profile: &Profile,
    level: Level,
    table: &Optimal,
    [optimal, equal]: [usize; 2],
    target: Option<f64>,
) -> Comparison {
    let best = |chunks| level.chunking(profile, &table.cuts(chunks));
    let even = |chunks| level.chunking(profile, &profile.equal_cuts(chunks));
    let row =
        |chunks| Distances { chunks, optimal: best(chunks).distance, equal: even(chunks).distance };
    Comparison {
        pieces: profile.pieces(),
        level,
        target,
        optimal: best(optimal),
        equal: even(equal),
        curve: (1..=optimal).map(row).collect(),
    }
}
