//! How many Interests may be under way, and how long each may take.

use std::time::{Duration, Instant};

const LEAST: f64 = 2.0;
/// As in RFC 6928, where the segments are known to exist.
const FIRST: f64 = 10.0;
const MOST: f64 = 1024.0;
/// CUBIC's constants: what is left after a loss, the curve's scale, and the least growth in a round trip.
const BETA: f64 = 0.7;
const SCALE: f64 = 0.4;
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
pub(crate) const SHORTEST_TIMEOUT: Duration = Duration::from_millis(200);
pub(crate) const LONGEST_TIMEOUT: Duration = Duration::from_secs(4);
/// So many timeouts in a row are taken for loss. A Data is several frames, so a link that loses a
/// tenth loses half of them, and doubling from the first would leave it idle.
const LOSSES: u32 = 6;

/// Slow start and CUBIC (RFC 9438), with the timer of RFC 6298.
#[derive(Debug)]
pub(crate) struct Window {
    size: f64,
    /// When it last shrank, and from what. What left before then tells nothing about the smaller window.
    shrunk: Option<(Instant, f64)>,
    /// The smoothed round trip and its variation.
    round_trip: Option<(Duration, Duration)>,
    /// The timeout until there is one.
    first_timeout: Duration,
    /// The rounds of timeouts since the last sample, and when the last was.
    timeouts: (u32, Option<Instant>),
}

impl Window {
    pub fn new(knows_end: bool, first_timeout: Duration) -> Self {
        let size = if knows_end { FIRST } else { LEAST };
        Self { size, shrunk: None, round_trip: None, first_timeout, timeouts: (0, None) }
    }

    pub fn size(&self) -> usize {
        self.size as usize
    }

    pub fn timeout(&self) -> Duration {
        let (estimate, doublings) = match self.round_trip {
            // On a steady path the variation dwindles, and the first queue would pass for a loss.
            Some((mean, variation)) => {
                (mean + (variation * 4).max(mean / 4), self.timeouts.0.saturating_sub(LOSSES))
            }
            None => (self.first_timeout, self.timeouts.0),
        };
        (estimate.max(SHORTEST_TIMEOUT) * (1 << doublings.min(8))).min(LONGEST_TIMEOUT)
    }

    /// For an Interest that left at `sent`, and has had no answer.
    pub fn back_off(&mut self, sent: Instant, now: Instant) {
        if self.timeouts.1.is_none_or(|last| sent >= last) {
            self.timeouts = (self.timeouts.0.saturating_add(1), Some(now));
        }
    }

    pub fn measure(&mut self, sample: Duration) {
        let next = |(mean, variation): (Duration, Duration)| {
            ((mean * 7 + sample) / 8, (variation * 3 + mean.abs_diff(sample)) / 4)
        };
        self.round_trip = Some(self.round_trip.map_or((sample, sample / 2), next));
        self.timeouts.0 = 0;
    }

    pub fn grow(&mut self, now: Instant) {
        let step = self.shrunk.map_or(1.0, |(at, peak)| {
            let ahead = now.saturating_duration_since(at) + self.round_trip.unwrap_or_default().0;
            let target =
                peak + SCALE * (ahead.as_secs_f64() - (peak * (1.0 - BETA) / SCALE).cbrt()).powi(3);
            let least = if self.size < peak { ALPHA } else { 1.0 };
            (target - self.size).min(self.size / 2.0).max(least) / self.size
        });
        self.size = MOST.min(self.size + step);
    }

    /// For a loss or a mark of an Interest that left at `sent`.
    pub fn shrink(&mut self, sent: Instant, now: Instant) {
        if self.shrunk.is_none_or(|shrunk| sent > shrunk.0) {
            (self.size, self.shrunk) = (LEAST.max(self.size * BETA), Some((now, self.size)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn the_timeout_doubles_once_for_a_burst_and_with_a_sample_only_after_many() {
        let (mut window, start) = (Window::new(true, SECOND), Instant::now());
        let mut rounds = (0..).map(|it| start + SECOND * it);
        let mut fail = |window: &mut Window| {
            let sent = rounds.next().unwrap();
            (0..10).for_each(|_| window.back_off(sent, sent + SECOND));
            window.timeout().as_millis()
        };
        assert_eq!([(); 3].map(|()| fail(&mut window)), [2000, 4000, 4000]);
        window.measure(SECOND / 10);
        assert_eq!([(); 8].map(|()| fail(&mut window)), [300, 300, 300, 300, 300, 300, 600, 1200]);
    }

    #[test]
    fn it_doubles_shrinks_once_for_a_burst_of_losses_and_is_back_at_cubics_time() {
        let (mut window, sent) = (Window::new(false, SECOND), Instant::now());
        let round = |window: &mut Window, now| {
            (0..window.size()).for_each(|_| window.grow(now));
            window.size()
        };
        assert_eq!([(); 8].map(|()| round(&mut window, sent)), [4, 8, 16, 32, 64, 128, 256, 512]);
        (0..5).for_each(|_| window.shrink(sent, sent + SECOND / 1000));
        assert_eq!(window.size(), 358);
        // The RFC's K is the cube root of 512 × 0.3 / 0.4, which is 7.27 s.
        let sizes = Vec::from_iter((1..=36).map(|it| round(&mut window, sent + SECOND / 5 * it)));
        assert!(sizes[9] < 460 && sizes[35].abs_diff(512) < 8, "{sizes:?}");
    }
}
