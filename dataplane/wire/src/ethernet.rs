//! NDN directly over Ethernet, with or without one 802.1Q tag.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

/// The EtherType of NDN.
pub const ETHER_TYPE: u16 = 0x8624;
/// The EtherType of an 802.1Q tag.
pub const VLAN_TYPE: u16 = 0x8100;
/// The length of a header with a tag.
pub const MAX_HEADER: usize = 18;
/// A shorter frame is padded to this length.
pub const MIN_FRAME: usize = 60;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// Whether this is a multicast or the broadcast address.
    #[inline]
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// Some text is not an Ethernet address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an Ethernet address is six hexadecimal bytes, as in 02:00:00:00:01:02")]
#[non_exhaustive]
pub struct MacError;

impl FromStr for Mac {
    type Err = MacError;

    fn from_str(text: &str) -> Result<Self, MacError> {
        let byte = |digits: &str| {
            let plain = digits.len() <= 2 && !digits.starts_with('+');
            u8::from_str_radix(digits, 16).ok().filter(|_| plain)
        };
        let bytes: Option<Vec<u8>> = text.split([':', '-']).map(byte).collect();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or(MacError)
    }
}

/// The addressing of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Where the frame goes.
    pub destination: Mac,
    /// Where it comes from.
    pub source: Mac,
    /// The VLAN. A tag that carries only a priority counts as none.
    pub vlan: Option<u16>,
}

impl Header {
    /// Splits an NDN frame into its header and its payload. Any other frame gives `None`.
    #[inline]
    pub fn parse(frame: &[u8]) -> Option<(Self, &[u8])> {
        let (&destination, rest) = frame.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk()?;
        let (mut kind, mut rest) = word(rest)?;
        let mut vlan = None;
        if kind == VLAN_TYPE {
            let (tag, inner) = word(rest)?;
            vlan = Self::vlan_of_tag(tag);
            (kind, rest) = word(inner)?;
        }
        let header = Self { destination: Mac(destination), source: Mac(source), vlan };
        (kind == ETHER_TYPE).then_some((header, rest))
    }

    /// The VLAN that a tag's control information names.
    #[inline]
    pub fn vlan_of_tag(tag: u16) -> Option<u16> {
        Some(tag & 0xfff).filter(|&vlan| vlan != 0)
    }

    /// The bytes that go in front of the payload.
    pub fn encode(&self) -> EncodedHeader {
        let mut bytes = [0; MAX_HEADER];
        bytes[..6].copy_from_slice(&self.destination.0);
        bytes[6..12].copy_from_slice(&self.source.0);
        let mut len = 14;
        if let Some(vlan) = self.vlan {
            bytes[12..14].copy_from_slice(&VLAN_TYPE.to_be_bytes());
            bytes[14..16].copy_from_slice(&vlan.to_be_bytes());
            len = MAX_HEADER;
        }
        bytes[len - 2..len].copy_from_slice(&ETHER_TYPE.to_be_bytes());
        EncodedHeader { bytes, len }
    }
}

#[inline]
fn word(bytes: &[u8]) -> Option<(u16, &[u8])> {
    bytes.split_first_chunk().map(|(&word, rest)| (u16::from_be_bytes(word), rest))
}

/// The bytes of a [`Header`].
#[derive(Clone, Copy, Debug)]
pub struct EncodedHeader {
    bytes: [u8; MAX_HEADER],
    len: usize,
}

impl EncodedHeader {
    /// Its bytes followed by zeros, which are copied faster than a slice of any length.
    #[doc(hidden)]
    #[inline(always)]
    pub fn padded(&self) -> [u8; MAX_HEADER] {
        self.bytes
    }
}

impl Deref for EncodedHeader {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
