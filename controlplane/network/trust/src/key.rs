//! A private key with its certificate: ECDSA on P-256, which every NDN library can check.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use cairn_wire::tlv::Encode;
use cairn_wire::{DataBuilder, InterestBuilder, NameBuf, Signature};
use jiff::{SignedDuration, Timestamp};
use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING as ALGORITHM, EcdsaKeyPair, KeyPair};

use crate::{Certificate, DIGEST, KEY_CONTENT, SHA256_WITH_ECDSA, base64_lines, moment};

/// A SubjectPublicKeyInfo for P-256, up to the point.
const BEFORE_POINT: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
/// An ECPrivateKey (RFC 5915) from its version up to the scalar, and a PKCS #8 file up to there.
const BEFORE_SCALAR: &[u8] = b"\x02\x01\x01\x04\x20";
const PKCS8_START: &[u8] = b"\x30\x81\x87\x02\x01\x00\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x04\x6d\x30\x6b";
/// What follows the scalar in that file, up to the point.
const AFTER_SCALAR: &[u8] = b"\xa1\x44\x03\x42\x00";
/// A new certificate is valid at once, even on a host whose clock is behind.
const BACKDATED: SignedDuration = SignedDuration::from_hours(24);
const LIFETIME: SignedDuration = SignedDuration::from_hours(24 * 7305);
const FRESHNESS_MS: u64 = 3_600_000;
const PRIVATE: &str = "PRIVATE KEY";
const PUBLIC: &str = "NDN CERTIFICATE";

/// Why there is no key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The text is not what [`Key::to_text`] writes.
    #[error("this is not a key; make one with `cairn key`")]
    Malformed,
    /// The system gives no random numbers.
    #[error("the system has no random numbers to make a key from")]
    Random,
}

/// What signs packets.
pub struct Key {
    pair: EcdsaKeyPair,
    pkcs8: Vec<u8>,
    certificate: Certificate,
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.certificate == other.certificate
    }
}

impl std::fmt::Debug for Key {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Key({})", self.certificate.key_name)
    }
}

fn sign(pair: &EcdsaKeyPair, bytes: &[u8]) -> Vec<u8> {
    // Only a lack of random numbers fails, and then no verifier takes the packet.
    pair.sign(&SystemRandom::new(), bytes).map(|it| it.as_ref().into()).unwrap_or_default()
}

fn block(text: &str, label: &str) -> Option<Vec<u8>> {
    let (_, rest) = text.split_once(&format!("-----BEGIN {label}-----"))?;
    let digits = rest.split_once("-----")?.0.bytes().filter(u8::is_ascii_graphic);
    STANDARD.decode(Vec::from_iter(digits)).ok()
}

/// A management command, signed as ndn-cxx's validator wants it. Without a key, it has a digest.
pub fn sign_command(key: Option<&Key>, interest: InterestBuilder<'_>, time_ms: u64) -> Vec<u8> {
    let mut nonce = [0; 8];
    _ = SystemRandom::new().fill(&mut nonce);
    let (kind, name) = key
        .map_or((DIGEST, None), |it| (SHA256_WITH_ECDSA, Some(it.certificate.key_name.as_name())));
    interest.build_signed(&[], &Signature::command_info(kind, name, nonce, time_ms), |bytes| {
        key.map_or_else(|| digest(&SHA256, bytes).as_ref().into(), |it| sign(&it.pair, bytes))
    })
}

impl Key {
    /// The identity of a controller's key. Every name of the control plane is under it.
    pub fn controller_identity() -> NameBuf {
        NameBuf::default().with_generic(b"cairn")
    }

    /// The identity of a router's key, and the prefix of what its control process publishes.
    pub fn router_identity(router: &str) -> NameBuf {
        Self::controller_identity().with_generic(b"router").with_generic(router.as_bytes())
    }

    /// A new key for a controller. Its certificate is the routers' trust anchor.
    pub fn controller() -> Result<Self, KeyError> {
        Self::new(Self::controller_identity(), None)
    }

    /// A new key for the router with this name, which the controller's key vouches for.
    pub fn router(name: &str, issuer: &Self) -> Result<Self, KeyError> {
        Self::new(Self::router_identity(name), Some(issuer))
    }

