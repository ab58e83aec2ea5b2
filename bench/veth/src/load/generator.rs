//! A consumer that keeps a window of Interests under way, and the producer that answers them.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use cairn_client::interrupt;
use cairn_tables::link::IoMode;
use hdrhistogram::Histogram;

use super::Traffic;
use super::catalogue::Catalogue;
use super::packets::{FIRST, Packets, Question};
use super::side::Side;
use super::wire::Wire;

/// How many names hit traffic goes round, and how far the newest Interest may be from the oldest.
const RING: u64 = 16384;
/// The same distance without a window, when lost Interests must not hold up new ones.
const OPEN_RING: u64 = 1 << 19;
/// An Interest that has no answer by then is lost.
const PATIENCE: Duration = Duration::from_millis(200);
/// The same where a disk may answer, for which a router waits up to a second.
const DISK_PATIENCE: Duration = Duration::from_millis(1200);
/// No more Interests than this leave together, so that both CPUs always have work.
const BATCH: usize = 32;

/// How a run sends.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Pace {
    /// The most Interests under way, in a second, and in all.
    pub window: usize,
    pub rate: f64,
    pub most: u64,
    pub length: Duration,
    /// The producer holds each Interest for so long, during which it is not "under way".
    pub delay: Duration,
    /// Without it, an Interest that the subject passes on is lost.
    pub has_producer: bool,
    /// Whether the load offers its CPU to other threads whenever it has nothing to send.
    pub yields: bool,
}

impl Pace {
    /// As fast as the answers come.
    pub fn window(window: usize, length: Duration) -> Self {
        let (rate, most, delay) = (f64::INFINITY, u64::MAX, Duration::ZERO);
        Self { window, rate, most, length, delay, has_producer: true, yields: false }
    }

    /// Enough to fill a router's store, so that each later miss also evicts.
    pub fn warm_up() -> Self {
        Self { most: 100_000, ..Self::window(128, Duration::from_secs(10)) }
    }

    /// The same with a far producer. The path fills no faster than `peak`, and then holds as many
    /// Interests as that rate needs.
    pub fn far(self, delay: Duration, peak: f64) -> Self {
        let rate = self.rate.min(if self.window == 1 { delay.as_secs_f64().recip() } else { peak });
        Self { rate, delay, ..self }
    }

    /// Whatever the answers do. It is for new names only.
    pub fn rate(rate: f64, length: Duration) -> Self {
        Self { rate, ..Self::window(usize::MAX, length) }
    }
}

pub(super) struct Trial {
    pub sent: u64,
    pub lost: u64,
    pub wrong: u64,
    /// The right answers that came while it was still sending.
    pub in_time: u64,
    /// In nanoseconds, of the right answers.
    pub round_trips: Histogram<u64>,
    rate: f64,
}

impl Trial {
    pub fn rate(&self) -> f64 {
        self.rate
    }
}

pub(super) struct Generator {
    consumer: Wire,
    producer: Wire,
    pub packets: Packets,
    /// For each Interest under way, its number and when it left.
    flights: Vec<Option<(u64, Instant)>>,
    next: u64,
}

impl Generator {
    pub fn new(side: &Side, payload: usize) -> Result<Self> {
        let [consumer, producer] = side.wires()?;
        // A router on another machine may still hold the names of an earlier run.
        let next = FIRST + SystemTime::UNIX_EPOCH.elapsed()?.as_secs() * (1 << 26);
        let (packets, flights) = (Packets::new(payload), vec![None; OPEN_RING as usize]);
        Ok(Self { consumer, producer, packets, flights, next })
    }

    pub fn mode(&self) -> IoMode {
        self.consumer.mode().max(self.producer.mode())
    }

    /// Whether an Interest gets its Data.
    pub fn is_answered(&mut self) -> Result<bool> {
        self.producer.follow_sender()?;
        let pace = Pace { rate: 100.0, ..Pace::window(1, Duration::from_millis(50)) };
        Ok(!self.run(Traffic::Miss, pace)?.round_trips.is_empty())
    }

    /// Sends, and waits for the last answers.
    pub fn run(&mut self, traffic: Traffic, pace: Pace) -> Result<Trial> {
        self.exchange(traffic, None, pace)
    }

    /// The same with the next names of a catalogue.
    pub fn ask_for(&mut self, catalogue: &mut Catalogue, pace: Pace) -> Result<Trial> {
        self.exchange(Traffic::Hit, Some(catalogue), pace)
    }

