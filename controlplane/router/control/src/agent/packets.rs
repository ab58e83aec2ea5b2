//! Which part of the control process takes each packet.

use std::io;
use std::time::Instant;

use cairn_exchange::Port;
use cairn_tables::{FaceId, Learning};
use cairn_wire::{Data, Interest, LpPacket, Packet};

use super::{Control, Waiter};
use crate::readvertise::Readvertising;
use crate::{management, trace};

impl Control {
    pub(super) fn on_frame(&mut self, frame: &[u8]) -> io::Result<()> {
        let Ok(frame) = LpPacket::parse(frame) else { return Ok(()) };
        // Data from the store names no face, nor does its report that a pinned object is in use.
        let from = frame.fields.incoming_face.and_then(|number| FaceId::from_number(number.get()));
        match (Packet::parse(&frame.fields, frame.payload), from) {
            (Ok(packet), Some(from)) if let Some(what) = Learning::of(&frame.fields) => {
                let (management, mut router) = self.split();
                let commands =
                    management.on_learning(&mut router, (what, from), &frame.fields, &packet)?;
                self.obey(commands)?;
            }
            (Ok(Packet::Data(data)), Some(_))
                if self.health.on_answer(data.name(), Some(data.content()))
                    || trace::pass_back(&data, &mut self.face) => {}
            (Ok(Packet::Nack(interest, _)), _) if self.health.on_answer(interest.name(), None) => {}
            (Ok(Packet::Data(data)), _) => self.on_data(&data, from)?,
            (Ok(Packet::Nack(interest, _)), _) => {
                self.readvertising.iter_mut().for_each(|it| it.on_nack(interest.name()));
                self.planned.on_nack(interest.name(), &mut self.face, Instant::now());
                if let Some((network, mut host)) = self.network() {
                    network.on_nack(&mut host, interest.name());
                }
            }
            (Ok(Packet::Interest(interest)), Some(from))
                if self.dataplane.faces.contains_key(&from) =>
            {
                self.on_interest(&interest, from)?;
            }
            (Ok(Packet::Interest(interest)), Some(from)) => {
                self.dataplane.after_publishing(Waiter::Early(interest.wire().into(), from));
            }
            (Ok(Packet::Interest(interest)), None) => self.planned.on_use(interest.data_name()),
            _ => {}
        }
        Ok(())
    }

    fn on_data(&mut self, data: &Data<'_>, from: Option<FaceId>) -> io::Result<()> {
        self.readvertising.iter_mut().for_each(|it| it.on_data(data));
        self.planned.on_data(data, from.is_none(), &mut self.face, Instant::now());
        if let Some((greedy, from)) = self.greedy.as_mut().zip(from) {
            greedy.mobility_table.on_data(data, from);
        }
        if data.name().is_control()
            && let Some(((network, mut host), from)) = self.network().zip(from)
            && let Some(interest) = network.on_data(&mut host, data, from)
        {
            self.dataplane.after_publishing(Waiter::Refusal(interest));
        }
        let (management, mut router) = self.split();
        let commands = management.on_data(&mut router, data)?;
        self.obey(commands)
    }

    pub(super) fn on_interest(&mut self, interest: &Interest<'_>, from: FaceId) -> io::Result<()> {
        if management::is_for(interest.name()) {
            let (management, mut router) = self.split();
            let Some(from) = router.faces.get(&from) else { return Ok(()) };
            let commands = management.on_interest(&mut router, interest, from)?;
            return self.obey(commands);
        }
        if Readvertising::serve_certificate(&self.config, interest, &mut self.face)
            || self.on_question(interest, from)
        {
            return Ok(());
        }
        let is_peer = self.dataplane.faces.get(&from).is_some_and(|face| face.spec.peer);
        if let Some(greedy) = &mut self.greedy
            && greedy.mobility_table.on_interest(interest, from, is_peer, Instant::now())
        {
            return greedy.record(&mut self.state);
        }
        if let Some(data) = self.planned.neighbours.answer(interest) {
            self.face.put(&data);
        } else if !self.planned.coder.on_interest(interest, Instant::now(), &mut self.face) {
            match self.network() {
                Some((network, _)) if network.reports_on(interest) => {
                    self.dataplane.after_publishing(Waiter::Report(interest.wire().into(), from));
                }
                Some((network, mut host)) => network.on_interest(&mut host, interest, from),
                None => self.face.refuse(interest.wire()),
            }
        }
        Ok(())
    }
}
