//! A scenario's routers as processes, and what can be done to them while they run.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use cairn_admin::{AdminError, Parameters, Status, Uri, Verb};
use cairn_client::interrupt;
use cairn_config::allowed_cpus;
use cairn_input::InputError;
use cairn_model::{Part, RouterId, Scenario};
use cairn_tables::link::IoMode;
use cairn_tables::{FaceId, Shaping};
use cairn_wire::NameBuf;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tempfile::TempDir;

use super::config::{CLIENT, ORIGIN};
use super::control::Controller;
use super::hosts::{Content, Hosts, Origins};
use super::routes::{self, Served};
use super::wiring::Wiring;
use super::{
    Consumers, Control, Crossings, Habits, Limits, Namespace, Route, RouterProcess, Setup, links,
};
use crate::Refusal;

const MAX_ROUTERS: usize = 1000;
const MAX_ROUTES: usize = 5_000_000;
const STARTING_PER_CPU: usize = 4;
/// NFD's number for the routes of a config.
const STATIC: u64 = 255;

/// Real routers with the map, the caches and the origins of a scenario. All of it goes when this is
/// dropped, and each process also ends with the thread that started it.
#[derive(Debug)]
pub struct Lab {
    pub(super) binary: PathBuf,
    pub(super) setup: Setup,
    pub(super) content: Arc<Content>,
    pub(super) served: Served,
    /// Each router's routes to its neighbours.
    pub(super) routes: Vec<BTreeSet<Route>>,
    pub(super) limits: Limits,
    pub(super) controller: Option<Controller>,
    /// What the counters of routers that have since been killed had counted.
    pub(super) retired: Crossings,
    links: Vec<Shaping>,
    routers: Vec<RouterProcess>,
    /// The routers whose neighbours have lost their links to them.
    failed: BTreeSet<RouterId>,
    clients: Arc<Hosts>,
    origins: Origins,
    fallback: Option<String>,
    pub(super) wiring: Wiring,
    pub(super) folder: PathBuf,
    _temporary: Option<TempDir>,
}

fn check_size(scenario: &Scenario, served: &Served) -> Result<(), InputError> {
    let topology = scenario.topology();
    let (routers, prefixes) = (topology.routers().len(), served.values().flatten().count());
    let is_unfit = |name: &&str| name.len() > 255 || [CLIENT, ORIGIN].contains(name);
    let message = match topology.routers().map(|it| topology.name(it)).find(is_unfit) {
        Some(name) => format!("a live router cannot be called `{name}`; rename it"),
        None if routers > MAX_ROUTERS => {
            format!("a lab has at most {MAX_ROUTERS} routers, not {routers}; use `cairn sim`")
        }
        None if routers * prefixes > MAX_ROUTES => {
            format!("each router would need {prefixes} routes; use one origin, or fewer objects")
        }
        None => return Ok(()),
    };
    Err(InputError::new(scenario.path(), None, message))
}

impl Lab {
    /// Runs `binary` as each router, and returns once they all have their routes.
    pub fn start(binary: &Path, scenario: &Scenario, setup: Setup) -> Result<Self> {
        let mut lab = Self::wire(binary, scenario, setup)?;
        lab.routes = lab.wanted_routes();
        lab.write_keys()?;
        lab.write_map()?;
        for router in scenario.topology().routers() {
            // All at once, each would take so long that it seemed to hang.
            if let Some(earlier) =
                router.index().checked_sub(STARTING_PER_CPU * allowed_cpus().len())
            {
                lab.routers[earlier].ready()?;
            }
            let (config, folder) = (lab.config(router)?, lab.router_folder(router));
            lab.routers.push(RouterProcess::spawn_in(
                binary,
                &folder,
                &config,
                lab.namespace(router),
            )?);
        }
        lab.routers.iter_mut().try_for_each(|router| router.ready().map(drop))?;
        lab.await_routes()?;
        Ok(lab)
    }

    fn wire(binary: &Path, scenario: &Scenario, mut setup: Setup) -> Result<Self> {
        let (topology, links) = (scenario.topology(), links::shapings(scenario)?);
        let content = Arc::new(Content::new(scenario, &links)?);
        let served = routes::served(scenario, content.names());
        check_size(scenario, &served)?;
        if let (None, Some(file)) = (&setup.routes, &scenario.simulation().lab.routes) {
            setup.routes = Some(Route::read(file, topology)?);
        }
        // Each namespace and each host takes a descriptor.
        let maximum = getrlimit(Resource::Nofile).maximum;
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let has_origin =
            |it: &RouterId| served.contains_key(&None) || served.contains_key(&Some(*it));
        let with_origin = Vec::from_iter(topology.routers().filter(has_origin));
        let ((wiring, [producers, consumers]), fallback) =
            match Wiring::veth(scenario, &with_origin) {
                Ok(wired) => (wired, None),
                Err(error) => {
                    let why = match rustix::process::geteuid().is_root() {
                        true => format!("cannot make namespaces and veth links ({error})"),
                        false => "not root".into(),
                    };
                    (Wiring::loopback(scenario, &with_origin)?, Some(why))
                }
            };
        let (folder, temporary) = match &setup.folder {
            Some(folder) => (folder.clone(), None),
            None => {
                let made = tempfile::Builder::new().prefix("cairn-").tempdir()?;
                (made.path().into(), Some(made))
            }
        };
        Ok(Self {
            binary: binary.into(),
            limits: Limits::new(scenario, &links),
            clients: Hosts::new(consumers)?.into(),
            origins: Origins::start(Hosts::new(producers)?, content.clone())?,
            retired: Crossings::none(topology),
            controller: None,
            routes: Vec::new(),
            routers: Vec::new(),
            failed: BTreeSet::new(),
            _temporary: temporary,
            setup,
            content,
            served,
            links,
            fallback,
            wiring,
            folder,
        })
    }

