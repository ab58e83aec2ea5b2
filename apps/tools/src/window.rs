//! How many Interests may be under way, and how long each may take.

use std::time::{Duration, Instant};

const LEAST: f64 = 2.0;
const MOST: f64 = 1024.0;
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(200);
pub(crate) const LONGEST_TIMEOUT: Duration = Duration::from_secs(4);

/// Slow start, additive increase and multiplicative decrease, with the timer of RFC 6298.
#[derive(Debug)]
pub(crate) struct Window {
    size: f64,
    threshold: f64,
    /// What left before this tells nothing about the smaller window.
    shrunk: Option<Instant>,
    /// The smoothed round trip and its variation.
    round_trip: Option<(Duration, Duration)>,
}

impl Window {
    pub fn new() -> Self {
        Self { size: LEAST, threshold: MOST, shrunk: None, round_trip: None }
    }

    pub fn size(&self) -> usize {
        self.size as usize
    }

    /// For an Interest that has failed this often.
    pub fn timeout(&self, failures: u32) -> Duration {
        let estimate = self
            .round_trip
            .map_or(Duration::from_secs(1), |(mean, variation)| mean + variation * 4);
        (estimate.max(SHORTEST_TIMEOUT) * (1 << failures.min(8))).min(LONGEST_TIMEOUT)
    }

    pub fn measure(&mut self, sample: Duration) {
        let next = |(mean, variation): (Duration, Duration)| {
            ((mean * 7 + sample) / 8, (variation * 3 + mean.abs_diff(sample)) / 4)
        };
        self.round_trip = Some(self.round_trip.map_or((sample, sample / 2), next));
    }

    pub fn grow(&mut self) {
        self.size =
            MOST.min(self.size + if self.size < self.threshold { 1.0 } else { self.size.recip() });
    }

    /// For a loss or a mark of an Interest that left at `sent`.
    pub fn shrink(&mut self, sent: Instant, now: Instant) {
        if self.shrunk.is_none_or(|shrunk| sent > shrunk) {
            self.size = LEAST.max(self.size / 2.0);
            (self.threshold, self.shrunk) = (self.size, Some(now));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_doubles_halves_once_for_a_burst_of_losses_and_then_grows_by_one() {
        let (mut window, sent) = (Window::new(), Instant::now());
        let round = |window: &mut Window| {
            (0..window.size()).for_each(|_| window.grow());
            window.size()
        };
        assert_eq!([(); 4].map(|()| round(&mut window)), [4, 8, 16, 32]);
        (0..5).for_each(|_| window.shrink(sent, sent + Duration::from_millis(1)));
        assert_eq!([(); 3].map(|()| round(&mut window)), [16, 17, 18]);
    }
}
