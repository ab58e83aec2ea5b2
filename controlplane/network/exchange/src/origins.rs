//! Which routers have producers behind them, and for which prefixes.

use std::collections::BTreeMap;

use cairn_tables::MAX_DEPTH;
use cairn_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

/// A prefix as a URI, a router that has a producer for it, and the cost from there on.
pub type Announcement = (String, String, f64);

/// The routers at which each prefix leaves the network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<Announcement>", into = "Vec<Announcement>")]
pub struct Origins(BTreeMap<NameBuf, Vec<(String, f64)>>);

impl Origins {
    /// Whether a route for `prefix` is of use to other routers.
    pub fn may_announce(prefix: Name<'_>) -> bool {
        let first = prefix.components().next().map(|it| it.value());
        !matches!(first, Some(b"localhost" | b"localhop" | b"cairn" | b"greedy"))
            && prefix.components().count() <= MAX_DEPTH
    }

    /// Adds an origin, unless its prefix or its cost makes no sense.
    pub fn add(&mut self, prefix: NameBuf, router: &str, cost: f64) {
        if Self::may_announce(prefix.as_name()) && cairn_model::check_cost(cost).is_ok() {
            let routers = self.0.entry(prefix).or_default();
            routers.insert(routers.partition_point(|it| *it.0 <= *router), (router.into(), cost));
        }
    }

    /// Takes over what `other` says of its prefixes.
    pub fn merge(&mut self, other: &Self) {
        self.0.extend(other.0.clone());
    }

    /// Whether this very prefix has origins.
    pub fn has(&self, prefix: &NameBuf) -> bool {
        self.0.contains_key(prefix)
    }

    /// Every prefix in canonical order, with its routers and their costs.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&NameBuf, &[(String, f64)])> {
        self.0.iter().map(|(prefix, routers)| (prefix, routers.as_slice()))
    }

    /// The longest prefix of `name` that has origins, and those.
    pub fn of<'a>(&self, name: Name<'a>) -> Option<(Name<'a>, &[(String, f64)])> {
        let depths = (0..=name.components().count().min(MAX_DEPTH)).rev();
        let mut prefixes = depths.map(|depth| name.first(depth));
        prefixes.find_map(|prefix| Some((prefix, self.0.get(&prefix.to_buf())?.as_slice())))
    }

    /// A route for `name` that is safe by itself: its prefix is long enough to hide no other.
    pub fn route_for(&self, name: Name<'_>) -> Self {
        let route = self.of(name).and_then(|(prefix, routers)| {
            let from = self.0.range(prefix.to_buf()..).map(|(longer, _)| longer.as_name());
            let under = from.take_while(|longer| longer.strip_prefix(prefix).is_some());
            let shared = |other: Name<'_>| {
                let same = other.components().zip(name.components()).take_while(|(a, b)| a == b);
                same.count() + usize::from(other != prefix)
            };
            Some((name.first(under.map(shared).max()?).to_buf(), routers.to_vec()))
        });
        Self(route.into_iter().collect())
    }

    /// The `count` longest prefixes. Leaving out a longer one would send its names astray.
    #[must_use]
    pub fn longest(&self, count: usize) -> Self {
        let mut all = Vec::from_iter(self.0.clone());
        all.sort_by_cached_key(|it| std::cmp::Reverse(it.0.as_name().components().count()));
        Self(all.into_iter().take(count).collect())
    }
}

impl From<Vec<Announcement>> for Origins {
    fn from(list: Vec<Announcement>) -> Self {
        let mut origins = Self::default();
        for (prefix, router, cost) in list {
            prefix.parse().into_iter().for_each(|prefix| origins.add(prefix, &router, cost));
        }
        origins
    }
}

impl From<Origins> for Vec<Announcement> {
    fn from(origins: Origins) -> Self {
        let each = |(prefix, routers): (NameBuf, Vec<(String, f64)>)| {
            routers.into_iter().map(move |(router, cost)| (prefix.to_string(), router, cost))
        };
        origins.0.into_iter().flat_map(each).collect()
    }
}
