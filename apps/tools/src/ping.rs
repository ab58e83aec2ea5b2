//! `<prefix>/ping/<number>`, as `ndnping` and `ndnpingserver` use it.

use std::time::{Duration, Instant};

use anyhow::Result;
use cairn_wire::{DataBuilder, InterestBuilder, NackReason, NameBuf, Packet};
use serde::Serialize;

use cairn_client::{App, interrupt};

/// What became of one ping.
#[derive(Clone, Copy, Debug)]
pub enum Outcome {
    /// It was answered after this long.
    Answered(Duration),
    /// It came back.
    Refused(NackReason),
    /// Nothing came.
    Lost,
}

/// What `cairn ping --json` prints.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Pings that left.
    pub sent: u64,
    /// Those that were answered.
    pub received: u64,
    /// Those that came back as a Nack.
    pub nacked: u64,
    /// The shortest round trip.
    pub min_ms: Option<f64>,
    /// The mean.
    pub mean_ms: Option<f64>,
    /// The longest.
    pub max_ms: Option<f64>,
}

impl Summary {
    fn add(&mut self, outcome: Outcome) {
        self.nacked += u64::from(matches!(outcome, Outcome::Refused(_)));
        let Outcome::Answered(round_trip) = outcome else { return };
        let ms = round_trip.as_secs_f64() * 1000.0;
        self.received += 1;
        self.min_ms = Some(self.min_ms.map_or(ms, |least| least.min(ms)));
        self.max_ms = Some(self.max_ms.map_or(ms, |most| most.max(ms)));
        self.mean_ms =
            Some(self.mean_ms.map_or(ms, |mean| mean + (ms - mean) / self.received as f64));
    }
}

/// Sends `count` pings, or fewer if it is stopped, and tells `report` of each.
pub fn ping(
    app: &mut App,
    prefix: &NameBuf,
    count: u64,
    [interval, timeout]: [Duration; 2],
    mut report: impl FnMut(&NameBuf, Outcome),
) -> Result<Summary> {
    let (mut summary, mut waiting) = (Summary::default(), Vec::<(NameBuf, Instant)>::new());
    let (first, mut due) = (u64::from(app.random()), Instant::now());
    while (summary.sent < count || !waiting.is_empty()) && !interrupt::has_come() {
        let now = Instant::now();
        if summary.sent < count && now >= due {
            let name = prefix
                .clone()
                .with_generic(b"ping")
                .with_generic((first + summary.sent).to_string().as_bytes());
            app.express(
                InterestBuilder::new(name.as_name())
                    .must_be_fresh(true)
                    .lifetime_ms(timeout.as_millis() as u64),
            );
            waiting.push((name, now));
            (summary.sent, due) = (summary.sent + 1, now + interval);
        }
        waiting
            .extract_if(.., |(_, sent)| now - *sent >= timeout)
            .for_each(|(name, _)| report(&name, Outcome::Lost));
        let deadlines = waiting
            .first()
            .map(|(_, sent)| *sent + timeout)
            .into_iter()
            .chain((summary.sent < count).then_some(due));
        let (name, refusal) = match app.receive(deadlines.min().unwrap_or(now))? {
            Some((_, Packet::Data(data))) => (data.name(), None),
            Some((_, Packet::Nack(interest, reason))) => (interest.name(), Some(reason)),
            _ => continue,
        };
        for (name, sent) in waiting.extract_if(.., |(asked, _)| asked.as_name() == name) {
            let outcome = refusal.map_or(Outcome::Answered(sent.elapsed()), Outcome::Refused);
            summary.add(outcome);
            report(&name, outcome);
        }
    }
    Ok(summary)
}

/// Answers pings until it is stopped, and returns how many.
pub fn serve(app: &mut App, prefix: &NameBuf, ready: impl FnOnce()) -> Result<u64> {
    app.register(prefix.clone().with_generic(b"ping").as_name())?;
    ready();
    app.serve(None, |interest| {
        let data = DataBuilder::new(interest.data_name(), &[]).freshness_ms(1000).build();
        Ok(Some(data).filter(|data| data.len() <= cairn_wire::MAX_PACKET))
    })
}
