//! A trust schema: which keys may sign which names, as ndn-cxx's validator is told it.

use cairn_wire::tlv::types;
use cairn_wire::{Data, Interest, Name, NameBuf, Signature};
use ring::digest::{SHA256, digest};

use crate::{Certificate, DIGEST, Extraction, NamePattern};

#[derive(Clone, Copy, Debug)]
pub enum Relation {
    Equal,
    IsPrefixOf,
    IsStrictPrefixOf,
}

impl Relation {
    fn holds(self, first: Name<'_>, second: Name<'_>) -> bool {
        second.strip_prefix(first).is_some_and(|rest| match self {
            Self::Equal => rest.is_empty(),
            Self::IsPrefixOf => true,
            Self::IsStrictPrefixOf => !rest.is_empty(),
        })
    }
}

#[derive(Clone, Debug)]
pub enum NameTest {
    Related(NameBuf, Relation),
    Regex(NamePattern),
}

impl NameTest {
    fn passes(&self, name: Name<'_>) -> bool {
        match self {
            Self::Related(own, relation) => relation.holds(own.as_name(), name),
            Self::Regex(pattern) => pattern.matches(name),
        }
    }
}

#[derive(Clone, Debug)]
pub enum KeyTest {
    Any,
    /// A relation is to the key's identity, and a regular expression to the whole KeyLocator.
    Name(NameTest),
    HyperRelation {
        key: Extraction,
        relation: Relation,
        packet: Extraction,
    },
}

#[derive(Clone, Debug)]
pub struct Checker {
    pub signature_type: u64,
    pub key: KeyTest,
}

/// What comes before `KEY`, in the name of a key or a certificate.
fn identity(locator: Name<'_>) -> Option<Name<'_>> {
    let splits = std::iter::successors(locator.split_last(), |it| it.0.split_last());
    splits.take(4).find(|it| it.1.wire() == b"\x08\x03KEY").map(|it| it.0)
}

impl Checker {
    fn passes(&self, name: Name<'_>, signature: &Signature<'_>) -> bool {
        signature.kind == self.signature_type
            && match (&self.key, signature.key) {
                (KeyTest::Any, _) => true,
                // A digest has no key, whatever its KeyLocator says.
                (_, None) => false,
                _ if signature.kind == DIGEST => false,
                (KeyTest::Name(test @ NameTest::Regex(_)), Some(locator)) => test.passes(locator),
                (KeyTest::Name(test), Some(locator)) => {
                    identity(locator).is_some_and(|it| test.passes(it))
                }
                (KeyTest::HyperRelation { key, relation, packet }, Some(locator)) => {
                    let both = key.from(locator).zip(packet.from(name));
                    both.is_some_and(|(key, packet)| {
                        relation.holds(key.as_name(), packet.as_name())
                    })
                }
            }
    }
}

/// The first rule with a filter that passes decides, and one of its checkers has to pass.
#[derive(Clone, Debug)]
pub struct Rule {
    pub is_for_data: bool,
    /// With none, it is for every name.
    pub filters: Vec<NameTest>,
    pub checkers: Vec<Checker>,
}

#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub rules: Vec<Rule>,
    pub anchors: Vec<Certificate>,
    /// Its trust anchor is of the type `any`.
    pub takes_all: bool,
}

/// What a schema makes of one packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruling {
    Valid,
    Invalid,
    /// It is valid if its signature is, and its key's certificate.
    DependsOnKey,
}

/// The name that rules see, which leaves out an Interest's signature.
fn parts(packet: &[u8]) -> Option<(Name<'_>, Signature<'_>, bool)> {
    if let Ok(data) = Data::parse(packet) {
        return Some((data.name(), Signature::of_data(&data)?, true));
    }
    let interest = Interest::parse(packet).ok()?;
    let (stem, last) = interest.name().split_last()?;
    let name = if last.kind() == types::PARAMETERS_DIGEST { stem } else { stem.split_last()?.0 };
    Some((name, Signature::of_interest(&interest)?, false))
}

impl Schema {
    /// For an Interest, Data or a certificate.
    pub fn judge(&self, packet: &[u8]) -> Ruling {
        let Some((name, signature, is_data)) = parts(packet) else { return Ruling::Invalid };
        let is_for = |rule: &&Rule| {
            rule.is_for_data == is_data
                && (rule.filters.is_empty() || rule.filters.iter().any(|it| it.passes(name)))
        };
        let passes = |rule: &Rule| rule.checkers.iter().any(|it| it.passes(name, &signature));
        match signature.kind {
            _ if self.takes_all => Ruling::Valid,
            _ if !self.rules.iter().find(is_for).is_some_and(passes) => Ruling::Invalid,
            DIGEST if digest(&SHA256, &signature.covered.concat()).as_ref() == signature.value => {
                Ruling::Valid
            }
            DIGEST => Ruling::Invalid,
            _ => Ruling::DependsOnKey,
        }
    }
}
