use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use cairn_plan::Share;

use super::{Answer, Command, Status, with_socket_path};
use crate::placement::SavedShare;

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
}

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
        self.ask(&Command::Status, Duration::from_secs(10))
    }

    /// Replaces the plan in force with the share of `router`, and saves it.
    pub fn install(&self, router: &str, share: Share) -> Result<Status, AdminError> {
        self.ask(&Command::Install(SavedShare::new(router, share)), Duration::from_secs(120))
    }

    /// Every command can be repeated, so one whose control process died is put to the next.
    fn ask(&self, command: &Command, patience: Duration) -> Result<Status, AdminError> {
        let mut retries = 0..3;
        loop {
            let error = match self.exchange(command, patience) {
                Ok(answer) => return answer.map_err(AdminError::Refused),
                Err(error) => error,
            };
            let folder = self.0.clone();
            return Err(match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                    AdminError::NotRunning(folder)
                }
                ErrorKind::PermissionDenied => AdminError::Forbidden(folder),
                ErrorKind::WouldBlock => AdminError::Silent(folder, ErrorKind::TimedOut.into()),
                _ if retries.next().is_some() => continue,
                _ => AdminError::Silent(folder, error),
            });
        }
    }

    fn exchange(&self, command: &Command, patience: Duration) -> io::Result<Answer> {
        let mut stream = with_socket_path(&self.0, UnixStream::connect)?;
        stream.set_read_timeout(Some(patience))?;
        stream.set_write_timeout(Some(patience))?;
        let mut line = serde_json::to_string(command)? + "\n";
        stream.write_all(line.as_bytes())?;
        line.clear();
        BufReader::new(stream).read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }
}
