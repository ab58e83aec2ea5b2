//! Who asks for what, and how often.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use crate::sampler::Dice;
use crate::{Catalogue, ObjectId, RouterId};

/// The rates at which routers' clients ask for whole objects.
///
/// Rates are fractions of all requests in the network, so they add up to one. Rankings start with
/// the highest rate, keep the catalogue's order among equals, and leave out what nobody asks for.
#[derive(Debug)]
pub struct Demand {
    clients: Vec<RouterId>,
    /// Each client's fraction of all requests.
    pub(crate) fractions: Vec<f64>,
    pub(crate) popularity: Vec<f64>,
    ranking: Vec<ObjectId>,
    uniform: bool,
    total: f64,
    /// Absent when all clients have one taste, which is what lets a million objects fit.
    pub(crate) table: Option<RateTable>,
    pub(crate) dice: OnceLock<[Dice; 2]>,
}

#[derive(Debug)]
pub(crate) struct RateTable {
    /// Sorted by router, then by falling rate.
    pub by_router: Vec<Rate>,
    /// Sorted by object, then by router.
    by_object: Vec<Rate>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rate {
    pub router: RouterId,
    pub object: ObjectId,
    pub rate: f64,
}

impl Demand {
    /// Every client has the same taste. Neither `clients` nor `popularity` adds up to zero.
    pub(crate) fn shared(mut popularity: Vec<f64>, clients: BTreeMap<RouterId, f64>) -> Self {
        let total: f64 = popularity.iter().rev().sum();
        popularity.iter_mut().for_each(|fraction| *fraction /= total);
        let objects = (0..popularity.len() as u32).map(ObjectId);
        Self::new(
            objects.filter(|it| popularity[it.index()] > 0.0).collect(),
            popularity,
            clients,
            None,
        )
    }

    fn new(
        mut ranking: Vec<ObjectId>,
        popularity: Vec<f64>,
        clients: BTreeMap<RouterId, f64>,
        table: Option<RateTable>,
    ) -> Self {
        ranking.sort_by(|a, b| popularity[b.index()].total_cmp(&popularity[a.index()]));
        let total: f64 = clients.values().sum();
        let (clients, fractions): (Vec<_>, Vec<f64>) =
            clients.into_iter().map(|(it, weight)| (it, weight / total)).unzip();
        let uniform = table.is_none() && fractions.iter().all(|&fraction| fraction == fractions[0]);
        let (total, dice) = (clients.len() as f64, OnceLock::new());
        Self { clients, fractions, popularity, ranking, uniform, total, table, dice }
    }

    /// `rates` is not empty, and its rates are positive with a finite sum.
    pub(crate) fn listed(
        catalogue: &Catalogue,
        rates: BTreeMap<(ObjectId, RouterId), f64>,
    ) -> Self {
        let total: f64 = rates.values().sum();
        let by_object: Vec<Rate> = rates
            .into_iter()
            .map(|((object, router), rate)| Rate { router, object, rate: rate / total })
            .filter(|entry| entry.rate > 0.0)
            .collect();
        let mut by_router = by_object.clone();
        by_router.sort_by(|a, b| a.router.cmp(&b.router).then(b.rate.total_cmp(&a.rate)));
        let mut clients = BTreeMap::new();
        let mut popularity = vec![0.0; catalogue.objects().len()];
        for entry in &by_object {
            popularity[entry.object.index()] += entry.rate;
            *clients.entry(entry.router).or_default() += entry.rate;
        }
        let mut ranking: Vec<ObjectId> = by_object.iter().map(|entry| entry.object).collect();
        ranking.dedup();
        let table = Some(RateTable { by_router, by_object });
        Self { total, ..Self::new(ranking, popularity, clients, table) }
    }

    /// The routers at which requests start, in order. There is at least one.
    pub fn clients(&self) -> &[RouterId] {
        &self.clients
    }

    /// Whether requests start at `router`.
    pub fn is_client(&self, router: RouterId) -> bool {
        self.clients.binary_search(&router).is_ok()
    }

    /// Whether the clients are known to have the same rates, so that one can stand for all.
    pub fn is_uniform(&self) -> bool {
        self.uniform
    }

    /// Whether all clients want the objects in the same proportions, if not equally often.
    pub fn is_shared(&self) -> bool {
        self.table.is_none()
    }

    /// What the rates added up to in a table or a trace. Under a law, the number of clients.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// The fraction of all requests that start at `router`.
    pub fn fraction(&self, router: RouterId) -> f64 {
        self.clients.binary_search(&router).map_or(0.0, |at| self.fractions[at])
    }

    /// The object's rate over the whole network.
    pub fn popularity(&self, object: ObjectId) -> f64 {
        self.popularity[object.index()]
    }

    /// The objects ranked by their rate over the whole network.
    pub fn ranking(&self) -> &[ObjectId] {
        &self.ranking
    }

    /// The objects ranked by their rate at `router`, each with that rate.
    pub fn at(&self, router: RouterId) -> impl Iterator<Item = (ObjectId, f64)> {
        let (shared, listed): (&[ObjectId], &[Rate]) = match &self.table {
            Some(table) => (&[], run(&table.by_router, router, |entry| entry.router)),
            None if self.is_client(router) => (&self.ranking, &[]),
            None => (&[], &[]),
        };
        let fraction = self.fraction(router);
        let shared = shared.iter().map(move |&object| (object, fraction * self.popularity(object)));
        shared.chain(listed.iter().map(|entry| (entry.object, entry.rate)))
    }

    /// The routers that ask for `object`, in order, each with its rate.
    pub fn requesters(&self, object: ObjectId) -> impl Iterator<Item = (RouterId, f64)> {
        let rate = self.popularity(object);
        let (shared, listed): (&[RouterId], &[Rate]) = match &self.table {
            Some(table) => (&[], run(&table.by_object, object, |entry| entry.object)),
            None if rate > 0.0 => (&self.clients, &[]),
            None => (&[], &[]),
        };
        let shared = shared
            .iter()
            .zip(&self.fractions)
            .map(move |(&router, fraction)| (router, fraction * rate));
        shared.chain(listed.iter().map(|entry| (entry.router, entry.rate)))
    }
}

fn run<K: Ord>(sorted: &[Rate], wanted: K, key: impl Fn(&Rate) -> K) -> &[Rate] {
    let rest = &sorted[sorted.partition_point(|entry| key(entry) < wanted)..];
    &rest[..rest.partition_point(|entry| key(entry) == wanted)]
}
