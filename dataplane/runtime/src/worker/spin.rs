use std::time::Duration;

use cairn_engine::Time;

const LONGEST: Duration = Duration::from_micros(64);
const SHORTEST: Duration = Duration::from_micros(4);
/// Work earns so many times its length in waiting, up to a limit.
const EARNINGS: u32 = 8;
const MOST_CREDIT: Duration = Duration::from_millis(10);
/// A worker that finds its core in demand earns nothing for so long.
const MODESTY: Duration = Duration::from_millis(20);

/// What a worker does after a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    Burst,
    /// It takes another burst once any other thread has had the core.
    Yield,
    Sleep,
}

/// How long an idle worker looks for packets before it sleeps.
///
/// Spinning pays while packets come close together, and otherwise takes the core from whoever
/// shares it. So the patience doubles after a gap that a longer spin would have bridged, and
/// halves after any other.
///
/// A sleeping core may take a millisecond to wake, which under load makes a queue. So a worker that
/// has been busy waits on beyond its patience, for as long as nobody else wants the core.
#[derive(Debug, Default)]
pub(super) struct Spin {
    patience: Duration,
    idle_since: Option<Time>,
    credit: Duration,
    modest_until: Time,
    /// When the last burst began, whether it had packets, and whether a yield followed it.
    last: (Time, bool, bool),
}

impl Spin {
    /// For the burst that began at `now`.
    #[inline]
    pub fn after_burst(&mut self, busy: bool, now: Time) -> Next {
        let (then, was_busy, has_yielded) = self.last;
        if has_yielded && now - then > LONGEST {
            (self.credit, self.modest_until) = (Duration::ZERO, now + MODESTY);
        } else if has_yielded {
            self.credit = self.credit.saturating_sub(now - then);
        } else if was_busy && now >= self.modest_until {
            self.credit = (self.credit + (now - then) * EARNINGS).min(MOST_CREDIT);
        }
        let next = match self.is_patient(busy, now) {
            true => Next::Burst,
            false if self.credit > Duration::ZERO => Next::Yield,
            false => Next::Sleep,
        };
        self.last = (now, busy, next == Next::Yield);
        next
    }

    #[inline]
    fn is_patient(&mut self, busy: bool, now: Time) -> bool {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The microseconds until it sleeps, after so many of work, if a yield takes so many.
    fn wait(work: u64, yielding: u64) -> u64 {
        let (mut spin, at) = (Spin::default(), |micros| Time(micros * 1000));
        (0..work).for_each(|micros| assert_eq!(spin.after_burst(true, at(micros)), Next::Burst));
        let mut times = (work..).step_by(yielding as usize);
        times.find(|&micros| spin.after_burst(false, at(micros)) == Next::Sleep).unwrap() - work
    }

    #[test]
    fn it_waits_for_eight_times_its_work_up_to_a_limit_unless_the_core_is_wanted() {
        assert_eq!([wait(0, 1), wait(5, 1), wait(9000, 1), wait(9000, 100)], [0, 40, 10_000, 100]);
    }
}
