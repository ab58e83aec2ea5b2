//! The forms that nearly all packets have, read and written with as little work as they allow.
//!
//! Each reader here accepts a part of what its general counterpart accepts, and finds the same in
//! it. `None` means only that the general one has to look. A packet's name is not checked here,
//! since a forwarder that finds the same name in its tables need not check it at all.

use crate::lp::{CACHED, DISTANCE, FRAGMENT, HOP_COUNT, PIT_TOKEN, TALLY, VISITED};
use crate::signature::check_info;
use crate::tlv::types;
use crate::{Data, Interest, LpFields, MAX_PACKET, Nonce, PitToken};

/// A PIT token of up to eight bytes, or none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShortToken {
    /// Little-endian, and zero from byte `len` on.
    word: u64,
    len: u8,
}

impl ShortToken {
    /// The first `len` bytes of a little-endian word, where `len` is from 1 to 8.
    #[inline(always)]
    pub fn new(word: u64, len: u8) -> Self {
        Self { word: word & u64::MAX >> (64 - 8 * len), len }
    }

    /// `None` if the token is too long.
    #[inline]
    pub fn of(token: &Option<PitToken>) -> Option<Self> {
        let Some(token) = token else { return Some(Self::default()) };
        let (bytes, len) = token.padded();
        Some(Self { word: u64::from_le_bytes(*bytes.first_chunk()?), len }).filter(|_| len <= 8)
    }

    /// The inverse of [`Self::word`].
    #[inline(always)]
    pub fn from_word(word: u64, len: u8) -> Self {
        Self { word, len }
    }

    /// Its bytes as a little-endian word, and how many there are.
    #[inline(always)]
    pub fn word(self) -> (u64, u8) {
        (self.word, self.len)
    }

    /// The token in its general form.
    #[inline]
    pub fn get(self) -> Option<PitToken> {
        PitToken::from_padded(self.word.to_le_bytes(), self.len)
    }
}

/// Those of the [`LpFields`] that an Interest and its Data have when nothing unusual happens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the same as in LpFields")]
pub struct CommonFields {
    pub pit_token: ShortToken,
    pub hop_count: u8,
    pub cached: bool,
    pub distance: u8,
    pub tally: u32,
    pub visited: [u64; 2],
}

/// The length of the header and of the value of an element whose type is one byte.
#[inline(always)]
fn lengths(element: &[u8]) -> Option<(usize, usize)> {
    match *element {
        [_, short @ ..=252, ..] => Some((2, short.into())),
        [_, 253, high, low, ..] => Some((4, u16::from_be_bytes([high, low]).into())),
        _ => None,
    }
}

/// The value of such an element, if nothing follows it.
#[inline(always)]
fn value_of_last(element: &[u8]) -> Option<&[u8]> {
    let (header, len) = lengths(element)?;
    (header + len == element.len()).then(|| &element[header..])
}

/// The type and the length of one of Cairn's fields.
const fn head(kind: u32, len: u8) -> [u8; 4] {
    [253, (kind >> 8) as u8, kind as u8, len]
}

/// Takes the value of a field, if it is next and has this length.
#[inline(always)]
fn take<const LEN: usize>(rest: &mut &[u8], kind: u32) -> Option<[u8; LEN]> {
    let (value, after) = rest.strip_prefix(&head(kind, LEN as u8))?.split_first_chunk()?;
    *rest = after;
    Some(*value)
}

#[inline(always)]
fn with_header(len: usize) -> usize {
    len + if len <= 252 { 2 } else { 4 }
}

/// A link header that is being written.
struct Writer<'a>(&'a mut [u8; CommonFields::MAX_HEADER], usize);

impl Writer<'_> {
    #[inline(always)]
    fn put<const LEN: usize>(&mut self, bytes: [u8; LEN]) {
        self.0[self.1..][..LEN].copy_from_slice(&bytes);
        self.1 += LEN;
    }

    #[inline(always)]
    fn put_header(&mut self, kind: u32, len: usize) {
        match len {
            0..=252 => self.put([kind as u8, len as u8]),
            _ => self.put_long_header(kind, len),
        }
    }

    #[inline(always)]
    fn put_long_header(&mut self, kind: u32, len: usize) {
        self.put((kind << 24 | 253 << 16 | len as u32).to_be_bytes());
    }

    #[inline(always)]
    fn put_token(&mut self, word: u64, len: usize) {
        self.put([PIT_TOKEN as u8, len as u8]);
        self.0[self.1..][..8].copy_from_slice(&word.to_le_bytes());
        self.1 += len;
    }

    #[inline(always)]
    fn put_field<const LEN: usize>(&mut self, is_set: bool, kind: u32, value: [u8; LEN]) {
        if is_set {
            self.put(head(kind, LEN as u8));
            self.put(value);
        }
    }
}

impl CommonFields {
    /// No header of these fields is longer.
    pub const MAX_HEADER: usize = 64;

    /// No field is set.
    pub const NONE: Self = Self {
        pit_token: ShortToken { word: 0, len: 0 },
        hop_count: 0,
        cached: false,
        distance: 0,
        tally: 0,
        visited: [0; 2],
    };

