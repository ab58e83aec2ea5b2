//! The distributions that a scenario can make up its content from.

use std::ops::RangeInclusive;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::{Catalogue, ObjectId};

/// How popularity falls with the rank.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Popularity {
    Zipf(f64),
    /// The ranks beyond r have the fraction exp(-(r / `scale`) ^ `shape`). The default scale is a
    /// tenth of the objects.
    Weibull {
        shape: f64,
        scale: Option<f64>,
    },
}

fn survival(place: f64, shape: f64, scale: f64) -> f64 {
    (-(place / scale).powf(shape)).exp()
}

impl Popularity {
    pub const EXPONENTS: RangeInclusive<f64> = 0.0..=1000.0;

    /// In proportion to each object's popularity.
    pub fn weights(self, catalogue: &Catalogue) -> Vec<f64> {
        let objects = catalogue.objects().len() as f64;
        let weight = |ObjectId(before)| match (self, f64::from(before)) {
            (Self::Zipf(exponent), before) => (before + 1.0).powf(-exponent),
            (Self::Weibull { shape, scale }, before) => {
                let scale = scale.unwrap_or(objects / 10.0);
                survival(before, shape, scale) - survival(before + 1.0, shape, scale)
            }
        };
        catalogue.objects().map(weight).collect()
    }
}

/// Chunks for each object: uniform between two limits, or Pareto's law cut off at them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    pub least: u32,
    pub most: u32,
    pub pareto: Option<f64>,
    pub seed: u64,
}

impl Sizes {
    /// Worked out afresh each time, so that sizes take no memory.
    #[inline]
    pub fn of(&self, object: ObjectId) -> u32 {
        if self.least == self.most {
            return self.least;
        }
        let draw: f64 =
            SplitMix64::seed_from_u64(self.seed.rotate_left(32) ^ u64::from(object.0)).random();
        let (least, end) = (f64::from(self.least), f64::from(self.most) + 1.0);
        let size = match self.pareto {
            None => least + draw * (end - least),
            Some(shape) => {
                least * (1.0 - draw * (1.0 - (least / end).powf(shape))).powf(-1.0 / shape)
            }
        };
        (size as u32).clamp(self.least, self.most)
    }
}

/// The fraction of an object's requests that want each part of it.
#[derive(Clone, Debug)]
pub(crate) enum Within {
    /// Everyone starts, and the place where they stop has this distribution. The object's length
    /// is 1. Each object draws its shape and its scale from these ranges.
    Weibull { shape: [f64; 2], scale: [f64; 2], seed: u64 },
    /// One fraction for each of so many equal parts.
    Steps(Vec<f64>),
}

impl Within {
    pub fn fraction(&self, object: ObjectId, chunk: u32, chunks: u32) -> f64 {
        match self {
            Self::Weibull { shape, scale, seed } => {
                let mut random =
                    SplitMix64::seed_from_u64(!seed.rotate_left(32) ^ u64::from(object.0));
                let [shape, scale] = [shape, scale]
                    .map(|[least, most]| least + (most - least) * random.random::<f64>());
                survival(f64::from(chunk) / f64::from(chunks), shape, scale)
            }
            Self::Steps(fractions) => fractions[chunk as usize * fractions.len() / chunks as usize],
        }
    }

    /// The first chunk after this one that can have a higher fraction.
    pub fn next_rise(&self, chunk: u32, chunks: u32) -> u32 {
        let Self::Steps(fractions) = self else { return chunks };
        let part = chunk as usize * fractions.len() / chunks as usize;
        ((part + 1) * chunks as usize).div_ceil(fractions.len()) as u32
    }
}
