//! The fields of NDNLPv2's link reliability.

use crate::lp::{ACK, FRAG_COUNT, FRAG_INDEX, FRAGMENT, SEQUENCE, TX_SEQUENCE};
use crate::tlv::{Element, Elements, Encode, Sink, types};
use crate::{Fragment, LpFields};

/// One transmission of a frame. A `fragment.count` of 1 is that of a whole packet.
#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    /// Its Sequence, and which piece it is.
    pub fragment: Fragment,
    /// What the far end acknowledges.
    pub tx_sequence: u64,
}

struct Header<'a>(Numbering, &'a LpFields, &'a [u64]);

impl Encode for Header<'_> {
    fn encode(&self, out: &mut impl Sink) {
        let Self(Numbering { fragment, tx_sequence }, fields, acks) = *self;
        let fields = if fragment.index == 0 { fields } else { &LpFields::default() };
        out.put_element(SEQUENCE, &fragment.sequence.to_be_bytes());
        if fragment.count > 1 {
            out.put_number(FRAG_INDEX, fragment.index.into());
            out.put_number(FRAG_COUNT, fragment.count.into());
        }
        fields.encode_standard(out);
        Acks(acks).encode(out);
        out.put_element(TX_SEQUENCE, &tx_sequence.to_be_bytes());
        fields.encode_own(out);
    }
}

struct Acks<'a>(&'a [u64]);

impl Encode for Acks<'_> {
    fn encode(&self, out: &mut impl Sink) {
        self.0.iter().for_each(|ack| out.put_element(ACK, &ack.to_be_bytes()));
    }
}

impl Numbering {
    /// That of an Ack, or a TxSequence.
    pub const FIELD_LEN: usize = 12;
    /// What [`Self::header_len`] has beyond a plain fragment's header, at most.
    pub const TX_SEQUENCE_ROOM: usize = Self::FIELD_LEN + 4;

    /// The most that a header without Acks takes.
    pub fn header_len(self, fields: &LpFields) -> usize {
        Header(self, fields, &[]).encoded_len() + 8
    }

    /// Replaces `out` by what goes in front of a payload of `len` bytes.
    pub fn write_header(self, fields: &LpFields, acks: &[u64], len: usize, out: &mut Vec<u8>) {
        let (header, fragment) = (Header(self, fields, acks), if len < 253 { 2 } else { 4 });
        out.clear();
        out.put_header(types::LP_PACKET, header.encoded_len() + fragment + len);
        header.encode(out);
        out.put_header(FRAGMENT, len);
    }

    /// Replaces `out` by a frame of nothing but Acks.
    pub fn write_acks(acks: &[u64], out: &mut Vec<u8>) {
        out.clear();
        out.put_nested(types::LP_PACKET, &Acks(acks));
    }

    /// Returns a frame's Sequence and TxSequence. A field of another length than 8 is passed over.
    pub fn read(frame: &[u8], mut on_ack: impl FnMut(u64)) -> (Option<u64>, Option<u64>) {
        let outer = Element::parse(frame).ok().filter(|outer| outer.kind == types::LP_PACKET);
        let mut numbers = (None, None);
        for element in Elements::new(outer.map_or(&[], |it| it.value)).map_while(Result::ok) {
            match (element.kind, element.fixed().ok().map(u64::from_be_bytes)) {
                (SEQUENCE, number) => numbers.0 = number,
                (TX_SEQUENCE, number) => numbers.1 = number,
                (ACK, Some(ack)) => on_ack(ack),
                _ => {}
            }
        }
        numbers
    }
}
