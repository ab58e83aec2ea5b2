//! NDNLPv2: the link header, with Cairn's own fields.

use std::num::{NonZeroU8, NonZeroU64};
use std::ops::Deref;

use crate::tlv::{Element, Elements, Encode, Sink, first_of_all, types};
use crate::{Error, Kind};

pub(crate) const FRAGMENT: u32 = 80;
pub(crate) const SEQUENCE: u32 = 81;
pub(crate) const FRAG_INDEX: u32 = 82;
pub(crate) const FRAG_COUNT: u32 = 83;
pub(crate) const PIT_TOKEN: u32 = 98;
const NACK: u32 = 800;
const NACK_REASON: u32 = 801;
const INCOMING_FACE: u32 = 812;
const NEXT_HOP: u32 = 816;
const CACHE_POLICY: u32 = 820;
const CACHE_POLICY_TYPE: u32 = 821;
const CONGESTION_MARK: u32 = 832;
pub(crate) const ACK: u32 = 836;
pub(crate) const TX_SEQUENCE: u32 = 840;
const NON_DISCOVERY: u32 = 844;
const PREFIX_ANNOUNCEMENT: u32 = 848;
// Cairn's fields. Other forwarders ignore a type in 800..=959 that is divisible by 4.
pub(crate) const HOP_COUNT: u32 = 852;
pub(crate) const CACHED: u32 = 856;
const DETOUR: u32 = 860;
const DIRECT: u32 = 864;
const VIA: u32 = 868;
pub(crate) const DISTANCE: u32 = 872;
pub(crate) const TALLY: u32 = 876;
pub(crate) const VISITED: u32 = 880;
/// Empty on a fill, and with its number on a traced Interest.
const PURPOSE: u32 = 884;

/// A router's identity on the wire: a hash of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouterId(pub u64);

/// Up to 32 opaque bytes that a downstream puts on an Interest and gets back on the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct PitToken {
    bytes: [u8; 32],
    len: NonZeroU8,
}

impl PitToken {
    /// A token of 1 to 32 bytes.
    #[inline]
    pub fn new(token: &[u8]) -> Option<Self> {
        let mut bytes = [0; 32];
        bytes.get_mut(..token.len())?.copy_from_slice(token);
        Some(Self { len: NonZeroU8::new(token.len() as u8)?, bytes })
    }

    /// The token's bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.get().into()]
    }

    /// The token's bytes followed by zeros, and its length.
    #[inline]
    pub(crate) fn padded(&self) -> (&[u8; 32], u8) {
        (&self.bytes, self.len.get())
    }

    #[inline]
    pub(crate) fn from_padded(first: [u8; 8], len: u8) -> Option<Self> {
        let mut bytes = [0; 32];
        bytes[..8].copy_from_slice(&first);
        Some(Self { bytes, len: NonZeroU8::new(len)? })
    }
}

/// Why an Interest came back unanswered. Reasons are ordered from least to most severe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum NackReason {
    /// A queue or a table upstream is full.
    Congestion,
    /// The nonce was seen before.
    Duplicate,
    /// There is nowhere to send it.
    NoRoute,
    /// No reason was given, or one that is not known here.
    Unspecified,
}

impl NackReason {
    const CODES: [(Self, u8); 3] =
        [(Self::Congestion, 50), (Self::Duplicate, 100), (Self::NoRoute, 150)];

    fn parse(nack: &[u8]) -> Result<Self, Error> {
        let code = match first_of_all(nack)? {
            // ndn-cxx keeps it in an `int`.
            Some(reason) if reason.kind == NACK_REASON => reason.number_up_to(i32::MAX as u64)?,
            Some(other) => return Err(Error::Unexpected(other.kind)),
            None => 0,
        };
        let known = Self::CODES.iter().find(|row| u64::from(row.1) == code);
        Ok(known.map_or(Self::Unspecified, |row| row.0))
    }
}

