//! `[demand]`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use cairn_input::Table;

use super::keys::{DemandKeys, ScenarioKeys};
use super::shape::Shape;
use super::{Reader, Result};
use crate::files::trace::Collected;
use crate::files::{demand, population};
use crate::trace::Trace;
use crate::workload::Workload;
use crate::{Catalogue, Demand, RouterId, Topology, Warning};

const DEFAULT_WARMUP: u64 = 100_000;
const DEFAULT_REQUESTS: u64 = 400_000;
const MAX_REQUESTS: u64 = 1_000_000_000_000;

/// What requests follow.
pub(super) enum Source {
    Law,
    Table(Table),
    Trace(Box<Collected>),
}

impl Reader {
    /// The demand table, before its names are looked up.
    pub(super) fn demand_table(&self, keys: &DemandKeys) -> Result<Option<Table>> {
        match (&keys.file, &keys.trace) {
            (Some(_), Some(at)) => {
                Err(self.error(at, "demand is given twice; keep `file` or `trace`"))
            }
            (Some(at), None) => {
                Table::read(&self.locate(at, at.get_ref())?, &demand::COLUMNS).map(Some)
            }
            (None, _) => Ok(None),
        }
    }

    pub(super) fn workload(
        &mut self,
        topology: &Topology,
        catalogue: &Catalogue,
        all: &ScenarioKeys,
        source: Source,
    ) -> Result<Workload> {
        let (keys, law) = (&all.demand, self.popularity(&all.content)?);
        let by = if keys.trace.is_some() { "trace" } else { "demand" };
        let has_routers = match &source {
            Source::Trace(it) => {
                !it.clients.1.is_empty() && it.clients.1.iter().all(Option::is_some)
            }
            source => matches!(source, Source::Table(_)),
        };
        let law = matches!(source, Source::Law).then_some(law);
        if law.is_none() {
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
        let (demand, trace) = match source {
            Source::Trace(collected) => (None, Some(self.trace(*collected, clients))),
            Source::Table(it) => {
                (Some(demand::read(&it, topology, catalogue, &mut self.warnings)?), None)
            }
            Source::Law => (law.map(|it| Demand::shared(it.weights(catalogue), clients)), None),
        };
        let counted = trace.as_ref().map(|it| it.requests.len);
        let (warmup, requests) = self.lengths(keys, counted)?;
        // Faster than this, a request would cost more than a few dozen swaps.
        let fastest = (catalogue.objects().len() as f64 / 100.0).max(1.0);
        let mut drift = self.number(&keys.drift_half_life, "drift_half_life", fastest..=1e15)?;
        if trace.is_some() && drift.take().is_some() {
            self.warn_if_replaced(&keys.drift_half_life, "drift_half_life", by);
        }
        let (demand, trace) =
            (Arc::new(demand.map_or_else(OnceLock::new, OnceLock::from)), trace.map(Arc::new));
        Ok(Workload { demand, law, trace, counted, drift, warmup, requests })
    }

    fn trace(&mut self, collected: Collected, clients: BTreeMap<RouterId, f64>) -> Trace {
        let Collected { requests, has_times, clients: (names, own), .. } = collected;
        if let Some(first) = own.iter().position(Option::is_none) {
            let (hosts, first) =
                (own.iter().filter(|it| it.is_none()).count(), names.get(first).to_name());
            self.warn(format!(
                "{hosts} of the trace's {} clients are no routers, such as `{first}`, so they are dealt in turn to the {} routers of `clients`",
                own.len(),
                clients.len()
            ));
        } else if own.is_empty() && clients.len() > 1 {
            self.warn(format!("the trace has no clients, so each request starts at a random one of the {} routers of `clients`", clients.len()));
        }
        Trace {
            requests,
            routers: super::trace::deal(&own, &clients),
            clients,
            has_times,
            digest: OnceLock::new(),
        }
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
            let traffic = clients.iter().filter_map(|it| Some((*it, *topology.traffic.get(it)?)));
            let traffic = BTreeMap::from_iter(traffic);
            if traffic.is_empty() {
                return Ok(clients.into_iter().map(|it| (it, 1.0)).collect());
            }
            self.warn("each client asks in proportion to the map's demands from and to it, whatever their other ends; gravity = \"equal\" turns that off");
            return Ok(traffic);
        };
        let masses: BTreeMap<RouterId, f64> = match gravity.get_ref() {
            Shape::Single(word) if word.eq_ignore_ascii_case("degree") => topology
                .routers()
                .map(|it| (it, topology.neighbours(it).len().max(1) as f64))
                .collect(),
            Shape::Single(word) if word.eq_ignore_ascii_case("equal") => {
                topology.routers().map(|it| (it, 1.0)).collect()
            }
            Shape::Single(file) => population::read(
                &self.locate(gravity, Path::new(file))?,
                topology,
                &mut self.warnings,
            )?,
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
