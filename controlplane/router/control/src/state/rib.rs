//! The routes as they were registered, and the next hops that follow from them.

use std::collections::{BTreeMap, BTreeSet};

use cairn_tables::{FaceId, FibWriter, NameHasher, NextHop, Snapshot, TableError};
use cairn_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

use super::quotas::{Charge, HOPS, RouteQuotas, UnprivilegedClient};

/// Longer prefixes use this route too.
pub(crate) const CHILD_INHERIT: u64 = 1;
/// Neither this prefix nor longer ones use the routes of shorter prefixes.
pub(crate) const CAPTURE: u64 = 2;

pub(crate) const ORIGIN_APP: u64 = 0;
/// For the routes that a host has propagated to its gateway.
pub(crate) const ORIGIN_CLIENT: u64 = 65;
/// For the routes that follow from link state and from a controller. The journal has none of them.
pub(crate) const ORIGIN_LEARNED: u64 = 130;
pub(crate) const ORIGIN_STATIC: u64 = 255;
/// For a next hop that was put straight into the FIB. Its cost overrides that of any route.
pub(crate) const ORIGIN_FIB: u64 = u64::MAX;

/// A prefix has one route for each face and origin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Route {
    pub face: FaceId,
    pub origin: u64,
    pub cost: u64,
    pub flags: u64,
    /// In [`super::uptime_ms`].
    pub expires: Option<u64>,
    /// If an unprivileged client has registered it.
    pub charge: Option<Charge>,
}

pub(crate) struct Rib {
    routes: BTreeMap<NameBuf, Vec<Route>>,
    by_face: BTreeSet<(FaceId, NameBuf)>,
    by_expiry: BTreeSet<(u64, FaceId, u64, NameBuf)>,
    /// The prefixes whose next hops are out of date, and whether those of longer ones are too.
    stale: BTreeMap<NameBuf, bool>,
    fib: FibWriter,
    unpublished: bool,
    /// Grows with each change of a route that is not learned.
    pub changes: u64,
    pub quotas: RouteQuotas,
}

/// A name, and then each of its prefixes.
fn shorter(name: Option<Name<'_>>) -> impl Iterator<Item = Name<'_>> {
    std::iter::successors(name, |name| Some(name.split_last()?.0))
}

/// The prefixes that begin with this one, itself included.
fn below<'a>(
    routes: &'a BTreeMap<NameBuf, Vec<Route>>,
    prefix: &'a NameBuf,
) -> impl Iterator<Item = &'a NameBuf> {
    let following = routes.range(prefix.clone()..).map(|(longer, _)| longer);
    following.take_while(|longer| longer.as_name().strip_prefix(prefix.as_name()).is_some())
}

impl Rib {
    pub fn new(hasher: NameHasher) -> Self {
        let (routes, by_face, by_expiry, stale, quotas) = Default::default();
        let fib = FibWriter::new(hasher);
        Self { routes, by_face, by_expiry, stale, fib, unpublished: true, changes: 0, quotas }
    }

    pub fn entries(&self) -> impl Iterator<Item = (&NameBuf, &[Route])> {
        self.routes.iter().map(|(prefix, routes)| (prefix, routes.as_slice()))
    }

    pub fn prefixes(&self) -> usize {
        self.routes.len()
    }

    pub fn routes(&self, prefix: &NameBuf) -> &[Route] {
        self.routes.get(prefix).map_or(&[], Vec::as_slice)
    }

    /// The longest prefix of a name that has such a route, with all its routes.
    pub fn longest_match(
        &self,
        name: Name<'_>,
        suits: impl Fn(&Route) -> bool,
    ) -> Option<(&NameBuf, &[Route])> {
        let entries = shorter(Some(name.first(cairn_tables::MAX_DEPTH)))
            .filter_map(|it| self.routes.get_key_value(&it.to_buf()));
        entries.map(|(prefix, routes)| (prefix, &routes[..])).find(|it| it.1.iter().any(&suits))
    }

