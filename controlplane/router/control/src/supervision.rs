//! What the supervisor and its control process tell each other. Each control process has a link of
//! its own, so no message outlives it.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::OwnedFd;

use cairn_config::Revision;
use cairn_tables::link::Channel;
use cairn_tables::memory_file;
use serde::{Deserialize, Serialize};

use cairn_admin::SupervisorStatus;

pub use crate::compat::*;

/// The supervisor's end.
pub type SupervisorEnd = Channel<Notice, ControlRequest>;

/// From the supervisor.
#[derive(Debug, Serialize, Deserialize)]
pub enum Notice {
    /// Put the revision in the file that comes with this into force, and send a verdict.
    Try,
    /// Sent whenever any of it changes.
    State {
        /// For reports.
        status: SupervisorStatus,
        /// The last [`ControlRequest::Reload`] whose outcome it shows.
        answered: u64,
    },
}

/// From the control process.
#[derive(Debug, Serialize, Deserialize)]
pub enum ControlRequest {
    /// Read the config again. They are numbered from 1.
    Reload(u64),
    /// The revision is in force, or none of it is.
    Verdict(Result<(), String>),
}

/// All that the control process may send.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize)]
pub enum ControlMessage {
    /// A [`Notice::State`] follows if it is refused.
    Restart,
    #[serde(untagged)]
    Request(ControlRequest),
}

/// The file for [`Notice::Try`].
pub fn pack(revision: &Revision) -> io::Result<OwnedFd> {
    let mut file = memory_file("cairn-revision")?;
    file.write_all(&serde_json::to_vec(revision)?)?;
    file.rewind()?;
    Ok(file.into())
}

pub(crate) fn unpack(file: Option<OwnedFd>) -> io::Result<Revision> {
    let (file, mut bytes) = (file.ok_or(io::Error::other("descriptors are short"))?, Vec::new());
    File::from(file).read_to_end(&mut bytes)?;
    Ok(serde_json::from_slice(&bytes)?)
}
