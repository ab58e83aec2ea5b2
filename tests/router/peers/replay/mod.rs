//! Exchanges with NFD, `nfdc`, ndn-tools and NLSR, recorded once and replayed without them.
//!
//! A test in [`record`] runs the real programs against a router, through a [`tap`] that notes each
//! frame, and checks that the programs are content. With `CAIRN_RECORD` set, it saves the frames in
//! `tests/fixtures/peers`. A replay sends the programs' frames to a new router. That router must
//! send what the first one did and nothing else, but for what [`describe`] leaves out.

mod describe;
mod record;
mod recording;
mod stage;
mod tap;

use std::collections::{BTreeMap, HashMap};

use cairn_wire::LpPacket;
use cairn_wire::tlv::{Element, Elements, Sink, types};

use self::describe::{Described, PIT_TOKEN, Reassembly};
use self::recording::{Event, Link, Recording};
use self::stage::{Port, Scene, Stage};
use crate::support::*;

/// The peer's end of a link.
struct Peer {
    port: Port,
    recorded: Reassembly,
    received: Reassembly,
    /// What has come before its turn. The answers to one frame may come in any order.
    early: Vec<Described>,
    /// For each PIT token that the recorded router chose, the one that this router chose.
    tokens: HashMap<Vec<u8>, Vec<u8>>,
}

impl Peer {
    fn new(port: Port) -> Self {
        let (recorded, received, early, tokens) = Default::default();
        Self { port, recorded, received, early, tokens }
    }

    /// A recorded frame, in which any PIT token that the peer echoes is this router's.
    fn with_live_token(&self, frame: &[u8]) -> Vec<u8> {
        let token = LpPacket::parse(frame).unwrap().fields.pit_token;
        let Some(live) = token.and_then(|it| self.tokens.get(it.as_bytes())) else {
            return frame.into();
        };
        let (outer, mut fields, mut changed) = (Element::parse(frame).unwrap(), vec![], vec![]);
        for field in Elements::new(outer.value).map(Result::unwrap) {
            match field.kind {
                PIT_TOKEN => fields.put_element(PIT_TOKEN, live),
                _ => fields.put(field.wire),
            }
        }
        changed.put_element(types::LP_PACKET, &fields);
        [&changed, &frame[outer.wire.len()..]].concat()
    }

    /// Waits for the packet that a recorded frame completes, if it completes one.
    fn expect(&mut self, frame: &[u8], place: &str) {
        let Some(expected) = self.recorded.add(frame) else { return };
        let sent = loop {
            if let Some(at) = self.early.iter().position(|it| it.title == expected.title) {
                break self.early.remove(at);
            }
            let Some(frame) = self.port.take(PATIENCE) else {
                panic!("{place}: no {} comes, but {:#?}", expected.title, self.early);
            };
            self.early.extend(self.received.add(&frame));
        };
        assert!(
            sent.fields == expected.fields,
            "{place}: {} has changed\nrecorded: {}\n     now: {}",
            sent.title,
            expected.fields,
            sent.fields
        );
        self.tokens.extend(expected.own_token.zip(sent.own_token));
    }

    fn assert_nothing_else_came(&mut self, place: &str) {
        while let Some(frame) = self.port.take_if_ready() {
            self.early.extend(self.received.add(&frame));
        }
        assert!(self.early.is_empty(), "{place}: the router also sent {:#?}", self.early);
    }
}

fn replay(scene: Scene, recording: &Recording) {
    let (stage, neighbour) = Stage::new(scene);
    let mut peers = BTreeMap::from_iter(neighbour.map(|it| (Link::Neighbour, Peer::new(it))));
    for (line, link, event) in recording.events() {
        let place = format!("{}, line {line}", scene.file());
        match event {
            Event::Open => _ = peers.insert(link, Peer::new(stage.connect())),
            Event::ToRouter(frame) => {
                stage.deliver(&peers[&link].port, &peers[&link].with_live_token(&frame));
            }
            Event::FromRouter(frame) => peers.get_mut(&link).unwrap().expect(&frame, &place),
            Event::Close => {
                let mut peer = peers.remove(&link).unwrap();
                peer.assert_nothing_else_came(&place);
                stage.disconnect(peer.port);
            }
        }
    }
    assert_eq!(counter(&stage.router, "drop_malformed"), 0);
    peers.values_mut().for_each(|peer| peer.assert_nothing_else_came(&scene.file()));
}

fn replay_saved(scene: Scene) {
    replay(scene, &Recording::load(scene));
}

#[test]
fn nfdc_gets_the_answers_that_it_accepted() {
    replay_saved(Scene::Nfdc);
}

#[test]
fn the_ndn_tools_get_the_packets_that_they_accepted() {
    replay_saved(Scene::Tools);
}

#[test]
fn nfd_gets_the_frames_that_it_accepted_over_ethernet() {
    replay_saved(Scene::NfdEthernet);
}

#[test]
fn nfd_gets_the_frames_that_it_accepted_over_udp() {
    replay_saved(Scene::NfdUdp);
}

#[test]
fn nlsr_gets_the_answers_events_and_packets_that_it_accepted() {
    replay_saved(Scene::Nlsr);
}
