//! The control process's own face, on which it is an application like any other.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use cairn_exchange::Port;
use cairn_tables::FaceId;
use cairn_wire::tlv::{Element, Sink, types};
use cairn_wire::{InterestBuilder, LpFields, MAX_FRAME, Name, Nonce, RouterId};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// An element that no NDN specification has, and that is not critical.
const PADDING: u32 = 250;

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

    pub fn nonce(&mut self) -> Nonce {
        Nonce(self.random.next_u32())
    }

    fn express_with(&mut self, fields: LpFields, interest: InterestBuilder<'_>) {
        let nonce = self.nonce();
        self.send(&fields.wrap(&interest.nonce(nonce).build()));
    }

    /// With a `router`, the Interest is a detour, and gets a Nack unless that router has the
    /// packet.
    pub fn express_to(
        &mut self,
        interest: InterestBuilder<'_>,
        skips_store: bool,
        router: Option<RouterId>,
    ) {
        let mut fields = LpFields::default();
        (fields.no_cache, fields.detour) = (skips_store, router);
        self.express_with(fields, interest);
    }

    /// Sends an Interest on `face`, made up to about `len` bytes.
    pub fn express_padded(&mut self, name: Name<'_>, len: usize, face: FaceId) {
        let short = InterestBuilder::new(name).nonce(self.nonce()).build();
        let mut value = Element::parse(&short).map_or(Vec::new(), |it| it.value.into());
        if let more @ 1.. = len.saturating_sub(short.len() + 6) {
            value.put_element(PADDING, &vec![0; more]);
        }
        let (mut interest, mut fields) = (Vec::new(), LpFields::default());
        interest.put_element(types::INTEREST, &value);
        fields.next_hop = Some(face.number());
        self.send(&fields.wrap(&interest));
    }

    pub fn receive<'a>(&self, buffer: &'a mut [u8; MAX_FRAME]) -> Option<&'a [u8]> {
        let len = rustix::io::read(&self.socket, &mut *buffer).ok()?;
        Some(&buffer[..len])
    }
}

impl Port for ControlFace {
    fn express(&mut self, interest: InterestBuilder<'_>, face: Option<FaceId>) {
        let mut fields = LpFields::default();
        fields.next_hop = face.map(FaceId::number);
        self.express_with(fields, interest);
    }

    fn put(&mut self, data: &[u8]) {
        self.send(data);
    }
}

impl AsFd for ControlFace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
