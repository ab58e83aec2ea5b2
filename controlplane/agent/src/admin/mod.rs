//! How commands talk to a running router: one line of JSON each way, on a socket in its `run_dir`.

mod client;
mod server;
mod status;

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub use self::client::{AdminError, Client};
pub(crate) use self::server::{Caller, Server};
pub use self::status::{FaceStatus, PlanStatus, Status, StoreStatus, WorkerStatus};
use crate::placement::SavedShare;

/// The socket's name in `run_dir`.
pub const SOCKET: &str = "control.sock";

/// Calls `action` with a path to the socket that is short enough for an address, however long
/// that of `run_dir` is.
pub fn with_socket_path<T>(
    run_dir: &Path,
    action: impl Fn(PathBuf) -> io::Result<T>,
) -> io::Result<T> {
    match action(run_dir.join(SOCKET)) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
            let folder = File::open(run_dir)?;
            action(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into())
        }
        result => result,
    }
}

/// Each is answered with the [`Status`] once the workers see its effect, or with a refusal.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Command {
    Status,
    Install(SavedShare),
}

pub(crate) type Answer = Result<Status, String>;
