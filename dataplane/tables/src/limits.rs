//! How many faces a router has room for.

use std::time::Duration;

use ipnet::IpNet;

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
