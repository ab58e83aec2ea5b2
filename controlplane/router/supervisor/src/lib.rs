//! `cairn run`: the process that keeps the privileges, and the two children that have none.
//!
//! It opens everything that outlives a child: the XDP attachments, the listeners, the counters and
//! the sockets between the children. It reads no packet. It has one thread, so it forks without an
//! `exec`, and a child finds all of that in place.

mod cpus;
mod files;
mod process;
mod reload;
mod router;

use std::io;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_input::InputError;
use rustix::process::Pid;

use crate::process::{Signal, Signals};
use crate::reload::Reloader;
use crate::router::Router;

/// A child that has lived this long is started again at once.
const HEALTHY: Duration = Duration::from_secs(1);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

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

/// Runs a router until SIGTERM or SIGINT. SIGHUP reloads its config. The process must have no other
/// thread.
pub fn run(config: Config) -> Result<(), RunError> {
    let signals = Signals::block()?;
    let mut router = Router::open(config)?;
    let (mut reloader, mut is_announced) = (Reloader::default(), false);
    reloader.status.pid = std::process::id();
    reloader.status.config = router
        .config()
        .path()
        .and_then(|it| std::path::absolute(it).ok())
        .map(|it| it.display().to_string());
    // Last, so that they end before anything that they use.
    let mut children = [Role::Dataplane, Role::Control].map(Child::new);
    loop {
        for child in &mut children {
            if child.pid.is_none() && child.start <= Instant::now() {
                (child.start, child.starts) = (Instant::now(), child.starts + 1);
                match router.prepare(child.role, &mut reloader).and_then(|()| Ok(process::fork()?))
                {
                    Ok(None) => router.become_child(child.role, reloader),
                    Ok(pid) => child.pid = pid,
                    Err(error) => {
                        tracing::error!("{error}");
                        child.start_later();
                    }
                }
                router.let_go();
            }
        }
        if !std::mem::replace(&mut is_announced, true) {
            _ = process::notify_ready();
        }
        reloader.drive(&mut router);
        let due =
            children.iter().filter(|child| child.pid.is_none()).map(|child| child.start).min();
        match signals.wait(due, reloader.link()) {
            Some(Signal::Stop) => return Ok(()),
            signal => reloader.is_due |= signal == Some(Signal::Reload),
        }
        for child in &mut children {
            let Some(status) = child.pid.and_then(process::ended) else { continue };
            let first_try = child.starts == 1 && child.start.elapsed() < HEALTHY;
            child.start_later();
            if first_try && status.code() == Some(process::FAILED) {
                return Err(
                    io::Error::other(format!("the {} did not start", child.role.name())).into()
                );
            }
            reloader.on_end(child.role);
            tracing::warn!(%status, "the {} has ended, and is started again", child.role.name());
        }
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