impl Encode for NackReason {
    fn encode(&self, out: &mut impl Sink) {
        if let Some((_, code)) = Self::CODES.iter().find(|row| row.0 == *self) {
            out.put_element(NACK_REASON, &[*code]);
        }
    }
}

/// Which piece of a fragmented packet a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// The pieces of one packet have consecutive sequence numbers.
    pub sequence: u64,
    /// Counted from zero, and less than `count`.
    pub index: u16,
    /// At least two.
    pub count: u16,
}

/// The header fields that travel with one packet over one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LpFields {
    /// To be returned with the answer.
    pub pit_token: Option<PitToken>,
    /// Makes an Interest a Nack.
    pub nack: Option<NackReason>,
    /// To an application: the management identifier of the face that the packet came in on.
    pub incoming_face: Option<NonZeroU64>,
    /// From an application: that of the face on which the Interest is to leave.
    pub next_hop: Option<NonZeroU64>,
    /// The producer asks that this Data be kept out of the store.
    pub no_cache: bool,
    /// Nonzero when a queue on the way was long.
    pub congestion_mark: u64,
    /// Under self-learning, the Interest is following a route, and is not to be flooded.
    pub non_discovery: bool,
    /// Cairn: how many routers with a store the Interest has crossed.
    pub hop_count: u8,
    /// Cairn: a router upstream holds this Data.
    pub cached: bool,
    /// Cairn: the Interest is on its way to the store of this router, and goes no further.
    pub detour: Option<RouterId>,
    /// Cairn: the Interest is on its way to the origin, and takes no detour.
    pub direct: bool,
    /// Cairn: a miss at the detour's target does not end the Interest, but sends it on from there.
    /// Without a detour, the Interest is on that second leg, or following the mobility entries of
    /// its flat name.
    pub via: bool,
    /// Cairn: how many routers the Data has crossed since it left its producer.
    pub distance: u8,
    /// Cairn: what the caching strategy adds up along a path.
    pub tally: u32,
    /// Cairn: the loop filter, a Bloom filter of the routers that have missed this Interest.
    pub visited: [u64; 2],
    /// Cairn: a router sends the Interest to fill its store, and no client has asked.
    pub fill: bool,
    /// Cairn: if nonzero, each router records under this number what it does with the Interest.
    /// Such an Interest is no fill.
    pub trace: u32,
}

impl LpFields {
    /// Forgets Cairn's own fields, which only peers send and are sent.
    #[inline]
    pub fn strip_peer_fields(&mut self) {
        (self.hop_count, self.cached, self.detour, self.direct) = (0, false, None, false);
        (self.via, self.distance, self.tally, self.visited) = (false, 0, 0, [0; 2]);
        (self.fill, self.trace) = (false, 0);
    }

    /// What goes in front of a packet of `len` bytes, fewer than 65,000. It is empty when no field
    /// is set.
    #[inline(always)]
    pub fn header(&self, len: usize) -> LpHeader {
        LpHeader::new(self, len)
    }

    /// What goes in front of a piece of `len` bytes. Only the first piece carries the fields.
    pub fn fragment_header(&self, fragment: Fragment, len: usize) -> LpHeader {
        LpHeader::new(&(fragment, self), len)
    }

    /// The header and `packet`, as one frame.
    pub fn wrap(&self, packet: &[u8]) -> Vec<u8> {
        [&self.header(packet.len()), packet].concat()
    }
}

impl Encode for LpFields {
    #[inline(always)]
    fn encode(&self, out: &mut impl Sink) {
        self.encode_standard(out);
        self.encode_own(out);
    }
}

