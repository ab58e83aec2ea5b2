//! Putting a new config into force while packets flow.
//!
//! Host names are looked up first, and then new faces are made, since only that can fail. Then all
//! routes change in one publication.
//!
//! A face that the config has lost stays until the answers on their way over it have come.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_tables::link::{Channel, Order, Outcome};
use cairn_tables::{FaceId, FaceReport, FaceSpec, FarEnd, Remote};

use super::{Continuation, Control, Waiter, own_routes};
use crate::log;
use crate::management::Faces;
use crate::resolution::Resolution;
use crate::server::Caller;
use crate::supervision::{ControlMessage, ControlRequest, Notice, unpack};
use cairn_admin::{Answer, SupervisorStatus};

/// An Interest's usual lifetime.
const DRAIN: Duration = Duration::from_secs(4);
/// How long the resolver has to answer before the reload goes on without it.
const RESOLVING: Duration = Duration::from_secs(2);
/// How long a new TCP face has to connect before routes lead to it all the same.
const CONNECTING: Duration = Duration::from_secs(4);

pub(super) struct Reloads {
    pub link: Channel<ControlRequest, Notice>,
    pub status: SupervisorStatus,
    /// Each with the number of its request.
    callers: Vec<(u64, Caller)>,
    requests: u64,
    /// Those that wait for a restart, each with when it asked.
    restarters: Vec<(u64, Caller)>,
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
    /// The end of the wait for the resolver, and after that for new TCP faces.
    deadline: Instant,
}

#[derive(PartialEq)]
enum State {
    Resolving,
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
    pub fn new(link: Channel<ControlRequest, Notice>, status: SupervisorStatus) -> Self {
        let (callers, requests, restarters, trial, retired) = Default::default();
        Self { link, status, callers, requests, restarters, trial, retired }
    }

    pub fn is_on_trial(&self) -> bool {
        self.trial.is_some()
    }
}

fn configured(faces: &Faces) -> HashMap<FarEnd<'_>, &FaceReport> {
    faces.values().filter(|it| it.configured).map(|it| (it.spec.far_end(), it)).collect()
}

/// Finds the face that [`Order::Configure`] would take: that with the same host name, or else that
/// with the same address.
struct Existing<'a>(HashMap<FarEnd<'a>, &'a FaceReport>);

impl<'a> Existing<'a> {
    fn new(faces: &'a Faces) -> Self {
        let resolved = faces.values().filter(|it| !it.spec.is_unresolved());
        let by_address = resolved.map(|it| (it.spec.present_end(), it));
        Self(by_address.chain(configured(faces)).collect())
    }

    fn find(&self, spec: &FaceSpec) -> Option<FaceId> {
        let keys = [spec.far_end(), spec.present_end()];
        keys.iter().find_map(|key| self.0.get(key)).map(|it| it.id)
    }
}

/// Gives each face of a new config that has a host name its address: that which it has already, or
/// else one of its host's that the config leaves free, and for choice one that has a face.
fn assign_addresses(config: &mut Config, faces: &Faces, found: &Resolution) -> Result<(), String> {
    let (known, existing) = (configured(faces), Existing::new(faces));
    let (mut taken, mut new) = (HashMap::new(), Vec::new());
    for face in &mut config.faces {
        match known.get(&face.spec.far_end()).map(|it| it.spec.remote.clone()) {
            Some(remote) => face.spec.remote = remote,
            None if face.spec.host.is_some() => {
                new.push(&mut face.spec);
                continue;
            }
            None => {}
        }
        let (name, remote) = (&face.name, &face.spec.remote);
        if !face.spec.is_unresolved()
            && face.spec.interface.is_none()
            && let Some(other) = taken.insert(remote.clone(), name.clone())
        {
            return Err(format!(
                "the faces `{other}` and `{name}` lead to {remote}; keep only one"
            ));
        }
    }
    for spec in new {
        let Some(host) = &spec.host else { continue };
        let all = found.addresses(host).iter().map(|&address| host.at(Some(address)));
        let free = all.filter(|remote| !taken.contains_key(remote));
        let best = free.min_by_key(|remote| !existing.0.contains_key(&FarEnd::Fixed(remote)));
        spec.remote = best.unwrap_or(host.at(None));
        taken.insert(spec.remote.clone(), String::new());
    }
    Ok(())
}

/// Gives the config the identifiers that the data plane has for its faces.
pub(super) fn bind(config: &mut Config, faces: &Faces) {
    let known = configured(faces);
    config.bind_by(|spec| Some(known.get(&spec.far_end())?.id));
}

fn admit(config: &Config) -> Order {
    Order::Admit { allow: config.allowed_subnets(), idle_timeout: config.limits.idle_timeout }
}

impl Control {
    pub(super) fn ask_to_reload(&mut self, caller: Caller) -> io::Result<()> {
        let Reloads { link, callers, requests, .. } = &mut self.reloads;
        *requests += 1;
        callers.push((*requests, caller));
        link.send(&ControlRequest::Reload(*requests), &[])
    }

