//! The type-length-value encoding that every NDN structure uses.

use crate::Error;

/// Assigned type numbers, under the specification's names.
#[expect(missing_docs, reason = "each name is its own description")]
pub mod types {
    pub const IMPLICIT_DIGEST: u32 = 1;
    pub const PARAMETERS_DIGEST: u32 = 2;
    pub const INTEREST: u32 = 5;
    pub const DATA: u32 = 6;
    pub const NAME: u32 = 7;
    pub const GENERIC: u32 = 8;
    pub const NONCE: u32 = 10;
    pub const INTEREST_LIFETIME: u32 = 12;
    pub const MUST_BE_FRESH: u32 = 18;
    pub const META_INFO: u32 = 20;
    pub const CONTENT: u32 = 21;
    pub const SIGNATURE_INFO: u32 = 22;
    pub const SIGNATURE_VALUE: u32 = 23;
    pub const CONTENT_TYPE: u32 = 24;
    pub const FRESHNESS_PERIOD: u32 = 25;
    pub const FINAL_BLOCK_ID: u32 = 26;
    pub const SIGNATURE_TYPE: u32 = 27;
    pub const FORWARDING_HINT: u32 = 30;
    pub const KEYWORD: u32 = 32;
    pub const CAN_BE_PREFIX: u32 = 33;
    pub const HOP_LIMIT: u32 = 34;
    pub const APPLICATION_PARAMETERS: u32 = 36;
    pub const INTEREST_SIGNATURE_INFO: u32 = 44;
    pub const INTEREST_SIGNATURE_VALUE: u32 = 46;
    pub const SEGMENT: u32 = 50;
    pub const BYTE_OFFSET: u32 = 52;
    pub const VERSION: u32 = 54;
    pub const TIMESTAMP: u32 = 56;
    pub const SEQUENCE_NUMBER: u32 = 58;
    pub const LP_PACKET: u32 = 100;
}

/// One element, borrowed from its packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element<'a> {
    /// The type number.
    pub kind: u32,
    /// The value alone.
    pub value: &'a [u8],
    /// Type, length and value.
    pub wire: &'a [u8],
}

impl<'a> Element<'a> {
    /// Reads the element at the start of `bytes`. Whatever follows it is ignored.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::split(bytes).map(|(element, _)| element)
    }

    /// The same with what follows. Each usual form has its own short way to the end.
    #[inline(always)]
    fn split(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), Error> {
        let cut = |kind, header: usize, end| {
            let (wire, rest) = bytes.split_at_checked(end).ok_or(Error::Truncated)?;
            Ok((Self { kind, value: &wire[header..], wire }, rest))
        };
        if let [kind @ 1..=252, length @ 0..=252, ..] = *bytes {
            return cut(kind.into(), 2, 2 + usize::from(length));
        }
        if let [kind @ 1..=252, 253, high, low, ..] = *bytes {
            return cut(kind.into(), 4, 4 + usize::from(u16::from_be_bytes([high, low])));
        }
        let (kind, header, length) = peek(bytes)?;
        cut(kind, header, header.saturating_add(length))
    }

    /// Like [`Self::parse`], for an element that must have the type `kind`.
    #[inline(always)]
    pub fn parse_as(kind: u32, bytes: &'a [u8]) -> Result<Self, Error> {
        Self::split_as(kind, bytes).map(|(element, _)| element)
    }

    /// The same with what follows. A known type needs one comparison, and no decoding.
    #[inline(always)]
    pub(crate) fn split_as(kind: u32, bytes: &'a [u8]) -> Result<(Self, &'a [u8]), Error> {
        let cut = |header: usize, end| {
            let (wire, rest) = bytes.split_at_checked(end).ok_or(Error::Truncated)?;
            Ok((Self { kind, value: &wire[header..], wire }, rest))
        };
        let is_kind = |first: u8| matches!(kind, 1..=252) && u32::from(first) == kind;
        match *bytes {
            [first, length, ..] if is_kind(first) && length <= 252 => {
                cut(2, 2 + usize::from(length))
            }
            [first, 253, high, low, ..] if is_kind(first) => {
                cut(4, 4 + usize::from(u16::from_be_bytes([high, low])))
            }
            _ => {
                let (found, header, length) = peek_long(bytes)?;
                let split = cut(header, header.saturating_add(length))?;
                if found == kind { Ok(split) } else { Err(Error::Unexpected(found)) }
            }
        }
    }

    /// Whether its type and length take as few bytes as they can.
    #[inline]
    pub(crate) fn is_shortest(&self) -> bool {
        let width = |number: usize| match number {
            0..=252 => 1,
            253..=0xffff => 3,
            _ => 5,
        };
        self.wire.len() == width(self.kind as usize) + width(self.value.len()) + self.value.len()
    }

    /// The value as a non-negative integer.
    #[inline(always)]
    pub fn number(&self) -> Result<u64, Error> {
        number(self.value).ok_or(Error::BadValue(self.kind))
    }

    /// The value, which must have exactly `N` bytes.
    #[inline]
    pub fn fixed<const N: usize>(&self) -> Result<[u8; N], Error> {
        self.value.try_into().map_err(|_| Error::BadValue(self.kind))
    }

    /// Applies the rule for an element that its reader does not expect: only a critical one is
    /// an error.
    #[inline]
    pub fn skip(&self) -> Result<(), Error> {
        if is_critical(self.kind) { Err(Error::Unexpected(self.kind)) } else { Ok(()) }
    }

    /// The value as a non-negative integer of at most `most`.
    #[inline]
    pub(crate) fn number_up_to(&self, most: u64) -> Result<u64, Error> {
        number(self.value).filter(|&number| number <= most).ok_or(Error::BadValue(self.kind))
    }
}