/// Fields ascend by type, and those of link reliability lie between these two parts.
impl LpFields {
    #[inline(always)]
    pub(crate) fn encode_standard(&self, out: &mut impl Sink) {
        if let Some(token) = &self.pit_token {
            out.put_element(PIT_TOKEN, token.as_bytes());
        }
        if let Some(reason) = &self.nack {
            out.put_nested(NACK, reason);
        }
        if let Some(face) = self.incoming_face {
            out.put_number(INCOMING_FACE, face.get());
        }
        if let Some(face) = self.next_hop {
            out.put_number(NEXT_HOP, face.get());
        }
        if self.no_cache {
            // A CachePolicyType (821) of NoCache (1).
            out.put_element(CACHE_POLICY, &[253, 3, 53, 1, 1]);
        }
        if self.congestion_mark != 0 {
            out.put_number(CONGESTION_MARK, self.congestion_mark);
        }
    }

    #[inline(always)]
    pub(crate) fn encode_own(&self, out: &mut impl Sink) {
        if self.non_discovery {
            out.put_header(NON_DISCOVERY, 0);
        }
        if self.hop_count != 0 {
            out.put_element(HOP_COUNT, &[self.hop_count]);
        }
        if self.cached {
            out.put_header(CACHED, 0);
        }
        if let Some(router) = self.detour {
            out.put_element(DETOUR, &router.0.to_be_bytes());
        }
        if self.direct {
            out.put_header(DIRECT, 0);
        }
        if self.via {
            out.put_header(VIA, 0);
        }
        if self.distance != 0 {
            out.put_element(DISTANCE, &[self.distance]);
        }
        if self.tally != 0 {
            out.put_element(TALLY, &self.tally.to_be_bytes());
        }
        if self.visited != [0; 2] {
            out.put_element(VISITED, self.visited.map(u64::to_be_bytes).as_flattened());
        }
        if self.trace != 0 {
            out.put_element(PURPOSE, &self.trace.to_be_bytes());
        } else if self.fill {
            out.put_header(PURPOSE, 0);
        }
    }
}

impl Encode for (Fragment, &LpFields) {
    fn encode(&self, out: &mut impl Sink) {
        let (fragment, fields) = self;
        out.put_element(SEQUENCE, &fragment.sequence.to_be_bytes());
        out.put_number(FRAG_INDEX, fragment.index.into());
        out.put_number(FRAG_COUNT, fragment.count.into());
        if fragment.index == 0 {
            fields.encode(out);
        }
    }
}

/// An encoded link header, on the stack.
#[derive(Clone, Copy, Debug)]
pub struct LpHeader {
    start: usize,
    end: usize,
    bytes: [u8; Self::MAX_LEN],
}

impl LpHeader {
    /// No header that Cairn writes is longer, with every field set.
    pub const MAX_LEN: usize = 188;

    /// The fields are written behind this much room, and then their length in front of them.
    const OUTER: usize = 4;

    #[inline(always)]
    fn new(fields: &impl Encode, payload: usize) -> Self {
        let mut header = Self { start: Self::OUTER, end: Self::OUTER, bytes: [0; Self::MAX_LEN] };
        fields.encode(&mut header);
        if header.end > Self::OUTER {
            header.put_header(FRAGMENT, payload);
            let (end, len) = (header.end, header.end - Self::OUTER + payload);
            (header.start, header.end) = if len <= 252 { (2, 2) } else { (0, 0) };
            header.put_header(types::LP_PACKET, len);
            header.end = end;
        }
        header
    }
}

/// Writing the PrefixAnnouncement field, which is too long to be one of [`LpFields`].
#[doc(hidden)]
impl LpHeader {
    /// The most that a header grows by, beyond the announcement's own bytes.
    pub const ANNOUNCEMENT_ROOM: usize = 14;

