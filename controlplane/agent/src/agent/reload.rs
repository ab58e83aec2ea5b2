//! Putting a new config into force while packets flow.
//!
//! New faces are made first, since only that can fail. Then all routes change in one publication.
//! A face that the config has lost stays until the answers on their way over it have come.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_tables::link::{Link, Order, Outcome};
use cairn_tables::{FaceId, FaceReport, Remote};

use super::{Control, Errand, Waiter, own_routes};
use crate::admin::{Answer, Caller, SupervisorStatus};
use crate::log;
use crate::management::Faces;
use crate::supervision::{Notice, Petition, unpack};

/// An Interest's usual lifetime.
const DRAIN: Duration = Duration::from_secs(4);
/// How long a new TCP face has to connect before routes lead to it all the same.
const CONNECTING: Duration = Duration::from_secs(4);

pub(super) struct Reloads {
    pub link: Link<Petition, Notice>,
    pub status: SupervisorStatus,
    /// Each with the number of its petition.
    callers: Vec<(u64, Caller)>,
    petitions: u64,
    trial: Option<Trial>,
    /// When each face ends that is no longer in the config.
    retired: BTreeMap<FaceId, Instant>,
}

/// A config whose faces are being made.
struct Trial {
    config: Config,
    made: Vec<FaceId>,
    /// Why one of them could not be.
    failure: Option<String>,
    state: State,
    connecting_until: Instant,
}

#[derive(PartialEq)]
enum State {
    /// The data plane may not be as it was last described.
    Unsure,
    Ordering,
    /// It has answered every order.
    Sure,
}

/// The order that has just been carried out. Orders are answered in their order.
pub(super) enum Step {
    Make,
    /// The last of those.
    Made,
    /// An existing face becomes one of the config.
    Adopt,
    /// The last of the changes.
    Changed,
}

impl Reloads {
    pub fn new(link: Link<Petition, Notice>, status: SupervisorStatus) -> Self {
        let (callers, petitions, trial, retired) = Default::default();
        Self { link, status, callers, petitions, trial, retired }
    }
}

fn configured(faces: &Faces) -> HashMap<&Remote, &FaceReport> {
    faces.values().filter(|it| it.configured).map(|it| (&it.spec.remote, it)).collect()
}

/// Gives the config the identifiers that the data plane has for its faces.
pub(super) fn bind(config: &mut Config, faces: &Faces) {
    let known = configured(faces);
    config.bind(|remote| Some(known.get(remote)?.id));
}

fn admit(config: &Config) -> Order {
    Order::Admit { allow: config.allowed_subnets(), idle_timeout: config.limits.idle_timeout }
}

impl Control {
    pub(super) fn ask_to_reload(&mut self, caller: Caller) -> io::Result<()> {
        let Reloads { link, callers, petitions, .. } = &mut self.reloads;
        *petitions += 1;
        callers.push((*petitions, caller));
        link.send(&Petition::Reload(*petitions), &[])
    }

