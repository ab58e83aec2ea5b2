//! Who uses a router.

use cairn_tables::Counts;
use serde::{Deserialize, Serialize};

/// The Data of content that a router has sent to clients and peers under a prefix.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PrefixUsage {
    /// As a URI. What is under a longer prefix in the same list is not included.
    pub prefix: String,
    /// Data packets.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Those of the bytes that came from the store.
    pub hit_bytes: u64,
    /// Whether some of it came so fast that only a sample of the packets was looked at.
    pub estimated: bool,
}

/// One face, or all that one user's program has had and closed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaceUsage {
    /// `None` for faces that have ended.
    pub id: Option<u64>,
    /// From the config, or else its URI. Empty for faces that have ended.
    pub name: String,
    /// As in [`crate::FaceStatus`].
    pub user: Option<u32>,
    /// Likewise.
    pub pid: Option<u32>,
    /// Likewise.
    pub program: Option<String>,
    /// How many faces it stands for.
    pub faces: u64,
    /// What has come in, without routers' own traffic.
    pub received: Counts,
    /// What has gone out, likewise.
    pub sent: Counts,
}

/// What `cairn usage --json` prints. Both lists have the most bytes first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// Since the control process started. An open face has its own, since it began.
    pub seconds: f64,
    /// By prefix.
    pub prefixes: Vec<PrefixUsage>,
    /// By face, whatever the names.
    pub faces: Vec<FaceUsage>,
}
