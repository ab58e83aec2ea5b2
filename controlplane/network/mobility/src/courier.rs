//! Notes from a router to a peer, repeated until they are answered.
//!
//! A note is an Interest for `/localhop/cairn/trail/<flat>/<sender, note>`. The answer to an Update
//! is the host's verdict, so it comes only when all routers on the way have answered too.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_exchange::{Port, decode, encode};
use cairn_tables::FaceId;
use cairn_wire::{InterestBuilder, Name, NameBuf, RouterId};
use serde::{Deserialize, Serialize};

use crate::Stamp;
use crate::names::{MAX_FLAT, flat_of, under_greedy};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// The pause doubles so often.
const DOUBLINGS: u32 = 3;
const PATIENCE: Duration = Duration::from_secs(4);

pub(crate) fn prefix() -> NameBuf {
    NameBuf::default().with_generic(b"localhop").with_generic(b"cairn").with_generic(b"trail")
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Note {
    /// The producer is behind the sender. It counts only within this version of the embedding.
    Update { stamp: Stamp, version: u64, lifetime: Duration },
    /// A later Update has turned the path elsewhere.
    Withdrawal(Stamp),
}

impl Note {
    /// The greedy name that a packet's name is about, and the note.
    pub fn parse(name: Name<'_>) -> Option<(NameBuf, Self)> {
        let mut values = name.strip_prefix(prefix().as_name())?.components().map(|it| it.value());
        let flat = values.next().filter(|flat| flat.len() <= MAX_FLAT)?;
        let (_, note): (u64, _) = decode(values.next()?)?;
        (name.as_bytes().len() <= 2 * MAX_FLAT).then(|| (under_greedy(flat), note))
    }
}

#[derive(Debug)]
struct Flight {
    question: NameBuf,
    /// Where it last went.
    face: Option<FaceId>,
    due: Instant,
    tries: u32,
    deadline: Instant,
}

/// A greedy name, and the face of a withdrawal. An Update has its face chosen at each try.
pub(crate) type Delivery = (NameBuf, Option<FaceId>);

#[derive(Debug)]
pub(crate) struct Courier {
    router: RouterId,
    flights: BTreeMap<Delivery, Flight>,
}

impl Courier {
    pub fn new(router: RouterId) -> Self {
        Self { router, flights: BTreeMap::new() }
    }

    pub fn under_way(&self) -> usize {
        self.flights.len()
    }

    /// It takes the place of any earlier note on the same delivery.
    pub fn post(&mut self, delivery: Delivery, note: Note, now: Instant) {
        let question = prefix().with_generic(flat_of(&delivery.0));
        let question = question.with_generic(&encode(&(self.router.0, note)));
        let flight =
            Flight { question, face: delivery.1, due: now, tries: 0, deadline: now + PATIENCE };
        self.flights.insert(delivery, flight);
    }

    pub fn cancel(&mut self, delivery: &Delivery) {
        self.flights.remove(delivery);
    }

    pub fn cancel_all(&mut self) {
        self.flights.clear();
    }

    /// Ends the delivery that Data with this name answers. Returns the name of an Update's.
    pub fn on_answer(&mut self, answer: Name<'_>, from: FaceId) -> Option<NameBuf> {
        let (name, note) = Note::parse(answer)?;
        let delivery = (name, matches!(note, Note::Withdrawal(_)).then_some(from));
        self.flights
            .get(&delivery)
            .filter(|it| (it.question.as_name(), it.face) == (answer, Some(from)))?;
        self.cancel(&delivery);
        delivery.1.is_none().then_some(delivery.0)
    }

    /// Sends what is due, with Updates going where `onward` says. Returns the names of those that
    /// it has given up.
    pub fn drive(
        &mut self,
        now: Instant,
        onward: impl Fn(&NameBuf) -> Option<FaceId>,
        port: &mut dyn Port,
    ) -> Vec<NameBuf> {
        let lost = self.flights.extract_if(.., |_, flight| flight.deadline <= now);
        let lost = lost.filter_map(|((name, face), _)| face.is_none().then_some(name)).collect();
        for ((name, face), flight) in self.flights.iter_mut().filter(|it| it.1.due <= now) {
            flight.due =
                flight.deadline.min(now + FIRST_PAUSE * (1 << flight.tries.min(DOUBLINGS)));
            (flight.face, flight.tries) = (face.or_else(|| onward(name)), flight.tries + 1);
            let interest = InterestBuilder::new(flight.question.as_name());
            flight.face.inspect(|&face| port.express(interest, Some(face)));
        }
        lost
    }

    pub fn due(&self) -> Option<Instant> {
        self.flights.values().map(|flight| flight.due).min()
    }
}
