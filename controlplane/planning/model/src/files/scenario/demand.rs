//! `[demand]`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use cairn_input::Table;

use super::keys::{DemandKeys, ScenarioKeys};
use super::shape::Shape;
use super::{Reader, Result};
use crate::files::{demand, population, trace};
use crate::workload::Workload;
use crate::{Catalogue, Demand, RouterId, Topology, Warning};

const DEFAULT_WARMUP: u64 = 100_000;
const DEFAULT_REQUESTS: u64 = 400_000;
const MAX_REQUESTS: u64 = 1_000_000_000_000;

impl Reader {
    /// The demand table or the trace, before its names are looked up.
    pub(super) fn demand_table(&self, keys: &DemandKeys) -> Result<Option<Table>> {
        match (&keys.file, &keys.trace) {
            (Some(_), Some(at)) => {
                Err(self.error(at, "demand is given twice; keep `file` or `trace`"))
            }
            (Some(at), None) => {
                Table::read(&self.locate(at, at.get_ref())?, &demand::COLUMNS).map(Some)
            }
            (None, Some(at)) => {
                Table::read(&self.locate(at, at.get_ref())?, &trace::COLUMNS).map(Some)
            }
            (None, None) => Ok(None),
        }
    }

    pub(super) fn workload(
        &mut self,
        topology: &Topology,
        catalogue: &Catalogue,
        all: &ScenarioKeys,
        table: Option<Table>,
    ) -> Result<Workload> {
        let (keys, law) = (&all.demand, self.popularity(&all.content)?);
        let by = if keys.trace.is_some() { "trace" } else { "demand" };
        let has_routers = table.as_ref().is_some_and(|table| table.has("router"));
        if table.is_some() {
            self.warn_if_replaced(&all.content.zipf, "zipf", by);
            self.warn_if_replaced(&all.content.weibull, "weibull", by);
        }
        let clients = if has_routers {
            self.warn_if_replaced(&keys.clients, "clients", by);
            self.warn_if_replaced(&keys.gravity, "gravity", by);
            BTreeMap::new()
        } else {
            self.clients(topology, catalogue, keys)?
        };
        let (demand, trace) = match &table {
            None => (Demand::shared(law.weights(catalogue), clients), None),
            Some(table) if keys.trace.is_none() => {
                (demand::read(table, topology, catalogue, &mut self.warnings)?, None)
            }
            Some(table) => {
                let trace = trace::read(table, topology, catalogue)?;
                (trace::demand(&trace, catalogue, clients), Some(trace))
            }
        };
        let counted = trace.as_ref().map(|it| it.len() as u64);
        let (warmup, requests) = self.lengths(keys, counted)?;
        // Faster than this, a request would cost more than a few dozen swaps.
        let fastest = (catalogue.objects().len() as f64 / 100.0).max(1.0);
        let mut drift = self.number(&keys.drift_half_life, "drift_half_life", fastest..=1e15)?;
        if trace.is_some() && drift.take().is_some() {
            self.warn_if_replaced(&keys.drift_half_life, "drift_half_life", by);
        }
        let (demand, trace) = (Arc::new(demand), trace.map(Arc::new));
        let law = table.is_none().then_some(law);
        Ok(Workload { demand, law, trace, counted, drift, warmup, requests })
    }

    fn lengths(&mut self, keys: &DemandKeys, traced: Option<u64>) -> Result<(u64, u64)> {
        let warmup =
            self.number(&keys.warmup, "warmup", 0..=traced.map_or(MAX_REQUESTS, |all| all - 1))?;
        let requests = self.number(&keys.requests, "requests", 1..=MAX_REQUESTS)?;
        let Some(traced) = traced else {
            return Ok((warmup.unwrap_or(DEFAULT_WARMUP), requests.unwrap_or(DEFAULT_REQUESTS)));
        };
        let warmup = warmup.unwrap_or_else(|| {
            self.warn(format!(
                "`warmup` is not set, so it is {}, a fifth of the trace",
                traced / 5
            ));
            traced / 5
        });
        let rest = traced - warmup;
        if let Some(at) = keys.requests.as_ref().filter(|at| *at.get_ref() > rest) {
            let message = format!("only {rest} requests of the trace follow the warm-up");
            self.warnings.push(Warning(self.error(at, message)));
        }
        Ok((warmup, requests.unwrap_or(rest).min(rest)))
    }

    /// Each client with its weight, which is above zero.
    fn clients(
        &mut self,
        topology: &Topology,
        catalogue: &Catalogue,
        keys: &DemandKeys,
    ) -> Result<BTreeMap<RouterId, f64>> {
        let mut clients = Vec::from_iter(topology.routers());
        if let Some(rule) = &keys.clients {
            clients = self.select(topology, rule, &catalogue.origins())?;
            if clients.is_empty() {
                return Err(self.error(
                    rule,
                    "`clients` is empty; name a router, or remove the key to use them all",
                ));
            }
        }
        let Some(gravity) = &keys.gravity else {
            return Ok(clients.into_iter().map(|it| (it, 1.0)).collect());
        };
        let masses: BTreeMap<RouterId, f64> = match gravity.get_ref() {
            Shape::Single(word) if word.eq_ignore_ascii_case("degree") => topology
                .routers()
                .map(|it| (it, topology.neighbours(it).len().max(1) as f64))
                .collect(),
            Shape::Single(file) => {
                population::read(&self.locate(gravity, Path::new(file))?, topology)?
            }
            Shape::Table(masses) => {
                let mass = |(name, at): (&String, &toml::Spanned<f64>)| {
                    let mass = self.check(at, name, *at.get_ref(), 0.0..=population::MAX)?;
                    Ok((self.router(topology, at, name)?, mass))
                };
                masses.iter().map(mass).collect::<Result<_>>()?
            }
            Shape::List(never) => match *never {},
        };
        let unlisted = clients.iter().filter(|client| !masses.contains_key(client)).count();
        if unlisted > 0 {
            let message =
                format!("{unlisted} of the clients have no population, and ask for nothing");
            self.warnings.push(Warning(self.error(gravity, message)));
        }
        let weighed = clients.into_iter().filter_map(|it| Some((it, *masses.get(&it)?)));
        let weighed = BTreeMap::from_iter(weighed.filter(|&(_, mass)| mass > 0.0));
        if weighed.is_empty() {
            return Err(
                self.error(gravity, "no client has a population; give one a number above 0")
            );
        }
        Ok(weighed)
    }
}
