//! For how long a consumer's retransmissions are held back.

use std::time::Duration;

use cairn_tables::Strategy;

/// A strategy's rule. Those with a [`Backoff`] take the `retx-suppression` parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suppression {
    /// For this long after any upstream was asked.
    Fixed(Duration),
    /// The PIT entry has one pause, which backs off.
    PerEntry,
    /// Each upstream has such a pause, so one that has not been asked is asked at once.
    PerUpstream,
}

/// A pause that grows with each retransmission that is sent.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Backoff {
    pub initial_ms: u32,
    pub max_ms: u32,
    pub multiplier: f32,
}

impl Backoff {
    /// NFD's.
    pub const DEFAULT: Self = Self { initial_ms: 10, max_ms: 250, multiplier: 2.0 };

    /// The last three of [`Strategy::words`].
    pub fn words(self) -> [u32; 3] {
        match self == Self::DEFAULT {
            true => [0; 3],
            false => [self.initial_ms, self.max_ms, self.multiplier.to_bits()],
        }
    }

    /// Each step is rounded down to whole milliseconds, as in NFD. So 10 ms times 1.05 never grows.
    pub(crate) fn pause(self, retransmissions: u8) -> Duration {
        let mut ms = self.initial_ms;
        for _ in 0..retransmissions {
            let longer = ((ms as f32 * self.multiplier) as u32).min(self.max_ms);
            if longer <= ms {
                break;
            }
            ms = longer;
        }
        Duration::from_millis(ms.into())
    }
}

impl From<Strategy> for Backoff {
    fn from(strategy: Strategy) -> Self {
        match strategy.words() {
            [.., 0, _, _] => Self::DEFAULT,
            [.., initial_ms, max_ms, bits] => {
                Self { initial_ms, max_ms, multiplier: f32::from_bits(bits) }
            }
        }
    }
}
