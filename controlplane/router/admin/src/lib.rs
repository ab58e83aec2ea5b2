//! How commands talk to a running router: one line of JSON each way, on a socket in its `run_dir`.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod assignment;
mod client;
#[doc(hidden)]
pub mod codec;
#[doc(hidden)]
pub mod exposition;
mod metrics;
mod network;
mod rates;
mod status;
mod usage;
mod verbs;

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use cairn_coding::Coefficients;
pub use cairn_exchange::{Fault, Savings, Severity, Wanted};
pub use cairn_tables::{Contents, ContentsQuery, Stored};
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use self::assignment::SavedAssignment;
pub use self::client::{AdminError, Client, PreparedPlan};
pub use self::codec::{Parameters, Response, Uri};
pub use self::network::{LinkState, Network, RouterState, State};
pub use self::rates::{FaceRates, Flow, Hot, Rates};
pub use self::status::{
    ControlStatus, DiskStatus, FaceStatus, GreedyStatus, Overflows, PlanStatus, RouteStatus,
    Routes, SavingsStatus, Status, StoreStatus, SupervisorStatus, TableStatus, WorkerStatus,
};
pub use self::usage::{FaceUsage, PrefixUsage, Usage};
pub use self::verbs::Verb;

/// The name in `run_dir` of the socket for commands.
pub const SOCKET: &str = "control.sock";
/// The name there of the socket that sends a [`cairn_tables::Capture`] of every packet.
pub const DUMP_SOCKET: &str = "dump.sock";

/// Calls `action` with a path to a socket that is short enough for an address, however long
/// that of `run_dir` is.
pub fn with_socket_path<T>(
    run_dir: &Path,
    socket: &str,
    action: impl Fn(PathBuf) -> io::Result<T>,
) -> io::Result<T> {
    match action(run_dir.join(socket)) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
            let folder = File::open(run_dir)?;
            action(format!("/proc/self/fd/{}/{socket}", folder.as_raw_fd()).into())
        }
        result => result,
    }
}

/// A clock that all processes share, and that nobody sets.
#[doc(hidden)]
pub fn uptime() -> Duration {
    clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default()
}

/// Each is answered once the workers see its effect.
#[derive(Debug, Serialize, Deserialize)]
#[doc(hidden)]
pub enum Command {
    Status,
    Reload,
    /// Unless one has begun since this many nanoseconds of [`uptime`].
    Restart(u64),
    Install(Box<SavedAssignment>),
    Demand,
    Routes,
    Manage(Verb, Box<Parameters>),
    Pin(Vec<String>, Vec<(String, u32)>),
    Pins,
    Network,
    /// Under a prefix, by so many more components.
    Usage(Uri, usize),
    Contents(ContentsQuery),
}

#[derive(Debug, Serialize, Deserialize)]
#[doc(hidden)]
pub enum Answer {
    Status(Box<Status>),
    Demand(Vec<Wanted>),
    Routes(Routes),
    Managed(Box<Response>),
    Refused(String),
    /// The command is not at fault.
    Busy(String),
    Pins(Vec<(String, u32)>),
    Network(Network),
    Usage(Usage),
    Contents(Contents),
    /// Within the control process: the data plane writes the answer here.
    #[serde(skip)]
    Follows(std::os::unix::net::UnixStream),
}