    /// What it was made from.
    pub fn scenario(&self) -> &Scenario {
        &self.content.scenario
    }

    /// How it was set up.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// One line on what the links are made of, and why.
    pub fn describe(&self) -> String {
        let routers = self.routers.len();
        match &self.fallback {
            Some(why) => format!("{why}, so the {routers} routers use loopback UDP instead of XDP"),
            None => format!("{routers} routers in network namespaces, joined by veth"),
        }
    }

    /// A router's process, with its files and a way to its control process.
    pub fn router(&self, router: RouterId) -> &RouterProcess {
        &self.routers[router.index()]
    }

    /// `None` on loopback.
    pub fn namespace(&self, router: RouterId) -> Option<&Namespace> {
        self.wiring.namespace(router)
    }

    /// The routers that have not been killed.
    pub fn running(&self) -> impl Iterator<Item = RouterId> {
        self.scenario().topology().routers().filter(|&it| !self.content.is_dead(it))
    }

    /// Of each router that has not been killed.
    pub fn statuses(&self) -> Result<Vec<(RouterId, Status)>> {
        self.running().map(|it| Ok((it, self.router(it).client().status()?))).collect()
    }

    /// The slowest mode on any link.
    pub fn io(&self) -> Result<IoMode> {
        Ok(Self::slowest_io(&self.statuses()?))
    }

    pub(crate) fn slowest_io(statuses: &[(RouterId, Status)]) -> IoMode {
        let faces = statuses.iter().flat_map(|(_, status)| &status.faces);
        faces.filter(|it| it.configured).map(|it| it.io).max().unwrap_or(IoMode::Socket)
    }

