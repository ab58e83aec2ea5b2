//! Completing a map with the prefixes that its routers announce.

use std::collections::BTreeMap;

use crate::{Edition, Follower, Map, Origins, Topic, decode};

/// Each router's prefixes, and their version.
#[derive(Debug, Default)]
pub struct PrefixTable(BTreeMap<String, (u64, Origins)>);

impl PrefixTable {
    /// Asks for the prefixes that the map says are newer. Returns whether none are. A router whose
    /// key is not known has none.
    pub fn follow(
        &mut self,
        map: &Map,
        is_known: impl Fn(&str) -> bool,
        follower: &mut Follower,
    ) -> bool {
        let announces = |router: &str| {
            is_known(router)
                && map
                    .topology()
                    .find(router)
                    .is_ok_and(|it| map.adverts()[it.index()].prefixes > 0)
        };
        self.0.retain(|router, _| announces(router));
        follower.retain(|topic| !matches!(topic, Topic::Prefixes(router) if !announces(router)));
        let mut is_whole = true;
        for advert in map.adverts() {
            let known = self.0.get(&advert.router).map_or(0, |it| it.0);
            // A lower version than ours is from a router whose clock has been set back.
            if announces(&advert.router) && advert.prefixes != known {
                follower.ask(Topic::Prefixes(advert.router.clone()), advert.prefixes - 1);
                is_whole &= advert.prefixes < known;
            }
        }
        is_whole
    }

    /// Takes a router's prefixes. Returns whether the edition was that.
    pub fn take(&mut self, edition: &Edition) -> bool {
        let Topic::Prefixes(router) = &edition.topic else { return false };
        self.set(router, edition.version, decode(&edition.bytes).unwrap_or_default());
        true
    }

    /// The same for prefixes that are at hand.
    pub fn set(&mut self, router: &str, version: u64, origins: Origins) {
        self.0.insert(router.into(), (version, origins));
    }

    /// The map, with all that is known of origins. A router speaks only for itself.
    pub fn complete(&self, map: &Map) -> Map {
        let mut all = Origins::default();
        for (router, (_, origins)) in &self.0 {
            for (prefix, routers) in origins.iter() {
                routers.first().inspect(|(_, cost)| all.add(prefix.clone(), router, *cost));
            }
        }
        map.clone().with_origins(all)
    }
}