    /// Replaces `out` by a header with one more field. `header` is for `len` bytes, and may be empty.
    pub fn with_announcement(header: &[u8], announcement: &[u8], len: usize, out: &mut Vec<u8>) {
        let all = crate::tlv::peek(header).map_or(&[][..], |(_, outer, _)| &header[outer..]);
        // The Fragment field has no value here, and so ends the list.
        let fields = || Elements::new(all).map_while(Result::ok).filter(|it| it.kind != FRAGMENT);
        let field_len = |kind: u32, len: usize| {
            [kind as usize, len].map(|it| if it < 253 { 1 } else { 3 }).iter().sum::<usize>() + len
        };
        let total = fields().map(|it| it.wire.len()).sum::<usize>()
            + field_len(PREFIX_ANNOUNCEMENT, announcement.len())
            + field_len(FRAGMENT, len);
        out.clear();
        out.put_header(types::LP_PACKET, total);
        fields().filter(|it| it.kind < PREFIX_ANNOUNCEMENT).for_each(|it| out.put(it.wire));
        out.put_element(PREFIX_ANNOUNCEMENT, announcement);
        fields().filter(|it| it.kind > PREFIX_ANNOUNCEMENT).for_each(|it| out.put(it.wire));
        out.put_header(FRAGMENT, len);
    }
}

impl Sink for LpHeader {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.bytes[self.end..][..bytes.len()].copy_from_slice(bytes);
        self.end += bytes.len();
    }
}

impl Deref for LpHeader {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }
}

/// A view of what arrived on a link: an LpPacket, or a bare Interest or Data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LpPacket<'a> {
    /// The header fields that Cairn acts on.
    pub fields: LpFields,
    /// Set when `payload` is only one piece of a packet.
    pub fragment: Option<Fragment>,
    /// The packet or its piece, not checked yet. Empty in an idle packet.
    pub payload: &'a [u8],
    /// The value of a PrefixAnnouncement field, not checked yet. Otherwise empty.
    pub announcement: &'a [u8],
}

impl<'a> LpPacket<'a> {
    /// Checks the frame at the start of `bytes`. Padding after it is ignored.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let outer = Element::parse(bytes)?;
        let mut packet =
            Self { fields: LpFields::default(), fragment: None, payload: &[], announcement: &[] };
        if outer.kind != types::LP_PACKET {
            packet.payload = outer.wire;
            return Ok(packet);
        }
        let (mut last, mut needs_second_look) = (0, false);
        let mut elements = Elements::new(outer.value);
        while let Some(element) = elements.next() {
            let element = element?;
            if element.kind == FRAGMENT && elements.rest().is_empty() {
                if element.value.is_empty() {
                    return Err(Error::BadValue(FRAGMENT));
                }
                packet.payload = element.value;
                if needs_second_look {
                    (packet.fragment, packet.announcement) =
                        second_look(outer.value, packet.payload)?;
                }
                break;
            }
            // Fields ascend by type, and only Ack repeats. With two PIT tokens, the XDP program
            // could go by one and the engine by the other.
            if element.kind <= last && (element.kind, last) != (ACK, ACK) {
                return Err(Error::Unexpected(element.kind));
            }
            last = element.kind;
            needs_second_look |= !packet.fields.read(element)?;
        }
        Ok(packet)
    }
}