    pub(super) fn hear_supervisor(&mut self) -> io::Result<()> {
        loop {
            match self.reloads.link.receive() {
                Ok((Notice::Try, mut files)) => self.begin(files.pop())?,
                Ok((Notice::State { status, answered }, _)) => {
                    for (_, caller) in self.reloads.callers.extract_if(.., |it| it.0 <= answered) {
                        match status.config_error.clone() {
                            Some(why) => _ = caller.send(Answer::Refused(why)),
                            None => self.dataplane.after_publishing(Waiter::Status(caller)),
                        }
                    }
                    self.reloads.status = status;
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    fn check(&self, file: Option<OwnedFd>) -> Result<Config, Box<dyn std::error::Error>> {
        let config = self.config.revised(unpack(file)?)?;
        let (capacity, pins) = (config.store_capacity, self.planned.status(0).map(|it| it.chunks));
        match pins.filter(|&pins| {
            pins > capacity as u64 && capacity < self.ledger.store.capacity as usize
        }) {
            Some(pins) => Err(format!(
                "the plan in force pins {pins} chunks; keep `capacity` at that, or install a smaller"
            ))?,
            None => Ok(config),
        }
    }

    fn begin(&mut self, file: Option<OwnedFd>) -> io::Result<()> {
        let config = match self.check(file) {
            Ok(config) => config,
            Err(why) => return self.give_verdict(Err(why.to_string())),
        };
        let (state, connecting_until) = (State::Unsure, Instant::now() + CONNECTING);
        self.reloads.trial =
            Some(Trial { config, made: Vec::new(), failure: None, state, connecting_until });
        self.reloads.retired.clear();
        Ok(())
    }

    /// Comes round until all faces are there, since one may end, or the data plane. Returns when to
    /// call again.
    pub(super) fn drive_trial(&mut self, now: Instant) -> io::Result<Option<Instant>> {
        let Some(mut trial) = self.reloads.trial.take_if(|it| it.state != State::Ordering) else {
            return Ok(None);
        };
        if let Some(why) = trial.failure {
            trial
                .made
                .into_iter()
                .for_each(|it| self.dataplane.order(Order::Destroy(it), Errand::Aside));
            return self.give_verdict(Err(why)).map(|()| None);
        }
        let faces = &self.dataplane.faces;
        let known = HashSet::<_>::from_iter(faces.values().map(|it| &it.spec.remote));
        let missing = trial.config.faces.iter().filter(|it| !known.contains(&it.spec.remote));
        let missing = Vec::from_iter(missing.map(|it| it.spec.clone()));
        let mut made = trial.made.iter().filter_map(|id| faces.get(id));
        let is_connecting = made.any(|it| !it.up && matches!(it.spec.remote, Remote::Tcp(_)));
        let due = Some(trial.connecting_until).filter(|&due| is_connecting && now < due);
        if trial.state == State::Unsure || !missing.is_empty() {
            for spec in missing {
                self.dataplane.order(Order::Configure(spec), Errand::Reload(Step::Make));
            }
            // It changes nothing, and its answer comes after theirs.
            self.dataplane.order(admit(&self.config), Errand::Reload(Step::Made));
            trial.state = State::Ordering;
        } else if due.is_none() {
            return self.adopt(trial.config).map(|()| None);
        }
        self.reloads.trial = Some(trial);
        Ok(due)
    }

    pub(super) fn on_step(&mut self, step: Step, outcome: Outcome) -> io::Result<()> {
        match (step, outcome, &mut self.reloads.trial) {
            (Step::Make, Outcome::Face(id), Some(trial)) => trial.made.push(id),
            (Step::Make, Outcome::Failed(why), Some(trial)) => _ = trial.failure.get_or_insert(why),
            (Step::Made, Outcome::Done, Some(trial)) => trial.state = State::Sure,
            // That is no fault of the config's.
            (Step::Made, _, Some(trial)) => (trial.state, trial.failure) = (State::Unsure, None),
            // It had just ended, and has been made anew.
            (Step::Adopt, Outcome::Face(id), _)
                if self.config.faces.iter().all(|it| it.id != id) =>
            {
                self.follow_config();
            }
            (Step::Changed, ..) => self.give_verdict(Ok(()))?,
            _ => {}
        }
        Ok(())
    }

    /// The identifiers of the faces that a trial has made end with their data plane.
    pub(super) fn on_new_dataplane(&mut self) {
        self.reloads.trial.iter_mut().for_each(|trial| trial.made.clear());
        self.ended_faces = Default::default();
        self.follow_config();
    }

    fn give_verdict(&mut self, verdict: Result<(), String>) -> io::Result<()> {
        self.retire_faces();
        self.reloads.link.send(&Petition::Verdict(verdict), &[])
    }

    fn adopt(&mut self, config: Config) -> io::Result<()> {
        let old = std::mem::replace(&mut self.config, config);
        log::configure(self.config.log);
        let specs = self.config.faces.iter().map(|it| (&it.spec.remote, &it.spec));
        let (mut specs, mut adopted) = (HashMap::<_, _>::from_iter(specs), Vec::new());
        configured(&self.dataplane.faces).into_keys().for_each(|remote| _ = specs.remove(remote));
        for face in self.dataplane.faces.values_mut() {
            if let Some(spec) = specs.remove(&face.spec.remote) {
                (face.configured, face.spec) = (true, spec.clone());
                adopted.push(Order::Configure(spec.clone()));
            }
        }
        adopted.into_iter().for_each(|it| self.dataplane.order(it, Errand::Reload(Step::Adopt)));
        self.follow_config();
        self.ledger.set_again(&old, &self.config)?;
        self.demand.iter_mut().for_each(|demand| demand.reconfigure(&self.config));
        for face in &self.config.faces {
            if self.dataplane.faces.get(&face.id).is_some_and(|it| it.spec != face.spec) {
                self.dataplane.order(Order::Update(face.id, face.spec.clone()), Errand::Aside);
            }
        }
        self.dataplane.order(admit(&self.config), Errand::Reload(Step::Changed));
        Ok(())
    }

    /// Brings up to date all that depends on the config's faces and routes.
    pub(super) fn follow_config(&mut self) {
        bind(&mut self.config, &self.dataplane.faces);
        self.planned.reconfigure(&self.config);
        self.ledger.set_routes(&self.config, own_routes(&self.config, &self.planned));
        self.greedy.iter_mut().for_each(|greedy| greedy.follow_config(&self.config));
        if let Some((network, host)) = self.network() {
            network.reconfigure(&host);
        }
        self.bare = true;
    }

    pub(super) fn retire_faces(&mut self) {
        if self.reloads.trial.is_some() {
            return;
        }
        let kept = HashSet::<_>::from_iter(self.config.faces.iter().map(|face| face.id));
        let lost =
            self.dataplane.faces.values().filter(|it| it.configured && !kept.contains(&it.id));
        let due = Instant::now() + DRAIN;
        self.reloads.retired = lost.map(|face| (face.id, due)).collect();
    }

    /// Returns when to call again.
    pub(super) fn end_retired_faces(&mut self, now: Instant) -> Option<Instant> {
        for (face, _) in self.reloads.retired.extract_if(.., |_, due| *due <= now) {
            self.dataplane.order(Order::Destroy(face), Errand::Aside);
        }
        self.reloads.retired.values().copied().min()
    }
}
