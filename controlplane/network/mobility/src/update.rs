//! What a producer and its first router say to each other. `docs/study/greedy.md` has the format.

use std::time::Duration;

use cairn_trust::Key;
use cairn_wire::tlv::{Element, Elements, Sink, types};
use cairn_wire::{Interest, InterestBuilder, NameBuf, Signature};
use serde::{Deserialize, Serialize};

use crate::names::{MAX_FLAT, flat_of, under_greedy};

const NONCE: u32 = 128;
const SINCE: u32 = 130;
const BY_ROUTES: u32 = 132;
// These are those of NFD's management protocol.
const STATUS_CODE: u32 = 102;
const STATUS_TEXT: u32 = 103;
const EXPIRATION_PERIOD: u32 = 109;

/// How long a nonce is good for, and so how long an Update can be under way.
pub(crate) const NONCE_LIFE: Duration = Duration::from_secs(5);

pub(crate) fn prefix() -> NameBuf {
    NameBuf::default().with_generic(b"localhop").with_generic(b"greedy")
}

/// Which of two Updates is the later, by the producer's clock in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    /// When the producer came to its router. So one that stays behind does not win its name back.
    pub since: u64,
    /// When it signed.
    pub time: u64,
}

/// A producer's request that its Interests come to the face that this is sent on.
pub(crate) struct Update<'a> {
    pub name: NameBuf,
    pub stamp: Stamp,
    pub nonce: &'a [u8],
    pub by_routes: bool,
}

fn find(value: &[u8], kind: u32) -> Option<Element<'_>> {
    Elements::new(value).map_while(Result::ok).find(|element| element.kind == kind)
}

impl<'a> Update<'a> {
    pub fn sign(&self, key: &Key) -> Vec<u8> {
        let mut parameters = Vec::new();
        parameters.put_element(NONCE, self.nonce);
        parameters.put_number(SINCE, self.stamp.since);
        self.by_routes.then(|| parameters.put_header(BY_ROUTES, 0));
        parameters.put(key.certificate().wire());
        let name = prefix().with_generic(b"update").with_generic(flat_of(&self.name));
        let interest =
            InterestBuilder::new(name.as_name()).lifetime_ms(NONCE_LIFE.as_millis() as u64);
        key.sign_interest(interest, &parameters, self.stamp.time)
    }

    /// With its signature and the signer's certificate, neither of which has been checked.
    pub fn parse(interest: &Interest<'a>) -> Option<(Self, Signature<'a>, &'a [u8])> {
        let (parameters, signature) = (interest.parameters()?, Signature::of_interest(interest)?);
        // A signature in the name, as in packet format v0.2, would not cover the parameters.
        let parts = Vec::from_iter(interest.name().components().take(6));
        let [_, _, _, flat, digest] = parts[..] else { return None };
        let is_sound = digest.kind() == types::PARAMETERS_DIGEST
            && Element::parse(signature.covered[1]).is_ok_and(|first| first.value == parameters)
            && (1..=MAX_FLAT).contains(&flat.value().len());
        let update = Self {
            name: under_greedy(flat.value()),
            stamp: Stamp {
                since: find(parameters, SINCE)?.number().ok()?,
                time: signature.time_ms?,
            },
            nonce: find(parameters, NONCE)?.value,
            by_routes: find(parameters, BY_ROUTES).is_some(),
        };
        is_sound.then_some((update, signature, find(parameters, types::DATA)?.wire))
    }
}

/// What has come of an Update.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Verdict {
    /// The host has it, for this long.
    Accepted(Duration),
    /// The name has a later Update, with this stamp if that is known.
    Superseded(Stamp),
    /// It is not the owner's, for this reason. Trying again is of no use.
    Forbidden(String),
    /// It did not work this time, for this reason.
    Failed(String),
}

impl Verdict {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let (code, text) = match self {
            Self::Accepted(_) => (200, "OK"),
            Self::Superseded(_) => (409, "the name has a later Update"),
            Self::Forbidden(why) => (403, &**why),
            Self::Failed(why) => (503, &**why),
        };
        let mut content = Vec::new();
        content.put_number(STATUS_CODE, code);
        content.put_element(STATUS_TEXT, text.as_bytes());
        if let Self::Accepted(lifetime) = self {
            content.put_number(EXPIRATION_PERIOD, lifetime.as_millis() as u64);
        }
        content
    }

    pub(crate) fn decode(content: &[u8]) -> Option<Self> {
        let number = |kind| find(content, kind)?.number().ok();
        let text = String::from_utf8_lossy(find(content, STATUS_TEXT)?.value)
            .replace(char::is_control, " ");
        Some(match number(STATUS_CODE)? {
            200 => Self::Accepted(Duration::from_millis(number(EXPIRATION_PERIOD)?)),
            409 => Self::Superseded(Stamp::default()),
            403 => Self::Forbidden(text),
            _ => Self::Failed(text),
        })
    }
}
