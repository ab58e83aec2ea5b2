//! One end of a call: a consumer of the other's stream, and the producer of its own.

use std::time::{Duration, Instant};

use cairn_exchange::{Port, decode, encode};
use cairn_mobility::{Registrant, Verdict};
use cairn_model::{Call, Itinerary, Mobility, RouterId};
use cairn_trust::{Key, KeyError};
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, NameBuf, Packet};

use super::message::{self, SERVER, Subject};
use super::stream::{Stream, milliseconds};

/// An Interest that is repeated until it is answered.
#[derive(Clone, Copy, Debug)]
struct Inquiry {
    subject: Subject,
    number: u64,
    due: Instant,
}

/// One end of a call. It has no socket, and is driven only while it has a router.
#[derive(Debug)]
pub struct Phone {
    end: usize,
    scheme: Mobility,
    timeout: Duration,
    server: usize,
    /// Under MobiCCN, what keeps its own flat name, and the other's.
    greedy: Option<(Registrant, NameBuf)>,
    is_ready: bool,
    /// The router that it takes the other end to be at, and after which of that end's moves.
    other: (usize, u64),
    moves: u64,
    notice: Option<Inquiry>,
    query: Option<Inquiry>,
    queries: u64,
    pub(super) stream: Option<Stream>,
}

impl Phone {
    /// The caller and the callee. Their flat names differ by `seed`, and `issuer` makes their keys.
    pub fn pair(
        scheme: Mobility,
        (call, itinerary): (&Call, &Itinerary),
        issuer: &Key,
        seed: u64,
    ) -> Result<[Self; 2], KeyError> {
        let flat = |end: usize| format!("{}-{seed}", Call::ENDS[end]).into_bytes();
        let name = |end| NameBuf::default().with_generic(b"greedy").with_generic(&flat(end));
        let phone = |end: usize| {
            let key = (scheme == Mobility::MobiCcn).then(|| Key::new(name(end), Some(issuer)));
            let greedy = |key: Key| (Registrant::new(name(end), key.into(), false), name(1 - end));
            Ok(Self {
                end,
                scheme,
                timeout: milliseconds(call.timeout_ms),
                server: itinerary.server.index(),
                is_ready: key.is_none(),
                greedy: key.transpose()?.map(greedy),
                other: (itinerary.ends[1 - end].index(), 0),
                moves: 0,
                notice: None,
                query: None,
                queries: 0,
                stream: None,
            })
        };
        Ok([phone(0)?, phone(1)?])
    }

    /// Whether the other end can reach it.
    pub fn is_ready(&self) -> bool {
        self.is_ready
    }

    /// Its first packet is due at `start`.
    pub fn begin(&mut self, call: &Call, start: Instant) {
        self.stream = Some(Stream::new(call, start));
    }

    /// It has attached to another router.
    pub fn arrive(&mut self, router: RouterId, now: Instant) {
        self.moves += 1;
        self.stream.iter_mut().for_each(|stream| stream.start_over(now));
        self.greedy.iter_mut().for_each(|(registrant, _)| registrant.arrive());
        if !matches!(self.scheme, Mobility::MobiCcn | Mobility::Forwarding) {
            let subject = Subject::Moved(self.end, router.index());
            self.notice = Some(Inquiry { subject, number: self.moves, due: now });
        }
    }

    /// Sends what is due. Returns when to call again, unless its stream has ended.
    pub fn drive(&mut self, now: Instant, port: &mut dyn Port) -> Option<Instant> {
        let renewal = self.greedy.as_mut().map(|(registrant, _)| registrant.drive(now, port));
        let Some(stream) = &mut self.stream else { return renewal };
        let (other, server) = (1 - self.end, || message::prefix(self.server, SERVER));
        // Its own move explains the first timeouts after it.
        let has_just_moved = self.notice.is_some_and(|notice| notice.due == now);
        if self.scheme == Mobility::Rendezvous
            && self.query.is_none()
            && !has_just_moved
            && stream.is_overdue(now)
        {
            self.queries += 1;
            self.query =
                Some(Inquiry { subject: Subject::Where(other), number: self.queries, due: now });
        }
        let producer = match &self.greedy {
            Some((_, name)) => name.clone(),
            None if self.scheme == Mobility::Indirection => server(),
            None => message::prefix(self.other.0, other),
        };
        for inquiry in self.notice.iter_mut().chain(&mut self.query).filter(|it| it.due <= now) {
            let to = if self.scheme == Mobility::Sender { producer.clone() } else { server() };
            port.express(
                InterestBuilder::new(inquiry.subject.name(to, inquiry.number).as_name()),
                None,
            );
            inquiry.due = now + self.timeout;
        }
        let ask = |number| {
            port.express(
                message::counting(&Subject::Voice(other).name(producer.clone(), number)),
                None,
            );
        };
        let inquiries = self.notice.iter().chain(&self.query).map(|inquiry| inquiry.due);
        Some(inquiries.chain(renewal).fold(stream.drive(now, ask)?, Instant::min))
    }

    /// Takes a packet from its router. Drive it afterwards. It heeds no Nack, as the thesis's
    /// endpoints have only their timers.
    pub fn on_packet(&mut self, packet: &Packet<'_>, now: Instant, port: &mut dyn Port) {
        match packet {
            Packet::Interest(interest) => self.on_interest(interest, now, port),
            Packet::Data(data) => self.on_data(data, now),
            Packet::Nack(..) => {}
        }
    }

    fn on_interest(&mut self, interest: &Interest<'_>, now: Instant, port: &mut dyn Port) {
        if let Some((Subject::Moved(_, router), number)) = Subject::parse(interest.name()) {
            self.follow((router, number), now);
        }
        port.put(&DataBuilder::new(interest.name(), &encode(&message::hops(interest))).build());
    }

    fn on_data(&mut self, data: &Data<'_>, now: Instant) {
        let verdict =
            self.greedy.as_mut().and_then(|(registrant, _)| registrant.on_data(data, now));
        self.is_ready |= matches!(verdict, Some(Verdict::Accepted(_)));
        let Some((subject, number)) = Subject::parse(data.name()) else { return };
        let is_it = |inquiry: &mut Inquiry| (inquiry.subject, inquiry.number) == (subject, number);
        self.notice.take_if(is_it);
        if self.query.take_if(is_it).is_some() {
            decode(data.content()).into_iter().for_each(|place| self.follow(place, now));
        } else if let (Subject::Voice(_), Some(stream)) = (subject, &mut self.stream) {
            stream.on_packet(number, decode(data.content()).flatten(), now);
        }
    }

    fn follow(&mut self, place: (usize, u64), now: Instant) {
        if place.1 > self.other.1 {
            self.other = place;
            self.stream.iter_mut().for_each(|stream| stream.start_over(now));
        }
    }
}