    /// The routes of a prefix, and of all longer ones.
    pub fn under<'a>(&'a self, prefix: &'a NameBuf) -> impl Iterator<Item = &'a Route> {
        below(&self.routes, prefix).flat_map(|longer| self.routes(longer))
    }

    /// Replaces the route of this face and origin, or removes it.
    pub fn set(&mut self, prefix: &NameBuf, (face, origin): (FaceId, u64), new: Option<Route>) {
        let routes = self.routes.entry(prefix.clone()).or_default();
        let at = routes.iter().position(|route| (route.face, route.origin) == (face, origin));
        let old = routes.splice(at.map_or(routes.len()..routes.len(), |at| at..at + 1), new).next();
        match routes.iter().any(|route| route.face == face) {
            true => self.by_face.insert((face, prefix.clone())),
            false => self.by_face.remove(&(face, prefix.clone())),
        };
        if routes.is_empty() {
            self.routes.remove(prefix);
        }
        self.quotas.replace(old.and_then(|it| it.charge), new.and_then(|it| it.charge));
        let expiry = |route: Route| Some((route.expires?, face, origin, prefix.clone()));
        old.and_then(expiry).inspect(|old| _ = self.by_expiry.remove(old));
        self.by_expiry.extend(new.and_then(expiry));
        let effect = |route: Option<Route>| route.map(|route| (route.cost, route.flags));
        if effect(old) != effect(new) {
            self.unpublished = true;
            self.changes += u64::from(origin != ORIGIN_LEARNED);
            *self.stale.entry(prefix.clone()).or_default() |=
                old.iter().chain(&new).any(|route| route.flags != 0);
        }
    }

    /// What an unprivileged client has to pay for a route, if it has the room. A renewal costs what
    /// the route did.
    pub fn charge(
        &self,
        prefix: &NameBuf,
        key: (FaceId, u64),
        unprivileged: UnprivilegedClient,
        limit: usize,
    ) -> Option<Charge> {
        let old = self.routes(prefix).iter().find(|route| (route.face, route.origin) == key);
        old.and_then(|route| route.charge).or_else(|| {
            let shorter = shorter(Some(prefix.as_name())).map(|it| self.routes(&it.to_buf()).len());
            let longer = below(&self.routes, prefix).filter(|&longer| longer != prefix);
            let longer =
                longer.take(self.quotas.room_for(unprivileged, limit).saturating_mul(HOPS));
            let charge = Charge::new(unprivileged, prefix, shorter.sum::<usize>() + longer.count());
            self.quotas.allows(charge, limit).then_some(charge)
        })
    }

    /// The prefix and origin of each route on a face.
    pub fn on_face(&self, face: FaceId) -> Vec<(NameBuf, u64)> {
        let prefixes =
            self.by_face.range((face, NameBuf::default())..).take_while(|at| at.0 == face);
        let origins = |(_, prefix): &(_, NameBuf)| {
            let routes = self.routes(prefix).iter().filter(|route| route.face == face);
            routes.map(|route| (prefix.clone(), route.origin)).collect::<Vec<_>>()
        };
        prefixes.flat_map(origins).collect()
    }

    pub fn faces(&self) -> BTreeSet<FaceId> {
        self.by_face.iter().map(|&(face, _)| face).collect()
    }

    /// When the next route expires, and which it is.
    pub fn next_expiry(&self) -> Option<&(u64, FaceId, u64, NameBuf)> {
        self.by_expiry.first()
    }

    /// Whether the workers have older next hops.
    pub fn is_stale(&self) -> bool {
        self.unpublished
    }

    /// The next hops of every prefix, brought up to date.
    pub fn fib(&mut self) -> Result<&mut FibWriter, TableError> {
        for (prefix, inherits) in std::mem::take(&mut self.stale) {
            let longer = below(&self.routes, &prefix).take_while(|_| inherits);
            for prefix in longer.chain([&prefix]) {
                let hops = self.next_hops(prefix);
                self.fib.set(prefix, hops)?;
            }
        }
        Ok(&mut self.fib)
    }

