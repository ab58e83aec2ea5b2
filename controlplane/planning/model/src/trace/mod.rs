//! A trace that has been read. Memory holds its objects and clients, and a file its requests.

mod names;
mod spool;

use std::collections::BTreeMap;
use std::sync::OnceLock;

use hashbrown::HashMap;

pub(crate) use self::names::{Key, Names};
pub(crate) use self::spool::{Rows, Spool, SpoolWriter, Traced};
use crate::{Catalogue, Demand, ObjectId, RouterId};

#[derive(Debug)]
pub(crate) struct Trace {
    pub requests: Spool,
    /// The router of each client that it names.
    pub routers: Vec<RouterId>,
    /// If it names none: the routers that requests are drawn for, with their weights.
    pub clients: BTreeMap<RouterId, f64>,
    pub has_times: bool,
    pub digest: OnceLock<u64>,
}

impl Trace {
    #[inline]
    pub fn client(&self, row: &Traced) -> Option<RouterId> {
        Some(self.routers[row.client? as usize])
    }

    #[inline]
    pub fn seconds(&self, row: &Traced) -> Option<f64> {
        self.has_times.then(|| (row.ns - self.requests.first_ns) as f64 / 1e9)
    }

    pub fn digest(&self) -> u64 {
        let mix =
            |hash: u64, row: Traced| (hash ^ u64::from(row.object)).wrapping_mul(0x100_0000_01b3);
        *self.digest.get_or_init(|| self.requests.rows(0).fold(0xcbf2_9ce4_8422_2325, mix))
    }

    /// The first `count` requests, each with the fraction of its object that it asks for.
    fn fractions(&self, count: u64, catalogue: &Catalogue) -> impl Iterator<Item = (Traced, f64)> {
        self.requests.rows(0).take(count as usize).map(|row| {
            let all = || f64::from(catalogue.chunks(ObjectId(row.object)));
            (row, row.chunks.map_or(1.0, |(_, count)| f64::from(count) / all()))
        })
    }

    /// How often the first `count` requests ask for each object.
    pub fn frequencies(&self, count: u64, catalogue: &Catalogue) -> Vec<f64> {
        let mut sums = vec![0.0; catalogue.objects().len()];
        self.fractions(count, catalogue).for_each(|(row, it)| sums[row.object as usize] += it);
        sums
    }

    /// That of the first `count` requests.
    pub fn demand(&self, count: u64, catalogue: &Catalogue) -> Demand {
        if self.routers.is_empty() {
            return Demand::shared(self.frequencies(count, catalogue), self.clients.clone());
        }
        let mut rates = HashMap::<_, f64>::new();
        for (row, fraction) in self.fractions(count, catalogue) {
            if let Some(client) = self.client(&row) {
                *rates.entry((ObjectId(row.object), client)).or_default() += fraction;
            }
        }
        Demand::listed(catalogue, rates.into_iter().collect())
    }
}