    /// A restart ends this process. The caller then puts the same command to the next.
    pub(super) fn ask_to_restart(&mut self, asked_ns: u64, caller: Caller) -> io::Result<()> {
        let status = &self.reloads.status;
        match status.restart_error.clone() {
            _ if status.restart_began_ns < asked_ns => {
                self.reloads.restarters.push((asked_ns, caller));
                self.reloads.link.send_any(&ControlMessage::Restart, &[])?;
            }
            Some(why) => _ = caller.send(Answer::Refused(why)),
            None => self.dataplane.after_publishing(Waiter::Status(caller)),
        }
        Ok(())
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
                    let began = status.restart_began_ns;
                    self.reloads.status = status;
                    for (asked, caller) in
                        Vec::from_iter(self.reloads.restarters.extract_if(.., |it| it.0 <= began))
                    {
                        self.ask_to_restart(asked, caller)?;
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    fn check(&self, file: Option<OwnedFd>) -> Result<Config, Box<dyn std::error::Error>> {
        let config = self.config.revised(unpack(file)?)?;
        let (old, new) = (self.state.store.capacity.into(), config.store_capacity as u64);
        crate::management::check_capacity(&config, [old, new], self.planned.chunks())?;
        Ok(config)
    }

    fn begin(&mut self, file: Option<OwnedFd>) -> io::Result<()> {
        let config = match self.check(file) {
            Ok(config) => config,
            Err(why) => return self.give_verdict(Err(why.to_string())),
        };
        let now = Instant::now();
        self.resolution.refresh(&config, now);
        let (state, deadline) = (State::Resolving, now + RESOLVING);
        self.reloads.trial =
            Some(Trial { config, made: Vec::new(), failure: None, state, deadline });
        self.reloads.retired.clear();
        Ok(())
    }

    /// Comes round until all faces are there, since one may end, or the data plane. Returns when to
    /// call again.
    pub(super) fn drive_trial(&mut self, now: Instant) -> io::Result<Option<Instant>> {
        let Some(mut trial) = self.reloads.trial.take_if(|it| it.state != State::Ordering) else {
            return Ok(None);
        };
        if trial.state == State::Resolving {
            if self.resolution.is_refreshing() && now < trial.deadline {
                return Ok(Some(self.reloads.trial.insert(trial).deadline));
            }
            (trial.state, trial.deadline) = (State::Unsure, now + CONNECTING);
        }
        let faces = &self.dataplane.faces;
        let clash = assign_addresses(&mut trial.config, faces, &self.resolution).err();
        if let Some(why) = trial.failure.take().or(clash) {
            trial
                .made
                .into_iter()
                .for_each(|it| self.dataplane.order(Order::Destroy(it), Continuation::Aside));
            return self.give_verdict(Err(why)).map(|()| None);
        }
        let existing = Existing::new(faces);
        let missing = trial.config.faces.iter().filter(|it| existing.find(&it.spec).is_none());
        let missing = Vec::from_iter(missing.map(|it| it.spec.clone()));
        let mut made = trial.made.iter().filter_map(|id| faces.get(id));
        let is_connecting = made.any(|it| {
            !it.up && !it.spec.is_unresolved() && matches!(it.spec.remote, Remote::Tcp(_))
        });
        let due = Some(trial.deadline).filter(|&due| is_connecting && now < due);
        if trial.state == State::Unsure || !missing.is_empty() {
            for spec in missing {
                self.dataplane.order(Order::Configure(spec), Continuation::Reload(Step::Make));
            }
            // It changes nothing, and its answer comes after theirs.
            self.dataplane.order(admit(&self.config), Continuation::Reload(Step::Made));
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
        self.measurement.on_new_dataplane();
        self.follow_config();
    }

    fn give_verdict(&mut self, verdict: Result<(), String>) -> io::Result<()> {
        self.retire_faces();
        self.resolution.retain(&self.config);
        if verdict.is_err() {
            self.resolution.cancel_refresh();
        }
        self.reloads.link.send(&ControlRequest::Verdict(verdict), &[])
    }

    fn adopt(&mut self, config: Config) -> io::Result<()> {
        let old = std::mem::replace(&mut self.config, config);
        log::configure(self.config.log);
        let faces = &self.dataplane.faces;
        let (known, existing) = (configured(faces), Existing::new(faces));
        let specs = self.config.faces.iter().map(|it| &it.spec);
        let adopted = specs.filter(|spec| !known.contains_key(&spec.far_end()));
        for (id, spec) in Vec::from_iter(adopted.filter_map(|it| Some((existing.find(it)?, it)))) {
            if let Some(face) = self.dataplane.faces.get_mut(&id) {
                (face.configured, face.spec) = (true, spec.clone());
            }
            self.dataplane.order(Order::Configure(spec.clone()), Continuation::Reload(Step::Adopt));
        }
        self.follow_config();
        self.resolution.wake();
        self.state.set_again(&old, &self.config)?;
        self.demand.iter_mut().for_each(|demand| demand.reconfigure(&self.config));
        for face in &self.config.faces {
            if self.dataplane.faces.get(&face.id).is_some_and(|it| it.spec != face.spec) {
                self.dataplane
                    .order(Order::Update(face.id, face.spec.clone()), Continuation::Aside);
            }
        }
        self.dataplane.order(admit(&self.config), Continuation::Reload(Step::Changed));
        Ok(())
    }

    /// Brings up to date all that depends on the config's faces and routes.
    pub(super) fn follow_config(&mut self) {
        bind(&mut self.config, &self.dataplane.faces);
        self.planned.reconfigure(&self.config);
        self.state.set_routes(&self.config, own_routes(&self.config, &self.planned));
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
            self.dataplane.order(Order::Destroy(face), Continuation::Aside);
        }
        self.reloads.retired.values().copied().min()
    }
}
