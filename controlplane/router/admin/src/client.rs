use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use cairn_coding::{Circuits, Coefficients};
use cairn_plan::Plan;

use crate::{
    Answer, Command, Contents, ContentsQuery, DUMP_SOCKET, Network, Parameters, Response, Routes,
    SOCKET, SavedAssignment, Status, Uri, Usage, Verb, Wanted, with_socket_path,
};

/// Why a command had no effect, or may have had none.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say it")]
pub enum AdminError {
    #[error("no router runs in {0}; start one with `cairn run`, or name its config with --config")]
    NotRunning(PathBuf),
    #[error("the router in {0} belongs to another user; run this as that user or as root")]
    Forbidden(PathBuf),
    #[error("the router in {0} does not answer ({1}); see the output of its `cairn run`")]
    Silent(PathBuf, io::Error),
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Failed(String),
}

const SHORT: Duration = Duration::from_secs(10);
const LONG: Duration = Duration::from_secs(120);
/// A large disk has gigabytes of names.
const LISTING: Duration = Duration::from_secs(3600);

fn status(answer: Answer) -> Option<Status> {
    if let Answer::Status(status) = answer { Some(*status) } else { None }
}

/// One router's assignment, ready to be sent.
#[derive(Clone, Debug)]
pub struct PreparedPlan(String);

/// A way to the router whose `run_dir` is given. It works from any network namespace.
#[derive(Clone, Debug)]
pub struct Client(PathBuf);

impl Client {
    /// Nothing is opened yet.
    pub fn new(run_dir: &Path) -> Self {
        Self(run_dir.into())
    }

    /// Waits for the workers to have their tables.
    pub fn status(&self) -> Result<Status, AdminError> {
        self.ask(&Command::Status, SHORT, status)
    }

    /// Has the config read again, and waits until the workers follow it.
    pub fn reload(&self) -> Result<Status, AdminError> {
        self.ask(&Command::Reload, LONG, status)
    }

    /// Has new processes started from the binary on disk, and waits until they forward.
    pub fn restart(&self) -> Result<Status, AdminError> {
        match self.ask(&Command::Restart(crate::uptime().as_nanos() as u64), LONG, status) {
            Err(AdminError::Refused(why)) if why.contains("does not know this command") => {
                let why = "this router is too old to restart in place; stop it, and start it again";
                Err(AdminError::Failed(why.into()))
            }
            result => result,
        }
    }

    /// Replaces the plan in force with the router's own assignment of `plan`, and saves it.
    pub fn install_plan(
        &self,
        plan: &Plan,
        coefficients: Coefficients,
    ) -> Result<Status, AdminError> {
        self.install(&self.prepare(plan, coefficients)?)
    }

    /// The first half of [`Self::install_plan`], which the router has no work with.
    pub fn prepare(
        &self,
        plan: &Plan,
        coefficients: Coefficients,
    ) -> Result<PreparedPlan, AdminError> {
        let circuits = Circuits::new(plan, coefficients);
        let assignment = SavedAssignment::of(plan, circuits.as_ref(), &self.status()?.name);
        let assignment = assignment.map_err(|error| AdminError::Refused(error.to_string()))?;
        self.line(&Command::Install(assignment.into())).map(PreparedPlan)
    }

    /// The second half.
    pub fn install(&self, plan: &PreparedPlan) -> Result<Status, AdminError> {
        self.say(&plan.0, LONG, status)
    }

    /// The objects that the router's clients ask for, the most wanted first.
    pub fn demand(&self) -> Result<Vec<Wanted>, AdminError> {
        self.ask(&Command::Demand, SHORT, |answer| {
            if let Answer::Demand(wanted) = answer { Some(wanted) } else { None }
        })
    }

    /// Replaces the pins under these prefixes with the first so many chunks of each object.
    pub fn pin(
        &self,
        prefixes: &[cairn_wire::NameBuf],
        objects: Vec<(String, u32)>,
    ) -> Result<Status, AdminError> {
        self.ask(
            &Command::Pin(Vec::from_iter(prefixes.iter().map(ToString::to_string)), objects),
            LONG,
            status,
        )
    }

    /// The objects that [`Self::pin`] has pinned, each with its chunks.
    pub fn pins(&self) -> Result<Vec<(String, u32)>, AdminError> {
        self.ask(&Command::Pins, LONG, |answer| {
            if let Answer::Pins(pins) = answer { Some(pins) } else { None }
        })
    }

