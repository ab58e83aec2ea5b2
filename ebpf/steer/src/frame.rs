//! Just enough parsing of an Ethernet frame to find its name or its PIT token.

use crate::{Bytes, Flow, Steering};

const NDN: [u8; 2] = [0x86, 0x24];
pub(crate) const VLAN: [u8; 2] = [0x81, 0x00];

const INTEREST: usize = 5;
const DATA: usize = 6;
const NAME: usize = 7;
const FRAGMENT: usize = 80;
const FRAG_COUNT: usize = 83;
const PIT_TOKEN: usize = 98;
const LP_PACKET: usize = 100;

const MAX_FIELDS: usize = 10;
const MAX_NAME: usize = 256;

/// The worker that should get an Ethernet frame, or `None` if the frame is the kernel's. A UDP
/// datagram is NDN if `is_face` says so.
///
/// Interests and Nacks go by name. Data goes by its PIT token, or by name if it has none of ours.
/// Worker 0 gets the rest: fragments, names of more than 256 bytes, and malformed frames.
#[inline(always)]
pub fn steer<B: Bytes + ?Sized>(
    frame: &B,
    steering: &Steering,
    is_face: impl Fn(&Flow) -> bool,
) -> Option<u32> {
    let payload = match frame.read(12)? {
        NDN => 14,
        VLAN if frame.read(16)? == NDN => 18,
        _ => Flow::of(frame).filter(|(flow, _)| is_face(flow))?.1 + 8,
    };
    if steering.workers <= 1 {
        return Some(0);
    }
    Some(worker(frame, frame.forget(payload), steering).unwrap_or(0))
}

#[inline(always)]
fn worker<B: Bytes + ?Sized>(frame: &B, at: usize, steering: &Steering) -> Option<u32> {
    let mut packet = Element::read(frame, at)?;
    if packet.kind == LP_PACKET {
        let (payload, token) = link_header(frame, packet.value)?;
        packet = Element::read(frame, payload)?;
        if packet.kind == DATA
            && let Some(worker) = steering.token_owner((token as u16).to_le_bytes())
        {
            return Some(worker);
        }
    }
    if packet.kind != INTEREST && packet.kind != DATA {
        return None;
    }
    let name = Element::read(frame, packet.value)?;
    if name.kind != NAME {
        return None;
    }
    steering.owner_at(frame, name.value, name.len, MAX_NAME)
}

/// Where a whole packet starts, and the start of its PIT token if that has the size of ours.
#[inline(always)]
fn link_header<B: Bytes + ?Sized>(frame: &B, mut at: usize) -> Option<(usize, usize)> {
    let mut token = 0;
    for _ in 0..MAX_FIELDS {
        let field = Element::read(frame, at)?;
        match field.kind {
            FRAGMENT => return Some((field.value, token)),
            FRAG_COUNT if frame.read(field.value)? != [1] => return None,
            PIT_TOKEN if matches!(field.len, 2 | 6) => {
                token = u16::from_le_bytes(frame.read(field.value)?).into()
            }
            _ => {}
        }
        token = frame.forget(token);
        at = frame.forget(field.value + field.len);
    }
    None
}

struct Element {
    kind: usize,
    /// The offset of the value.
    value: usize,
    len: usize,
}

impl Element {
    #[inline(always)]
    fn read<B: Bytes + ?Sized>(frame: &B, at: usize) -> Option<Self> {
        let (kind, at) = number(frame, at)?;
        let (len, value) = number(frame, at)?;
        Some(Self { kind: frame.forget(kind), value: frame.forget(value), len: frame.forget(len) })
    }
}

/// A type or a length, and the offset after it. No frame needs more than 16 bits for either.
#[inline(always)]
fn number<B: Bytes + ?Sized>(frame: &B, at: usize) -> Option<(usize, usize)> {
    match frame.read(at)? {
        [short @ 0..=252] => Some((short.into(), at + 1)),
        [253] => Some((u16::from_be_bytes(frame.read(at + 1)?).into(), at + 3)),
        _ => None,
    }
}
