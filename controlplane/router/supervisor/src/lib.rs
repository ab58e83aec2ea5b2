//! `cairn run`: the process that keeps the privileges, and the two children that have none.
//!
//! It opens everything that outlives a child: the XDP attachments, the listeners, the store's
//! memory, the counters and the sockets between the children. It reads no packet, and waits only in
//! its loop's one `poll`. It has one thread, so it forks without an `exec`, and a child finds all of
//! that in place.

mod cpus;
mod files;
mod handover;
mod helper;
mod process;
mod reload;
mod restart;
mod router;
mod store;

use std::io;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_input::InputError;
use cairn_runtime::handover::Ending;
use rustix::process::{Pid, getpid, kill_process};

use crate::helper::Helper;
use crate::process::{Signal, Signals};
use crate::reload::Reloader;
use crate::router::Router;

/// A child that has lived this long is started again at once.
const HEALTHY: Duration = Duration::from_secs(1);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// How long a data plane has to hand over or to stop, before it is killed.
const HANDING_OVER: Duration = Duration::from_secs(5);
const STOPPING: Duration = Duration::from_secs(8);

/// Why a router did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The config asks for what this machine does not have or allow.
    #[error(transparent)]
    Config(#[from] InputError),
    /// The system refused something else.
    #[error("cannot run the router: {0}")]
    Io(#[from] io::Error),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Dataplane,
    Control,
}

struct Child {
    role: Role,
    pid: Option<Pid>,
    /// When it was started, or is to be.
    start: Instant,
    pause: Duration,
    starts: u64,
}

impl Child {
    fn new(role: Role) -> Self {
        Self { role, pid: None, start: Instant::now(), pause: Duration::ZERO, starts: 0 }
    }

    fn start_later(&mut self) {
        let healthy = self.start.elapsed() >= HEALTHY;
        self.pause = if healthy {
            Duration::ZERO
        } else {
            (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE)
        };
        (self.pid, self.start) = (None, Instant::now() + self.pause);
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.pid.inspect(|&pid| process::end(pid));
    }
}

/// Runs a router until SIGTERM or SIGINT. SIGHUP reloads its config. SIGUSR2 restarts it, by running
/// this program again with the same arguments. The process must have no other thread.
pub fn run(config: Config) -> Result<(), RunError> {
    run_or_carry_on(Ok(config))
}

/// The same, but in a restart a config that cannot be read gives way to the old one.
#[doc(hidden)]
pub fn run_or_carry_on(config: Result<Config, InputError>) -> Result<(), RunError> {
    let signals = Signals::block()?;
    process::raise_limits();
    // The caller's report of an error may wait for its reader.
    supervise(config, &signals).inspect_err(|_| signals.let_stop())
}

fn supervise(config: Result<Config, InputError>, signals: &Signals) -> Result<(), RunError> {
    let Some((router, status)) = restart::open(config)? else { return Ok(()) };
    let children = [Role::Dataplane, Role::Control].map(Child::new);
    Supervisor {
        children,
        check: None,
        reloader: Reloader::new(status),
        router,
        ending: None,
        is_stop_due: false,
    }
    .run(signals)
}

/// The children come first, so that they end before anything that they use.
struct Supervisor {
    /// The data plane, and the control process.
    children: [Child; 2],
    /// That of a restart, and when it began.
    check: Option<(Helper, u64)>,
    reloader: Reloader,
    router: Router,
    /// What the data plane has been asked to end for, and when it is killed instead.
    ending: Option<(Ending, Option<Instant>)>,
    is_stop_due: bool,
}

impl Supervisor {
    fn run(mut self, signals: &Signals) -> Result<(), RunError> {
        let mut is_announced = false;
        loop {
            for at in 0..self.children.len() {
                if self.ending.is_none() && self.start_if_due(at) {
                    self.become_child(at);
                }
            }
            if !std::mem::replace(&mut is_announced, true) {
                _ = process::notify_ready();
            }
            self.router.hear_dataplane();
            self.reloader.drive(&mut self.router);
            self.drive_restart();
            match (&mut self.ending, self.children[0].pid) {
                (Some((Ending::HandOver, _)), None) => return Err(self.restart(None).into()),
                (Some((Ending::Stop, deadline)), pid)
                    if pid.is_none() || deadline.is_some_and(|it| it <= Instant::now()) =>
                {
                    return Ok(());
                }
                (Some((_, deadline)), Some(pid)) => {
                    deadline.take_if(|it| *it <= Instant::now()).inspect(|_| process::kill(pid));
                }
                _ => {}
            }
            match signals.wait(self.due(), [self.reloader.link(), self.router.dataplane_link()]) {
                // Only a disk is worth waiting for, and only until a second signal.
                Some(Signal::Stop) if self.router.config().disk.is_none() => return Ok(()),
                Some(Signal::Stop)
                    if self.is_stop_due || matches!(self.ending, Some((Ending::Stop, _))) =>
                {
                    return Ok(());
                }
                // It is too late for this data plane, so the next writes the memory out.
                Some(Signal::Stop) if self.ending.is_some() => self.is_stop_due = true,
                Some(Signal::Stop) => self.end(Ending::Stop, STOPPING),
                Some(Signal::Reload) => self.reloader.is_due = true,
                Some(Signal::Restart) => self.reloader.is_restart_due = true,
                Some(Signal::Child) | None => {}
            }
            if let Err(why) = self.reap() {
                if !self.router.can_go_back() {
                    return Err(io::Error::other(why).into());
                }
                self.reloader.status.restarts -= 1;
                return Err(self
                    .restart(Some(format!("{why} with the new config; see the log")))
                    .into());
            }
        }
    }

    fn due(&self) -> Option<Instant> {
        let waiting = self.children.iter().filter(|it| it.pid.is_none() && self.ending.is_none());
        let check = self.check.as_ref().map(|(helper, _)| helper.deadline);
        let others = [self.reloader.deadline(), check, self.ending.and_then(|it| it.1)];
        waiting.map(|child| child.start).chain(others.into_iter().flatten()).min()
    }

    /// Returns true in the new child.
    fn start_if_due(&mut self, at: usize) -> bool {
        let child = &mut self.children[at];
        if child.pid.is_some() || child.start > Instant::now() {
            return false;
        }
        (child.start, child.starts) = (Instant::now(), child.starts + 1);
        match self
            .router
            .prepare(child.role, &mut self.reloader)
            .and_then(|()| Ok(process::fork()?))
        {
            Ok(None) => return true,
            Ok(pid) => child.pid = pid,
            Err(error) => {
                tracing::error!("{error}");
                child.start_later();
            }
        }
        self.router.let_go();
        false
    }

    fn become_child(self, at: usize) -> ! {
        self.check.into_iter().for_each(|(helper, _)| helper.disown());
        self.router.become_child(self.children[at].role, self.reloader)
    }

    /// Fails if a child has not got as far as to work at its first try.
    fn reap(&mut self) -> Result<(), String> {
        for child in &mut self.children {
            let Some(status) = child.pid.and_then(process::ended) else { continue };
            let first_try = child.starts == 1 && child.start.elapsed() < HEALTHY;
            child.start_later();
            (child.role == Role::Dataplane).then(|| self.router.on_dataplane_end(status));
            if self.ending.is_some() {
                continue;
            }
            if first_try && status.code() == Some(process::FAILED) {
                return Err(format!("the {} did not start", child.role.name()));
            }
            self.reloader.on_end(child.role);
            tracing::warn!(%status, "the {} has ended, and is started again", child.role.name());
        }
        Ok(())
    }

    fn end(&mut self, ending: Ending, patience: Duration) {
        // They may have been lowered since, and connections are about to come here.
        process::raise_limits();
        let patience = if self.router.ask_to_end(ending) { patience } else { Duration::ZERO };
        self.ending = Some((ending, Some(Instant::now() + patience)));
    }

    fn drive_restart(&mut self) {
        let checked = self.check.as_mut().and_then(|(it, began)| Some((it.outcome()?, *began)));
        if let Some((outcome, began)) = checked {
            self.check = None;
            self.on_checked(restart::verdict(outcome, &self.router.lasting.program), began);
        }
        if self.check.is_none()
            && self.ending.is_none()
            && std::mem::take(&mut self.reloader.is_restart_due)
        {
            let began = cairn_admin::uptime().as_nanos() as u64;
            match restart::begin_check(&self.router) {
                Ok(helper) => self.check = Some((helper, began)),
                Err(error) => {
                    self.on_checked(Err(format!("cannot check the new binary: {error}")), began)
                }
            }
        }
    }

    fn on_checked(&mut self, verdict: Result<(), String>, began: u64) {
        match verdict {
            _ if self.ending.is_some() => {}
            Ok(()) => {
                self.reloader.restart_began = Some(began);
                self.end(Ending::HandOver, HANDING_OVER);
            }
            Err(why) => {
                self.reloader.status.restart_began_ns = began;
                restart::conclude(&mut self.reloader.status, Err(why));
                self.reloader.tell();
            }
        }
    }

    /// Returns only if it fails.
    fn restart(self, refusal: Option<String>) -> io::Error {
        drop((self.children, self.check));
        // The signal is blocked, so it waits for the next program.
        self.is_stop_due.then(|| kill_process(getpid(), rustix::process::Signal::TERM));
        restart::exec(self.router.into_handover(self.reloader.into_next_status(), refusal))
    }
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::Dataplane => "data plane",
            Self::Control => "control process",
        }
    }
}
