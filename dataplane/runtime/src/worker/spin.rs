use std::time::Duration;

use cairn_engine::Time;

const LONGEST: Duration = Duration::from_micros(64);
const SHORTEST: Duration = Duration::from_micros(4);

/// How long an idle worker looks for packets before it sleeps.
///
/// Spinning pays while packets come close together, and otherwise takes the core from whoever
/// shares it. So the patience doubles after a gap that a longer spin would have bridged, and
/// halves after any other.
#[derive(Debug, Default)]
pub(super) struct Spin {
    patience: Duration,
    idle_since: Option<Time>,
}

impl Spin {
    /// Whether to take another burst without sleeping first.
    #[inline]
    pub fn goes_on(&mut self, busy: bool, now: Time) -> bool {
        if !busy {
            return now - *self.idle_since.get_or_insert(now) < self.patience;
        }
        match self.idle_since.take().map(|since| now - since) {
            Some(gap) if gap > LONGEST => self.patience /= 2,
            Some(gap) if gap > self.patience => {
                self.patience = (self.patience * 2).clamp(SHORTEST, LONGEST);
            }
            _ => {}
        }
        true
    }
}
