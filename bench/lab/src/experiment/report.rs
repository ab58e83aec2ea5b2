//! What experiments came to.

use cairn_model::Scenario;
use cairn_sim::{Knowledge, Measured, Outcome, Policy};
use cairn_tables::Counts;
use cairn_tables::link::IoMode;
use serde::ser::Error;
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::lab::Interval;

/// How long each part of a run took.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Until every router forwards and has its routes.
    pub start: f64,
    /// The warm-up's requests.
    pub warmup: f64,
    /// Making the plan, and filling the stores.
    pub plan: f64,
    /// The measured requests.
    pub measure: f64,
}

/// The figures that `cairn plan` would give for what the stores hold at the end.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are a plan's fields")]
pub struct Placed {
    pub mean_cost: Option<f64>,
    pub byte_hit_rate: Option<f64>,
    pub mean_gain: Option<f64>,
}

/// What only a live run has.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Live {
    /// The slowest mode on any link.
    pub io: IoMode,
    /// Chunks that were answered with other bytes, the warm-up's included.
    pub wrong: u64,
    /// The warm-up's chunks that never came.
    pub warmup_failed: u64,
    /// The measured Data packets on each link of the map, without control traffic.
    pub link_chunks: Vec<u64>,
    /// What crossed links between routers while the first plan was fetched.
    pub fill: Counts,
    /// The part of `fill_chunks` that later plans took, while measuring.
    pub refill_chunks: u64,
    /// The control traffic on all links while measuring.
    pub control: Counts,
    /// The same before then.
    pub control_before: Counts,
    /// What the controller said of its first plan.
    pub controller: Option<Value>,
    /// `None` unless the stores hold an uncoded plan and nothing else.
    pub placed: Option<Placed>,
    /// See [`Seconds`].
    pub seconds: Seconds,
    /// The measured chunks for each period, or else for each second.
    pub timeline: Vec<Interval>,
}

/// One strategy's experiment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// What was run.
    pub policy: Policy,
    /// What its plans knew.
    pub demand: Option<Knowledge>,
    /// What the simulator reports too.
    pub measured: Measured,
    /// The rest.
    pub live: Live,
}

/// What `cairn lab run --json` prints: the simulator's object, with [`Live`] beside each result.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report {
    /// A point for each run.
    pub outcome: Outcome,
    /// In the same order.
    pub live: Vec<Live>,
}

impl Report {
    /// Of one or more runs of these requests.
    pub fn new(scenario: &Scenario, seed: u64, runs: Vec<Run>) -> Self {
        let measured = runs.iter().map(|run| (&run.policy, run.measured.clone()));
        let mut outcome = Outcome::of_runs(scenario, seed, measured);
        outcome.points.iter_mut().zip(&runs).for_each(|(point, run)| point.demand = run.demand);
        Self { outcome, live: runs.into_iter().map(|run| run.live).collect() }
    }

    fn to_json(&self) -> serde_json::Result<Value> {
        let mut all = serde_json::to_value(&self.outcome)?;
        for (at, live) in self.live.iter().enumerate() {
            let Value::Object(fields) = serde_json::to_value(live)? else { continue };
            for (name, value) in fields {
                if self.live.len() == 1 {
                    all[&name] = value.clone();
                }
                all["results"][at][name] = value;
            }
        }
        Ok(all)
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.to_json().map_err(S::Error::custom)?.serialize(out)
    }
}