impl LpFields {
    /// Takes in one header field. Returns false if it is for [`second_look`] to judge.
    #[inline(always)]
    fn read(&mut self, element: Element<'_>) -> Result<bool, Error> {
        match element.kind {
            PIT_TOKEN => {
                self.pit_token = PitToken::new(element.value);
                return Ok(self.pit_token.is_some());
            }
            NACK => {
                self.nack = NackReason::parse(element.value).ok();
                return Ok(self.nack.is_some());
            }
            // NFD does not read it, and it is never passed on.
            INCOMING_FACE => self.incoming_face = element.number().ok().and_then(NonZeroU64::new),
            NEXT_HOP => {
                let Ok(face) = element.number() else { return Ok(false) };
                // No face has either number, so the Interest goes nowhere, as in NFD.
                self.next_hop = NonZeroU64::new(face).or(Some(NonZeroU64::MAX));
            }
            CACHE_POLICY => {
                self.no_cache = check_cache_policy(element.value).is_ok();
                return Ok(self.no_cache);
            }
            CONGESTION_MARK => {
                let Ok(mark) = element.number() else { return Ok(false) };
                self.congestion_mark = mark;
            }
            NON_DISCOVERY => {
                self.non_discovery = true;
                return Ok(false);
            }
            SEQUENCE | FRAG_INDEX | FRAG_COUNT | PREFIX_ANNOUNCEMENT => {
                return Ok(false);
            }
            // Another forwarder may use Cairn's type numbers for something else, so a value
            // of the wrong form is ignored as any unknown field would be.
            HOP_COUNT => self.hop_count = element.fixed().map_or(0, u8::from_be_bytes),
            CACHED => self.cached = element.value.is_empty(),
            DETOUR => self.detour = element.fixed().ok().map(|id| RouterId(u64::from_be_bytes(id))),
            DIRECT => self.direct = element.value.is_empty(),
            VIA => self.via = element.value.is_empty(),
            DISTANCE => self.distance = element.fixed().map_or(0, u8::from_be_bytes),
            TALLY => self.tally = element.fixed().map_or(0, u32::from_be_bytes),
            VISITED => {
                let bits = element.fixed().map_or(0, u128::from_be_bytes);
                self.visited = [(bits >> 64) as u64, bits as u64];
            }
            PURPOSE => {
                self.fill = element.value.is_empty();
                self.trace = element.fixed().map_or(0, u32::from_be_bytes);
            }
            kind @ 800..=959 if kind % 4 == 0 => {}
            kind => return Err(Error::Unexpected(kind)),
        }
        Ok(true)
    }
}

/// NoCache is the only policy that there is.
fn check_cache_policy(policy: &[u8]) -> Result<(), Error> {
    match first_of_all(policy)? {
        Some(kind) if kind.kind == CACHE_POLICY_TYPE && kind.number() == Ok(1) => Ok(()),
        _ => Err(Error::BadValue(CACHE_POLICY)),
    }
}

/// Judges the fields whose fate depends on what the frame carries, and tells which piece that is
/// and what announcement it has.
///
/// NFD decodes a field only when it has a use for it. So a bad value does no harm on an idle packet
/// or on a piece after the first, and neither does a bad PIT token on an answer.
#[inline(never)]
fn second_look<'a>(frame: &'a [u8], payload: &[u8]) -> Result<(Option<Fragment>, &'a [u8]), Error> {
    let mut announcement = &[][..];
    let (mut sequence, mut index, mut count) = (Err(Error::Missing(SEQUENCE)), 0, 1);
    let (mut kind, mut token) = (Kind::of(&LpFields::default(), payload), Ok(()));
    for element in Elements::new(frame).flatten() {
        match element.kind {
            SEQUENCE => sequence = element.fixed().map(u64::from_be_bytes),
            FRAG_INDEX => index = element.number()?,
            FRAG_COUNT => count = element.number_up_to(u16::MAX.into())?,
            _ if index > 0 => break,
            PIT_TOKEN if PitToken::new(element.value).is_none() => {
                token = Err(Error::BadValue(PIT_TOKEN));
            }
            NACK => kind = NackReason::parse(element.value).map(|_| Kind::Nack)?,
            NEXT_HOP | CONGESTION_MARK => drop(element.number()?),
            CACHE_POLICY => check_cache_policy(element.value)?,
            NON_DISCOVERY if kind == Kind::Interest => drop(element.fixed::<0>()?),
            PREFIX_ANNOUNCEMENT if kind == Kind::Data => announcement = element.value,
            NON_DISCOVERY | PREFIX_ANNOUNCEMENT => return Err(Error::Unexpected(element.kind)),
            _ => {}
        }
    }
    if kind == Kind::Interest {
        token?;
    }
    if index >= count {
        return Err(Error::BadValue(FRAG_COUNT));
    }
    if count == 1 {
        return Ok((None, announcement));
    }
    Ok((
        Some(Fragment { sequence: sequence?, index: index as u16, count: count as u16 }),
        announcement,
    ))
}
