//! Who asks for what, and how often.

use std::collections::BTreeMap;

use crate::{Catalogue, ObjectId, RouterId};

/// The rates at which routers' clients ask for whole objects.
///
/// Rates are shares of all requests in the network, so they add up to one. Rankings start with the
/// highest rate, keep the catalogue's order among equals, and leave out what nobody asks for.
#[derive(Debug)]
pub struct Demand {
    clients: Vec<RouterId>,
    popularity: Vec<f64>,
    ranking: Vec<ObjectId>,
    /// Absent when all clients are alike, which is what lets a million objects fit.
    pub(crate) table: Option<RateTable>,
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
    /// `clients` is sorted, without repeats and not empty.
    pub(crate) fn zipf(catalogue: &Catalogue, exponent: f64, clients: Vec<RouterId>) -> Self {
        let weight = |object: ObjectId| f64::from(object.0 + 1).powf(-exponent);
        let mut popularity: Vec<f64> = catalogue.objects().map(weight).collect();
        let total: f64 = popularity.iter().rev().sum();
        popularity.iter_mut().for_each(|share| *share /= total);
        let ranking = catalogue.objects().filter(|object| popularity[object.index()] > 0.0);
        Self { clients, ranking: ranking.collect(), popularity, table: None }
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
        let mut clients: Vec<RouterId> = by_router.iter().map(|entry| entry.router).collect();
        clients.dedup();

        let mut popularity = vec![0.0; catalogue.objects().len()];
        for entry in &by_object {
            popularity[entry.object.index()] += entry.rate;
        }
        let mut ranking: Vec<ObjectId> = by_object.iter().map(|entry| entry.object).collect();
        ranking.dedup();
        ranking.sort_by(|a, b| popularity[b.index()].total_cmp(&popularity[a.index()]));
        let table = Some(RateTable { by_router, by_object });
        Self { clients, popularity, ranking, table }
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
        self.table.is_none()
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
        let shared = shared.iter().map(|&object| (object, self.per_client(object)));
        shared.chain(listed.iter().map(|entry| (entry.object, entry.rate)))
    }

    /// The routers that ask for `object`, in order, each with its rate.
    pub fn requesters(&self, object: ObjectId) -> impl Iterator<Item = (RouterId, f64)> {
        let rate = self.per_client(object);
        let (shared, listed): (&[RouterId], &[Rate]) = match &self.table {
            Some(table) => (&[], run(&table.by_object, object, |entry| entry.object)),
            None if rate > 0.0 => (&self.clients, &[]),
            None => (&[], &[]),
        };
        let shared = shared.iter().map(move |&router| (router, rate));
        shared.chain(listed.iter().map(|entry| (entry.router, entry.rate)))
    }

    fn per_client(&self, object: ObjectId) -> f64 {
        self.popularity(object) / self.clients.len() as f64
    }
}

fn run<K: Ord>(sorted: &[Rate], wanted: K, key: impl Fn(&Rate) -> K) -> &[Rate] {
    let rest = &sorted[sorted.partition_point(|entry| key(entry) < wanted)..];
    &rest[..rest.partition_point(|entry| key(entry) == wanted)]
}