    /// A new key for any identity. Without an issuer it vouches for itself.
    pub fn new(identity: NameBuf, issuer: Option<&Self>) -> Result<Self, KeyError> {
        let random = SystemRandom::new();
        let pkcs8 = EcdsaKeyPair::generate_pkcs8(&ALGORITHM, &random).or(Err(KeyError::Random))?;
        let pair = EcdsaKeyPair::from_pkcs8(&ALGORITHM, pkcs8.as_ref(), &random);
        let (pair, now) = (pair.or(Err(KeyError::Random))?, Timestamp::now());
        let content = [BEFORE_POINT, pair.public_key().as_ref()].concat();
        let id = digest(&SHA256, &content);
        let key_name = identity.with_generic(b"KEY").with_generic(&id.as_ref()[..8]);
        let (signer, locator, by) = match issuer {
            Some(issuer) => (&issuer.pair, issuer.certificate.key_name.clone(), "cairn"),
            None => (&pair, key_name.clone(), "self"),
        };
        let name = key_name.with_generic(by.as_bytes()).with_version(now.as_millisecond() as u64);
        let period = [now - BACKDATED, now + LIFETIME].map(moment);
        let validity = Some(period.each_ref().map(String::as_bytes));
        let info = Signature::info(SHA256_WITH_ECDSA, locator.as_name(), validity);
        let data = DataBuilder::new(name.as_name(), &content).content_type(KEY_CONTENT);
        let wire = data.freshness_ms(FRESHNESS_MS).build_signed(&info, |it| sign(signer, it));
        let certificate = Certificate::from_packet(&wire).or(Err(KeyError::Malformed))?;
        Ok(Self { pair, pkcs8: pkcs8.as_ref().into(), certificate })
    }

    /// Reads what [`Self::to_text`] wrote.
    pub fn from_text(text: &str) -> Result<Self, KeyError> {
        let read = || {
            let pkcs8 = block(text, PRIVATE)?;
            let pair = EcdsaKeyPair::from_pkcs8(&ALGORITHM, &pkcs8, &SystemRandom::new()).ok()?;
            let certificate = Certificate::from_packet(&block(text, PUBLIC)?).ok()?;
            let is_its_own = certificate.public_key == pair.public_key().as_ref();
            is_its_own.then_some(Self { pair, pkcs8, certificate })
        };
        read().ok_or(KeyError::Malformed)
    }

    /// The name of the file in which `ndnsec` keeps the private key of a certificate.
    #[doc(hidden)]
    pub fn ndnsec_file(certificate: &Certificate) -> String {
        let mut name = Vec::new();
        certificate.key_name.as_name().encode(&mut name);
        String::from_iter(digest(&SHA256, &name).as_ref().iter().map(|byte| format!("{byte:02x}")))
            + ".privkey"
    }

    /// Reads such a file. `None` unless it has that certificate's key, on P-256.
    #[doc(hidden)]
    pub fn from_ndnsec(text: &str, certificate: Certificate) -> Option<Self> {
        let der =
            STANDARD.decode(Vec::from_iter(text.bytes().filter(u8::is_ascii_graphic))).ok()?;
        let private =
            der.windows(BEFORE_SCALAR.len() + 32).find(|it| it.starts_with(BEFORE_SCALAR))?;
        let pkcs8 = [PKCS8_START, private, AFTER_SCALAR, &certificate.public_key].concat();
        // This fails unless the scalar gives the point.
        let pair = EcdsaKeyPair::from_pkcs8(&ALGORITHM, &pkcs8, &SystemRandom::new()).ok()?;
        Some(Self { pair, pkcs8, certificate })
    }

    /// Two PEM blocks: the key in PKCS #8, and its certificate.
    pub fn to_text(&self) -> String {
        let block = |(label, bytes): (&str, &[u8])| {
            format!("-----BEGIN {label}-----\n{}-----END {label}-----\n", base64_lines(bytes))
        };
        [(PRIVATE, &self.pkcs8[..]), (PUBLIC, self.certificate.wire())].map(block).concat()
    }

    /// Its public half.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The Interest with these parameters, signed as of a time in milliseconds since 1970.
    pub fn sign_interest(
        &self,
        interest: InterestBuilder<'_>,
        parameters: &[u8],
        time_ms: u64,
    ) -> Vec<u8> {
        let key = self.certificate.key_name.as_name();
        let info = Signature::timed_info(SHA256_WITH_ECDSA, key, time_ms);
        interest.build_signed(parameters, &info, |bytes| sign(&self.pair, bytes))
    }

    /// The packet, signed.
    pub fn sign(&self, data: DataBuilder<'_>) -> Vec<u8> {
        let info = Signature::info(SHA256_WITH_ECDSA, self.certificate.key_name.as_name(), None);
        data.build_signed(&info, |bytes| sign(&self.pair, bytes))
    }
}
