//! One call, from the first Update to the last packet.

use std::time::Duration;

use cairn_embed::Embedding;
use cairn_mobility::Settings;
use cairn_model::{EmbeddingConfig, Itinerary, Mobility, RouterId, Scenario};
use cairn_tables::FaceId;
use cairn_trust::Key;
use cairn_wire::{LpPacket, Packet};

use super::forwarding::Virtual;
use super::message::{self, SERVER};
use super::network::{Event, FIRST_PARTY, Network};
use super::server::Server;
use super::stream::milliseconds;
use super::{Phone, Summary};
use crate::SimError;
use crate::fabric::Fabric;

/// The call begins by then, even if an end has not been able to register.
const PATIENCE_NS: u64 = 30_000_000_000;

struct World<'a> {
    scheme: Mobility,
    itinerary: &'a Itinerary,
    network: Network<'a>,
    phones: [Phone; 2],
    /// For each phone: its last router, when it is next to be driven, and whether its call is over.
    places: [RouterId; 2],
    rings_at: [u64; 2],
    is_done: [bool; 2],
    server: Server,
    faces: u32,
}

pub(super) fn run(
    scenario: &Scenario,
    fabric: &Fabric,
    scheme: Mobility,
    embedding_config: &EmbeddingConfig,
) -> Result<Summary, SimError> {
    let (call, topology) = (scenario.call(), scenario.topology());
    let (itinerary, issuer) =
        (&call.itinerary(topology, embedding_config.seed), Key::controller()?);
    let mut settings = Settings::default();
    settings.anchors.push(issuer.certificate().clone());
    let greedy = (scheme == Mobility::MobiCcn)
        .then(|| (Embedding::new(topology, embedding_config, 0), settings));
    let places =
        itinerary.moves.iter().map(|it| it.to).chain(itinerary.ends).chain([itinerary.server]);
    let mut world = World {
        scheme,
        itinerary,
        network: Network::new((scenario, fabric), greedy, places, embedding_config.seed)?,
        phones: Phone::pair(scheme, (call, itinerary), &issuer, embedding_config.seed)?,
        places: itinerary.ends,
        rings_at: [u64::MAX; 2],
        is_done: [false; 2],
        server: Server::new(itinerary),
        faces: FIRST_PARTY,
    };
    for (party, router) in itinerary.ends.into_iter().chain([itinerary.server]).enumerate() {
        let face = world.attach(party, router);
        world.network.route(router, &message::prefix(router.index(), party), face)?;
    }
    (0..2).for_each(|end| world.drive(end));
    while !world.phones.iter().all(Phone::is_ready)
        && world.network.wires.now < PATIENCE_NS
        && world.step()?
    {}
    let wires = &mut world.network.wires;
    for (index, it) in itinerary.moves.iter().enumerate() {
        let leaves = Duration::from_secs_f64(it.at_s);
        wires.after(leaves.as_nanos() as u64, Event::Leave(index));
        wires.after((leaves + milliseconds(call.gap_ms)).as_nanos() as u64, Event::Arrive(index));
    }
    world.phones.iter_mut().for_each(|phone| phone.begin(call, wires.instant()));
    (0..2).for_each(|end| world.drive(end));
    while world.is_done != [true; 2] && world.step()? {}
    Ok(Summary::new(scheme, (scenario, itinerary, embedding_config.seed), &world.phones))
}

impl World<'_> {
    fn attach(&mut self, party: usize, router: RouterId) -> FaceId {
        self.faces += 1;
        self.network.wires.parties[party].insert((router, FaceId(self.faces))).1
    }

    fn drive(&mut self, end: usize) {
        let wires = &mut self.network.wires;
        let Some((router, face)) = wires.parties[end] else { return };
        let due = self.phones[end].drive(wires.instant(), &mut wires.door(router, face));
        self.is_done[end] = due.is_none();
        if let Some(due) = due.map(|due| wires.ns(due)).filter(|&due| due < self.rings_at[end]) {
            self.rings_at[end] = due;
            wires.agenda.add(due, Event::Ring(end));
        }
    }

    /// Does the next thing. Returns whether there was one.
    fn step(&mut self) -> Result<bool, SimError> {
        let wires = &mut self.network.wires;
        let Some((now, event)) = wires.agenda.next_time().zip(wires.agenda.pop()) else {
            return Ok(false);
        };
        wires.now = now;
        match event {
            Event::In(router, ..)
            | Event::Out(router, FaceId::CONTROL, _)
            | Event::Wake(router) => {
                self.network.work(router, &event)?;
            }
            Event::Out(router, face, frame) => _ = self.deliver((router, face), &frame),
            Event::Virtual(router, it) => self.network.on_virtual(router, it)?,
            Event::Ring(end) if self.rings_at[end] == now => {
                self.rings_at[end] = u64::MAX;
                self.drive(end);
            }
            Event::Ring(_) => {}
            Event::Leave(index) => self.leave(self.itinerary.moves[index].end)?,
            Event::Arrive(index) => {
                self.arrive(self.itinerary.moves[index].end, self.itinerary.moves[index].to)?
            }
        }
        Ok(true)
    }

    fn deliver(&mut self, (router, face): (RouterId, FaceId), frame: &[u8]) -> Option<()> {
        let wires = &mut self.network.wires;
        let party = wires.parties.iter().position(|it| *it == Some((router, face)))?;
        let (frame, now) = (LpPacket::parse(frame).ok()?, wires.instant());
        let (packet, door) =
            (Packet::parse(&frame.fields, frame.payload).ok()?, &mut wires.door(router, face));
        if party == SERVER {
            return self.server.on_packet(&packet, door);
        }
        self.phones[party].on_packet(&packet, now, door);
        self.drive(party);
        Some(())
    }

    fn home(&self, end: usize) -> cairn_wire::NameBuf {
        message::prefix(self.itinerary.ends[end].index(), end)
    }

    fn leave(&mut self, end: usize) -> Result<(), SimError> {
        self.network.wires.parties[end] = None;
        match self.scheme {
            Mobility::Forwarding => self.network.warn(self.places[end], &self.home(end)),
            _ => Ok(()),
        }
    }

    fn arrive(&mut self, end: usize, router: RouterId) -> Result<(), SimError> {
        let (from, last) =
            (self.attach(end, router), std::mem::replace(&mut self.places[end], router));
        match self.scheme {
            Mobility::MobiCcn => {}
            Mobility::Forwarding => {
                self.network.on_virtual(router, Virtual { prefix: self.home(end), from, last })?
            }
            _ => self.network.route(router, &message::prefix(router.index(), end), from)?,
        }
        self.phones[end].arrive(router, self.network.wires.instant());
        self.drive(end);
        Ok(())
    }
}
