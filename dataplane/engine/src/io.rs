//! What an engine needs from whatever drives it.

use cairn_tables::{FaceId, Tables};
use cairn_wire::{CommonFields, LpFields};

use crate::{DiskFind, Time};

/// What forwarding has to know about a face.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FaceInfo {
    /// It leads to an application on this host.
    pub local: bool,
    /// It leads to a Cairn router whose header fields are believed.
    pub peer: bool,
    /// It leads to several hosts at once, so one's Nack does not speak for the others.
    pub multi_access: bool,
    /// They do not all hear each other, so a packet may leave by it again.
    pub ad_hoc: bool,
    /// It may choose an Interest's next hop, and is told where each packet came from.
    pub local_fields: bool,
}

impl FaceInfo {
    /// An application on this host.
    pub const LOCAL: Self =
        Self { local: true, peer: false, multi_access: false, ad_hoc: false, local_fields: false };
    /// One other host.
    pub const REMOTE: Self = Self { local: false, ..Self::LOCAL };
    /// Another Cairn router.
    pub const PEER: Self = Self { peer: true, ..Self::REMOTE };
}

/// The way out of an engine.
pub trait Io {
    /// `None` if the face does not exist.
    fn face(&self, face: FaceId) -> Option<FaceInfo>;

    /// Sends an Interest, Data or Nack. It may be lost, as on any link.
    fn send(&mut self, face: FaceId, fields: &LpFields, packet: &[u8]);

    /// The same for an Interest or Data that has only common fields, which can be done faster.
    #[doc(hidden)]
    #[inline]
    fn send_common(&mut self, face: FaceId, fields: &CommonFields, packet: &[u8]) {
        self.send(face, &fields.into(), packet);
    }

    /// Each face that leads to another host. Only the `self-learning` strategy asks.
    fn for_each_remote(&self, _visit: &mut dyn FnMut(FaceId)) {}

    /// A face has sent a packet of `len` bytes, which is too long for NDN.
    #[doc(hidden)]
    fn on_oversize(&mut self, _face: FaceId, _len: usize) {}

    /// Carries a message to [`crate::Engine::take_over`] of another engine of this router.
    fn hand_off(&mut self, worker: u32, message: Message<'_>);
}

/// What an engine is given along with each packet.
#[derive(Debug)]
pub struct Context<'a, I> {
    /// The routes, plan and coordinates in force.
    pub tables: &'a Tables,
    /// The present.
    pub now: Time,
    /// The way out.
    pub io: &'a mut I,
}

/// A packet on its way from one engine to another.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// Where it came in.
    pub face: FaceId,
    /// What it came with.
    pub fields: LpFields,
    /// What remains to be done.
    pub errand: Continuation,
    /// The packet.
    pub packet: &'a [u8],
    /// The best stored Data that a CanBePrefix Interest has found so far, or nothing.
    pub found: &'a [u8],
}

/// Only engines read this.
#[derive(Clone, Copy, Debug, Default)]
pub struct Continuation(pub(crate) Step);

impl Continuation {
    /// For an Interest that comes back from [`crate::Disk::look_up`].
    #[doc(hidden)]
    pub fn from_disk(find: DiskFind) -> Self {
        Self(Step::FromDisk(find))
    }

    #[doc(hidden)]
    pub fn disk_find(self) -> Option<DiskFind> {
        if let Step::FromDisk(find) = self.0 { Some(find) } else { None }
    }
}

/// `remaining` has a bit for each engine to visit before the name's owner.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Step {
    /// The packet came in at the wrong worker.
    #[default]
    Arrive,
    /// A CanBePrefix Interest looks into other engines' stores. `distance` is that of its find.
    Search { remaining: u64, distance: u8 },
    /// Data answers other engines' CanBePrefix Interests.
    Deliver { remaining: u64, decision: StoreDecision },
    /// An Interest is back from the disk.
    FromDisk(DiskFind),
}

/// What the PIT entries that Data has answered make of it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StoreDecision {
    pub solicited: bool,
    /// `None` until the caching strategy has been asked, which happens once for a packet.
    pub admit: Option<bool>,
    pub pin: bool,
    /// Whom it was for, besides other routers' fills.
    pub is_for_client: bool,
    pub is_own_fill: bool,
}
