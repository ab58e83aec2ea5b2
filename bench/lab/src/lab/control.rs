//! Keys, the controller, and plans.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use cairn_admin::Status;
use cairn_client::interrupt;
use cairn_model::{Part, RouterId};
use cairn_plan::Plan;
use cairn_trust::Key;

use super::{Control, Lab, process};

const KEY: &str = "controller.key";
const LOG: &str = "controller.log";
const OUTPUT: &str = "controller.out";
/// Only a lab that does not work waits this long for its routes.
const PATIENCE: Duration = Duration::from_secs(120);
/// A plan is given up when no chunk of it has come for this long.
const STALL: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Controller(Child);

impl Drop for Controller {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Lab {
    pub(super) fn key_file(router: RouterId) -> String {
        format!("{}.key", router.index())
    }

    pub(super) fn write_keys(&self) -> Result<()> {
        if self.setup.control != Control::Controller {
            return Ok(());
        }
        let write = |name: &str, text: String| {
            let mut options = File::options();
            let file =
                options.write(true).create_new(true).mode(0o600).open(self.folder.join(name));
            file?.write_all(text.as_bytes())
        };
        let (issuer, topology) = (Key::controller()?, self.scenario().topology());
        write(KEY, issuer.to_text())?;
        write("controller.cert", issuer.certificate().to_text())?;
        topology.routers().try_for_each(|router| {
            Ok(write(
                &Self::key_file(router),
                Key::router(topology.name(router), &issuer)?.to_text(),
            )?)
        })
    }

    /// The controller's key, which the routers also trust to issue producers'.
    pub fn issuer(&self) -> Result<Key> {
        let text = fs::read_to_string(self.folder.join(KEY));
        Ok(Key::from_text(&text.context("these routers obey no controller")?)?)
    }

    pub(super) fn await_routes(&mut self) -> Result<()> {
        if self.setup.control == Control::Static {
            return Ok(());
        }
        let routers = self.scenario().topology().routers().len();
        self.until("has not heard of every router", PATIENCE, |it| {
            it.control.as_ref().is_some_and(|it| it.routers == routers)
        })?;
        if self.setup.control == Control::Controller {
            return self.run_controller(&["--routes-only"], Some(PATIENCE)).map(drop);
        }
        let topology = self.scenario().topology();
        self.until("has not got its routes", PATIENCE, |status| {
            let here = topology.find(&status.name).ok();
            let others = self.served.iter().filter(|it| it.0.is_some() && *it.0 != here);
            status.control.as_ref().map(|it| it.routes) >= Some(others.map(|it| it.1.len()).sum())
        })
    }

    /// Where the controller runs: the most central of the running routers that the scenario spares.
    pub fn controller_router(&self) -> Option<RouterId> {
        let (scenario, centrality) = (self.scenario(), self.scenario().topology().betweenness());
        let failures = &scenario.simulation().failures;
        let merit = |router: RouterId| {
            (
                failures.iter().all(|it| it.part != Part::Router(router)),
                centrality[router.index()] as u64,
            )
        };
        self.running().max_by_key(|&router| merit(router))
    }

    /// Starts `cairn controller` with these further arguments, in place of any that runs.
    pub fn start_controller(&mut self, arguments: &[impl AsRef<str>]) -> Result<()> {
        ensure!(self.setup.control == Control::Controller, "these routers obey no controller");
        self.kill_controller();
        let router = self.controller_router().context("no router runs; restart one first")?;
        let mut command = Command::new(&self.binary);
        command.args(["controller", "--config"]).arg(self.router(router).path("router.toml"));
        command.arg("--key").arg(self.folder.join(KEY)).args(arguments.iter().map(AsRef::as_ref));
        command.args(self.greedy_arguments()).stdout(File::create(self.folder.join(OUTPUT))?);
        self.controller = Some(Controller(process::spawn(&mut command, &self.folder.join(LOG))?));
        Ok(())
    }

    /// Kills it outright.
    pub fn kill_controller(&mut self) {
        self.controller = None;
    }

    /// Its process, while it runs.
    pub fn controller_pid(&mut self) -> Option<u32> {
        let Controller(child) = self.controller.as_mut()?;
        child.try_wait().ok()?.is_none().then(|| child.id())
    }

    /// What the controllers have complained of.
    pub fn controller_log(&self) -> String {
        fs::read_to_string(self.controller_log_path()).unwrap_or_default()
    }

    pub(crate) fn controller_log_path(&self) -> PathBuf {
        self.folder.join(LOG)
    }

    /// Runs `cairn controller --once --json` with these further arguments, and returns its output.
    pub fn run_controller(
        &mut self,
        arguments: &[impl AsRef<str>],
        patience: Option<Duration>,
    ) -> Result<serde_json::Value> {
        let (arguments, start) = (arguments.iter().map(AsRef::as_ref), Instant::now());
        self.start_controller(&Vec::from_iter(arguments.chain(["--once", "--json"])))?;
        while self.controller_pid().is_some() && patience.is_none_or(|it| start.elapsed() < it) {
            interrupt::check()?;
            std::thread::sleep(Duration::from_millis(10));
        }
        let status = self.controller.take().and_then(|mut it| it.0.try_wait().ok()?);
        let log = self.controller_log();
        ensure!(
            status.is_some_and(|it| it.success()),
            "the controller has not done its work\n{log}"
        );
        Ok(serde_json::from_slice(&fs::read(self.folder.join(OUTPUT))?)?)
    }

    /// Gives each router its assignment, and waits until they have fetched it.
    pub fn install(&self, plan: &Plan) -> Result<()> {
        for router in self.running() {
            self.router(router).client().install_plan(plan, self.setup.coefficients)?;
        }
        self.await_assignments()
    }

    /// Waits until the routers' negotiation has ended, and they have fetched what they agreed on.
    pub fn await_negotiation(&self, patience: Duration) -> Result<()> {
        self.until("has not ended its negotiation", patience, |it| {
            it.control.as_ref().and_then(|it| it.settled) == Some(true)
        })?;
        self.await_assignments()
    }

    /// Waits until every router has a plan and has fetched its assignment, while they make
    /// progress.
    pub fn await_assignments(&self) -> Result<()> {
        let is_filled =
            |it: &Status| it.plan.as_ref().is_some_and(|plan| plan.fetched >= plan.chunks);
        let fetched = || {
            let plans = self.statuses()?.into_iter().filter_map(|(_, status)| status.plan);
            anyhow::Ok(plans.map(|plan| plan.fetched).sum::<u64>())
        };
        loop {
            let before = fetched()?;
            match self.until("has not fetched its assignment", STALL, is_filled) {
                Err(_) if !interrupt::has_come() && fetched()? > before => {}
                result => return result,
            }
        }
    }
}
