//! The process that keeps a lab up, and carries out what commands ask of it.

use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use cairn_admin::with_socket_path;
use cairn_client::interrupt;
use cairn_model::{RouterId, Scenario};
use cairn_wire::NameBuf;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;

use super::requests::{Complaint, Order};
use super::site::{Claim, SOCKET};
use super::{Door, LabReport, LinkChange, LinkReport, Load, Loaded, Site, Subject};
use crate::Refusal;
use crate::experiment::LabStrategy;
use crate::lab::{Consumers, Control, Lab, Setup, process};

const NAP: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_ORDER: u64 = 1 << 16;
/// Looking after the lab takes no more than one part in this many of the time.
const REST: u32 = 10;

/// A lab with a name. It goes, with its folder and all that runs in it, when this is dropped.
#[derive(Debug)]
pub struct Host {
    listener: UnixListener,
    lab: Lab,
    scenario: PathBuf,
    strategy: LabStrategy,
    /// The routers on which programs have been started.
    visited: BTreeSet<RouterId>,
    load: Option<JoinHandle<()>>,
    loads: u64,
    claim: Claim,
}

fn answer(mut caller: &UnixStream, result: Result<impl Serialize>) {
    if let Ok(line) = serde_json::to_string(&result.map_err(Complaint::new)) {
        _ = caller.write_all((line + "\n").as_bytes());
    }
}

fn is_readable(socket: impl std::os::fd::AsFd, patience: Duration) -> bool {
    let limit = Timespec::try_from(patience).ok();
    poll(&mut [PollFd::new(&socket, PollFlags::IN)], limit.as_ref()) == Ok(1)
}

impl Host {
    /// Runs `binary` as each router. It returns once they forward, and have any plan that is fixed.
    pub fn start(
        site: &Site,
        binary: &Path,
        scenario: &Scenario,
        strategy: LabStrategy,
        setup: Setup,
    ) -> Result<Self> {
        let (mut setup, plan) = (strategy.setup(scenario, setup)?, strategy.fixed_plan(scenario)?);
        let claim = site.claim()?;
        setup.folder = Some(site.folder().into());
        let mut lab = Lab::start(binary, scenario, setup)?;
        plan.iter().try_for_each(|plan| lab.install(plan))?;
        if lab.setup().control == Control::Controller {
            lab.await_embedding()?;
            strategy.start_controller(&mut lab)?;
        }
        let listener = with_socket_path(site.folder(), SOCKET, UnixListener::bind)?;
        fs::set_permissions(site.folder().join(SOCKET), Permissions::from_mode(0o600))?;
        let (scenario, visited) = (std::path::absolute(scenario.path())?, BTreeSet::new());
        Ok(Self { listener, lab, scenario, strategy, visited, load: None, loads: 0, claim })
    }

    /// The lab itself.
    pub fn lab(&self) -> &Lab {
        &self.lab
    }

    /// Its routers and links.
    pub fn status(&mut self) -> LabReport {
        let (name, strategy) = (self.claim.site.name(), self.strategy.policy.label());
        LabReport::new(&mut self.lab, name, self.scenario.clone(), strategy)
    }

    /// Lets this process outlive its caller and its terminal.
    pub fn detach(&self) -> Result<()> {
        Ok(process::detach(&File::create(self.claim.site.folder().join("log"))?)?)
    }

    /// Serves commands until an [`interrupt`]. Routers that it restarts end with this thread.
    pub fn serve(mut self, complain: impl Fn(anyhow::Error)) {
        let mut due = Instant::now();
        while !interrupt::has_come() {
            if is_readable(&self.listener, NAP) {
                self.accept().unwrap_or_else(&complain);
            }
            let start = Instant::now();
            if start >= due {
                self.look_after().unwrap_or_else(&complain);
                due = start + REST * start.elapsed();
            }
        }
    }

    fn accept(&mut self) -> Result<()> {
        let (caller, mut line) = (self.listener.accept()?.0, String::new());
        caller.set_read_timeout(Some(PATIENCE))?;
        caller.set_write_timeout(Some(PATIENCE))?;
        BufReader::new((&caller).take(MAX_ORDER)).read_line(&mut line)?;
        match serde_json::from_str(&line)? {
            Order::Status => answer(&caller, Ok(self.status())),
            Order::Door(router) => answer(&caller, self.door(&router)),
            Order::Link(change) => answer(&caller, self.link(&change)),
            Order::Kill(subject) => answer(&caller, self.set_running(&subject, false)),
            Order::Restart(subject) => answer(&caller, self.set_running(&subject, true)),
            Order::Load(load) => {
                if let Err(error) = self.start_load(load, caller.try_clone()?) {
                    answer(&caller, Err::<(), _>(error));
                }
            }
        }
        Ok(())
    }

    /// Routes follow routers that die, and the prefixes that programs register.
    fn look_after(&mut self) -> Result<()> {
        if self.lab.notice_deaths()? {
            self.lab.reroute()?;
        }
        // Otherwise the routers announce them themselves.
        if self.lab.setup().control != Control::Static {
            return Ok(());
        }
        let visited = self.lab.running().filter(|it| self.visited.contains(it));
        let prefixes = visited.map(|it| self.registered(it)).collect::<Result<Vec<_>>>()?;
        self.lab.set_prefixes(prefixes.concat())
    }

