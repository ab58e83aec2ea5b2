//! How many Interests may be under way, and how long each may take.

use std::time::{Duration, Instant};

const LEAST: f64 = 2.0;
/// As in RFC 6928, where the segments are known to exist.
const FIRST: f64 = 10.0;
const MOST: f64 = 1024.0;
pub(crate) const SHORTEST_TIMEOUT: Duration = Duration::from_millis(200);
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
    /// How often the timeout has doubled since the last sample.
    backoff: u32,
}

impl Window {
    pub fn new(knows_end: bool) -> Self {
        let size = if knows_end { FIRST } else { LEAST };
        Self { size, threshold: MOST, shrunk: None, round_trip: None, backoff: 0 }
    }

    pub fn size(&self) -> usize {
        self.size as usize
    }

    pub fn timeout(&self) -> Duration {
        let estimate = self
            .round_trip
            .map_or(Duration::from_secs(1), |(mean, variation)| mean + variation * 4);
        (estimate.max(SHORTEST_TIMEOUT) * (1 << self.backoff)).min(LONGEST_TIMEOUT)
    }

    /// For an Interest that had no answer within `waited`.
    pub fn back_off(&mut self, waited: Duration) {
        if waited >= self.timeout() && waited < LONGEST_TIMEOUT {
            self.backoff += 1;
        }
    }

    pub fn measure(&mut self, sample: Duration) {
        self.backoff = 0;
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
    fn the_timeout_doubles_once_for_a_burst_and_stays_so_until_a_sample() {
        let (mut window, second) = (Window::new(true), Duration::from_secs(1));
        (0..10).for_each(|_| window.back_off(second));
        assert_eq!(window.timeout(), 2 * second);
        (0..99).for_each(|_| window.back_off(window.timeout()));
        assert_eq!(window.timeout(), LONGEST_TIMEOUT);
        window.measure(second / 10);
        assert_eq!(window.timeout(), 3 * second / 10);
    }

    #[test]
    fn it_doubles_halves_once_for_a_burst_of_losses_and_then_grows_by_one() {
        let (mut window, sent) = (Window::new(false), Instant::now());
        let round = |window: &mut Window| {
            (0..window.size()).for_each(|_| window.grow());
            window.size()
        };
        assert_eq!([(); 4].map(|()| round(&mut window)), [4, 8, 16, 32]);
        (0..5).for_each(|_| window.shrink(sent, sent + Duration::from_millis(1)));
        assert_eq!([(); 3].map(|()| round(&mut window)), [16, 17, 18]);
    }
}
