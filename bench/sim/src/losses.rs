//! A loss while requests come one at a time.
//!
//! The clock stands still during a request, so no timer can fire before the next one begins. Where
//! an answer will not come, a silent Nack takes its place. It crosses links in no time, is not
//! counted, and has each router do at once what it would do when its timer fires.

use cairn_wire::{Kind, LpFields, NackReason, PitToken};

use crate::fabric::Fabric;
use crate::wires::Frame;

#[derive(Debug)]
pub(crate) struct Losses {
    /// The latest Interest on each channel, with its token.
    interests: Vec<(Option<PitToken>, Vec<u8>)>,
}

impl Losses {
    pub fn new(fabric: &Fabric) -> Self {
        Self { interests: vec![Default::default(); fabric.channels.len()] }
    }

    pub fn note(&mut self, channel: usize, fields: &LpFields, interest: &[u8]) {
        let noted = &mut self.interests[channel];
        noted.0 = fields.pit_token;
        noted.1.clear();
        noted.1.extend_from_slice(interest);
    }

    /// Makes `frame` the Nack for a packet of this kind that `channel` has lost.
    pub fn stand_in(&self, fabric: &Fabric, channel: usize, kind: Kind, frame: &mut Frame) {
        let back = fabric.opposite(channel);
        let (asked, answered) =
            if kind == Kind::Interest { (channel, back) } else { (back, channel) };
        let (token, interest) = &self.interests[asked];
        (frame.channel, frame.fields) = (answered, LpFields::default());
        (frame.fields.pit_token, frame.fields.nack) = (*token, Some(NackReason::NoRoute));
        frame.packet.clone_from(interest);
    }
}