/// Whether a reader that does not expect this type must refuse the packet.
#[inline]
pub(crate) fn is_critical(kind: u32) -> bool {
    kind <= 31 || kind % 2 == 1
}

/// Whether `bytes` is a short run of whole elements, each with a one-byte type of at least `least`
/// and a one-byte length. Nearly every name is, and this is far cheaper than [`Elements`].
#[inline(always)]
pub(crate) fn is_plain(bytes: &[u8], least: u8) -> bool {
    // In so few bytes, the mark of a longer length, read as a length, leads past the end.
    if !(2..=254).contains(&bytes.len()) {
        return false;
    }
    // Two slices of one length let the loop's condition stand for both bounds checks.
    let (kinds, lengths, mut at) = (&bytes[..bytes.len() - 1], &bytes[1..], 0);
    while at < kinds.len() {
        if !(least..=252).contains(&kinds[at]) {
            return false;
        }
        at += 2 + usize::from(lengths[at]);
    }
    at == bytes.len()
}

/// Checks that `value` consists of whole elements, and returns the first.
#[inline(never)]
pub(crate) fn first_of_all(value: &[u8]) -> Result<Option<Element<'_>>, Error> {
    let mut elements = Elements::new(value);
    let first = elements.next().transpose()?;
    elements.try_for_each(|element| element.map(drop))?;
    Ok(first)
}

/// The elements of a value, in order. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Elements<'a>(&'a [u8]);

impl<'a> Elements<'a> {
    /// Starts at the beginning of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The bytes that have not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, Error>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        Some(Element::split(std::mem::take(&mut self.0)).map(|(element, rest)| {
            self.0 = rest;
            element
        }))
    }
}

/// The first element of type `kind` in a value.
#[doc(hidden)]
pub fn find(value: &[u8], kind: u32) -> Option<Element<'_>> {
    Elements::new(value).map_while(Result::ok).find(|element| element.kind == kind)
}

/// Reads only a header: the type, the header's own length and the value's length. A stream uses
/// it to find where a packet ends.
#[inline(always)]
pub fn peek(bytes: &[u8]) -> Result<(u32, usize, usize), Error> {
    match *bytes {
        [kind @ 1..=252, length @ 0..=252, ..] => Ok((kind.into(), 2, length.into())),
        [kind @ 1..=252, 253, high, low, ..] => {
            Ok((kind.into(), 4, u16::from_be_bytes([high, low]).into()))
        }
        [253, high, low, length @ 0..=252, ..] if high > 0 => {
            Ok((u16::from_be_bytes([high, low]).into(), 4, length.into()))
        }
        _ => peek_long(bytes),
    }
}

