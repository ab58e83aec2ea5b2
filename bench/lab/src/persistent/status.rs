//! What a lab is doing.

use std::path::PathBuf;

use cairn_admin::{PlanStatus, StoreStatus};
use cairn_model::RouterId;
use cairn_tables::link::IoMode;
use cairn_tables::{Counts, Shaping};
use serde::{Deserialize, Serialize};

use crate::lab::{Control, Crossings, Lab};

/// What `cairn lab status --json` prints.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LabReport {
    /// What commands call it.
    pub name: String,
    /// The process that owns it.
    pub pid: u32,
    /// The file that it was made from.
    pub scenario: PathBuf,
    /// As it was asked for.
    pub strategy: String,
    /// The slowest mode on any link.
    pub io: IoMode,
    /// `None` unless the routers obey one.
    pub controller: Option<ControllerReport>,
    /// The control traffic on all links so far.
    pub control: Counts,
    /// The chunks that origins have sent to others than the scenario's clients.
    pub fill_chunks: u64,
    /// In the order of the map.
    pub routers: Vec<RouterReport>,
    /// Likewise.
    pub links: Vec<LinkReport>,
}

/// A lab's controller.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ControllerReport {
    /// `None` while it does not run.
    pub pid: Option<u32>,
    /// What it has complained of.
    pub log: PathBuf,
}

/// One router.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouterReport {
    /// On the map.
    pub name: String,
    /// Whether it answers.
    pub up: bool,
    /// Its supervisor, while it does.
    pub pid: Option<u32>,
    /// For `--config`.
    pub config: PathBuf,
    /// For applications.
    pub socket: PathBuf,
    /// What it has complained of.
    pub log: PathBuf,
    /// Its store, while it answers.
    pub store: Option<StoreStatus>,
    /// Its assignment of a plan.
    pub plan: Option<PlanStatus>,
}

/// One link.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkReport {
    /// One end.
    pub source: String,
    /// The other.
    pub target: String,
    /// What routes and plans go by.
    pub cost: f64,
    /// For each direction.
    #[serde(flatten)]
    pub shaping: Shaping,
    /// The content that both ends have sent on it.
    pub sent: Counts,
}

impl LinkReport {
    pub(super) fn new(lab: &Lab, crossings: &Crossings, index: usize) -> Self {
        let topology = lab.scenario().topology();
        let link = topology.links()[index];
        let [source, target] = [link.source, link.target].map(|it| topology.name(it).into());
        Self {
            source,
            target,
            cost: link.cost,
            shaping: lab.link(index),
            sent: crossings.links[index],
        }
    }
}

impl LabReport {
    pub(super) fn new(lab: &mut Lab, name: &str, scenario: PathBuf, strategy: &str) -> Self {
        let controller = (lab.setup().control == Control::Controller).then(|| ControllerReport {
            pid: lab.controller_pid(),
            log: lab.controller_log_path(),
        });
        // A router that does not answer must not hide the others.
        let answers =
            lab.running().filter_map(|it| Some((it, lab.router(it).client().status().ok()?)));
        let (statuses, topology) = (Vec::from_iter(answers), lab.scenario().topology());
        let router = |id: RouterId| {
            let (process, status) =
                (lab.router(id), statuses.iter().find(|it| it.0 == id).map(|it| &it.1));
            RouterReport {
                name: topology.name(id).into(),
                up: status.is_some(),
                pid: status.map(|_| process.pid()),
                config: process.path("router.toml"),
                socket: process.path("nfd.sock"),
                log: process.path("log"),
                store: status.map(|it| it.store.clone()),
                plan: status.and_then(|it| it.plan.clone()),
            }
        };
        let crossings = lab.crossings_of(&statuses);
        Self {
            name: name.into(),
            pid: std::process::id(),
            strategy: strategy.into(),
            io: Lab::slowest_io(&statuses),
            control: crossings.control,
            fill_chunks: lab.fill_chunks(),
            routers: topology.routers().map(router).collect(),
            links: (0..topology.links().len())
                .map(|it| LinkReport::new(lab, &crossings, it))
                .collect(),
            scenario,
            controller,
        }
    }
}
