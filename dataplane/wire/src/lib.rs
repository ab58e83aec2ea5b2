//! Zero-copy views and writers of NDN packets: format v0.3 inside NDNLPv2.
//!
//! A view borrows its bytes and is checked once, when it is parsed. No input makes a parser panic
//! or allocate.
//!
//! [`LpPacket::parse`] and [`Packet::parse`] refuse what ndn-cxx cannot decode, because such a
//! packet ends the application that it reaches. `docs/reference/protocols.md` lists the rules.

#![forbid(unsafe_code)]

mod common;
mod data;
mod error;
pub mod ethernet;
mod fields;
mod interest;
mod lp;
mod name;
mod numbering;
mod packet;
mod signature;
pub mod tlv;
mod uri;

#[doc(hidden)]
pub use common::{Common, CommonFields, CommonInterest, ShortToken};
pub use data::{Data, DataBuilder};
pub use error::Error;
pub use interest::{Interest, InterestBuilder, Nonce};
pub use lp::{Fragment, LpFields, LpHeader, LpPacket, NackReason, PitToken, RouterId};
pub use name::{Component, Name, NameBuf};
#[doc(hidden)]
pub use numbering::Numbering;
pub use packet::{Kind, Packet};
pub use signature::Signature;
pub use uri::UriError;

/// The most bytes that an Interest or a Data packet may have.
pub const MAX_PACKET: usize = 8800;

/// The most bytes of a packet together with its link header.
pub const MAX_FRAME: usize = MAX_PACKET + LpHeader::MAX_LEN;