    pub fn snapshots(&mut self, whole: bool) -> Result<Vec<Snapshot>, TableError> {
        self.unpublished = false;
        let fib = self.fib()?;
        whole.then(|| fib.start_over());
        fib.snapshots()
    }

    /// Each face's cost is that of its cheapest route at the longest prefix that offers it.
    fn next_hops(&self, prefix: &NameBuf) -> Vec<NextHop> {
        let (mut hops, mut seen) = (Vec::new(), BTreeSet::new());
        let own = Some(prefix.as_name()).filter(|_| self.routes.contains_key(prefix));
        for name in shorter(own) {
            let routes = self.routes(&name.to_buf());
            let mut offered: Vec<_> = routes
                .iter()
                .filter(|route| Some(name) == own || route.flags & CHILD_INHERIT != 0)
                .collect();
            offered.sort_by_key(|route| (route.origin != ORIGIN_FIB, route.cost));
            let first = offered.into_iter().filter(|route| seen.insert(route.face));
            hops.extend(first.map(|route| NextHop {
                face: route.face,
                cost: route.cost.try_into().unwrap_or(u32::MAX),
            }));
            if routes.iter().any(|route| route.flags & CAPTURE != 0) {
                break;
            }
        }
        hops
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routes_are_inherited_down_to_a_capture() {
        let mut rib = Rib::new(NameHasher::new(1));
        let mut fib_after = |changes: &[(&str, u32, Option<u64>)]| {
            for &(prefix, face, flags) in changes {
                let (face, cost) = (FaceId(face), face.into());
                let route = flags.map(|flags| Route {
                    face,
                    origin: 0,
                    cost,
                    flags,
                    expires: None,
                    charge: None,
                });
                rib.set(&prefix.parse().unwrap(), (face, 0), route);
            }
            let line = |(prefix, hops): (&NameBuf, &[NextHop])| {
                format!(
                    "{prefix}:{}",
                    hops.iter().map(|hop| hop.face.0.to_string()).collect::<String>()
                )
            };
            rib.fib().unwrap().entries().map(line).collect::<Vec<_>>().join(" ")
        };
        let (inherit, both) = (Some(CHILD_INHERIT), Some(CHILD_INHERIT | CAPTURE));
        let routes = [
            ("/", 1, inherit),
            ("/", 2, Some(0)),
            ("/A", 3, inherit),
            ("/A/B/C", 4, inherit),
            ("/D", 5, both),
            ("/D/E", 6, inherit),
        ];
        assert_eq!(fib_after(&routes), "/:12 /A:13 /A/B/C:134 /D:5 /D/E:56");
        assert_eq!(
            fib_after(&[("/D", 5, inherit), ("/A", 3, None)]),
            "/:12 /A/B/C:14 /D:15 /D/E:156"
        );
    }

    #[test]
    fn a_unprivileged_gets_no_more_next_hops_than_its_slots_hold_in_whatever_order() {
        const LIMIT: usize = 1000;
        let parents = || (0..400).map(|face| (String::from("/a"), face));
        let children = || (0..400).map(|at| (format!("/a/{at}"), 999));
        let orders: [Vec<_>; 3] = [
            parents().take(100).chain(children()).collect(),
            children().chain(parents()).collect(),
            parents().zip(children()).flat_map(<[_; 2]>::from).collect(),
        ];
        for order in orders {
            let mut rib = Rib::new(NameHasher::new(1));
            for (prefix, face) in order {
                let (prefix, face) = (prefix.parse().unwrap(), FaceId(face));
                let charge = rib.charge(&prefix, (face, 0), UnprivilegedClient(7), LIMIT);
                let route = Route { face, origin: 0, cost: 0, flags: 1, expires: None, charge };
                rib.set(&prefix, (face, 0), charge.map(|_| route));
            }
            let hops: usize = rib.fib().unwrap().entries().map(|it| it.1.len()).sum();
            assert!((750..=800).contains(&rib.quotas.taken()), "{}", rib.quotas.taken());
            assert!((5000..=HOPS * 800).contains(&hops), "{hops}");
        }
    }
}