    fn exchange(
        &mut self,
        traffic: Traffic,
        mut catalogue: Option<&mut Catalogue>,
        pace: Pace,
    ) -> Result<Trial> {
        let Pace { window, rate, most, length, delay, has_producer, yields } = pace;
        let Self { consumer, producer, packets, flights, next } = self;
        let round_trips = Histogram::new_with_bounds(1, 60_000_000_000, 3)?;
        let mut trial = Trial { sent: 0, lost: 0, wrong: 0, in_time: 0, round_trips, rate: 0.0 };
        let (is_far, mut held) = (!delay.is_zero(), VecDeque::<(Instant, Question)>::new());
        let ring = if window == usize::MAX || is_far { OPEN_RING } else { RING };
        // No name may be under way twice.
        let span = catalogue.as_ref().map_or(ring, |it| ring.min(it.len()));
        let patience = if catalogue.is_some() { DISK_PATIENCE } else { PATIENCE + 10 * delay };
        let on_the_path = if is_far { (rate * delay.as_secs_f64()) as usize } else { 0 };
        let slot = |number: u64| (number & (ring - 1)) as usize;
        let (start, mut oldest, mut under_way) = (Instant::now(), *next, 0_usize);
        let mut filled = 0;
        loop {
            interrupt::check()?;
            let mut now = None;
            consumer.input.burst(|frame| {
                let Some((number, right)) = packets.check(frame) else { return };
                let sequence = catalogue.as_ref().map_or(number, |it| it.sequence_of(number));
                let Some((_, left)) = flights[slot(sequence)].take_if(|flight| flight.0 == number)
                else {
                    return;
                };
                under_way -= 1;
                let round_trip = *now.get_or_insert_with(Instant::now) - left;
                match right {
                    true => trial.round_trips.saturating_record(round_trip.as_nanos() as u64),
                    false => trial.wrong += 1,
                }
            });
            if !has_producer {
                producer.input.burst(|_| {});
            } else if is_far {
                let now = Instant::now();
                producer.input.addressed_burst(|header, frame| {
                    held.extend(packets.question(header, frame).map(|it| (now + delay, it)));
                });
                // Data that is due waits here rather than overflow the subject's ring.
                let room =
                    window.saturating_mul(2).saturating_sub(under_way - held.len().min(under_way));
                for _ in 0..room.min(2 * BATCH) {
                    let Some((_, question)) = held.pop_front_if(|it| it.0 <= now) else { break };
                    packets.reply(&question, &mut producer.output);
                }
            } else {
                producer.input.addressed_burst(|header, frame| {
                    packets.answer(header, frame, &mut producer.output)
                });
            }
            producer.output.flush();
            let now = Instant::now();
            while oldest < *next
                && flights[slot(oldest)].is_none_or(|(_, left)| now - left > patience)
            {
                if flights[slot(oldest)].take().is_some() {
                    (trial.lost, under_way) = (trial.lost + 1, under_way - 1);
                }
                oldest += 1;
            }
            if now - start >= length + delay || trial.sent >= most {
                if under_way == 0 {
                    // A far producer's path takes time to fill and to drain, which does not count.
                    // It may end emptier than it began, so both halves of an exchange are counted.
                    let (answers, time) = match is_far {
                        true => (trial.in_time.midpoint(trial.sent - filled), length),
                        false => (trial.round_trips.len(), now - start),
                    };
                    return Ok(Trial { rate: answers as f64 / time.as_secs_f64(), ..trial });
                }
                if yields {
                    std::thread::yield_now();
                }
                continue;
            }
            trial.in_time = trial.round_trips.len();
            if now - start < delay {
                filled = trial.sent;
            }
            let due = (rate * (now - start).as_secs_f64()) as u64;
            let allowed = due.min(most).saturating_sub(trial.sent).min(oldest + span - *next);
            let room = window.saturating_add(held.len().min(on_the_path)).saturating_sub(under_way);
            let batch = room.min(BATCH).min(allowed as usize);
            for _ in 0..batch {
                let number = match &mut catalogue {
                    Some(catalogue) => catalogue.next(*next),
                    None if traffic == Traffic::Hit => FIRST + *next % RING,
                    None => *next,
                };
                consumer.output.send(&[], packets.interest(number, *next as u32));
                let sequence = if catalogue.is_some() { *next } else { number };
                flights[slot(sequence)] = Some((number, now));
                (*next, trial.sent, under_way) = (*next + 1, trial.sent + 1, under_way + 1);
            }
            consumer.output.flush();
            if yields && batch == 0 {
                std::thread::yield_now();
            }
        }
    }
}
