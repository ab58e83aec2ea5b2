//! What a face does to its frames so that a fast link behaves like a slow one.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::Remote;

/// Which frames the queue in front of a slow link drops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Discipline {
    /// Those that find it full.
    #[default]
    #[serde(alias = "droptail", alias = "drop_tail")]
    DropTail,
    /// Also some by chance, the more the longer it has lately been.
    #[serde(alias = "RED")]
    Red,
}

impl std::fmt::Display for Discipline {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// The properties of a face's outgoing direction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shaping {
    /// From a frame's last bit leaving until it arrives.
    pub delay_ms: f64,
    /// The fraction of frames that never arrive.
    pub loss: f64,
    /// Counts NDNLPv2 frames, without the headers of Ethernet, IP or UDP.
    pub bandwidth_mbps: Option<f64>,
    /// How the queue in front of that bandwidth drops.
    pub queue: Discipline,
    /// The longest wait in that queue.
    pub queue_ms: f64,
    /// The face is down in both directions, as if its cable were pulled.
    pub cut: bool,
}

/// JSON has no NaN, and a config's is out of range.
impl Eq for Shaping {}

impl Default for Shaping {
    fn default() -> Self {
        let (delay_ms, loss, bandwidth_mbps, queue, cut) = Default::default();
        Self { delay_ms, loss, bandwidth_mbps, queue, queue_ms: 100.0, cut }
    }
}

impl Shaping {
    /// What `delay_ms` and `queue_ms` may be.
    pub const MILLISECONDS: RangeInclusive<f64> = 0.0..=60_000.0;
    /// What `loss` may be.
    pub const LOSSES: RangeInclusive<f64> = 0.0..=1.0;
    /// What `bandwidth_mbps` may be.
    pub const BANDWIDTHS: RangeInclusive<f64> = 0.001..=1e9;

    /// Says which value is out of range, if one is.
    pub fn check(&self) -> Result<(), String> {
        let values = [
            ("the delay", Some(self.delay_ms), Self::MILLISECONDS, " ms"),
            ("the loss", Some(self.loss), Self::LOSSES, ""),
            ("the bandwidth", self.bandwidth_mbps, Self::BANDWIDTHS, " Mbit/s"),
            ("the queue", Some(self.queue_ms), Self::MILLISECONDS, " ms"),
        ];
        match values
            .into_iter()
            .find(|(_, value, range, _)| value.is_some_and(|it| !range.contains(&it)))
        {
            Some((what, _, range, unit)) => Err(format!(
                "{what} is out of range; use {} to {}{unit}",
                range.start(),
                range.end()
            )),
            None => Ok(()),
        }
    }

    /// Whether a face to `remote` can have it. A stream has no frames to lose or to reorder.
    pub fn suits(&self, remote: &Remote) -> bool {
        matches!(remote, Remote::Ethernet { .. } | Remote::Udp(_)) || *self == Self::default()
    }

    /// Whether it changes what becomes of a frame that is sent.
    pub fn is_felt(&self) -> bool {
        self.delay_ms > 0.0 || self.loss > 0.0 || self.bandwidth_mbps.is_some()
    }
}
