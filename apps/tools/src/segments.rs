//! A publisher's packets: segments, and the manifests that stand in for their signatures.
//!
//! A signature costs as much as hashing ten segments, and checking it thirty. So the segments of a large
//! object carry only their digests, and a signed manifest lists those for each 128. A manifest is made
//! when it is asked for, so the first byte of a huge file does not wait for its last. Its name,
//! `<first segment>/32=manifest`, sorts after that segment's and counts as nobody's demand.

use cairn_trust::Key;
use cairn_wire::tlv::types;
use cairn_wire::{DataBuilder, Interest, MAX_PACKET, Name, NameBuf};

use crate::metadata::{self, Extent, Facts};

/// The segments that one manifest covers.
pub const MANIFEST_SPAN: u64 = 128;
pub(crate) const DIGEST_LEN: usize = 32;
const MANIFEST: &[u8] = b"manifest";
/// An object of no more segments has each signed, which any NDN validator can check.
const FEW: u64 = 16;

pub(crate) fn manifest_name(stem: &NameBuf, segment: u64) -> NameBuf {
    stem.clone().with_segment(segment - segment % MANIFEST_SPAN).with_keyword(MANIFEST)
}

/// What an Interest wants of an object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Metadata,
    Segment(u64),
    /// With its first segment.
    Manifest(u64),
}

impl Part {
    /// `rest` is what follows the object's name. Also returns the version, if that is named.
    pub fn of(rest: Name<'_>, interest: &Interest<'_>) -> Option<(Option<u64>, Self)> {
        let mut components = rest.components();
        let [first, second, third, fourth] = [(); 4].map(|()| components.next());
        let is = |it: Option<cairn_wire::Component<'_>>, word| {
            it.is_some_and(|it| (it.kind(), it.value()) == (types::KEYWORD, word))
        };
        let version = first.and_then(|it| it.number(types::VERSION));
        match (second.map(|it| it.number(types::SEGMENT)), third) {
            (None, _) if !interest.can_be_prefix() => None,
            (None, _) if is(first, metadata::KEYWORD) => Some((None, Self::Metadata)),
            (None, _) => {
                (first.is_none() || version.is_some()).then_some((version, Self::Segment(0)))
            }
            (Some(segment), None) => Some((Some(version?), Self::Segment(segment?))),
            (Some(segment), _) => {
                let segment = segment.filter(|it| {
                    it % MANIFEST_SPAN == 0 && is(third, MANIFEST) && fourth.is_none()
                });
                Some((Some(version?), Self::Manifest(segment?)))
            }
        }
    }

    /// The bytes of the object that its packet is made from. `None` if there is no such part.
    pub fn bytes(self, extent: Extent) -> Option<std::ops::Range<u64>> {
        let (first, count) = match self {
            Self::Metadata => (0, 0),
            Self::Segment(segment) => (segment, 1),
            Self::Manifest(first) => (first, MANIFEST_SPAN),
        };
        (first < extent.segments()).then(|| extent.range(first, count))
    }
}

/// How a publisher makes its packets.
#[derive(Debug, Default)]
pub struct Packaging {
    pub freshness_ms: u64,
    pub key: Option<Key>,
    /// With a key, no manifest is used.
    pub signs_each: bool,
}

impl Packaging {
    fn sign(&self, packet: DataBuilder<'_>) -> Vec<u8> {
        self.key.as_ref().map_or_else(|| packet.build(), |key| key.sign(packet))
    }

    /// The most content that fits a segment of this name, however its signature turns out.
    pub fn room(&self, stem: &NameBuf) -> usize {
        let name = stem.clone().with_segment(u64::MAX);
        let sample = DataBuilder::new(name.as_name(), &[0; 256])
            .freshness_ms(self.freshness_ms)
            .final_segment(0)
            .build();
        let signature = self
            .key
            .as_ref()
            .map_or(0, |key| key.certificate().key_name().as_name().as_bytes().len() + 64);
        (MAX_PACKET + 256).saturating_sub(sample.len() + signature)
    }

    fn segment(&self, stem: &NameBuf, extent: Extent, segment: u64, content: &[u8]) -> Vec<u8> {
        let name = stem.clone().with_segment(segment);
        let packet = DataBuilder::new(name.as_name(), content)
            .freshness_ms(self.freshness_ms)
            .final_segment(extent.segments() - 1);
        if self.signs_each || extent.segments() <= FEW { self.sign(packet) } else { packet.build() }
    }

    /// `content` is [`Part::bytes`] of the version called `stem`. `None` if it has no such packet.
    pub fn packet(
        &self,
        (object, stem): (Name<'_>, &NameBuf),
        facts: &Facts,
        part: Part,
        content: &[u8],
    ) -> Option<Vec<u8>> {
        let extent = facts.extent?;
        let packet = match part {
            Part::Metadata => facts.packet([object, stem.as_name()], |it| self.sign(it)),
            Part::Segment(segment) => self.segment(stem, extent, segment, content),
            Part::Manifest(_)
                if self.key.is_none() || self.signs_each || extent.segments() <= FEW =>
            {
                return None;
            }
            Part::Manifest(first) => {
                let mut digests = Vec::new();
                for (segment, piece) in (first..).zip(content.chunks(extent.segment_len as usize)) {
                    digests.extend(
                        self.segment(stem, extent, segment, piece).last_chunk::<DIGEST_LEN>()?,
                    );
                }
                self.sign(DataBuilder::new(manifest_name(stem, first).as_name(), &digests))
            }
        };
        Some(packet).filter(|it| it.len() <= MAX_PACKET)
    }

    /// The key's certificate, if that is what is asked for.
    pub fn certificate(&self, interest: &Interest<'_>) -> Option<&[u8]> {
        let certificate = self.key.as_ref()?.certificate();
        certificate.is_named_by(interest.name()).then(|| certificate.wire())
    }
}
