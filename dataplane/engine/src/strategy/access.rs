//! For the last router before producers that share a prefix, such as laptops at one site.
//!
//! An Interest goes to the next hop that last answered for a name like its own. All others are
//! asked if there is none, or if it takes longer than its retransmission timeout. Each engine
//! learns for itself.

use std::time::Duration;

use cairn_tables::{FaceId, Prefixes};

use super::{Forwarding, OutRecords, Pending, Random, Registration, Suppression};
use crate::Time;
use crate::containers::combine;

pub(super) const STRATEGY: Registration = Registration {
    suppression: Suppression::Fixed(Duration::from_millis(100)),
    has_favourites: true,
    ..Registration::new("access", |config| {
        let cells = config.pending_capacity.clamp(1, CELLS);
        Box::new(Access { prefixes: vec![None; cells], faces: vec![None; cells.min(FACES)] })
    })
};

/// When two prefixes or two faces want one cell, the newer takes it.
const CELLS: usize = 4096;
const FACES: usize = 256;
/// A prefix that has had no Data for so long is forgotten.
const LIFETIME: Duration = Duration::from_secs(8);
/// A longer prefix counts as its first so many components.
const MAX_DEPTH: usize = 32;
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_TIMEOUT: Duration = Duration::from_secs(60);

/// The estimator of RFC 6298, in nanoseconds.
#[derive(Clone, Copy, Debug)]
struct RoundTrip {
    smoothed: u64,
    variation: u64,
}

impl RoundTrip {
    fn after(earlier: Option<Self>, sample: u64) -> Self {
        earlier.map_or(Self { smoothed: sample, variation: sample / 2 }, |it| Self {
            smoothed: (7 * it.smoothed + sample) / 8,
            variation: (3 * it.variation + it.smoothed.abs_diff(sample)) / 4,
        })
    }

    fn timeout(self) -> Duration {
        Duration::from_nanos(self.smoothed + 4 * self.variation).clamp(MIN_TIMEOUT, MAX_TIMEOUT)
    }
}

/// Who last answered under one prefix of one route.
#[derive(Clone, Copy, Debug)]
struct Answerer {
    key: u64,
    face: FaceId,
    round_trip: RoundTrip,
    expires: Time,
}

#[derive(Debug)]
struct Access {
    prefixes: Vec<Option<Answerer>>,
    /// Over all prefixes. A prefix starts from this when another face answers for it.
    faces: Vec<Option<(FaceId, RoundTrip)>>,
}

impl Access {
    /// The key of a prefix, its cell's position, and what is known of it.
    fn find(&self, interest: &Pending, prefix: u64) -> (u64, usize, Option<Answerer>) {
        // The two hashes are equal if the prefix is the route's.
        let key = prefix ^ combine(interest.route, 0);
        let at = (key >> 32) as usize % self.prefixes.len();
        (key, at, self.prefixes[at].filter(|it| it.key == key && interest.now < it.expires))
    }

    fn measure_face(&mut self, face: FaceId, sample: u64) -> RoundTrip {
        let at = face.0 as usize % self.faces.len();
        let earlier = self.faces[at].filter(|it| it.0 == face).map(|it| it.1);
        self.faces[at].insert((face, RoundTrip::after(earlier, sample))).1
    }
}

impl Forwarding for Access {
    fn order(&mut self, _: &Pending, _: &mut [FaceId], _: &mut Random) {}

    /// The longest prefix that is known decides.
    fn favourite(&mut self, interest: &Pending, name: &Prefixes) -> Option<(FaceId, Duration)> {
        let mut prefixes = name.all().iter().take(MAX_DEPTH + 1).rev();
        let known = prefixes.find_map(|prefix| self.find(interest, prefix.hash).2)?;
        Some((known.face, known.round_trip.timeout()))
    }

    /// What is learnt holds for the Data's name without its last component.
    fn on_data(
        &mut self,
        interest: &Pending,
        name: &Prefixes,
        face: FaceId,
        asked: OutRecords<'_>,
    ) {
        let Some((_, record)) = asked.iter().find(|it| it.0 == face && !it.1.detour) else {
            return;
        };
        let sample = interest.now.0.saturating_sub(record.sent.0);
        let of_face = self.measure_face(face, sample);
        let parent = name.all()[name.depth().saturating_sub(1).min(MAX_DEPTH)];
        let (key, at, known) = self.find(interest, parent.hash);
        let round_trip = match known {
            Some(it) if it.face == face => RoundTrip::after(Some(it.round_trip), sample),
            _ => of_face,
        };
        let expires = interest.now + LIFETIME;
        self.prefixes[at] = Some(Answerer { key, face, round_trip, expires });
    }
}
