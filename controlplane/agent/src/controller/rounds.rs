//! The controller's loop, after section II of the NCCM paper: collect, plan, distribute.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};
use cairn_exchange::{Progress, Report, Topic};
use cairn_plan::PlanError;
use cairn_tools::App;
use cairn_trust::Key;

use super::office::Office;
use super::planning::{self, Shares};
use super::shift::Shift;
use super::survey::Survey;
use super::{News, Round, Settings};

/// How often a wait looks up.
const GLANCE: Duration = Duration::from_millis(20);
const POLL: Duration = Duration::from_millis(100);
/// A single round fails if nothing comes closer to its end for this long.
const PATIENCE: Duration = Duration::from_secs(15);

struct Controller<'a> {
    office: Office<'a>,
    settings: &'a Settings,
    survey: Survey,
    shift: Shift,
    /// The latest of each router.
    reports: BTreeMap<String, Report>,
    /// Those of the last round, which are not repeated.
    warnings: BTreeSet<String>,
}

pub(super) fn run(
    connection: App,
    key: &Key,
    settings: &Settings,
    tell: &mut dyn FnMut(News<'_>),
) -> anyhow::Result<()> {
    let (survey, shift, reports, warnings) = Default::default();
    let office = Office::new(connection, key, settings);
    let mut it = Controller { office, settings, survey, shift, reports, warnings };
    let has_map = it.wait(Instant::now() + PATIENCE, |office| office.map.is_some())?;
    ensure!(has_map, "the router has no map; give it a [control] table with `anchor` and `key`");
    loop {
        let (start, shape) = (Instant::now(), it.office.shape);
        let (round, faults) = it.round()?;
        let Some(period) = settings.period else {
            ensure!(faults.is_empty(), Vec::from_iter(faults).join("\n"));
            it.see_through()?;
            tell(News::Round(&round));
            return Ok(());
        };
        faults.difference(&it.warnings).for_each(|fault| tell(News::Warning(fault.clone())));
        it.office.watch.iter_mut().for_each(|watch| watch.on_round(&round, &faults, &it.reports));
        it.warnings = faults;
        tell(News::Round(&round));
        it.wait(start + period, |office| office.shape != shape)?;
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
    /// Keeps the office going, and returns whether `is_over` ended the wait.
    fn wait(
        &mut self,
        until: Instant,
        is_over: impl Fn(&Office<'_>) -> bool,
    ) -> anyhow::Result<bool> {
        while !is_over(&self.office) && Instant::now() < until {
            self.office.turn(until.min(Instant::now() + GLANCE))?;
        }
        Ok(is_over(&self.office))
    }

    fn own_routers(&self) -> BTreeSet<String> {
        self.office.routers().filter(|it| it.1).map(|it| it.0.into()).collect()
    }

    /// Returns what it has done, and what is wrong.
    fn round(&mut self) -> anyhow::Result<(Round, BTreeSet<String>)> {
        let asked = self.own_routers();
        let reports = self.survey.ask::<Report>(&mut self.office, Topic::Demand, asked.clone())?;
        for (router, report) in &reports {
            self.office.is_obeyed(router, &report.progress);
        }
        let (routers, mut faults) = (self.own_routers(), BTreeSet::new());
        let strangers = list(self.office.routers().filter(|it| !it.1).map(|it| it.0));
        faults.extend(strangers.map(|names| {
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
        self.reports.extend(reports);
        self.reports.retain(|router, _| routers.contains(router));
        if let Some(map) = &self.office.map {
            (round.routers, round.prefixes) = (map.adverts().len(), map.origins().iter().len());
        }
        // A single round that is going to fail changes no plan.
        if self.settings.period.is_some() || faults.is_empty() {
            match self.plan(&mut round)? {
                Ok(shares) => {
                    for (router, share) in shares {
                        round.changed +=
                            usize::from(self.office.offer(&Topic::Share(router), share));
                    }
                }
                Err(error) => _ = faults.insert(format!("there is no new plan: {error}")),
            }
        }
        Ok((round, faults))
    }

    /// Routers are answered meanwhile.
    fn plan(&mut self, round: &mut Round) -> anyhow::Result<Result<Shares, PlanError>> {
        let (Some(map), settings) = (self.office.map.clone(), self.settings) else {
            return Ok(Ok(Shares::new()));
        };
        let recent =
            settings.period.and_then(|it| self.shift.follow(&self.reports, it, Instant::now()));
        round.shifted = recent.is_some();
        let (reports, goes_on) = (recent.as_ref().unwrap_or(&self.reports), AtomicBool::new(true));
        std::thread::scope(|scope| {
            let planner = scope.spawn(|| {
                planning::shares(&map, reports, settings, round, &|_| goes_on.load(Relaxed))
            });
            while !planner.is_finished() {
                self.office
                    .turn(Instant::now() + GLANCE)
                    .inspect_err(|_| goes_on.store(false, Relaxed))?;
            }
            planner.join().map_err(|_| anyhow!("the planner has failed"))
        })
    }

    /// Waits until every router has its routes, and all of its share.
    fn see_through(&mut self) -> anyhow::Result<()> {
        let (mut least, mut deadline) = (u64::MAX, Instant::now() + PATIENCE);
        let mut behind = self.own_routers();
        loop {
            let answers =
                self.survey.ask::<Progress>(&mut self.office, Topic::Progress, behind.clone())?;
            let mut missing = 0;
            for (router, progress) in answers {
                let has_plan = self.office.has_share(&router);
                let is_obeyed = self.office.is_obeyed(&router, &progress);
                ensure!(!(is_obeyed && has_plan && progress.has_refused), refusal(router));
                if is_obeyed && (progress.missing == 0 || !has_plan) {
                    behind.remove(&router);
                }
                missing += if is_obeyed { progress.missing } else { u32::MAX.into() };
            }
            behind.retain(|router| self.office.routers().any(|it| it.0 == router));
            let Some(names) = list(behind.iter().map(String::as_str)) else { return Ok(()) };
            let left = missing.saturating_add(behind.len() as u64);
            if left < least {
                (least, deadline) = (left, Instant::now() + PATIENCE);
            } else if deadline <= Instant::now() {
                bail!(
                    "the shares of {names} are not complete; see `cairn status` there, and check the producers"
                );
            }
            self.wait(Instant::now() + POLL, |_| false)?;
        }
    }
}

fn refusal(names: String) -> String {
    format!("the plan is refused by {names}; see the output of `cairn run` there")
}
