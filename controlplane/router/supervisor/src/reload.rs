//! Reading the config again.
//!
//! The supervisor takes a new config for its own, and so for later children, only once the control
//! process has put it into force. If a child is replaced in between, it all starts over.
//!
//! A [`Helper`] reads the file, which may be large, or on a disk that hangs.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

use cairn_admin::SupervisorStatus;
use cairn_config::{Config, Lookups, Revision};
use cairn_control::supervision::{ControlMessage, ControlRequest, Notice, SupervisorEnd, pack};
use cairn_input::InputError;

use crate::Role;
use crate::helper::Helper;
use crate::router::Router;

/// What the helper has read: the file's text, what changes, and the warnings.
type Proposal = (String, Revision, Vec<String>);

#[derive(Default)]
pub(crate) struct Reloader {
    /// To the control process, while there is one.
    link: Option<SupervisorEnd>,
    pub status: SupervisorStatus,
    pub is_due: bool,
    /// The control process passes on that wish too.
    pub is_restart_due: bool,
    /// When the restart that is under way began. Callers are not told before it has ended.
    pub restart_began: Option<u64>,
    /// The control process's last request, and the last that has had its outcome.
    asked: u64,
    answered: u64,
    /// What is being read, and what the control process is trying. Each with the last request before
    /// it was read.
    reading: Option<(Helper, u64)>,
    trial: Option<(String, Revision, u64)>,
}

impl Reloader {
    pub fn new(status: SupervisorStatus) -> Self {
        Self { status, ..Self::default() }
    }

    pub fn link(&self) -> Option<BorrowedFd<'_>> {
        self.link.as_ref().map(AsFd::as_fd)
    }

    /// For a child, which must not hold the link.
    pub fn into_status(self) -> SupervisorStatus {
        self.reading.into_iter().for_each(|(helper, _)| helper.disown());
        self.status
    }

    /// For the supervisor after a restart.
    pub fn into_next_status(mut self) -> SupervisorStatus {
        self.status.restart_began_ns = self.restart_began.unwrap_or(self.status.restart_began_ns);
        self.status.log_lines_dropped += cairn_control::log::dropped();
        self.status
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.reading.as_ref().map(|(helper, _)| helper.deadline)
    }

    pub fn connect(&mut self, link: SupervisorEnd) {
        self.link = Some(link);
    }

    pub fn on_end(&mut self, role: Role) {
        self.is_due |= self.trial.is_some();
        if role == Role::Control {
            self.is_due |= self.reading.take().is_some();
            (self.link, self.trial, self.asked, self.answered) = (None, None, 0, 0);
            self.status.control_restarts += 1;
        } else {
            self.status.dataplane_restarts += 1;
            self.tell();
        }
    }

    pub fn tell(&self) {
        let state = Notice::State { status: self.status.clone(), answered: self.answered };
        self.link.iter().for_each(|link| _ = link.send(&state, &[]));
    }

    /// Hears the control process, and starts a reload if one is due.
    pub fn drive(&mut self, router: &mut Router) {
        while let Some(message) = self.link.as_ref().map(SupervisorEnd::receive_any) {
            match message.map(|(message, _)| message) {
                Ok(ControlMessage::Restart) => self.is_restart_due = true,
                Ok(ControlMessage::Request(ControlRequest::Reload(number))) => {
                    (self.asked, self.is_due) = (number, true)
                }
                Ok(ControlMessage::Request(ControlRequest::Verdict(verdict))) => {
                    let Some((text, revision, asked)) = self.trial.take() else { continue };
                    let path = router.config().path().unwrap_or("".as_ref());
                    let verdict =
                        verdict.map_err(|why| InputError::new(path, None, why).to_string());
                    self.conclude(verdict.and_then(|()| router.adopt(text, revision)), asked);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // It is ending.
                Err(_) => self.link = None,
            }
        }
        if let Some((outcome, asked)) =
            self.reading.as_mut().and_then(|(it, asked)| Some((it.outcome()?, *asked)))
        {
            self.reading = None;
            match outcome.and_then(|output| self.offer(&output).map_err(|why| why.to_string())) {
                Ok((text, revision)) => self.trial = Some((text, revision, asked)),
                Err(why) => self.conclude(Err(why), asked),
            }
        }
        if self.is_due && self.link.is_some() && self.trial.is_none() && self.reading.is_none() {
            self.is_due = false;
            let read = || {
                serde_json::to_vec(&propose(router.config()).map_err(|why| why.to_string())?)
                    .map_err(|why| why.to_string())
            };
            match Helper::fork("reading the config", read) {
                Ok(helper) => self.reading = Some((helper, self.asked)),
                Err(why) => {
                    self.conclude(Err(format!("cannot read the config: {why}")), self.asked)
                }
            }
        }
    }

    /// Has the control process try what the helper has read.
    fn offer(&self, output: &[u8]) -> io::Result<(String, Revision)> {
        let (text, revision, warnings): Proposal = serde_json::from_slice(output)?;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.link
            .as_ref()
            .ok_or(io::ErrorKind::NotConnected)?
            .send(&Notice::Try, &[pack(&revision)?])?;
        Ok((text, revision))
    }

    fn conclude(&mut self, verdict: Result<(), String>, asked: u64) {
        match &verdict {
            Ok(()) => tracing::info!("the config is reloaded"),
            Err(error) => tracing::error!(error, "the config is refused, and the old one stays"),
        }
        self.status.reloads += u64::from(verdict.is_ok());
        self.status.reloads_refused += u64::from(verdict.is_err());
        (self.status.config_error, self.answered) = (verdict.err(), asked);
        self.tell();
    }
}

/// A pipe would read as an empty config, or never end.
pub(crate) fn check_readable_again(config: &Config) -> Result<(), InputError> {
    match config.path().filter(|path| path.metadata().is_ok_and(|found| !found.is_file())) {
        Some(path) => Err(InputError::new(
            path,
            None,
            "only a file can be read again; start the router with one",
        )),
        None => Ok(()),
    }
}

fn propose(old: &Config) -> Result<Proposal, Box<dyn std::error::Error>> {
    let path = old.path().ok_or("this router has no config file; start it with one")?;
    check_readable_again(old)?;
    // The control process looks up the hosts of faces.
    let new = Config::read_with(Some(path), Lookups::AsIn(old))?;
    Ok((new.text().into(), old.revision(&new)?, new.warnings().map(|it| it.to_string()).collect()))
}
