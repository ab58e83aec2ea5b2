//! What each router's control process would publish.

use std::collections::BTreeSet;

use cairn_engine::Search;
use cairn_model::{RouterId, Scenario};
use cairn_plan::Directory;
use cairn_tables::{
    FaceId, FibWriter, Holder, NameHasher, NextHop, PlanWriter, Snapshot, TableError, Tables,
    members_snapshot, router_id,
};
use cairn_wire::NameBuf;

use crate::fabric::{ORIGIN, face_on};
use crate::job::Job;
use crate::packets::{object_name, origin_prefix};

/// Nobody feeds these routers names of their own choosing, so one key serves all.
pub(crate) const KEY: u64 = 0x6361_6972_6e73_696d;

type Result<T> = std::result::Result<T, TableError>;

/// Each router's face towards `target`.
fn faces_towards(
    scenario: &Scenario,
    target: RouterId,
    up: impl Fn(usize) -> bool,
) -> Vec<Option<FaceId>> {
    let (routers, links) =
        (scenario.topology().routers(), scenario.topology().links_towards(target, up));
    routers.zip(links).map(|(router, link)| Some(face_on(scenario, router, link?))).collect()
}

/// Each router's least-cost routes to the origins, over the links that are `up`.
pub(crate) fn routes(
    scenario: &Scenario,
    up: impl Fn(usize) -> bool,
) -> Result<Vec<Vec<Snapshot>>> {
    let origins = scenario.catalogue().origins();
    let ways: Vec<_> = origins
        .iter()
        .map(|&it| (it, origin_prefix(Some(it)), faces_towards(scenario, it, &up)))
        .collect();
    let hasher = NameHasher::new(KEY);
    let tables = |router: RouterId| {
        let mut writer = FibWriter::new(hasher);
        writer.add(&origin_prefix(None), NextHop { face: ORIGIN, cost: 0 })?;
        for (origin, prefix, faces) in &ways {
            if let Some(face) = faces[router.index()].or((*origin == router).then_some(ORIGIN)) {
                writer.add(prefix, NextHop { face, cost: 0 })?;
            }
        }
        writer.snapshots()
    };
    scenario.topology().routers().map(tables).collect()
}

/// Each router's tables before a plan, while nothing has failed.
pub(crate) fn intact(scenario: &Scenario) -> Result<Vec<Tables>> {
    let empty = Tables::empty(NameHasher::new(KEY));
    routes(scenario, |_| true)?.into_iter().map(|snapshots| empty.with(snapshots)).collect()
}

/// For each router, the ways to the routers that a plan or a hash can send an Interest to.
pub(crate) fn members(job: &Job<'_>, up: impl Fn(usize) -> bool) -> Result<Vec<Snapshot>> {
    let (scenario, topology) = (job.scenario, job.scenario.topology());
    let is_member = |&router: &RouterId| match job.caching.search() {
        Search::Hash => scenario.cache(router) > 0,
        _ if job.coding.is_some() => true,
        _ => job.plan.is_some_and(|plan| !plan.holdings(router).is_empty()),
    };
    let members = topology.routers().filter(is_member);
    let ways: Vec<_> = members
        .map(|it| (router_id(topology.name(it)), faces_towards(scenario, it, &up)))
        .collect();
    let snapshot = |router: RouterId| {
        members_snapshot(
            NameHasher::new(KEY),
            ways.iter().map(|(id, faces)| (*id, faces[router.index()])),
        )
    };
    topology.routers().map(snapshot).collect()
}

/// Each router's assignment, cut down to what it holds and what its own clients will ask for. Whole
/// assignments would take memory for every router times every placed object, and the rest is never
/// read: an Interest that leaves its first router plain has no cheaper copy further on.
pub(crate) fn assignments(job: &Job<'_>, plan: &Directory) -> Result<Vec<Snapshot>> {
    let (topology, catalogue) = (job.scenario.topology(), job.scenario.catalogue());
    let held =
        |router| BTreeSet::from_iter(plan.holdings(router).iter().map(|&(object, _)| object));
    let mut known: Vec<_> = topology.routers().map(held).collect();
    for request in job.scenario.workload(job.seed).filter(|request| plan.has(request.object)) {
        known[request.client.index()].insert(request.object);
    }
    let snapshot = |(router, objects): (RouterId, BTreeSet<_>)| {
        let mut writer = PlanWriter::new(NameHasher::new(KEY));
        if let Some((assignment, held)) = job.coding.map(|it| &it.assignments[router.index()]) {
            held.iter()
                .try_for_each(|name| writer.object(name.as_name(), &[(0..1, Holder::Here)]))?;
            for (object, chunks) in assignment.decoded() {
                let name: NameBuf = object.parse().unwrap_or_default();
                writer.object(name.as_name(), &[(chunks, Holder::Coded)])?;
            }
        }
        for object in objects.into_iter().filter(|&object| !job.codes(object)) {
            let holder = |it| {
                if it == router {
                    Holder::Here
                } else {
                    Holder::Router(router_id(topology.name(it)))
                }
            };
            let runs = plan.sources(router, object).into_iter().map(|(run, it)| (run, holder(it)));
            writer.object(
                object_name(catalogue.origin(object), object).as_name(),
                &Vec::from_iter(runs),
            )?;
        }
        writer.finish()
    };
    topology.routers().zip(known).map(snapshot).collect()
}
