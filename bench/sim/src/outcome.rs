//! A sweep's results, and their JSON and CSV forms.

use std::collections::BTreeSet;
use std::io;

use cairn_config::eviction_name;
use cairn_model::Scenario;
use serde::{Serialize, Serializer};

use crate::baseline::Baseline;
use crate::policy::FORESIGHT;
use crate::world::Measured;
use crate::{Figure, Figures, Knowledge, Policy};

#[derive(Clone, Debug, Serialize)]
struct Run {
    seed: u64,
    #[serde(flatten)]
    figures: Figures,
}

/// One strategy at one cache size and exponent, over all seeds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// As it was asked for.
    pub strategy: String,
    /// What its plan knew, if it has one.
    pub demand: Option<Knowledge>,
    /// The eviction policy in force.
    pub eviction: &'static str,
    /// Chunks at each router that is no exception.
    pub cache: u32,
    /// `None` unless popularity follows Zipf's law.
    pub zipf: Option<f64>,
    /// How many runs there were.
    pub seeds: usize,
    /// Their means.
    #[serde(flatten)]
    pub mean: Figures,
    /// Half the width of each mean's 95% confidence interval. One seed gives none.
    pub confidence: Figures,
    runs: Vec<Run>,
    /// For each link of the map, its mean bytes over the requested bytes. A baseline has none.
    pub link_loads: Vec<f64>,
}

impl Point {
    pub(crate) fn new(
        scenario: &Scenario,
        policy: &Policy,
        seeds: &[u64],
        runs: Vec<Measured>,
    ) -> Self {
        let [mean, confidence] = Figures::summary(runs.iter().map(|run| &run.figures));
        let load =
            |link: usize| runs.iter().map(|run| run.loads[link]).sum::<f64>() / runs.len() as f64;
        Self {
            strategy: policy.label().into(),
            demand: policy.knowledge(scenario),
            eviction: policy.baseline().unwrap_or(eviction_name(policy.caching.evicts())),
            cache: scenario.usual_cache(),
            zipf: scenario.zipf(),
            seeds: seeds.len(),
            link_loads: (0..runs.first().map_or(0, |it| it.loads.len())).map(load).collect(),
            runs: seeds
                .iter()
                .zip(runs)
                .map(|(&seed, run)| Run { seed, figures: run.figures })
                .collect(),
            mean,
            confidence,
        }
    }
}

/// What `cairn sim --json` prints.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// By exponent, then by cache size, then by strategy. There is at least one.
    pub points: Vec<Point>,
    /// The scenario before the sweep changed it.
    pub scenario: Scenario,
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<'a> {
            #[serde(flatten)]
            only: Option<&'a Point>,
            results: &'a [Point],
            links: Vec<[&'a str; 2]>,
        }
        let topology = self.scenario.topology();
        let links =
            topology.links().iter().map(|it| [it.source, it.target].map(|end| topology.name(end)));
        let only = self.points.first().filter(|_| self.points.len() == 1);
        Fields { only, results: &self.points, links: links.collect() }.serialize(out)
    }
}

impl Outcome {
    /// Of runs that were made elsewhere, such as on live routers. There must be at least one.
    pub fn of_runs<'a>(
        scenario: &Scenario,
        seed: u64,
        runs: impl IntoIterator<Item = (&'a Policy, Measured)>,
    ) -> Self {
        let point = |(policy, run)| Point::new(scenario, policy, &[seed], vec![run]);
        Self { points: runs.into_iter().map(point).collect(), scenario: scenario.clone() }
    }

    /// What a reader of the figures needs to know.
    pub fn caveats(&self) -> impl Iterator<Item = String> {
        let those = |figure| {
            let points = self.points.iter().filter(|it| it.mean[figure] > Some(0.0));
            let names = BTreeSet::from_iter(points.map(|it| it.strategy.as_str()));
            (!names.is_empty()).then(|| Vec::from_iter(names).join(", "))
        };
        let failed = those(Figure::Failed).map(|names| {
            format!("chunks failed under {names}; footprint and latency count only those that came, and hops and cost only the links that were crossed")
        });
        let full = those(Figure::PendingFull).map(|names| {
            format!(
                "PITs were full under {names}; raise `max_pit_entries` or lower `rate` under [sim]"
            )
        });
        let seers = self.points.iter().filter(|it| it.demand == Some(Knowledge::Foresight));
        let unasked =
            BTreeSet::from_iter(seers.map(|it| &it.strategy).filter(|it| !it.contains(FORESIGHT)));
        let foreseen = unasked.into_iter().map(|plan| {
            let fix = match plan.to_lowercase().ends_with(".json") {
                true => "make it with `cairn plan --warmup-only`",
                false => "set `warmup` under [demand], so that it has other requests to plan on",
            };
            format!(
                "{plan} has foresight: it was made from the requests that it is measured on; {fix}"
            )
        });
        let has = |names: &[&str]| self.points.iter().any(|it| names.contains(&it.eviction));
        let first = self.scenario.with_cache(self.points.first().map_or(0, |it| it.cache));
        let caches = self.scenario.topology().routers().filter(|&it| first.cache(it) > 0);
        let pooled = (has(&["belady"]) && caches.take(2).count() > 1).then(|| {
            "belady pools all caches into one, so it is a bound that no strategy need come near"
                .into()
        });
        let (settings, links) = (self.scenario.simulation(), self.scenario.topology().links());
        let is_rough = settings.overlap
            || settings.loss > 0.0
            || !settings.failures.is_empty()
            || links.iter().any(|it| it.medium.loss > Some(0.0));
        let ideal = (is_rough && has(&Baseline::ALL.map(Baseline::name)))
            .then(|| "belady, flexseg and smartre know no overlap, losses or failures".into());
        failed.into_iter().chain(full).chain(foreseen).chain(pooled).chain(ideal)
    }

    /// One row for each point. Each figure has a column, and another for its confidence.
    pub fn to_csv(&self) -> io::Result<Vec<u8>> {
        let mut out = csv::Writer::from_writer(Vec::new());
        let names =
            Figure::ALL.iter().flat_map(|it| [it.name().into(), format!("{}_ci95", it.name())]);
        out.write_record(
            ["strategy", "eviction", "cache", "zipf", "seeds"]
                .map(String::from)
                .into_iter()
                .chain(names)
                .chain(["demand".into()]),
        )?;
        let cell = |value: Option<f64>| value.map(|it| it.to_string()).unwrap_or_default();
        for point in &self.points {
            let Point { strategy, eviction, cache, zipf, seeds, mean, confidence, .. } = point;
            let head = [
                as_cell(strategy),
                eviction.to_string(),
                cache.to_string(),
                cell(*zipf),
                seeds.to_string(),
            ];
            let figures = Figure::ALL.iter().flat_map(|&it| [mean[it], confidence[it]].map(cell));
            let demand = point.demand.map_or("", Knowledge::name).into();
            out.write_record(head.into_iter().chain(figures).chain([demand]))?;
        }
        out.into_inner().map_err(|error| error.into_error())
    }
}

/// A spreadsheet would run a plan's file name that starts like a formula.
fn as_cell(text: &str) -> String {
    let mark = if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("{mark}{}", cairn_input::as_text(text))
}
