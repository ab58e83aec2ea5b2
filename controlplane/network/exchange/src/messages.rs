//! The content of topics.

use cairn_model::EmbeddingConfig;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

/// Every message starts with this byte. One with another is passed over.
const FORMAT: u8 = 1;

/// A message as it travels: the number of the format, and then Postcard.
pub fn encode(message: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(message, vec![FORMAT]).unwrap_or_default()
}

/// The inverse of [`encode`]. Bytes left over are for later releases' fields.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes.strip_prefix(&[FORMAT])?).ok()
}

/// For `deserialize_with` on a message's last fields, which an earlier release does not send.
pub fn added_later<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    input: D,
) -> Result<T, D::Error> {
    let is_text = input.is_human_readable();
    T::deserialize(input).or_else(|error| if is_text { Err(error) } else { Ok(T::default()) })
}

/// What one router's clients want of one object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wanted {
    /// As an NDN URI.
    pub object: String,
    /// The aged count of Interests, over `chunks`.
    pub requests: f64,
    /// One more than the highest segment that was answered, or 0 if its names have none.
    pub chunks: u32,
}

/// How far a router is with what the controller has published.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The versions that it has of [`crate::Topic::Origins`], `Paths` and `Assignment`.
    pub versions: [u64; 3],
    /// The chunks of its assignment that it has yet to fetch.
    pub missing: u64,
    /// It could not put the last assignment into force.
    pub has_refused: bool,
}

/// All that a controller needs of a router to plan, so that it keeps nothing itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// See [`Progress`].
    pub progress: Progress,
    /// The most wanted first.
    pub wanted: Vec<Wanted>,
    /// The objects that its assignment pins, each with its number of chunks.
    pub held: Vec<(String, u32)>,
}

/// What follows a [`Report`] in the same message, as an `Option`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Store {
    /// The room of the router's caching strategy while nothing is pinned.
    pub ordinary_chunks: u32,
    /// Of the counts in the report.
    pub half_life_ms: u64,
    /// Until when they have aged, by the clock of [`Load::clock_ms`].
    pub clock_ms: u64,
}

/// What a router has counted since its data plane started. Two of them give rates.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Load {
    /// When, by a clock of the router's that is never set.
    pub clock_ms: u64,
    /// For each face to a peer: the peer's name, and the bytes sent and received.
    pub links: Vec<(String, [u64; 2])>,
    /// The Interests that its store has answered.
    pub hits: u64,
    /// Those that it could not.
    pub misses: u64,
    /// The packets in its store.
    pub stored: u64,
    /// The chunks of its assignment.
    pub planned: u64,
    /// See [`Progress`].
    pub progress: Progress,
}

/// The least-cost way from one router to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PathTo {
    /// Where it ends.
    pub to: String,
    /// The next router on it.
    pub neighbour: String,
    /// Of all its links.
    pub cost: f64,
}

/// The controller's routes for one router.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Paths {
    /// To every other router.
    pub ways: Vec<PathTo>,
    /// How often the controller plans, if more than once.
    pub period_ms: Option<u64>,
    /// How the map is to be embedded.
    #[serde(default)]
    pub embedding: EmbeddingConfig,
}
