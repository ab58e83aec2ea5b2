//! `[content]`.

use cairn_input::{InputError, Table};

use super::keys::{ContentKeys, WeibullKeys};
use super::shape::Shape;
use super::{Reader, Result};
use crate::catalogue::{Defaults, MAX_CHUNKS, MAX_OBJECTS, Objects};
use crate::files::catalogue;
use crate::laws::{Popularity, Sizes, Within};
use crate::{Catalogue, Topology, Versions, check_cost};

const DEFAULT_ZIPF: f64 = 0.8;
/// That of `cairn put` and `ndnserve`.
const DEFAULT_FRESHNESS_S: f64 = 10.0;
const DEFAULT_ORIGIN_COST: f64 = 1.0;

impl Reader {
    pub(super) fn origin_cost(&mut self, keys: &ContentKeys) -> Result<f64> {
        let Some(cost) = &keys.origin_cost else {
            self.warn(format!("`origin_cost` is not set, so it is {DEFAULT_ORIGIN_COST}"));
            return Ok(DEFAULT_ORIGIN_COST);
        };
        check_cost(*cost.get_ref()).map_err(|error| self.error(cost, error.to_string()))
    }

    /// `demand` is a demand table or a trace, whose objects serve if no others are given.
    pub(super) fn catalogue(
        &mut self,
        topology: &Topology,
        keys: &ContentKeys,
        demand: Option<&Table>,
    ) -> Result<Catalogue> {
        let origins = keys.origins.as_ref().map(|rule| self.select(topology, rule, &[]));
        let defaults = Defaults {
            sizes: self.sizes(keys)?,
            origins: origins.transpose()?.unwrap_or_default(),
        };
        let objects = match (
            &keys.file,
            self.number(&keys.objects, "objects", 1..=MAX_OBJECTS.into()),
            demand,
        ) {
            (Some(file), ..) => {
                self.warn_if_replaced(&keys.objects, "objects", "catalogue");
                catalogue::read(
                    &self.locate(file, file.get_ref())?,
                    topology,
                    &defaults,
                    &mut self.warnings,
                )?
            }
            (None, Ok(Some(count)), _) => Objects::Numbered { count: count as u32, defaults },
            (None, Ok(None), Some(table)) => catalogue::implied_by(table, &defaults)?,
            (None, Ok(None), None) => {
                let message = "there is no content; set `objects` or `file` under [content]";
                return Err(InputError::new(self.file.path(), None, message));
            }
            (None, Err(error), _) => return Err(error),
        };
        Ok(Catalogue { objects, within: self.within(keys)?, versions: self.versions(keys)? })
    }

    fn versions(&self, keys: &ContentKeys) -> Result<Option<Versions>> {
        let freshness_s = self.number(&keys.freshness_s, "freshness_s", 0.0..=1e9)?;
        let update_s = self.number(&keys.update_s, "update_s", 0.001..=1e9)?;
        Ok(freshness_s.or(update_s).map(|_| Versions {
            freshness_s: freshness_s.unwrap_or(DEFAULT_FRESHNESS_S),
            update_s,
            seed: self.seed,
        }))
    }

    fn sizes(&self, keys: &ContentKeys) -> Result<Sizes> {
        let mut sizes = Sizes { least: 1, most: 1, pareto: None, seed: self.seed };
        let Some(chunks) = &keys.chunks else { return Ok(sizes) };
        match chunks.get_ref() {
            Shape::Single(count) => {
                sizes.least = self.check(chunks, "chunks", *count, 1..=MAX_CHUNKS)?;
                sizes.most = sizes.least;
            }
            Shape::Table(keys) => {
                sizes.least = self.number(&keys.min, "min", 1..=MAX_CHUNKS)?.unwrap_or(1);
                sizes.most =
                    self.check(&keys.max, "max", *keys.max.get_ref(), sizes.least..=MAX_CHUNKS)?;
                sizes.pareto = self.number(&keys.pareto, "pareto", 0.01..=100.0)?;
            }
            Shape::List(never) => match *never {},
        }
        Ok(sizes)
    }

    fn weibull(&self, keys: &WeibullKeys, steepest: f64) -> Result<(f64, Option<f64>)> {
        let shape = self.check(&keys.shape, "shape", *keys.shape.get_ref(), 0.01..=steepest)?;
        Ok((shape, self.number(&keys.scale, "scale", 0.001..=1e9)?))
    }

    fn within(&self, keys: &ContentKeys) -> Result<Option<Within>> {
        let Some(within) = &keys.within else { return Ok(None) };
        Ok(Some(match within.get_ref() {
            Shape::Table(keys) => {
                let (shape, scale) = self.weibull(keys, 100.0)?;
                Within::Weibull { shape, scale: scale.unwrap_or(0.5) }
            }
            Shape::List(fractions)
                if fractions.first().is_some_and(|&first| first > 0.0)
                    && fractions.iter().all(|fraction| (0.0..=1.0).contains(fraction)) =>
            {
                Within::Steps(fractions.clone())
            }
            Shape::List(_) => {
                let message = "`within` lists the fractions of requests that want each part; use numbers from 0 to 1, the first above 0, as in [1, 0.6, 0.2]";
                return Err(self.error(within, message));
            }
            Shape::Single(never) => match *never {},
        }))
    }

    pub(super) fn popularity(&self, keys: &ContentKeys) -> Result<Popularity> {
        let zipf = self.number(&keys.zipf, "zipf", Popularity::EXPONENTS)?;
        let Some(weibull) = &keys.weibull else {
            return Ok(Popularity::Zipf(zipf.unwrap_or(DEFAULT_ZIPF)));
        };
        if zipf.is_some() {
            return Err(
                self.error(weibull, "there are two laws of popularity; keep `zipf` or `weibull`")
            );
        }
        // Above a shape of 1, popularity would not fall with the rank.
        let (shape, scale) = match weibull.get_ref() {
            Shape::Single(shape) => (self.check(weibull, "weibull", *shape, 0.01..=1.0)?, None),
            Shape::Table(keys) => self.weibull(keys, 1.0)?,
            Shape::List(never) => match *never {},
        };
        Ok(Popularity::Weibull { shape, scale })
    }
}
