//! The link service: what turns packets into frames and back, whatever carries the frames.
//!
//! As in NFD, a face is a [`Transport`] under a link service. On its way out a packet may be marked
//! (`marking`), cut into fragments, kept until it is acknowledged (`reliability`), and delayed or
//! lost (`shaper`), in that order. On its way in a frame is acknowledged, and joined with the other
//! fragments of its packet (`reassembly`). Nothing here has a socket, a clock or a thread.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod bottleneck;
mod marking;
mod reassembly;
mod reliability;
mod service;
mod shaper;
mod slab;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use cairn_tables::{FaceId, FaceSpec, Marking, Shaping};

use self::bottleneck::Bottleneck;
pub use self::reassembly::Reassembler;
pub use self::service::LinkService;

/// One face's way out.
pub trait Transport {
    /// Sends a frame, which comes in two parts. Returns whether there was room.
    fn send(&mut self, frame: [&[u8]; 2]) -> bool;

    /// Whether its queue is full, or longer than `threshold` bytes.
    fn is_congested(&mut self, threshold: usize) -> bool;
}

/// All faces, for the frames that are sent when their time comes.
pub trait Faces {
    /// `None` if the face has ended or is down.
    fn get(&mut self, face: FaceId) -> Option<(&Link, impl Transport)>;
}

/// What the link service does on one connection of a face.
#[derive(Clone, Debug)]
pub struct Link {
    pub face: FaceId,
    /// The longest frame that it sends.
    pub mtu: usize,
    /// Its far end joins no fragments.
    pub is_stream: bool,
    /// It is not worth a fragment to carry a prefix announcement. NFD joins none from a UDP group.
    pub is_udp_group: bool,
    /// All its frames, in both directions, then have to go through one link service.
    pub is_reliable: bool,
    marking: Option<Marking>,
    /// `None` unless it is felt.
    shaping: Option<Shaping>,
    bottleneck: Arc<Bottleneck>,
}

impl Link {
    pub fn new(face: FaceId, mtu: usize, is_stream: bool) -> Self {
        let (is_udp_group, is_reliable, marking, shaping, bottleneck) = Default::default();
        Self { face, mtu, is_stream, is_udp_group, is_reliable, marking, shaping, bottleneck }
    }

    pub fn follow(&mut self, spec: &FaceSpec) {
        self.is_reliable = spec.reliability;
        self.marking = spec.congestion_marking.then_some(spec.marking);
        self.shaping = Some(spec.shaping).filter(Shaping::is_felt);
    }

    /// Whether a packet that fits a frame and finds no queue needs only its header.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.shaping.is_none() && !self.is_reliable
    }
}
