//! NDN certificates and keys: making signatures, and checking them.

#![forbid(unsafe_code)]

mod key;
mod pattern;
#[doc(hidden)]
pub mod schema;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use cairn_wire::{Data, Name, NameBuf, Signature};
use ring::signature::{self as algorithms, UnparsedPublicKey, VerificationAlgorithm};
use spki::SubjectPublicKeyInfoRef;

#[doc(hidden)]
pub use key::sign_command;
pub use key::{Key, KeyError};
#[doc(hidden)]
pub use pattern::{Extraction, NamePattern};

const KEY_CONTENT: u64 = 2;
const DIGEST: u64 = 0;
const SHA256_WITH_RSA: u64 = 1;
const SHA256_WITH_ECDSA: u64 = 3;
const ED25519: u64 = 5;
/// A point on P-384.
const LONG_POINT: usize = 97;

fn moment(time: jiff::Timestamp) -> String {
    time.strftime("%Y%m%dT%H%M%S").to_string()
}

fn base64_lines(bytes: &[u8]) -> String {
    bytes.chunks(48).map(|line| STANDARD.encode(line) + "\n").collect()
}

/// Some bytes are not a certificate.
#[derive(Debug, thiserror::Error)]
#[error("this is not an NDN certificate; use one from `cairn key` or `ndnsec cert-dump`")]
#[non_exhaustive]
pub struct NotACertificate;

/// A public key, named `/<identity>/KEY/<key>/<issuer>/<version>`.
#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    wire: Vec<u8>,
    name: NameBuf,
    key_name: NameBuf,
    identity: NameBuf,
    public_key: Vec<u8>,
}

impl Certificate {
    /// Reads a file's content: the packet itself, or Base64 with or without armour.
    pub fn from_file(bytes: &[u8]) -> Result<Self, NotACertificate> {
        Self::from_packet(bytes).or_else(|_| {
            let text = String::from_utf8_lossy(bytes);
            let lines = text.lines().filter(|line| !line.contains("-----"));
            let digits: Vec<_> = lines.flat_map(str::bytes).filter(u8::is_ascii_graphic).collect();
            Self::from_packet(&STANDARD.decode(digits).map_err(|_| NotACertificate)?)
        })
    }

    /// Reads a Data packet.
    pub fn from_packet(bytes: &[u8]) -> Result<Self, NotACertificate> {
        let read = || {
            let data = Data::parse(bytes).ok().filter(|data| data.content_type() == KEY_CONTENT)?;
            let key_name = data.name().split_last()?.0.split_last()?.0;
            let (identity, marker) = key_name.split_last()?.0.split_last()?;
            let key = SubjectPublicKeyInfoRef::try_from(data.content()).ok()?;
            (marker.value() == b"KEY").then(|| Self {
                wire: data.wire().into(),
                name: data.name().to_buf(),
                key_name: key_name.to_buf(),
                identity: identity.to_buf(),
                public_key: key.subject_public_key.raw_bytes().into(),
            })
        };
        read().ok_or(NotACertificate)
    }

    /// The packet.
    pub fn wire(&self) -> &[u8] {
        &self.wire
    }

    /// The packet in Base64, as `ndnsec` writes it.
    pub fn to_text(&self) -> String {
        base64_lines(&self.wire)
    }

    /// The name of its owner.
    pub fn identity(&self) -> &NameBuf {
        &self.identity
    }

    /// Whether its key signed `data`, under a name at or below its identity.
    pub fn vouches_for(&self, data: &Data<'_>) -> bool {
        data.name().strip_prefix(self.identity.as_name()).is_some()
            && Signature::of_data(data).is_some_and(|signature| self.has_signed(&signature))
    }

    /// The name of its key.
    pub fn key_name(&self) -> &NameBuf {
        &self.key_name
    }

    /// Its issuer's signature.
    pub fn signature(&self) -> Option<Signature<'_>> {
        Signature::of_data(&Data::parse(&self.wire).ok()?)
    }

    /// Whether a KeyLocator with this name means this certificate's key.
    pub fn is_named_by(&self, locator: Name<'_>) -> bool {
        locator.strip_prefix(self.key_name.as_name()).is_some()
    }

    /// Whether the certificate is valid now, and its key made `signature`.
    pub fn has_signed(&self, signature: &Signature<'_>) -> bool {
        let algorithm: &dyn VerificationAlgorithm = match (signature.kind, self.public_key.len()) {
            (SHA256_WITH_RSA, _) => &algorithms::RSA_PKCS1_2048_8192_SHA256,
            (SHA256_WITH_ECDSA, LONG_POINT) => &algorithms::ECDSA_P384_SHA256_ASN1,
            (SHA256_WITH_ECDSA, _) => &algorithms::ECDSA_P256_SHA256_ASN1,
            (ED25519, _) => &algorithms::ED25519,
            _ => return false,
        };
        let key = UnparsedPublicKey::new(algorithm, &self.public_key);
        signature.key.is_some_and(|locator| self.is_named_by(locator))
            && self.is_valid()
            && key.verify(&signature.covered.concat(), signature.value).is_ok()
    }

    /// Whether this one signed `other`, for an identity at or below its own.
    pub fn has_issued(&self, other: &Self) -> bool {
        other.name.as_name().strip_prefix(self.identity.as_name()).is_some()
            && other.signature().is_some_and(|signature| self.has_signed(&signature))
    }

    /// Whether the present is within its validity period.
    pub fn is_valid(&self) -> bool {
        let now = moment(jiff::Timestamp::now());
        let validity = self.signature().and_then(|signature| signature.validity);
        validity.is_some_and(|[first, last]| (first..=last).contains(&now.as_bytes()))
    }
}
