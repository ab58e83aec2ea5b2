//! The controller: demand in, plans and routes out.
//!
//! It is an application on one router, and saves nothing of its own. The map and what is
//! missing from it come from that router, and the plan in force from the routers' reports, so a new controller carries on where
//! one ended.

#![forbid(unsafe_code)]

mod evidence;
mod forecast;
mod history;
mod metrics;
mod page;
mod placement;
mod planning;
mod rounds;
mod savings;
mod service;
mod survey;
mod trial;
mod view;
mod watch;

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use cairn_client::interrupt::{self, Interrupted};
use cairn_client::{App, Transport};
use cairn_coding::Coefficients;
use cairn_exchange::{Savings, controller_prefix};
use cairn_model::EmbeddingConfig;
use cairn_plan::{Algorithm, Plan};
use cairn_trust::Key;
use serde::Serialize;

pub use self::page::serve_page;
pub use self::view::{View, Window};

const RECONNECT: Duration = Duration::from_millis(200);

/// What a controller is to do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// What it plans with. Without one it gives routes alone.
    pub algorithm: Option<Algorithm>,
    /// The longest time from the start of one round to the next. Without one there is a single
    /// round, which ends when the routers have fetched their assignments.
    pub period: Option<Duration>,
    /// For `fin` and `optimal`.
    pub radius: Option<u32>,
    /// For `nccm`.
    pub coefficients: Coefficients,
    /// In place of the mean of the costs that the origins' routers announce.
    pub origin_cost: Option<f64>,
    /// The most prefixes that are sent to every router. They ask about the others.
    pub routes: usize,
    /// How routers are to embed their map.
    pub embedding: EmbeddingConfig,
    /// Where to show the network.
    pub window: Option<Window>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            algorithm: Some(Algorithm::default()),
            period: Some(cairn_config::Control::default().period),
            radius: None,
            coefficients: Coefficients::default(),
            origin_cost: None,
            routes: 1 << 16,
            embedding: EmbeddingConfig::default(),
            window: None,
        }
    }
}

/// What one round has done.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Round {
    /// The routers on the map.
    pub routers: usize,
    /// Those of them that have reported.
    pub reported: usize,
    /// The routers that have dropped off the map.
    pub missing: Vec<String>,
    /// What the network's stores have saved in the last minute. `None` for a single round, and while
    /// an origin's router does not report.
    pub savings: Option<Savings>,
    /// The prefixes that have origins.
    pub prefixes: usize,
    /// The objects that clients ask for.
    pub objects: usize,
    /// Their aged requests.
    pub requests: f64,
    /// Popularity has just shifted, and only the requests since then count.
    pub shifted: bool,
    /// The routers that were given another assignment.
    pub changed: usize,
    /// The chunks that are new in those assignments.
    pub moved: u64,
    /// What the plan would have saved of the counted requests, by its own account.
    pub byte_hit_rate: Option<f64>,
    /// A prediction for new requests: that, less what earlier plans lost on requests they had not
    /// seen.
    pub expected_hit_rate: Option<f64>,
    /// The fraction of the routers' room that the plan may pin. Their caching strategies have the
    /// rest.
    pub pinned_fraction: Option<f64>,
    /// How long the planning took.
    pub planning_s: f64,
    /// `None` if there was no demand to plan for.
    #[serde(skip)]
    pub plan: Option<Plan>,
}

/// What a controller tells its user.
#[derive(Debug)]
#[non_exhaustive]
pub enum News<'a> {
    /// A round has ended.
    Round(&'a Round),
    /// Something is wrong, and it carries on.
    Warning(String),
}

fn connect(transport: &Transport) -> anyhow::Result<App> {
    let mut app = App::connect_by(transport)?;
    let fix = "cannot become the controller; run it as the router's own user, or as root";
    app.register(controller_prefix().as_name()).context(fix)?;
    Ok(app)
}

/// Runs on the router that listens on `socket`, until its single round ends or it is interrupted.
/// Once it has reached that router, a controller with a period outlasts the router's restarts.
pub fn run(
    socket: &Path,
    key: &Key,
    settings: &Settings,
    tell: &mut dyn FnMut(News<'_>),
) -> anyhow::Result<()> {
    run_by(&Transport::Unix(socket.into()), key, settings, tell)
}

#[doc(hidden)]
pub fn run_by(
    transport: &Transport,
    key: &Key,
    settings: &Settings,
    tell: &mut dyn FnMut(News<'_>),
) -> anyhow::Result<()> {
    let mut connection = connect(transport)?;
    loop {
        let Err(error) = rounds::run(connection, key, settings, tell) else { return Ok(()) };
        if settings.period.is_none() || error.is::<Interrupted>() {
            return Err(error);
        }
        tell(News::Warning(format!("{error}; waiting for the router")));
        connection = loop {
            std::thread::sleep(RECONNECT);
            interrupt::check()?;
            if let Ok(connection) = connect(transport) {
                break connection;
            }
        };
    }
}
