//! The routes as they were registered, and the next hops that follow from them.

use std::collections::{BTreeMap, BTreeSet};

use cairn_tables::{FaceId, Image, NameHasher, NextHop, RouteWriter, TableError};
use cairn_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

/// Longer prefixes use this route too.
pub(crate) const CHILD_INHERIT: u64 = 1;
/// Neither this prefix nor longer ones use the routes of shorter prefixes.
pub(crate) const CAPTURE: u64 = 2;

pub(crate) const ORIGIN_APP: u64 = 0;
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
}

pub(crate) struct Rib {
    routes: BTreeMap<NameBuf, Vec<Route>>,
    by_face: BTreeSet<(FaceId, NameBuf)>,
    by_expiry: BTreeSet<(u64, FaceId, u64, NameBuf)>,
    /// The prefixes whose next hops are out of date, and whether those of longer ones are too.
    stale: BTreeMap<NameBuf, bool>,
    fib: RouteWriter,
    unpublished: bool,
    /// Grows with each change of a route that is not learned.
    pub changes: u64,
}

impl Rib {
    pub fn new(hasher: NameHasher) -> Self {
        let (routes, by_face, by_expiry, stale) = Default::default();
        let fib = RouteWriter::new(hasher);
        Self { routes, by_face, by_expiry, stale, fib, unpublished: true, changes: 0 }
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
    pub fn fib(&mut self) -> Result<&mut RouteWriter, TableError> {
        for (prefix, below) in std::mem::take(&mut self.stale) {
            let longer = self.routes.range(prefix.clone()..).map(|(longer, _)| longer);
            let longer = longer.take_while(|longer| {
                below && longer.as_name().strip_prefix(prefix.as_name()).is_some()
            });
            for prefix in longer.chain([&prefix]) {
                let hops = self.next_hops(prefix);
                self.fib.set(prefix, hops)?;
            }
        }
        Ok(&mut self.fib)
    }

    pub fn images(&mut self, whole: bool) -> Result<Vec<Image>, TableError> {
        self.unpublished = false;
        let fib = self.fib()?;
        whole.then(|| fib.start_over());
        fib.images()
    }

    /// Each face's cost is that of its cheapest route at the longest prefix that offers it.
    fn next_hops(&self, prefix: &NameBuf) -> Vec<NextHop> {
        let (mut hops, mut seen) = (Vec::new(), BTreeSet::new());
        let own = Some(prefix.as_name()).filter(|_| self.routes.contains_key(prefix));
        for name in std::iter::successors(own, |name: &Name<'_>| Some(name.split_last()?.0)) {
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
                let route =
                    flags.map(|flags| Route { face, origin: 0, cost, flags, expires: None });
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
}
