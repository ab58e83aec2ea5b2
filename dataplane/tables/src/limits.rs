//! How many faces a router has room for, and how many descriptors.

use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use ipnet::IpNet;
use rustix::process::{Resource, getrlimit};

use crate::FaceId;

/// Who may have a face by coming to a listener.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FaceLimits {
    /// The subnets that peers may come from. `None` allows all.
    pub allow: Option<Vec<IpNet>>,
    /// The most faces that peers may have made.
    pub max_faces: usize,
    /// A datagram face that a peer has made ends after this much silence.
    pub idle_timeout: Duration,
}

impl Default for FaceLimits {
    fn default() -> Self {
        Self { allow: None, max_faces: 1024, idle_timeout: Duration::from_secs(600) }
    }
}

impl FaceLimits {
    /// The most that `max_faces` may be, and the most faces in a config.
    pub const MAX_FACES: usize = 30_000;
    /// The faces for this host's own use, which no flood of peers can take.
    #[doc(hidden)]
    pub const LOCAL_FACES: usize = 4096;

    /// How many faces a router with `configured` ones can have.
    pub fn slots(&self, configured: usize) -> usize {
        (1 + configured + self.max_faces + Self::LOCAL_FACES).min(FaceId::SLOTS)
    }
}

/// How a process shares out its descriptors.
#[derive(Clone, Copy, Debug)]
pub struct Descriptors {
    /// How many it may have.
    pub limit: usize,
}

impl Descriptors {
    /// Those that no connection gets, so that tables can always be published.
    pub const RESERVE: usize = 24;

    /// The limit may be changed from outside at any time.
    pub fn now() -> Self {
        Self { limit: getrlimit(Resource::Nofile).current.map_or(usize::MAX, |it| it as usize) }
    }

    /// The most files of packets that a disk tier keeps.
    pub fn disk_files(self) -> usize {
        (self.limit / 4).clamp(8, 256)
    }

    /// Those that are left for connections, and for whatever a process opens as it starts.
    pub fn for_connections(self, has_disk: bool) -> usize {
        self.limit.saturating_sub(Self::RESERVE + if has_disk { self.disk_files() + 8 } else { 0 })
    }

    /// Whether a new connection may keep its descriptor. Linux hands out the lowest that is free,
    /// so keeping connections below a number keeps those above it for all else.
    pub fn can_spare(connection: impl AsFd, has_disk: bool) -> bool {
        (connection.as_fd().as_raw_fd() as usize) < Self::now().for_connections(has_disk)
    }
}
