//! What happens to each packet, as methods of [`crate::Engine`].
//!
//! | NFD's pipeline | Here |
//! | --- | --- |
//! | `onIncomingInterest`, `onContentStoreHit` | `on_interest` in `interest.rs` |
//! | `onContentStoreMiss`, `onInterestLoop` | `on_store_miss` in `miss.rs` |
//! | `onOutgoingInterest` | `forward` and `send_upstream` in `outgoing.rs` |
//! | `onIncomingData`, `onOutgoingData`, `onDataUnsolicited` | `on_data`, `satisfy` and `keep` in `data.rs` |
//! | `onIncomingNack` | `on_nack` in `nack.rs` |
//! | `onOutgoingNack` | `send_nacks` in `nack.rs`, and `refuse` in `miss.rs` |
//! | `onInterestFinalize` | `on_timer` in `timer.rs` |
//!
//! Throughout, `Engine::name` and `Engine::hash` hold the hashes of the name of the packet in hand.
//! `fast.rs` does the common case of all this in one piece, and is tried first.

mod by_prefix;
mod data;
mod demand;
mod detour;
mod digests;
mod disk;
mod fast;
mod greedy;
mod interest;
mod learning;
mod miss;
mod nack;
mod next_hops;
mod outgoing;
mod overload;
mod pins;
mod strategy;
mod timer;
mod uses;

use std::num::NonZeroU64;

use cairn_tables::FaceId;
use cairn_tables::greedy::is_greedy;
use cairn_wire::{LpFields, Name, Packet, PitToken};

pub(crate) use self::by_prefix::Searches;
pub use self::demand::ObjectRule;
pub(crate) use self::demand::ObjectRules;
pub(crate) use self::fast::{Descriptor, Received, Reuse};
pub(crate) use self::learning::Allowances;
pub(crate) use self::next_hops::MAX_NEXT_HOPS;
pub(crate) use self::uses::Uses;
use crate::io::Step;
use crate::{Context, Continuation, FaceInfo, Io, Message};

/// The face that NFD names as the source of Data from its store.
const STORE_FACE: Option<NonZeroU64> = NonZeroU64::new(254);

/// How a packet came in.
pub(crate) struct Arrival<'a> {
    pub face: FaceId,
    pub info: FaceInfo,
    pub fields: &'a LpFields,
}

impl Arrival<'_> {
    /// NextHopFaceId is for an Interest from a face with local fields on. CachePolicy is for Data,
    /// and for an Interest that the control process sends past the store.
    #[cold]
    pub fn may_carry_fields(&self, packet: &Packet<'_>) -> bool {
        let (has_next_hop, has_policy) = (self.fields.next_hop.is_some(), self.fields.no_cache);
        match packet {
            Packet::Interest(_) => {
                (!has_next_hop || self.info.local_fields)
                    && (!has_policy || self.face == FaceId::CONTROL)
            }
            Packet::Data(_) => !has_next_hop,
            Packet::Nack(..) => !has_next_hop && !has_policy,
        }
    }

    /// Whether a packet with this name may come from here. Control traffic is for peers and local
    /// applications, and coded chunks are for routers alone.
    #[inline]
    fn is_in_scope(&self, name: Name<'_>) -> bool {
        match Scope::of(name) {
            Scope::Host => self.info.local,
            Scope::Routers if name.is_coded() => self.info.peer || self.face == FaceId::CONTROL,
            Scope::Routers => self.info.peer || self.info.local,
            Scope::OneHop | Scope::Anywhere => true,
        }
    }

    /// Whether a router sends the Interest that came in for itself, and no client does.
    #[inline]
    pub fn is_fill(&self) -> bool {
        self.face == FaceId::CONTROL || self.fields.fill
    }

    /// The links between this router and the producer of the Data that came in.
    #[inline]
    pub fn distance(&self) -> u8 {
        self.fields.distance.saturating_add(1)
    }

    pub fn message<'p>(&self, step: Step, packet: &'p [u8]) -> Message<'p> {
        Message {
            face: self.face,
            fields: *self.fields,
            errand: Continuation(step),
            packet,
            found: &[],
        }
    }
}

/// How far a name may travel.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Host,
    OneHop,
    /// Anywhere, but between control processes. It is not content, so nothing stores or counts it.
    Routers,
    Anywhere,
}

impl Scope {
    #[inline]
    fn of(name: Name<'_>) -> Self {
        match name.as_bytes() {
            name if name.starts_with(b"\x08\x09localhost") => Self::Host,
            name if name.starts_with(b"\x08\x08localhop") => Self::OneHop,
            _ if name.is_internal() => Self::Routers,
            _ => Self::Anywhere,
        }
    }
}

/// Whether a name is one of content, which goes by the FIB.
#[inline(always)]
pub(crate) fn is_ordinary(name: Name<'_>) -> bool {
    // Only a name that starts like `localhost`, `localhop`, `cairn` or `greedy` needs a closer look.
    !matches!(name.as_bytes(), [_, 8 | 9, b'l', ..] | [_, 5, b'c', ..] | [_, 6, b'g', ..])
        || (Scope::of(name) == Scope::Anywhere && !is_greedy(name))
}

/// Whether a name is of neither management nor the routers' own traffic.
#[inline]
pub(crate) fn is_content(name: Name<'_>) -> bool {
    Scope::of(name) != Scope::Host && !name.is_control()
}

/// The fields of an answer to an Interest that came with `token`.
#[inline]
fn answer_fields(token: Option<PitToken>) -> LpFields {
    let mut fields = LpFields::default();
    fields.pit_token = token;
    fields
}

/// Sends what the face may be sent: Cairn's fields only to a peer, local fields only on request,
/// and no Nack to a crowd.
#[inline(always)]
fn send(cx: &mut Context<'_, impl Io>, face: FaceId, mut fields: LpFields, packet: &[u8]) {
    let Some(info) = cx.io.face(face) else { return };
    if !info.peer {
        fields.strip_peer_fields();
    }
    fields.incoming_face.take_if(|_| !info.local_fields);
    if !(info.multi_access && fields.nack.is_some()) {
        cx.io.send(face, &fields, packet);
    }
}

/// The next engine of a round, which ends at `owner`, and those that remain after it.
fn next_stop(remaining: u64, owner: u32) -> (u32, u64) {
    match remaining {
        0 => (owner, 0),
        _ => (remaining.trailing_zeros(), remaining & (remaining - 1)),
    }
}