/// Kept out of line, so that the usual forms are small enough to inline everywhere.
#[cold]
#[inline(never)]
fn peek_long(bytes: &[u8]) -> Result<(u32, usize, usize), Error> {
    let (kind, rest) = variable(bytes).ok_or(Error::Truncated)?;
    let kind = u32::try_from(kind).ok().filter(|&kind| kind != 0).ok_or(Error::BadType)?;
    let (length, rest) = variable(rest).ok_or(Error::Truncated)?;
    Ok((kind, bytes.len() - rest.len(), usize::try_from(length).unwrap_or(usize::MAX)))
}

#[inline]
fn variable(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (&first, rest) = bytes.split_first()?;
    let width = match first {
        253 => 2,
        254 => 4,
        255 => 8,
        _ => return Some((first.into(), rest)),
    };
    let (digits, rest) = rest.split_at_checked(width)?;
    Some((number(digits)?, rest))
}

/// Decodes a non-negative integer of 1, 2, 4 or 8 bytes.
#[inline(always)]
pub fn number(bytes: &[u8]) -> Option<u64> {
    match *bytes {
        [a] => Some(a.into()),
        [a, b] => Some(u16::from_be_bytes([a, b]).into()),
        [a, b, c, d] => Some(u32::from_be_bytes([a, b, c, d]).into()),
        _ => bytes.try_into().ok().map(u64::from_be_bytes),
    }
}

/// The fewest bytes that hold `value` as a non-negative integer.
#[inline]
#[doc(hidden)]
pub fn number_len(value: u64) -> usize {
    match value {
        0..=0xff => 1,
        0x100..=0xffff => 2,
        0x1_0000..=0xffff_ffff => 4,
        _ => 8,
    }
}

/// Somewhere to write elements, always in their shortest form.
pub trait Sink {
    /// Appends raw bytes.
    fn put(&mut self, bytes: &[u8]);

    /// Appends a type and a length. The caller appends the value.
    #[inline(always)]
    fn put_header(&mut self, kind: u32, length: usize) {
        for value in [kind.into(), length as u64] {
            let [.., e, f, g, h] = value.to_be_bytes();
            match value {
                0..=252 => self.put(&[h]),
                253..=0xffff => self.put(&[253, g, h]),
                0x1_0000..=0xffff_ffff => self.put(&[254, e, f, g, h]),
                _ => {
                    self.put(&[255]);
                    self.put(&value.to_be_bytes());
                }
            }
        }
    }

    /// Appends a whole element.
    #[inline]
    fn put_element(&mut self, kind: u32, value: &[u8]) {
        self.put_header(kind, value.len());
        self.put(value);
    }

    /// Appends an element that holds a non-negative integer.
    #[inline]
    fn put_number(&mut self, kind: u32, value: u64) {
        self.put_element(kind, &value.to_be_bytes()[8 - number_len(value)..]);
    }

    /// Appends an element whose value `body` writes, without a buffer in between.
    #[inline]
    fn put_nested(&mut self, kind: u32, body: &impl Encode)
    where
        Self: Sized,
    {
        self.put_header(kind, body.encoded_len());
        body.encode(self);
    }
}

impl Sink for Vec<u8> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// A run of elements that can be measured before it is written.
pub trait Encode {
    /// Writes the elements.
    fn encode(&self, out: &mut impl Sink);

    /// How many bytes [`Self::encode`] writes.
    #[inline]
    fn encoded_len(&self) -> usize {
        struct Count(usize);
        impl Sink for Count {
            #[inline]
            fn put(&mut self, bytes: &[u8]) {
                self.0 += bytes.len();
            }
        }
        let mut count = Count(0);
        self.encode(&mut count);
        count.0
    }
}
