//! The controller's loop, after section II of the NCCM paper: collect, plan, distribute.
//!
//! The controller plans early, within a sixtieth of the period, when the counted requests have
//! doubled, when the plan's model has fallen behind LRU, or when the most wanted objects get a
//! tenth less of the requests. After the last two, a plan must beat LRU by 0.06 for two periods to
//! get all the room.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};
use cairn_client::App;
use cairn_exchange::inspection::Absences;
use cairn_exchange::{Progress, Report, Store, Topic, encode};
use cairn_plan::{Algorithm, PlanError};
use cairn_trust::Key;
use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_128;

use crate::evidence::Evidence;
use crate::planning::{self, Assignments};
use crate::service::Service;
use crate::survey::Survey;
use crate::{News, Round, Settings};
use cairn_admin::assignment::SavedAssignment;

/// How often a wait looks up.
const GLANCE: Duration = Duration::from_millis(20);
const POLL: Duration = Duration::from_millis(100);
/// A single round fails if nothing comes closer to its end for this long.
const PATIENCE: Duration = Duration::from_secs(15);
/// Routers are surveyed so often in a period, with at least this pause. The pause is also so many
/// times as long as a survey takes.
const SURVEYS: u32 = 10;
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const PAUSE_PER_SURVEY: u32 = 10;
/// NCCM counts every object alike, so it gets none that has all but aged away.
const LEAST_FOR_NCCM: f64 = 0.5;

/// What a router says of its demand.
#[derive(Deserialize)]
struct Answer(Report, #[serde(deserialize_with = "cairn_exchange::added_later")] Option<Store>);

struct Controller<'a> {
    service: Service<'a>,
    settings: &'a Settings,
    survey: Survey,
    /// `None` for a single round, and for routes alone.
    evidence: Option<Evidence>,
    /// Surveys between rounds are for the evidence.
    next_survey: Option<Instant>,
    /// The latest of each router.
    reports: BTreeMap<String, Report>,
    stores: BTreeMap<String, Store>,
    /// A hash of each router's last assignment, without what it is to prefetch.
    assignments: BTreeMap<String, u128>,
    /// Those of the last round, which are not repeated.
    warnings: BTreeSet<String>,
}

pub(crate) fn run(
    connection: App,
    key: &Key,
    settings: &Settings,
    tell: &mut dyn FnMut(News<'_>),
) -> anyhow::Result<()> {
    let (survey, next_survey, reports, stores, assignments, warnings) = Default::default();
    let evidence = settings.algorithm.and(settings.period).map(Evidence::new);
    let service = Service::new(connection, key, settings);
    let mut it = Controller {
        service,
        settings,
        survey,
        evidence,
        next_survey,
        reports,
        stores,
        assignments,
        warnings,
    };
    let has_map = it.wait(Instant::now() + PATIENCE, |service| service.map.is_some())?;
    ensure!(has_map, "the router has no map; give it a [control] table with `anchor` and `key`");
    // When the next round is due, and the shape of the map at the last.
    let mut next: Option<(Instant, _)> = None;
    loop {
        let (start, shape) = (Instant::now(), it.service.shape);
        let (mut round, mut faults) = it.collect()?;
        let is_urgent = it.is_urgent();
        if let Some((due, _)) = next.filter(|next| start < next.0 && next.1 == shape && !is_urgent)
        {
            it.pause(due, shape)?;
            continue;
        }
        // A single round that is going to fail changes no plan.
        if settings.period.is_some() || faults.is_empty() {
            match it.plan(&mut round)? {
                Ok(assignments) => {
                    round.changed = assignments
                        .into_iter()
                        .map(|assignment| it.offer(assignment))
                        .filter(|&is_new| is_new)
                        .count();
                }
                Err(error) => _ = faults.insert(format!("there is no new plan: {error}")),
            }
        }
        let Some(period) = settings.period else {
            ensure!(faults.is_empty(), Vec::from_iter(faults).join("\n"));
            it.see_through()?;
            tell(News::Round(&round));
            return Ok(());
        };
        faults.extend(it.absences());
        let watched = it.service.watch.as_ref().zip(it.service.map.as_ref());
        round.savings = watched.and_then(|(watch, map)| watch.savings(map));
        faults.difference(&it.warnings).for_each(|fault| tell(News::Warning(fault.clone())));
        // The page has these from the map itself, and sooner.
        let others = &faults - &it.absences().collect();
        it.service.watch.iter_mut().for_each(|watch| watch.on_round(&round, &others, &it.reports));
        it.warnings = faults;
        tell(News::Round(&round));
        next = Some((start + period, shape));
        it.pause(start + period, shape)?;
    }
}

/// Some names, and how many more.
fn list<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let names = Vec::from_iter(names);
    let more =
        names.get(5..).filter(|it| !it.is_empty()).map(|it| format!(" and {} more", it.len()));
    (!names.is_empty()).then(|| names[..names.len().min(5)].join(", ") + &more.unwrap_or_default())
}

