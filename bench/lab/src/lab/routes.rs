//! Routes between a lab's routers: of least cost, or from a file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use cairn_input::{Column, InputError, Row, Table};
use cairn_model::{RouterId, Scenario, Topology};
use cairn_tables::MAX_DEPTH;
use cairn_wire::NameBuf;

/// Of a computed route. That of an application at the same router is cheaper.
const COST: u32 = 1;
const COLUMNS: [Column; 4] = [
    Column::text("router"),
    Column::text("prefix"),
    Column::text("next_hop").or(&["next", "via", "face", "neighbour", "neighbor"]),
    Column::number("cost").optional(),
];

/// Where a router sends the Interests under a prefix.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Route {
    /// Whose route it is.
    pub router: RouterId,
    /// The names that it is for.
    pub prefix: NameBuf,
    /// One of its neighbours.
    pub next_hop: RouterId,
    /// Lower is preferred.
    pub cost: u32,
}

impl Route {
    /// Reads a table with the columns `router`, `prefix`, `next_hop`, and perhaps `cost`.
    pub fn read(path: &Path, topology: &Topology) -> Result<Vec<Self>, InputError> {
        let table = Table::read(path, &COLUMNS)?;
        table.rows().map(|row| Self::of_row(row, topology)).collect()
    }

    fn of_row(row: Row<'_>, topology: &Topology) -> Result<Self, InputError> {
        let find =
            |column| topology.find(row.text(column)?).map_err(|why| row.error(why.to_string()));
        let (router, next_hop) = (find("router")?, find("next_hop")?);
        if topology.link_between(router, next_hop).is_none() {
            let [from, to] = [router, next_hop].map(|it| topology.name(it));
            return Err(row.error(format!("no link joins `{from}` and `{to}`; name a neighbour")));
        }
        let prefix = Self::prefix(row.text("prefix")?).map_err(|why| row.error(why))?;
        let cost = row.get("cost").map(|_| row.count("cost")).transpose()?.unwrap_or(0);
        Ok(Self { router, prefix, next_hop, cost })
    }

    /// Reads a name that a router can have a route for.
    pub fn prefix(text: &str) -> Result<NameBuf, String> {
        let prefix = text.parse::<NameBuf>().map_err(|why| why.to_string())?;
        if prefix.as_name().components().count() > MAX_DEPTH {
            return Err(format!("a prefix has at most {MAX_DEPTH} components; shorten it"));
        }
        Ok(prefix)
    }
}

/// The prefixes behind each router's origin. Every router reaches those of `None` directly.
pub(super) type Served = BTreeMap<Option<RouterId>, Vec<NameBuf>>;

/// Of the objects that share a first component, the origin that has most is routed by that
/// component, so that a single origin needs a single route.
pub(super) fn served(scenario: &Scenario, names: &[NameBuf]) -> Served {
    let catalogue = scenario.catalogue();
    let mut families = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for (object, name) in catalogue.objects().zip(names) {
        let family = families.entry(name.as_name().first(1)).or_default();
        family.entry(catalogue.origin(object)).or_default().push(name);
    }
    let mut served = Served::new();
    for (first, family) in families {
        let size = |names: &[&NameBuf]| (names.iter().any(|it| it.as_name() == first), names.len());
        let largest = family.iter().rev().max_by_key(|it| size(it.1)).map(|(&origin, _)| origin);
        for (origin, names) in family {
            let prefixes = served.entry(origin).or_default();
            match largest == Some(origin) {
                true => prefixes.push(first.to_buf()),
                false => prefixes.extend(names.into_iter().cloned()),
            }
        }
    }
    served
}

/// Each router's least-cost routes to the `targets`, over the links that are `up`.
pub(super) fn least_cost<'a>(
    topology: &Topology,
    targets: impl Iterator<Item = (RouterId, &'a [NameBuf])>,
    up: impl Fn(usize) -> bool,
) -> Vec<BTreeSet<Route>> {
    let mut routes = vec![BTreeSet::new(); topology.routers().len()];
    for (target, prefixes) in targets {
        for (router, link) in topology.routers().zip(topology.links_towards(target, &up)) {
            let Some(next_hop) = link.map(|it| topology.links()[it].other(router)) else {
                continue;
            };
            let route =
                |prefix: &NameBuf| Route { router, prefix: prefix.clone(), next_hop, cost: COST };
            routes[router.index()].extend(prefixes.iter().map(route));
        }
    }
    routes
}

/// The same for prefixes that several routers may have. Each router goes to the nearest of them.
pub(super) fn to_nearest<'a>(
    topology: &Topology,
    prefixes: impl Iterator<Item = &'a (NameBuf, RouterId)>,
    up: impl Fn(usize) -> bool,
) -> impl Iterator<Item = Route> {
    let mut best = BTreeMap::new();
    for (prefix, target) in prefixes {
        let ways = topology.links_towards(*target, &up);
        let step = |at: RouterId| {
            let link = topology.links()[ways[at.index()]?];
            Some((link.other(at), link.cost))
        };
        for router in topology.routers().filter(|it| it == target || ways[it.index()].is_some()) {
            let path = std::iter::successors(step(router), |&(at, _)| step(at));
            let length = path.fold((0.0, 0), |(cost, hops), it| (cost + it.1, hops + 1));
            let offer = (length, step(router).map(|it| it.0));
            let known = best.entry((router, prefix)).or_insert(offer);
            if offer < *known {
                *known = offer;
            }
        }
    }
    best.into_iter().filter_map(|((router, prefix), (_, next_hop))| {
        Some(Route { router, prefix: prefix.clone(), next_hop: next_hop?, cost: COST })
    })
}