    /// What the store has under a prefix. The workers forward meanwhile.
    pub fn contents(&self, query: ContentsQuery) -> Result<Contents, AdminError> {
        self.ask(&Command::Contents(query), LISTING, |answer| {
            if let Answer::Contents(contents) = answer { Some(contents) } else { None }
        })
    }

    /// The traffic of each face, and of each prefix that is `depth` components longer than `prefix`.
    pub fn usage(&self, prefix: cairn_wire::NameBuf, depth: usize) -> Result<Usage, AdminError> {
        self.ask(&Command::Usage(Uri(prefix), depth), SHORT, |answer| {
            if let Answer::Usage(usage) = answer { Some(usage) } else { None }
        })
    }

    /// The routers and links in the router's link state. See [`Network::inquire`].
    pub fn network(&self) -> Result<Network, AdminError> {
        self.ask(&Command::Network, SHORT, |answer| {
            if let Answer::Network(network) = answer { Some(network) } else { None }
        })
    }

    /// The routes and the strategies.
    pub fn routes(&self) -> Result<Routes, AdminError> {
        self.ask(&Command::Routes, LONG, |answer| {
            if let Answer::Routes(routes) = answer { Some(routes) } else { None }
        })
    }

    /// Carries out one of NFD's commands, and returns what is then in force.
    pub fn manage(&self, verb: Verb, parameters: Parameters) -> Result<Parameters, AdminError> {
        let managed =
            |answer| if let Answer::Managed(response) = answer { Some(*response) } else { None };
        match self.ask(&Command::Manage(verb, parameters.into()), LONG, managed)? {
            Response { code: 200, body, .. } => Ok(*body.unwrap_or_default()),
            Response { code: 500.., text, .. } => Err(AdminError::Failed(text)),
            Response { text, .. } => Err(AdminError::Refused(text)),
        }
    }

    /// A stream of a [`cairn_tables::Capture`] and a frame for each packet from now on.
    pub fn dump(&self) -> Result<UnixStream, AdminError> {
        with_socket_path(&self.0, DUMP_SOCKET, UnixStream::connect)
            .map_err(|error| self.explain(error))
    }

    fn explain(&self, error: io::Error) -> AdminError {
        let folder = self.0.clone();
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => AdminError::NotRunning(folder),
            ErrorKind::PermissionDenied => AdminError::Forbidden(folder),
            ErrorKind::WouldBlock => AdminError::Silent(folder, ErrorKind::TimedOut.into()),
            _ => AdminError::Silent(folder, error),
        }
    }

    fn line(&self, command: &Command) -> Result<String, AdminError> {
        Ok(serde_json::to_string(command).map_err(|error| self.explain(error.into()))? + "\n")
    }

    fn ask<T>(
        &self,
        command: &Command,
        patience: Duration,
        pick: fn(Answer) -> Option<T>,
    ) -> Result<T, AdminError> {
        self.say(&self.line(command)?, patience, pick)
    }

    /// Every command can be repeated, so one whose control process died is put to the next.
    fn say<T>(
        &self,
        command: &str,
        patience: Duration,
        pick: fn(Answer) -> Option<T>,
    ) -> Result<T, AdminError> {
        use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        let mut retries = 0..3;
        loop {
            match self.exchange(command, patience) {
                Ok(Answer::Refused(why)) => return Err(AdminError::Refused(why)),
                Ok(Answer::Busy(why)) => return Err(AdminError::Failed(why)),
                Ok(answer) => {
                    return pick(answer).ok_or_else(|| self.explain(ErrorKind::InvalidData.into()));
                }
                Err(error)
                    if [BrokenPipe, ConnectionReset, UnexpectedEof].contains(&error.kind())
                        && retries.next().is_some() => {}
                Err(error) => return Err(self.explain(error)),
            }
        }
    }

    fn exchange(&self, command: &str, patience: Duration) -> io::Result<Answer> {
        let mut stream = with_socket_path(&self.0, SOCKET, UnixStream::connect)?;
        stream.set_read_timeout(Some(patience))?;
        stream.set_write_timeout(Some(patience))?;
        // A router that turns a caller away says why without listening.
        let (written, mut line) = (stream.write_all(command.as_bytes()), String::new());
        if written.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::BrokenPipe) {
            BufReader::new(stream).read_line(&mut line)?;
        }
        line.is_empty().then_some(written).transpose()?;
        Ok(serde_json::from_str(&line)?)
    }
}
