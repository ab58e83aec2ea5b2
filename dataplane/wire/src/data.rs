use sha2::{Digest, Sha256};

use crate::tlv::{Element, Elements, Encode, Sink, find, types};
use crate::{Error, MAX_PACKET, Name, NameBuf};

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
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let outer = Element::parse_as(types::DATA, bytes)?;
        if outer.wire.len() > MAX_PACKET {
            return Err(Error::TooLong);
        }
        let first = Element::parse_as(types::NAME, outer.value)?;
        let name = Name::parse(first.value)?;
        let mut data = Self { wire: outer.wire, name, content: &[], freshness_ms: 0 };
        // The four elements after the name have consecutive type numbers, in their order.
        let mut last = 0;
        for element in Elements::new(&outer.value[first.wire.len()..]) {
            let element = element?;
            match element.kind {
                kind if kind <= last => element.skip()?,
                types::META_INFO => data.freshness_ms = freshness(element.value)?,
                types::CONTENT => data.content = element.value,
                types::SIGNATURE_INFO => {}
                types::SIGNATURE_VALUE if last == types::SIGNATURE_INFO => {}
                _ => {
                    element.skip()?;
                    continue;
                }
            }
            last = element.kind;
        }
        if last != types::SIGNATURE_VALUE {
            return Err(Error::Missing(types::SIGNATURE_VALUE));
        }
        Ok(data)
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

    fn meta(&self, kind: u32) -> Option<Element<'a>> {
        find(find(Element::parse(self.wire).ok()?.value, types::META_INFO)?.value, kind)
    }

    /// The ContentType, which is zero for ordinary content.
    pub fn content_type(&self) -> u64 {
        self.meta(types::CONTENT_TYPE).and_then(|kind| kind.number().ok()).unwrap_or(0)
    }

    /// The segment that the FinalBlockId names.
    pub fn final_segment(&self) -> Option<u64> {
        Element::parse_as(types::SEGMENT, self.meta(types::FINAL_BLOCK_ID)?.value)
            .ok()?
            .number()
            .ok()
    }

    /// Computes the implicit digest.
    pub fn digest(&self) -> [u8; 32] {
        Sha256::digest(self.wire).into()
    }
}

#[inline]
fn freshness(meta_info: &[u8]) -> Result<u64, Error> {
    // Applications may put fields of their own in MetaInfo, so unknown ones are no error.
    let mut freshness_ms = None;
    for element in Elements::new(meta_info) {
        let element = element?;
        if element.kind == types::FRESHNESS_PERIOD && freshness_ms.is_none() {
            freshness_ms = Some(element.number()?);
        }
    }
    Ok(freshness_ms.unwrap_or(0))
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

    /// Sets the ContentType.
    pub fn content_type(self, content_type: u64) -> Self {
        Self { content_type, ..self }
    }

    /// Sets the FinalBlockId.
    pub fn final_segment(self, segment: u64) -> Self {
        Self { final_segment: Some(segment), ..self }
    }

    /// The packet.
    pub fn build(&self) -> Vec<u8> {
        let mut value = Vec::with_capacity(self.content.len() + 128);
        self.name.encode(&mut value);
        let mut meta_info = Vec::new();
        if self.content_type != 0 {
            meta_info.put_number(types::CONTENT_TYPE, self.content_type);
        }
        if let Some(freshness_ms) = self.freshness_ms {
            meta_info.put_number(types::FRESHNESS_PERIOD, freshness_ms);
        }
        if let Some(segment) = self.final_segment {
            let component = NameBuf::default().with_segment(segment);
            meta_info.put_element(types::FINAL_BLOCK_ID, component.as_name().as_bytes());
        }
        if !meta_info.is_empty() {
            value.put_element(types::META_INFO, &meta_info);
        }
        value.put_element(types::CONTENT, self.content);
        value.put_element(types::SIGNATURE_INFO, &[types::SIGNATURE_TYPE as u8, 1, 0]);
        let signature = Sha256::digest(&value);
        value.put_element(types::SIGNATURE_VALUE, &signature);
        let mut wire = Vec::with_capacity(value.len() + 4);
        wire.put_element(types::DATA, &value);
        wire
    }
}
