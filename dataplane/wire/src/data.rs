use sha2::{Digest, Sha256};

use crate::fields::Fields;
use crate::name::check_component;
use crate::signature::check_info;
use crate::tlv::{Element, Encode, Sink, find, first_of_all, number_len, types};
use crate::{Error, MAX_PACKET, Name};

/// A view of a Data packet. The signature is checked for its form only.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    wire: &'a [u8],
    name: Name<'a>,
    content: &'a [u8],
    freshness_ms: u64,
}

impl<'a> Data<'a> {
    /// Checks the Data packet at the start of `bytes`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::decode(bytes)
    }

    #[inline(always)]
    pub(crate) fn decode(bytes: &'a [u8]) -> Result<Self, Error> {
        let outer = Element::parse_as(types::DATA, bytes)?;
        if outer.wire.len() > MAX_PACKET {
            return Err(Error::TooLong);
        }
        let (first, rest) = Element::split_as(types::NAME, outer.value)?;
        let name = Name::parse(first.value)?;
        let (content, freshness_ms) = Self::decode_after_name(rest)?;
        Ok(Self { wire: outer.wire, name, content, freshness_ms })
    }

    /// Returns the content and the FreshnessPeriod.
    #[inline(always)]
    pub(crate) fn decode_after_name(rest: &[u8]) -> Result<(&[u8], u64), Error> {
        let (mut fields, mut freshness_ms) = (Fields::new(rest), 0);
        if let Some(meta_info) = fields.take(types::META_INFO, &[])? {
            freshness_ms = Meta::parse(meta_info.value)?.freshness_ms;
        }
        let content = fields.take(types::CONTENT, &[])?.map_or(&[][..], |it| it.value);
        if let Some(info) = fields.take(types::SIGNATURE_INFO, &[])? {
            check_info(info.value)?;
            if fields.take(types::SIGNATURE_VALUE, &[])?.is_some() {
                return fields.finish().map(|()| (content, freshness_ms));
            }
        }
        Err(fields.missing(types::SIGNATURE_VALUE))
    }

    /// The whole packet.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The name, which does not include the implicit digest.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        self.name
    }

    /// The payload.
    #[inline]
    pub fn content(&self) -> &'a [u8] {
        self.content
    }

    /// How long the packet stays fresh in a store. Zero when it does not say.
    #[inline]
    pub fn freshness_ms(&self) -> u64 {
        self.freshness_ms
    }

    fn meta(&self) -> Option<Meta<'a>> {
        Meta::parse(find(Element::parse(self.wire).ok()?.value, types::META_INFO)?.value).ok()
    }

    /// The ContentType, which is zero for ordinary content.
    pub fn content_type(&self) -> u64 {
        self.meta().map_or(0, |meta| meta.content_type)
    }

    /// The segment that the FinalBlockId names.
    pub fn final_segment(&self) -> Option<u64> {
        Element::parse_as(types::SEGMENT, self.meta()?.final_block).ok()?.number().ok()
    }

    /// The FinalBlockId, whatever its type.
    pub fn final_block(&self) -> Option<crate::Component<'a>> {
        Name::known(self.meta()?.final_block).components().next()
    }

    /// Computes the implicit digest.
    pub fn digest(&self) -> [u8; 32] {
        Sha256::digest(self.wire).into()
    }
}

/// A view of a MetaInfo.
#[derive(Default)]
struct Meta<'a> {
    content_type: u64,
    freshness_ms: u64,
    /// One whole component, or empty.
    final_block: &'a [u8],
}

impl<'a> Meta<'a> {
    /// As in ndn-cxx, the three known fields count only at the start and in their order. From the
    /// first other element on, all belong to the application, whatever their types.
    #[inline(always)]
    fn parse(value: &'a [u8]) -> Result<Self, Error> {
        let (mut meta, mut fields) = (Self::default(), Fields::new(value));
        if let Some(kind) = fields.take_adjacent(types::CONTENT_TYPE)? {
            meta.content_type = kind.number_up_to(u32::MAX.into())?;
        }
        if let Some(period) = fields.take_adjacent(types::FRESHNESS_PERIOD)? {
            meta.freshness_ms = period.number()?;
        }
        if let Some(block) = fields.take_adjacent(types::FINAL_BLOCK_ID)? {
            // Most often it is a segment number.
            if !matches!(*block.value, [3..=252, len @ ..=252, ref value @ ..] if value.len() == len.into())
            {
                check_final_block(block.value)?;
            }
            meta.final_block = block.value;
        }
        if !fields.rest().is_empty() {
            first_of_all(fields.rest())?;
        }
        Ok(meta)
    }
}