    fn registered(&self, router: RouterId) -> Result<Vec<(NameBuf, RouterId)>> {
        let client = self.lab.router(router).client();
        let programs = client.status()?.faces.into_iter().filter(|it| !it.configured);
        let programs = BTreeSet::from_iter(programs.map(|it| it.id));
        if programs.is_empty() {
            return Ok(Vec::new());
        }
        let routes =
            client.routes()?.routes.into_iter().filter(|it| programs.contains(&it.face_id));
        let travels =
            |prefix: &str| !matches!(prefix.split('/').nth(1), Some("localhost" | "localhop"));
        let prefixes =
            routes.filter(|it| travels(&it.prefix)).filter_map(|it| it.prefix.parse().ok());
        Ok(prefixes.map(|prefix| (prefix, router)).collect())
    }

    fn door(&mut self, name: &str) -> Result<Door> {
        let router = self.lab.scenario().topology().find(name)?;
        let is_running = self.lab.running().any(|it| it == router);
        ensure!(is_running, "{name} does not run; `cairn lab restart {name}` starts it");
        self.visited.insert(router);
        let [config, socket] =
            ["router.toml", "nfd.sock"].map(|it| self.lab.router(router).path(it));
        Ok(Door { config, socket, namespace: self.lab.namespace(router).map(|it| it.path()) })
    }

    fn link(&mut self, change: &LinkChange) -> Result<LinkReport> {
        let (topology, [one, other]) = (self.lab.scenario().topology(), &change.ends);
        let from = topology.find(one)?;
        let Some(link) = topology.link_between(from, topology.find(other)?) else {
            let near =
                Vec::from_iter(topology.neighbours(from).map(|it| topology.name(it.0))).join(", ");
            bail!(Refusal(format!(
                "no link joins `{one}` and `{other}`; `{one}` has links to {near}"
            )));
        };
        self.lab.set_link(link, change.applied_to(self.lab.link(link)))?;
        if change.cut.is_some() && !change.keep_routes {
            self.lab.reroute()?;
        }
        Ok(LinkReport::new(&self.lab, &self.lab.crossings()?, link))
    }

    fn set_running(&mut self, subject: &Subject, running: bool) -> Result<()> {
        let Subject::Router(name) = subject else {
            let why =
                "this lab has no controller; give `cairn lab up` an algorithm as its --strategy";
            ensure!(self.lab.setup().control == Control::Controller, Refusal(why.into()));
            self.lab.kill_controller();
            return if running { self.strategy.start_controller(&mut self.lab) } else { Ok(()) };
        };
        let router = self.lab.scenario().topology().find(name)?;
        if running { self.lab.restart(router) } else { self.lab.kill(router) }?;
        self.lab.reroute()
    }

    /// It runs on a thread of its own, so that links and routers can be changed under it.
    fn start_load(&mut self, load: Load, caller: UnixStream) -> Result<()> {
        let grace = Instant::now() + NAP;
        while self.load.as_ref().is_some_and(|it| !it.is_finished()) {
            ensure!(
                Instant::now() < grace,
                "the lab's clients are busy with another load; wait for it"
            );
            std::thread::yield_now();
        }
        let (own, consumers) = (self.lab.scenario(), self.lab.consumers());
        let Some(scenario) = own.with_requests(0, load.requests.unwrap_or(own.requests())) else {
            bail!(Refusal("the scenario's trace is not that long; ask for fewer requests".into()));
        };
        let seed = load.seed.unwrap_or(own.seed().wrapping_add(self.loads));
        let work = move || answer(&caller, play(consumers, &scenario, seed, load.rate, &caller));
        self.load = Some(std::thread::Builder::new().name("clients".into()).spawn(work)?);
        self.loads += 1;
        Ok(())
    }
}

/// It stops early if the caller hangs up.
fn play(
    mut consumers: Consumers,
    scenario: &Scenario,
    seed: u64,
    rate: Option<f64>,
    caller: &UnixStream,
) -> Result<Loaded> {
    let (start, mut checked) = (Instant::now(), Instant::now());
    let requests = scenario.workload(seed).take_while(|_| {
        let is_due = checked.elapsed() > NAP;
        checked = if is_due { Instant::now() } else { checked };
        !(is_due && is_readable(caller, Duration::ZERO))
    });
    let tally = consumers.play(requests, rate)?;
    Ok(Loaded {
        requests: scenario.requests(),
        chunks: tally.chunks,
        failed: tally.failed,
        wrong: tally.wrong,
        retransmissions: tally.retransmissions,
        byte_hit_rate: (tally.chunks > 0).then(|| tally.hit_rate()),
        latency_p50_ms: tally.latency_ms(0.5),
        latency_p99_ms: tally.latency_ms(0.99),
        seconds: start.elapsed().as_secs_f64(),
        timeline: tally.timeline,
    })
}
