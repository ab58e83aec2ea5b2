//! What a content store has under a prefix.

use serde::{Deserialize, Serialize};

/// What to list.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ContentsQuery {
    /// As a URI.
    pub prefix: String,
    /// With one, there is a row for each prefix of so many more components, and not for each object.
    pub depth: Option<usize>,
    /// The most rows.
    pub limit: usize,
}

/// One version of an object, or all under a prefix.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stored {
    /// As a URI.
    pub name: String,
    /// In memory or on the disk. One that is in both counts once.
    pub packets: u64,
    /// Of those packets.
    pub bytes: u64,
    /// Those of them that no eviction takes.
    pub pinned: u64,
    /// Those of them that only the disk has.
    pub on_disk: u64,
    /// Those of them that are segments of this very object.
    pub segments: u64,
    /// How many segments the whole object has, if a stored one says so in its FinalBlockId.
    pub total_segments: Option<u64>,
}

/// What `cairn cache ls --json` prints. Packets come and go while it is made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contents {
    /// The first rows in canonical order.
    pub objects: Vec<Stored>,
    /// Whether there are more.
    pub truncated: bool,
    /// All under the prefix, listed or not.
    pub total: Stored,
}