impl Controller<'_> {
    /// Keeps the service going, and returns whether `is_over` ended the wait.
    fn wait(
        &mut self,
        until: Instant,
        is_over: impl Fn(&Service<'_>) -> bool,
    ) -> anyhow::Result<bool> {
        while !is_over(&self.service) && Instant::now() < until {
            self.service.turn(until.min(Instant::now() + GLANCE))?;
        }
        Ok(is_over(&self.service))
    }

    fn own_routers(&self) -> BTreeSet<String> {
        self.service.routers().filter(|it| it.1).map(|it| it.0.into()).collect()
    }

    /// Warnings of what is missing from the map, or is on it twice.
    fn absences(&self) -> impl Iterator<Item = String> + use<> {
        let Absences { routers, links, duplicates } = &self.service.absences;
        let links = links.iter().filter(|ends| !ends.iter().any(|end| routers.contains(end)));
        let links = Vec::from_iter(links.map(|ends| ends.join(" – ")));
        let named = |names: &[String]| list(names.iter().map(String::as_str));
        [
            named(routers)
                .map(|names| format!("these routers are lost: {names}; see `cairn network`")),
            named(&links).map(|names| {
                format!("these links are lost: {names}; see `cairn status` at their ends")
            }),
            named(duplicates).map(|names| {
                format!(
                    "several routers share a name: {names}; give each a name and a key of its own"
                )
            }),
        ]
        .into_iter()
        .flatten()
    }

    fn is_urgent(&self) -> bool {
        self.evidence.as_ref().is_some_and(Evidence::is_urgent)
    }

    /// Waits for the next survey, for the round that is `due`, or for a change of the map's
    /// `shape`.
    fn pause(&mut self, due: Instant, shape: u64) -> anyhow::Result<()> {
        let survey = self.next_survey.filter(|&it| it + SHORTEST_PAUSE / 2 < due);
        let until = if self.is_urgent() { Instant::now() } else { survey.unwrap_or(due) };
        self.wait(until, |service| service.shape != shape).map(drop)
    }

    /// Publishes an assignment if it has changed in more than what is to be prefetched. Returns
    /// whether so.
    fn offer(&mut self, mut assignment: SavedAssignment) -> bool {
        let prefetched = assignment.prefetched.take();
        let hash = xxh3_128(&encode(&assignment));
        assignment.prefetched = prefetched;
        let is_new = self.assignments.insert(assignment.router.clone(), hash) != Some(hash);
        (is_new || !self.service.has_assignment(&assignment.router))
            && self.service.offer(&Topic::Share(assignment.router.clone()), encode(&assignment))
    }

    /// Surveys the routers. Returns what it has found, and what is wrong.
    fn collect(&mut self) -> anyhow::Result<(Round, BTreeSet<String>)> {
        let asked = self.own_routers();
        let (mut reports, start) = (BTreeMap::new(), Instant::now());
        for (router, Answer(report, store)) in
            self.survey.ask(&mut self.service, Topic::Demand, asked.clone())?
        {
            self.service.is_obeyed(&router, &report.progress);
            self.stores.extend(store.map(|store| (router.clone(), store)));
            reports.insert(router, report);
        }
        if let Some((evidence, map)) = self.evidence.as_mut().zip(self.service.map.as_ref()) {
            evidence.add(map, &reports, &self.stores, start);
            let least = SHORTEST_PAUSE.max(start.elapsed() * PAUSE_PER_SURVEY);
            self.next_survey = self.settings.period.map(|it| start + least.max(it / SURVEYS));
        }
        let (routers, mut faults) = (self.own_routers(), BTreeSet::new());
        let untrusted = list(self.service.routers().filter(|it| !it.1).map(|it| it.0));
        faults.extend(untrusted.map(|names| {
            format!(
                "this key has not issued the keys of {names}; make theirs with `cairn key router`"
            )
        }));
        let silent = routers.intersection(&asked).filter(|&it| !reports.contains_key(it));
        faults.extend(list(silent.map(String::as_str)).map(|names| {
            format!("no report has come from {names}; check the links, and remove `algorithm` under [control]")
        }));
        let unwilling =
            reports.iter().filter(|it| it.1.progress.has_refused && self.settings.period.is_some());
        faults.extend(list(unwilling.map(|it| it.0.as_str())).map(refusal));
        let mut round = Round { reported: reports.len(), ..Round::default() };
        round.missing.clone_from(&self.service.absences.routers);
        self.reports.extend(reports);
        self.reports.retain(|router, _| routers.contains(router));
        self.stores.retain(|router, _| routers.contains(router));
        self.assignments.retain(|router, _| routers.contains(router));
        if let Some(map) = &self.service.map {
            (round.routers, round.prefixes) = (map.adverts().len(), map.origins().iter().len());
        }
        Ok((round, faults))
    }

    /// Routers are answered meanwhile.
    fn plan(&mut self, round: &mut Round) -> anyhow::Result<Result<Assignments, PlanError>> {
        let (Some(map), settings) = (self.service.map.clone(), self.settings) else {
            return Ok(Ok(Assignments::new()));
        };
        let least = if settings.algorithm == Some(Algorithm::Nccm) { LEAST_FOR_NCCM } else { 0.0 };
        let (reports, goes_on) = (&self.reports.clone(), AtomicBool::new(true));
        let advice = self.evidence.as_mut().map(|it| it.advise(reports, least, Instant::now()));
        std::thread::scope(|scope| {
            let planner = scope.spawn(|| {
                planning::assignments(&map, reports, advice.as_ref(), settings, round, &|_| {
                    goes_on.load(Relaxed)
                })
            });
            let meanwhile = self.attend(|| planner.is_finished());
            // The planner then returns the best plan that it has.
            goes_on.store(false, Relaxed);
            meanwhile?;
            while !planner.is_finished() {
                self.service.turn(Instant::now() + GLANCE)?;
            }
            planner.join().map_err(|_| anyhow!("the planner has failed"))
        })
    }

    /// Goes on with the surveys until a plan is made, or demand has changed too much to wait for
    /// it.
    fn attend(&mut self, is_planned: impl Fn() -> bool) -> anyhow::Result<()> {
        while !is_planned() && !self.is_urgent() {
            if self.next_survey.is_some_and(|due| due <= Instant::now()) {
                self.collect()?;
            }
            self.service.turn(Instant::now() + GLANCE)?;
        }
        Ok(())
    }

    /// Waits until every router has its routes, and all of its assignment.
    fn see_through(&mut self) -> anyhow::Result<()> {
        let (mut least, mut deadline) = (u64::MAX, Instant::now() + PATIENCE);
        let mut behind = self.own_routers();
        loop {
            let answers =
                self.survey.ask::<Progress>(&mut self.service, Topic::Progress, behind.clone())?;
            let mut missing = 0;
            for (router, progress) in answers {
                let has_plan = self.service.has_assignment(&router);
                let is_obeyed = self.service.is_obeyed(&router, &progress);
                ensure!(!(is_obeyed && has_plan && progress.has_refused), refusal(router));
                if is_obeyed && (progress.missing == 0 || !has_plan) {
                    behind.remove(&router);
                }
                missing += if is_obeyed { progress.missing } else { u32::MAX.into() };
            }
            behind.retain(|router| self.service.routers().any(|it| it.0 == router));
            let Some(names) = list(behind.iter().map(String::as_str)) else { return Ok(()) };
            let left = missing.saturating_add(behind.len() as u64);
            if left < least {
                (least, deadline) = (left, Instant::now() + PATIENCE);
            } else if deadline <= Instant::now() {
                bail!(
                    "the assignments of {names} are not complete; see `cairn status` there, and check the producers"
                );
            }
            self.wait(Instant::now() + POLL, |_| false)?;
        }
    }
}

fn refusal(names: String) -> String {
    format!("the plan is refused by {names}; see the output of `cairn run` there")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_of_an_earlier_release_says_nothing_of_its_store() {
        let report = Report { held: vec![("/film".into(), 3)], ..Report::default() };
        let (old, new) = (encode(&report), encode(&(&report, Some(Store::default()))));
        let read = |bytes| {
            cairn_exchange::decode(bytes).map(|Answer(report, store)| (report, store.is_some()))
        };
        assert_eq!([read(&old), read(&new)], [false, true].map(|it| Some((report.clone(), it))));
        assert_eq!(cairn_exchange::decode(&new), Some(report));
    }
}
