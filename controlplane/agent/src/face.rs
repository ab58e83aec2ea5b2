//! The control process's own face, on which it is an application like any other.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use cairn_tables::FaceId;
use cairn_wire::{InterestBuilder, LpFields, MAX_FRAME, Nonce};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) struct ControlFace {
    socket: OwnedFd,
    random: Xoshiro256PlusPlus,
}

impl ControlFace {
    pub fn new(socket: OwnedFd, seed: u64) -> Self {
        Self { socket, random: Xoshiro256PlusPlus::seed_from_u64(seed) }
    }

    /// A frame that finds no room is lost, and whoever wanted it asks again.
    pub fn send(&self, frame: &[u8]) {
        _ = rustix::io::write(&self.socket, frame);
    }

    pub fn express(&mut self, interest: InterestBuilder<'_>) {
        let nonce = Nonce(self.random.next_u32());
        self.send(&interest.nonce(nonce).build());
    }

    /// Sends on a face of its own choice, whatever the routes say.
    pub fn express_on(&mut self, face: FaceId, interest: InterestBuilder<'_>) {
        let (nonce, mut fields) = (Nonce(self.random.next_u32()), LpFields::default());
        fields.next_hop = Some(face.number());
        self.send(&fields.wrap(&interest.nonce(nonce).build()));
    }

    pub fn receive<'a>(&self, buffer: &'a mut [u8; MAX_FRAME]) -> Option<&'a [u8]> {
        let len = rustix::io::read(&self.socket, &mut *buffer).ok()?;
        Some(&buffer[..len])
    }
}

impl AsFd for ControlFace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