/// A FinalBlockId holds exactly one name component.
#[cold]
#[inline(never)]
fn check_final_block(value: &[u8]) -> Result<(), Error> {
    match Element::parse(value) {
        Ok(component) if component.wire.len() == value.len() => check_component(component),
        _ => Err(Error::BadValue(types::FINAL_BLOCK_ID)),
    }
}

/// Writes a Data packet with a SHA-256 digest for a signature.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct DataBuilder<'a> {
    name: Name<'a>,
    content: &'a [u8],
    freshness_ms: Option<u64>,
    content_type: u64,
    final_segment: Option<u64>,
}

impl<'a> DataBuilder<'a> {
    /// A packet that is never fresh.
    pub fn new(name: Name<'a>, content: &'a [u8]) -> Self {
        Self { name, content, freshness_ms: None, content_type: 0, final_segment: None }
    }

    /// Sets the FreshnessPeriod.
    pub fn freshness_ms(self, freshness_ms: u64) -> Self {
        Self { freshness_ms: Some(freshness_ms), ..self }
    }

    /// Sets the ContentType. Forwarders drop a packet whose type does not fit 32 bits.
    pub fn content_type(self, content_type: u64) -> Self {
        Self { content_type, ..self }
    }

    /// Sets the FinalBlockId.
    pub fn final_segment(self, segment: u64) -> Self {
        Self { final_segment: Some(segment), ..self }
    }

    /// The packet.
    pub fn build(&self) -> Vec<u8> {
        let mut wire = Vec::with_capacity(self.content.len() + 128);
        self.write(&mut wire);
        wire
    }

    /// Appends the packet, and allocates nothing if `out` has room.
    pub fn write(&self, out: &mut Vec<u8>) {
        const INFO: [u8; 5] = [types::SIGNATURE_INFO as u8, 3, types::SIGNATURE_TYPE as u8, 1, 0];
        out.put_header(types::DATA, self.encoded_len() + INFO.len() + 2 + Sha256::output_size());
        let start = out.len();
        self.encode(out);
        out.extend_from_slice(&INFO);
        let signature = Sha256::digest(&out[start..]);
        out.put_element(types::SIGNATURE_VALUE, &signature);
    }

    /// The packet with this value for its SignatureInfo, and the signature that `sign` makes.
    pub fn build_signed(&self, info: &[u8], sign: impl FnOnce(&[u8]) -> Vec<u8>) -> Vec<u8> {
        let (mut body, mut wire) = (Vec::new(), Vec::new());
        self.encode(&mut body);
        body.put_element(types::SIGNATURE_INFO, info);
        let signature = sign(&body);
        body.put_element(types::SIGNATURE_VALUE, &signature);
        wire.put_element(types::DATA, &body);
        wire
    }
}

/// What comes before the signature.
impl Encode for DataBuilder<'_> {
    fn encode(&self, out: &mut impl Sink) {
        self.name.encode(out);
        if MetaInfo(self).encoded_len() > 0 {
            out.put_nested(types::META_INFO, &MetaInfo(self));
        }
        out.put_element(types::CONTENT, self.content);
    }
}

struct MetaInfo<'a>(&'a DataBuilder<'a>);

impl Encode for MetaInfo<'_> {
    fn encode(&self, out: &mut impl Sink) {
        let DataBuilder { content_type, freshness_ms, final_segment, .. } = *self.0;
        if content_type != 0 {
            out.put_number(types::CONTENT_TYPE, content_type);
        }
        if let Some(freshness_ms) = freshness_ms {
            out.put_number(types::FRESHNESS_PERIOD, freshness_ms);
        }
        if let Some(segment) = final_segment {
            out.put_header(types::FINAL_BLOCK_ID, 2 + number_len(segment));
            out.put_number(types::SEGMENT, segment);
        }
    }
}
