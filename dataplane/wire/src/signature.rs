//! Where a packet's signature is, and what it covers. Only its form is checked here.

use crate::tlv::{Element, Elements, Sink, find, first_of_all, is_plain, types};
use crate::{Data, Error, Interest, Name};

const KEY_LOCATOR: u32 = 28;
const SIGNATURE_NONCE: u32 = 38;
const SIGNATURE_TIME: u32 = 40;
const VALIDITY_PERIOD: u32 = 253;
const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;

/// The signature of a Data packet or a signed Interest.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Signature<'a> {
    /// The SignatureType.
    pub kind: u64,
    /// The name in the KeyLocator.
    pub key: Option<Name<'a>>,
    /// When an Interest was signed, in milliseconds since 1970.
    pub time_ms: Option<u64>,
    /// A certificate's first and last moment, as `YYYYMMDDThhmmss`.
    pub validity: Option<[&'a [u8]; 2]>,
    /// The signed bytes, in two parts.
    pub covered: [&'a [u8]; 2],
    /// The SignatureValue.
    pub value: &'a [u8],
}

/// Checks the value of a Data packet's SignatureInfo.
#[inline(always)]
pub(crate) fn check_info(info: &[u8]) -> Result<(), Error> {
    const TYPE: u8 = types::SIGNATURE_TYPE as u8;
    const LOCATOR: u8 = KEY_LOCATOR as u8;
    const NAME: u8 = types::NAME as u8;
    // Nearly all have a one-byte type, and either nothing else or the name of a key.
    let is_usual = match *info {
        [TYPE, 1, _] => true,
        [TYPE, 1, _, LOCATOR, outer @ ..=252, NAME, inner, ref key @ ..] => {
            usize::from(outer) == key.len() + 2
                && usize::from(inner) == key.len()
                && is_plain(key, 1)
        }
        _ => false,
    };
    if is_usual { Ok(()) } else { check_any_info(info) }
}

/// It looks no deeper than ndn-cxx does when it decodes Data: not into a ValidityPeriod, and not at
/// what the components of the key's name hold.
#[inline(never)]
fn check_any_info(info: &[u8]) -> Result<(), Error> {
    let (mut has_type, mut has_locator) = (false, false);
    for element in Elements::new(info) {
        let element = element?;
        match element.kind {
            types::SIGNATURE_TYPE if !has_type => {
                element.number_up_to(u16::MAX.into())?;
                has_type = true;
            }
            KEY_LOCATOR if has_type && !has_locator => {
                if let Some(Element { kind: types::NAME, value, .. }) = first_of_all(element.value)?
                {
                    first_of_all(value)?;
                }
                has_locator = true;
            }
            SIGNATURE_NONCE if element.value.is_empty() => {
                return Err(Error::BadValue(SIGNATURE_NONCE));
            }
            VALIDITY_PERIOD => {}
            _ => element.skip()?,
        }
    }
    if has_type { Ok(()) } else { Err(Error::Missing(types::SIGNATURE_TYPE)) }
}

/// The bytes of `value` from the start of one of its elements to the start of another.
fn between<'a>(value: &'a [u8], from: Element<'_>, to: Element<'_>) -> Option<&'a [u8]> {
    let offset = |element: Element<'_>| element.wire.as_ptr().addr() - value.as_ptr().addr();
    value.get(offset(from)..offset(to))
}

impl<'a> Signature<'a> {
    fn new(info: &'a [u8], covered: [&'a [u8]; 2], value: &'a [u8]) -> Option<Self> {
        let key = find(info, KEY_LOCATOR).and_then(|locator| find(locator.value, types::NAME));
        let validity = find(info, VALIDITY_PERIOD).and_then(|period| {
            Some([find(period.value, NOT_BEFORE)?.value, find(period.value, NOT_AFTER)?.value])
        });
        Some(Self {
            kind: find(info, types::SIGNATURE_TYPE)?.number().ok()?,
            key: key.and_then(|name| Name::parse(name.value).ok()),
            time_ms: find(info, SIGNATURE_TIME).and_then(|time| time.number().ok()),
            validity,
            covered,
            value,
        })
    }

    /// The value of a SignatureInfo, for [`crate::DataBuilder::build_signed`].
    pub fn info(kind: u64, key: Name<'_>, validity: Option<[&[u8]; 2]>) -> Vec<u8> {
        let mut info = Vec::new();
        info.put_number(types::SIGNATURE_TYPE, kind);
        info.put_nested(KEY_LOCATOR, &key);
        if let Some([first, last]) = validity {
            let mut period = Vec::new();
            period.put_element(NOT_BEFORE, first);
            period.put_element(NOT_AFTER, last);
            info.put_element(VALIDITY_PERIOD, &period);
        }
        info
    }

    /// The same for [`crate::InterestBuilder::build_signed`], with a SignatureTime.
    pub fn timed_info(kind: u64, key: Name<'_>, time_ms: u64) -> Vec<u8> {
        let mut info = Self::info(kind, key, None);
        info.put_number(SIGNATURE_TIME, time_ms);
        info
    }

    /// The same with a SignatureNonce, which NFD wants of a command.
    #[doc(hidden)]
    pub fn command_info(kind: u64, key: Option<Name<'_>>, nonce: [u8; 8], time_ms: u64) -> Vec<u8> {
        let mut info = Vec::new();
        info.put_number(types::SIGNATURE_TYPE, kind);
        key.inspect(|key| info.put_nested(KEY_LOCATOR, key));
        info.put_element(SIGNATURE_NONCE, &nonce);
        info.put_number(SIGNATURE_TIME, time_ms);
        info
    }

    /// The signature of a Data packet.
    pub fn of_data(data: &Data<'a>) -> Option<Self> {
        let body = Element::parse(data.wire()).ok()?.value;
        let (name, value) = (find(body, types::NAME)?, find(body, types::SIGNATURE_VALUE)?);
        Self::new(
            find(body, types::SIGNATURE_INFO)?.value,
            [between(body, name, value)?, &[]],
            value.value,
        )
    }

    /// The signature of an Interest: in elements of its own as in packet format v0.3, or else in
    /// the last components of its name, after a timestamp and a nonce, as in v0.2.
    pub fn of_interest(interest: &Interest<'a>) -> Option<Self> {
        let (body, name) = (Element::parse(interest.wire()).ok()?.value, interest.name());
        let (stem, last) = name.split_last().map(|(stem, last)| (stem.as_bytes(), last))?;
        if let Some(info) = find(body, types::INTEREST_SIGNATURE_INFO) {
            let (first, value) = (
                find(body, types::APPLICATION_PARAMETERS)?,
                find(body, types::INTEREST_SIGNATURE_VALUE)?,
            );
            // The time is believed only if the signature covers it.
            between(body, first, info).and(between(body, info, value))?;
            (last.kind() == types::PARAMETERS_DIGEST).then_some(())?;
            return Self::new(info.value, [stem, between(body, first, value)?], value.value);
        }
        let mut tail = name.components().skip(name.components().count().checked_sub(4)?);
        let (time, info) = (tail.next()?, tail.nth(1)?);
        let info = Element::parse_as(types::SIGNATURE_INFO, info.value()).ok()?;
        let value = Element::parse_as(types::SIGNATURE_VALUE, last.value()).ok()?;
        Some(Self {
            time_ms: time.number(types::GENERIC),
            ..Self::new(info.value, [stem, &[]], value.value)?
        })
    }
}