    /// `None` if any other field is set.
    #[inline]
    pub fn of(fields: &LpFields) -> Option<Self> {
        let &LpFields {
            ref pit_token,
            nack: None,
            incoming_face: None,
            next_hop: None,
            no_cache: false,
            congestion_mark: 0,
            non_discovery: false,
            hop_count,
            cached,
            detour: None,
            direct: false,
            via: false,
            distance,
            tally,
            visited,
            fill: false,
            trace: 0,
        } = fields
        else {
            return None;
        };
        let pit_token = ShortToken::of(pit_token)?;
        Some(Self { pit_token, hop_count, cached, distance, tally, visited })
    }

    /// The fields and the whole packet of a frame, as [`crate::LpPacket::parse`] gives them.
    #[inline(always)]
    pub fn parse(frame: &[u8]) -> Option<(Self, &[u8])> {
        const TOKEN: u8 = PIT_TOKEN as u8;
        let ((header, len), mut fields) = (lengths(frame)?, Self::default());
        let frame = frame.get(..header + len)?;
        match u32::from(frame[0]) {
            types::LP_PACKET => {}
            types::INTEREST | types::DATA => return Some((fields, frame)),
            _ => return None,
        }
        let mut rest = &frame[header..];
        if let [TOKEN, len @ 1..=8, ref after @ ..] = *rest {
            fields.pit_token = ShortToken::new(u64::from_le_bytes(*after.first_chunk()?), len);
            rest = &after[len.into()..];
        }
        if rest.first() == Some(&253) {
            fields.hop_count = take(&mut rest, HOP_COUNT).map_or(0, u8::from_be_bytes);
            fields.cached = take::<0>(&mut rest, CACHED).is_some();
            fields.distance = take(&mut rest, DISTANCE).map_or(0, u8::from_be_bytes);
            fields.tally = take(&mut rest, TALLY).map_or(0, u32::from_be_bytes);
            let visited = take(&mut rest, VISITED).map_or(0, u128::from_be_bytes);
            fields.visited = [(visited >> 64) as u64, visited as u64];
        }
        let packet = value_of_last(rest).filter(|it| !it.is_empty())?;
        (u32::from(rest[0]) == FRAGMENT).then_some((fields, packet))
    }

    /// Writes what [`LpFields::header`] gives, and returns its length. Later bytes may change too.
    #[inline(always)]
    pub fn write_header(&self, payload: usize, out: &mut [u8; Self::MAX_HEADER]) -> usize {
        let ShortToken { word, len } = self.pit_token;
        if self.has_peer_fields() {
            return self.write_for_peer(payload, out);
        }
        let token_len @ 1..=8 = usize::from(len) else { return 0 };
        let mut out = Writer(out, 0);
        // With both lengths known to be long, or both short, nothing more has to be decided.
        match payload {
            253.. => out.put_long_header(types::LP_PACKET, 6 + token_len + payload),
            ..=240 => out.put([types::LP_PACKET as u8, (4 + token_len + payload) as u8]),
            _ => out.put_header(types::LP_PACKET, 4 + token_len + payload),
        }
        out.put_token(word, token_len);
        out.put_header(FRAGMENT, payload);
        out.1
    }

    #[inline(always)]
    fn has_peer_fields(&self) -> bool {
        let bytes = self.hop_count | u8::from(self.cached) | self.distance;
        u64::from(u32::from(bytes) | self.tally) | self.visited[0] | self.visited[1] != 0
    }

    #[inline(always)]
    fn write_for_peer(&self, payload: usize, out: &mut [u8; Self::MAX_HEADER]) -> usize {
        let Self { pit_token, hop_count, cached, distance, tally, visited: [high, low] } = *self;
        let (token_len, visited) =
            (usize::from(pit_token.len).min(8), u128::from(high) << 64 | u128::from(low));
        let len_if = |is_set: bool, len: usize| if is_set { len } else { 0 };
        let len = len_if(token_len > 0, 2 + token_len)
            + len_if(hop_count != 0, 5)
            + len_if(cached, 4)
            + len_if(distance != 0, 5)
            + len_if(tally != 0, 8)
            + len_if(visited != 0, 20);
        let mut out = Writer(out, 0);
        out.put_header(types::LP_PACKET, len + with_header(payload));
        if token_len > 0 {
            out.put_token(pit_token.word, token_len);
        }
        out.put_field(hop_count != 0, HOP_COUNT, [hop_count]);
        out.put_field(cached, CACHED, []);
        out.put_field(distance != 0, DISTANCE, [distance]);
        out.put_field(tally != 0, TALLY, tally.to_be_bytes());
        out.put_field(visited != 0, VISITED, visited.to_be_bytes());
        out.put_header(FRAGMENT, payload);
        out.1
    }
}

impl From<&CommonFields> for LpFields {
    #[inline]
    fn from(fields: &CommonFields) -> Self {
        let CommonFields { pit_token, hop_count, cached, distance, tally, visited } = *fields;
        let pit_token = pit_token.get();
        Self { pit_token, hop_count, cached, distance, tally, visited, ..Self::default() }
    }
}

