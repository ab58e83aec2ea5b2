//! Fetching one router's messages, one at a time.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_exchange::Outlet;
use cairn_wire::{Data, InterestBuilder, NameBuf};

use super::names::Subject;

/// With its name and signature, a segment fits one Ethernet frame.
pub(super) const SEGMENT: usize = 1200;
pub(super) const MOST_SEGMENTS: u32 = 4096;
/// The segments that are asked for at once, of all routers together.
const WINDOW: usize = 96;
/// Every step waits for the last of its losses to be made good, so Interests are repeated early.
const SHORTEST_PAUSE: Duration = Duration::from_millis(15);
/// The same for each pair of routers, which counts on large maps.
const FOR_A_PAIR: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// The pause doubles after every so many tries.
const TRIES_AT_A_PACE: u32 = 8;

struct Flight {
    first: Instant,
    due: Instant,
    tries: u32,
}

/// A message that has been asked for.
#[derive(Default)]
struct Download {
    step: u32,
    last: Option<u32>,
    pieces: BTreeMap<u32, Vec<u8>>,
    flights: BTreeMap<u32, Flight>,
    unasked: u32,
}

pub(super) struct Fetcher {
    pub prefix: NameBuf,
    epoch: u64,
    window: usize,
    shortest: Duration,
    /// About the least time that an answer has lately taken.
    round_trip: Option<Duration>,
    /// The last segments of the two latest messages. Bids and offers alternate, so the older is a
    /// guess that saves a round trip.
    lasts: [u32; 2],
    download: Option<Download>,
}

impl Fetcher {
    pub fn new(prefix: NameBuf, epoch: u64, seats: usize) -> Self {
        Self {
            prefix,
            epoch,
            window: (WINDOW / seats).clamp(2, 16),
            shortest: SHORTEST_PAUSE.max(FOR_A_PAIR * (seats as u32).pow(2)),
            round_trip: None,
            lasts: [0; 2],
            download: None,
        }
    }

    /// Asks for what is missing of the message of `step`, and returns when to call again.
    pub fn drive(&mut self, step: u32, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        let Download { last, flights, unasked, .. } =
            self.download.get_or_insert_with(|| Download { step, ..Download::default() });
        while flights.len() < self.window && *unasked <= last.unwrap_or(self.lasts[0]) {
            flights.insert(*unasked, Flight { first: now, due: now, tries: 0 });
            *unasked += 1;
        }
        let usual = self.round_trip.map_or(4 * self.shortest, |it| self.shortest.max(it * 5 / 4));
        for (&segment, flight) in flights.iter_mut().filter(|it| it.1.due <= now) {
            let pause = usual * (1 << (flight.tries / TRIES_AT_A_PACE).min(8));
            let pause = pause.min(LONGEST_PAUSE.max(self.shortest));
            (flight.due, flight.tries) = (now + pause, flight.tries.saturating_add(1));
            // Forwarders hold a repeated Interest back for ever longer, but not beyond its
            // lifetime.
            let name = Subject::Message { epoch: self.epoch, step, segment }.name(&self.prefix);
            let lifetime = 2 * pause.as_millis() as u64;
            out.express(InterestBuilder::new(name.as_name()).lifetime_ms(lifetime));
        }
        flights.values().map(|flight| flight.due).min()
    }

    /// Returns the message once it is whole.
    pub fn on_data(&mut self, at: (u32, u32), data: &Data<'_>, now: Instant) -> Option<Vec<u8>> {
        let (step, segment) = at;
        let download = self.download.as_mut().filter(|it| it.step == step)?;
        let last = u32::try_from(data.final_segment()?).ok().filter(|&it| it < MOST_SEGMENTS)?;
        let fits = segment <= last && download.last.is_none_or(|known| known == last);
        (fits && data.content().len() <= SEGMENT).then_some(())?;
        let taken = now.saturating_duration_since(download.flights.remove(&segment)?.first);
        let slowly_rising = self.round_trip.map(|it| it + it / 16 + self.shortest / 64);
        self.round_trip = Some(slowly_rising.unwrap_or(4 * self.shortest).min(taken));
        download.last = Some(last);
        download.flights.retain(|&segment, _| segment <= last);
        download.pieces.insert(segment, data.content().into());
        (download.pieces.len() > last as usize).then_some(())?;
        self.lasts = [self.lasts[1], last];
        Some(self.download.take()?.pieces.into_values().flatten().collect())
    }
}
