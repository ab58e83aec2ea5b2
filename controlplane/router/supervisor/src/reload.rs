//! Reading the config again.
//!
//! The supervisor takes a new config for its own, and so for later children, only once the control
//! process has put it into force. If a child is replaced in between, it all starts over.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use cairn_admin::SupervisorStatus;
use cairn_config::{Config, Lookups};
use cairn_control::supervision::{ControlRequest, Notice, SupervisorEnd, pack};
use cairn_input::InputError;

use crate::Role;
use crate::router::Router;

#[derive(Default)]
pub(crate) struct Reloader {
    /// To the control process, while there is one.
    link: Option<SupervisorEnd>,
    pub status: SupervisorStatus,
    pub is_due: bool,
    /// The control process's last request, and the last that has had its outcome.
    asked: u64,
    answered: u64,
    /// What the control process is trying, and the last request before it was read.
    trial: Option<(Config, u64)>,
}

impl Reloader {
    pub fn link(&self) -> Option<BorrowedFd<'_>> {
        self.link.as_ref().map(AsFd::as_fd)
    }

    /// For a child, which must not hold the link.
    pub fn into_status(self) -> SupervisorStatus {
        self.status
    }

    pub fn connect(&mut self, link: SupervisorEnd) {
        self.link = Some(link);
    }

    pub fn on_end(&mut self, role: Role) {
        self.is_due |= self.trial.is_some();
        if role == Role::Control {
            (self.link, self.trial, self.asked, self.answered) = (None, None, 0, 0);
            self.status.control_restarts += 1;
        } else {
            self.status.dataplane_restarts += 1;
            self.tell();
        }
    }

    fn tell(&self) {
        let state = Notice::State { status: self.status.clone(), answered: self.answered };
        self.link.iter().for_each(|link| _ = link.send(&state, &[]));
    }

    /// Hears the control process, and starts a reload if one is due.
    pub fn drive(&mut self, router: &mut Router) {
        while let Some(message) = self.link.as_ref().map(SupervisorEnd::receive) {
            match message {
                Ok((ControlRequest::Reload(number), _)) => {
                    (self.asked, self.is_due) = (number, true)
                }
                Ok((ControlRequest::Verdict(verdict), _)) => {
                    let Some((config, asked)) = self.trial.take() else { continue };
                    let path = config.path().unwrap_or("".as_ref());
                    let verdict =
                        verdict.map_err(|why| InputError::new(path, None, why).to_string());
                    self.conclude(verdict.map(|()| router.adopt(config)), asked);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // It is ending.
                Err(_) => self.link = None,
            }
        }
        if let Some(link) = self.link.as_ref().filter(|_| self.is_due && self.trial.is_none()) {
            self.is_due = false;
            match propose(router.config(), link) {
                Ok(config) => self.trial = Some((config, self.asked)),
                Err(why) => self.conclude(Err(why.to_string()), self.asked),
            }
        }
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

fn propose(old: &Config, link: &SupervisorEnd) -> Result<Config, Box<dyn std::error::Error>> {
    let path = old.path().ok_or("this router has no config file; restart it with one")?;
    // A pipe would read as an empty config, or hold the supervisor for ever.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        Err(InputError::new(path, None, "only a file can be read again; restart with one"))?;
    }
    // So would a resolver. The control process looks up the hosts of faces.
    let new = Config::read_with(Some(path), Lookups::AsIn(old))?;
    let revision = old.revision(&new)?;
    new.warnings().for_each(|warning| tracing::warn!("{warning}"));
    let (file, config) = (pack(&revision)?, old.revised(revision)?);
    link.send(&Notice::Try, &[file])?;
    Ok(config)
}
