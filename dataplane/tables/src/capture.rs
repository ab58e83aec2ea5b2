//! The records in which workers show `cairn dump` each packet.

use bytemuck::{Pod, Zeroable};

use crate::FaceId;

/// What comes before each frame on the dump socket. Both ends are on one host.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Capture {
    /// Nanoseconds since 1970.
    pub time: u64,
    /// Counts the worker's records. A gap is what a slow reader has missed.
    pub sequence: u64,
    face: u32,
    /// The length of the frame: a whole packet, with its link header if it has any field.
    pub len: u16,
    /// Which worker saw it.
    pub worker: u8,
    outgoing: u8,
}

impl Capture {
    /// A record with no time, number or length yet.
    pub fn new(face: FaceId, outgoing: bool) -> Self {
        Self { face: face.0, outgoing: outgoing.into(), ..Self::zeroed() }
    }

    /// The face that the packet crossed.
    pub fn face(&self) -> FaceId {
        FaceId(self.face)
    }

    /// Whether the router sent it.
    pub fn is_outgoing(&self) -> bool {
        self.outgoing != 0
    }

    /// The record as it is sent.
    pub fn to_bytes(self) -> [u8; size_of::<Self>()] {
        bytemuck::cast(self)
    }

    /// The inverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: [u8; size_of::<Self>()]) -> Self {
        bytemuck::cast(bytes)
    }
}
