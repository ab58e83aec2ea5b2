//! `[content]`.

use std::ops::RangeInclusive;

use cairn_input::InputError;

use super::demand::Source;
use super::keys::{ContentKeys, Drawn, ScenarioKeys};
use super::shape::Shape;
use super::{Reader, Result};
use crate::catalogue::{Defaults, MAX_CHUNKS, MAX_OBJECTS, Objects};
use crate::files::catalogue;
use crate::files::trace::{self, Collector};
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

    /// The catalogue, and the demand table or trace, whose objects serve if no others are given.
    pub(super) fn content(
        &mut self,
        topology: &Topology,
        all: &ScenarioKeys,
        chunk_bytes: u32,
    ) -> Result<(Catalogue, Source)> {
        let (keys, table) = (&all.content, self.demand_table(&all.demand)?);
        let origins = keys.origins.as_ref().map(|rule| self.select(topology, rule, &[]));
        let defaults = Defaults {
            sizes: self.sizes(keys)?,
            origins: origins.transpose()?.unwrap_or_default(),
        };
        let objects = match (&keys.file, &table) {
            (Some(file), _) => {
                self.warn_if_replaced(&keys.objects, "objects", "catalogue");
                let path = self.locate(file, file.get_ref())?;
                Some(catalogue::read(&path, topology, &defaults, &mut self.warnings)?)
            }
            _ if let Some(count) =
                self.number(&keys.objects, "objects", 1..=MAX_OBJECTS.into())? =>
            {
                Some(Objects::Numbered { count: count as u32, defaults: defaults.clone() })
            }
            (None, table) => {
                table.as_ref().map(|it| catalogue::implied_by(it, &defaults)).transpose()?
            }
        };
        let (within, versions) = (self.within(keys)?, self.versions(keys)?);
        let of = |objects| Catalogue { objects, within: within.clone(), versions };
        let given = objects.map(of);
        let Some(at) = &all.demand.trace else {
            let message = "there is no content; set `objects` or `file` under [content]";
            let catalogue =
                given.ok_or_else(|| InputError::new(self.file.path(), None, message))?;
            return Ok((catalogue, table.map_or(Source::Law, Source::Table)));
        };
        let (path, options) = self.trace_options(at)?;
        let chunk_bytes = (given.is_none() && keys.chunks.is_none()).then_some(chunk_bytes);
        let collector = Collector::new(&path, topology, given.as_ref(), chunk_bytes);
        let mut trace = trace::read(&path, &options, collector, &mut self.warnings)?;
        let (names, chunks) = std::mem::take(&mut trace.objects);
        let catalogue = given.unwrap_or_else(|| of(Objects::Traced { names, chunks, defaults }));
        Ok((catalogue, Source::Trace(trace.into())))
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

    fn drawn(&self, at: &Drawn, key: &str, range: RangeInclusive<f64>) -> Result<[f64; 2]> {
        let (least, most) = match at.get_ref() {
            &Shape::Single(only) => (only, only),
            Shape::List(ends) if let [least, most] = ends[..] => (least, most),
            _ => return Err(self.error(at, "a range has two ends; write it as [0.5, 5]")),
        };
        let least = self.check(at, key, least, range.clone())?;
        Ok([least, self.check(at, key, most, least..=*range.end())?])
    }

    fn within(&self, keys: &ContentKeys) -> Result<Option<Within>> {
        let Some(within) = &keys.within else { return Ok(None) };
        Ok(Some(match within.get_ref() {
            Shape::Table(keys) => {
                let shape = self.drawn(&keys.shape, "shape", 0.01..=100.0)?;
                let scale = keys.scale.as_ref().map(|at| self.drawn(at, "scale", 0.001..=1e9));
                Within::Weibull { shape, scale: scale.unwrap_or(Ok([0.5; 2]))?, seed: self.seed }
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
            Shape::Table(keys) => (
                self.check(&keys.shape, "shape", *keys.shape.get_ref(), 0.01..=1.0)?,
                self.number(&keys.scale, "scale", 0.001..=1e9)?,
            ),
            Shape::List(never) => match *never {},
        };
        Ok(Popularity::Weibull { shape, scale })
    }
}