/// An Interest for exactly one name: no CanBePrefix, ForwardingHint or parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the same as in Interest")]
pub struct CommonInterest {
    pub nonce: Nonce,
    pub lifetime_ms: u32,
    pub must_be_fresh: bool,
    /// It is the packet's last byte.
    pub hop_limit: Option<u8>,
}

/// What follows a packet's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the same as in Packet")]
pub enum Common {
    Interest(CommonInterest),
    Data { freshness_ms: u64 },
}

impl Common {
    /// No name of a common packet is longer.
    pub const MAX_NAME: usize = 252;

    /// Also gives the bytes of the name, which are yet to be checked with [`crate::Name::plain`].
    /// Nothing may follow the packet.
    #[inline(always)]
    pub fn parse(packet: &[u8]) -> Option<(Self, &[u8])> {
        const NAME: u8 = types::NAME as u8;
        let [NAME, len @ 1..=252, ref rest @ ..] = *value_of_last(packet)? else { return None };
        let (name, rest) = rest.split_at_checked(len.into())?;
        match u32::from(packet[0]) {
            // With a longer header, a forwarder that rewrites the Interest would shorten it.
            types::INTEREST if packet[1] <= 252 => Some((Self::Interest(interest(rest)?), name)),
            types::DATA if packet.len() <= MAX_PACKET => {
                let freshness_ms = match usual_data(rest) {
                    Some(freshness_ms) => freshness_ms,
                    None => any_data(rest)?,
                };
                Some((Self::Data { freshness_ms }, name))
            }
            _ => None,
        }
    }
}

/// The number in the first `len` of these bytes.
#[inline(always)]
fn short_number(bytes: [u8; 4], len: u8) -> Option<u32> {
    matches!(len, 1 | 2 | 4).then(|| u32::from_be_bytes(bytes) >> (32 - 8 * len))
}

/// The FreshnessPeriod of Data whose MetaInfo has at most that and a FinalBlockId, and which has no
/// unknown element.
#[inline(always)]
fn usual_data(after_name: &[u8]) -> Option<u64> {
    const META: u8 = types::META_INFO as u8;
    const PERIOD: u8 = types::FRESHNESS_PERIOD as u8;
    const FINAL: u8 = types::FINAL_BLOCK_ID as u8;
    const INFO: u8 = types::SIGNATURE_INFO as u8;
    let (mut rest, mut freshness_ms) = (after_name, 0);
    if let [META, len @ ..=252, kind, number_len, a, b, c, d, ..] = *rest {
        let mut taken = 2;
        if kind == PERIOD {
            freshness_ms = short_number([a, b, c, d], number_len)?;
            taken += 2 + usize::from(number_len);
        }
        let end = 2 + usize::from(len);
        if taken != end {
            let [FINAL, outer, 3..=252, inner, ref value @ ..] = *rest.get(taken..end)? else {
                return None;
            };
            (usize::from(inner) == value.len() && inner + 2 == outer).then_some(())?;
        }
        rest = rest.get(end..)?;
    }
    if rest.first() == Some(&(types::CONTENT as u8)) {
        let (header, len) = lengths(rest)?;
        rest = rest.get(header + len..)?;
    }
    let [INFO, len @ ..=252, ref rest @ ..] = *rest else { return None };
    let (info, rest) = rest.split_at_checked(len.into())?;
    value_of_last(rest).filter(|_| u32::from(rest[0]) == types::SIGNATURE_VALUE)?;
    check_info(info).ok().map(|()| freshness_ms.into())
}

#[inline(never)]
fn any_data(after_name: &[u8]) -> Option<u64> {
    Some(Data::decode_after_name(after_name).ok()?.1)
}

#[inline(always)]
fn interest(mut rest: &[u8]) -> Option<CommonInterest> {
    const FRESH: u8 = types::MUST_BE_FRESH as u8;
    const NONCE: u8 = types::NONCE as u8;
    const LIFETIME: u8 = types::INTEREST_LIFETIME as u8;
    const HOP_LIMIT: u8 = types::HOP_LIMIT as u8;
    let mut must_be_fresh = false;
    if let [FRESH, 0, ref after @ ..] = *rest {
        (must_be_fresh, rest) = (true, after);
    }
    let (&[NONCE, 4, a, b, c, d], rest) = rest.split_first_chunk()? else { return None };
    let (lifetime_ms, rest) = match *rest {
        [LIFETIME, 2, a, b, ref rest @ ..] => (u16::from_be_bytes([a, b]).into(), rest),
        [LIFETIME, 4, a, b, c, d, ref rest @ ..] => (u32::from_be_bytes([a, b, c, d]), rest),
        [LIFETIME, 1, a, ref rest @ ..] => (a.into(), rest),
        _ => (Interest::DEFAULT_LIFETIME_MS as u32, rest),
    };
    let hop_limit = match *rest {
        [] => None,
        [HOP_LIMIT, 1, limit] => Some(limit),
        _ => return None,
    };
    let nonce = Nonce(u32::from_be_bytes([a, b, c, d]));
    Some(CommonInterest { nonce, lifetime_ms, must_be_fresh, hop_limit })
}
