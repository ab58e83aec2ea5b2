//! What each router holds. No algorithm can overfill a cache, because only `store_up_to` adds to
//! one.

use std::collections::BTreeMap;

use cairn_model::{ObjectId, RouterId, Scenario};

use crate::routing::Holders;

pub(crate) struct Placement<'a> {
    scenario: &'a Scenario,
    held: Vec<BTreeMap<ObjectId, u32>>,
    room: Vec<u32>,
}

impl<'a> Placement<'a> {
    pub fn empty(scenario: &'a Scenario) -> Self {
        let routers = scenario.topology().routers();
        Self {
            scenario,
            held: vec![BTreeMap::new(); routers.len()],
            room: routers.map(|router| scenario.cache(router)).collect(),
        }
    }

    /// The chunks that `router` has free.
    pub fn room(&self, router: RouterId) -> u32 {
        self.room[router.index()]
    }

    /// The objects at `router`, each with its number of chunks.
    pub fn at(&self, router: RouterId) -> impl Iterator<Item = (ObjectId, u32)> {
        self.held[router.index()].iter().map(|(&object, &chunks)| (object, chunks))
    }

    /// Stores as much more of `object` as fits, and returns whether `router` now has all of it.
    pub fn store(&mut self, router: RouterId, object: ObjectId) -> bool {
        self.store_up_to(router, object, u32::MAX)
    }

    /// The same for the first `chunks` of `object`.
    pub fn store_up_to(&mut self, router: RouterId, object: ObjectId, chunks: u32) -> bool {
        let (held, room) = (&mut self.held[router.index()], &mut self.room[router.index()]);
        let before = held.get(&object).copied().unwrap_or(0);
        let missing = self.scenario.catalogue().chunks(object).min(chunks).saturating_sub(before);
        let added = missing.min(*room);
        if added > 0 {
            held.insert(object, before + added);
            *room -= added;
        }
        added == missing
    }

    /// Stores `objects` in turn until the cache is full.
    pub fn fill(&mut self, router: RouterId, objects: impl IntoIterator<Item = ObjectId>) {
        for object in objects {
            if self.room(router) == 0 {
                break;
            }
            self.store(router, object);
        }
    }

    /// Fills the cache with what the router's own clients ask for most.
    pub fn fill_with_favourites(&mut self, router: RouterId) {
        let favourites = self.scenario.demand().at(router);
        self.fill(router, favourites.map(|(object, _)| object));
    }

    /// Spends whatever room is left, since one more copy can only shorten a path.
    pub fn top_up(&mut self) {
        for router in self.scenario.topology().routers() {
            self.fill_with_favourites(router);
            self.fill(router, self.scenario.demand().ranking().iter().copied());
        }
    }

    /// The same placement, seen from each object that is held anywhere.
    pub fn by_object(&self) -> BTreeMap<ObjectId, Holders> {
        let mut copies = BTreeMap::<_, Vec<_>>::new();
        for router in self.scenario.topology().routers() {
            for (object, chunks) in self.at(router) {
                copies.entry(object).or_default().push((router, chunks));
            }
        }
        copies.into_iter().map(|(object, copies)| (object, Holders::new(copies))).collect()
    }
}
