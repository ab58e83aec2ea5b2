//! The rendezvous point, which tells where an end is, and the indirection point, which relays.

use std::collections::BTreeMap;

use cairn_exchange::{Port, decode, encode};
use cairn_model::Itinerary;
use cairn_wire::{DataBuilder, NameBuf, Packet};

use super::message::{self, Subject};

#[derive(Debug)]
pub(super) struct Server {
    /// Each end's router, and the number of the move that took it there.
    places: [(usize, u64); 2],
    /// By end and number: the name of the Interest that waits here, and the hops that it has made.
    relayed: BTreeMap<(usize, u64), (NameBuf, Option<u32>)>,
}

impl Server {
    pub fn new(itinerary: &Itinerary) -> Self {
        Self { places: itinerary.ends.map(|router| (router.index(), 0)), relayed: BTreeMap::new() }
    }

    fn ask(&self, (end, number): (usize, u64), port: &mut dyn Port) {
        let name = Subject::Voice(end).name(message::prefix(self.places[end].0, end), number);
        port.express(message::counting(&name), None);
    }

    pub fn on_packet(&mut self, packet: &Packet<'_>, port: &mut dyn Port) -> Option<()> {
        let (name, content) = match packet {
            Packet::Interest(interest) => match Subject::parse(interest.name())? {
                (Subject::Voice(end), number) => {
                    self.relayed
                        .insert((end, number), (interest.name().to_buf(), message::hops(interest)));
                    self.ask((end, number), port);
                    return None;
                }
                (Subject::Moved(end, router), number) => {
                    if number > self.places[end].1 {
                        self.places[end] = (router, number);
                        self.relayed
                            .keys()
                            .filter(|it| it.0 == end)
                            .for_each(|&it| self.ask(it, port));
                    }
                    (interest.name().to_buf(), Vec::new())
                }
                (Subject::Where(end), _) => (interest.name().to_buf(), encode(&self.places[end])),
            },
            Packet::Data(data) => {
                let (Subject::Voice(end), number) = Subject::parse(data.name())? else {
                    return None;
                };
                let (name, hops) = self.relayed.remove(&(end, number))?;
                let further: Option<u32> = decode(data.content())?;
                (name, encode(&hops.zip(further).map(|(hops, further)| hops + further)))
            }
            Packet::Nack(..) => return None,
        };
        port.put(&DataBuilder::new(name.as_name(), &content).build());
        Some(())
    }
}