    /// Waits until `holds` for each running router at once. `what` is the complaint if it never
    /// does.
    pub fn until(
        &self,
        what: &str,
        patience: Duration,
        holds: impl Fn(&Status) -> bool,
    ) -> Result<()> {
        let deadline = Instant::now() + patience;
        loop {
            interrupt::check()?;
            let mut statuses = self.running().map(|it| self.router(it).client().status());
            let is_overdue = Instant::now() >= deadline;
            match statuses.find(|status| !status.as_ref().is_ok_and(&holds)) {
                None => return Ok(()),
                Some(Err(AdminError::Silent(..))) if !is_overdue => {}
                Some(status) => ensure!(
                    status.is_ok() && !is_overdue,
                    "{} {what} in {patience:.0?}",
                    status?.name
                ),
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// The scenario's clients. They share their faces, so only one of these may fetch at a time.
    pub fn consumers(&self) -> Consumers {
        let habits =
            Habits::new(self.scenario(), &self.limits, self.setup.caching.name() != "none");
        Consumers::new(self.clients.clone(), self.content.clone(), habits)
    }

    /// The chunks that origins have sent while no consumer was waiting for them.
    pub fn fill_chunks(&self) -> u64 {
        self.origins.fill_chunks()
    }

    /// All the chunks that origins have sent. Metadata packets are none.
    pub fn origin_chunks(&self) -> u64 {
        self.content.chunks_sent.load(std::sync::atomic::Ordering::Relaxed)
    }

    /// The settings of the link with this index, which hold for each direction.
    pub fn link(&self, link: usize) -> Shaping {
        self.links[link]
    }

    pub(super) fn shaping_in_force(&self, link: usize) -> Shaping {
        let (mut shaping, ends) = (self.links[link], self.scenario().topology().links()[link]);
        shaping.cut |= self.failed.contains(&ends.source) || self.failed.contains(&ends.target);
        shaping
    }

    /// Changes, cuts or mends a link. Routes stay until [`Self::reroute`].
    pub fn set_link(&mut self, link: usize, shaping: Shaping) -> Result<()> {
        shaping.check().map_err(Refusal)?;
        self.links[link] = shaping;
        self.apply(link)
    }

    fn apply(&self, link: usize) -> Result<()> {
        let ends = self.scenario().topology().links()[link];
        for router in [ends.source, ends.target].into_iter().filter(|&it| !self.content.is_dead(it))
        {
            let mut asked = self.about_face(router, ends.other(router))?;
            asked.shaping = Some(self.shaping_in_force(link));
            self.router(router).client().manage(Verb::UpdateFace, asked)?;
        }
        Ok(())
    }

    /// A router's first faces lead to its neighbours, in their order.
    fn about_face(&self, router: RouterId, neighbour: RouterId) -> Result<Parameters> {
        let place = self.scenario().topology().neighbours(router).position(|it| it.0 == neighbour);
        let face_id = Some(FaceId::configured(place.context("no such link")?).number().get());
        Ok(Parameters { face_id, ..Parameters::default() })
    }

    /// Kills a router outright. Its neighbours learn of that only by its silence.
    pub fn kill(&mut self, router: RouterId) -> Result<()> {
        if !self.content.is_dead(router) {
            if let Ok(status) = self.router(router).client().status() {
                self.retired.add(&self.content.scenario, router, &status);
            }
            self.content.set_dead(router, true);
            self.routers[router.index()].kill()?;
        }
        Ok(())
    }

    /// Counts the routers that something else has ended as killed. Returns whether there were any.
    pub fn notice_deaths(&mut self) -> Result<bool> {
        let mut ended = Vec::from_iter(self.running());
        ended.retain(|it| matches!(self.routers[it.index()].child().try_wait(), Ok(Some(_))));
        ended.iter().try_for_each(|&router| self.kill(router))?;
        Ok(!ended.is_empty())
    }

    /// Starts a router afresh, with an empty store and the state that it had saved.
    pub fn restart(&mut self, router: RouterId) -> Result<()> {
        self.kill(router)?;
        let (config, process) = (self.config(router)?, &mut self.routers[router.index()]);
        process.configure(&config)?;
        process.restart(&self.binary, self.wiring.namespace(router))?;
        process.ready()?;
        self.content.set_dead(router, false);
        Ok(())
    }

    /// Makes a part fail or work again as a `[[failure]]` does: its neighbours notice at once.
    pub fn set_failed(&mut self, part: Part, failed: bool) -> Result<()> {
        let router = match part {
            Part::Router(router) => router,
            Part::Link(link) => {
                self.links[link].cut = failed;
                return self.apply(link);
            }
        };
        if failed {
            self.failed.insert(router);
            self.kill(router)?;
        } else {
            self.failed.remove(&router);
            self.restart(router)?;
        }
        self.scenario().topology().neighbours(router).try_for_each(|(_, link)| self.apply(link))
    }

    fn wanted_routes(&self) -> Vec<BTreeSet<Route>> {
        let topology = self.scenario().topology();
        if let Some(routes) = &self.setup.routes {
            let own = |router| routes.iter().filter(|it| it.router == router).cloned().collect();
            return topology.routers().map(own).collect();
        }
        let origins = self.served.iter().filter_map(|(origin, them)| Some(((*origin)?, &them[..])));
        let origins = origins.filter(|_| self.setup.control == Control::Static);
        let is_up = |index: usize| {
            let ends = topology.links()[index];
            !self.links[index].cut
                && ![ends.source, ends.target].iter().any(|&it| self.content.is_dead(it))
        };
        let mut routes = routes::least_cost(topology, origins, is_up);
        let alive = self.setup.prefixes.iter().filter(|it| !self.content.is_dead(it.1));
        for route in routes::to_nearest(topology, alive, is_up) {
            routes[route.router.index()].insert(route);
        }
        routes
    }

    /// Replaces [`Setup::prefixes`], and the routes with them.
    pub fn set_prefixes(&mut self, prefixes: Vec<(NameBuf, RouterId)>) -> Result<()> {
        if self.setup.prefixes == prefixes {
            return Ok(());
        }
        self.setup.prefixes = prefixes;
        self.reroute()
    }

    /// Makes the routes that the lab has computed avoid cut links and killed routers.
    pub fn reroute(&mut self) -> Result<()> {
        let wanted = self.wanted_routes();
        let follow = |router: RouterId| {
            let (old, new) = (&self.routes[router.index()], &wanted[router.index()]);
            let added = new.difference(old).map(|route| (Verb::Register, route));
            for (verb, route) in added.chain(old.difference(new).map(|it| (Verb::Unregister, it))) {
                let mut asked = self.about_face(router, route.next_hop)?;
                (asked.name, asked.origin) = (Some(Uri(route.prefix.clone())), Some(STATIC));
                if verb == Verb::Register {
                    (asked.cost, asked.flags) = (Some(route.cost.into()), Some(0));
                }
                self.router(router).client().manage(verb, asked)?;
            }
            anyhow::Ok(())
        };
        std::thread::scope(|scope| {
            let changed = self.running().filter(|it| self.routes[it.index()] != wanted[it.index()]);
            let jobs = Vec::from_iter(changed.map(|it| scope.spawn(move || follow(it))));
            jobs.into_iter()
                .try_for_each(|job| job.join().unwrap_or_else(|_| bail!("rerouting broke off")))
        })?;
        self.routes = wanted;
        Ok(())
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.controller = None;
        self.routers.iter_mut().for_each(RouterProcess::ask_to_stop);
    }
}
