//! Prefix announcements, as `rib/announce` and self-learning carry them.

use cairn_admin::codec::EXPIRATION_PERIOD;
use cairn_wire::tlv::{Element, Elements, Sink, types};
use cairn_wire::{Data, DataBuilder, Name, NameBuf};
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::{Parameters, Uri};

const CONTENT_TYPE: u64 = 5;
const VALIDITY_PERIOD: u32 = 253;
const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;
/// As in NFD.
pub(super) const ORIGIN: u64 = 129;
const COST: u64 = 2048;

/// One that has only a digest.
pub(super) fn new(prefix: &NameBuf, lifetime_ms: u64, now_ms: u64) -> Vec<u8> {
    let (name, mut content) =
        (prefix.clone().with_keyword(b"PA").with_version(now_ms).with_segment(0), Vec::new());
    content.put_number(EXPIRATION_PERIOD, lifetime_ms);
    DataBuilder::new(name.as_name(), &content).content_type(CONTENT_TYPE).build()
}

/// That in the ApplicationParameters of a `rib/announce`.
pub(super) fn in_command(parameters: &[u8]) -> Option<&[u8]> {
    Some(only(parameters, &[types::DATA])?[0]?.wire)
}

/// The parameters of the `rib/register` that has the same effect.
pub(super) fn as_registration(announcement: &[u8], now_ms: u64) -> Option<Parameters> {
    let data = Data::parse(announcement).ok()?;
    let prefix = prefix(&data)?;
    let [expiration, validity] = only(data.content(), &[EXPIRATION_PERIOD, VALIDITY_PERIOD])?;
    let mut lifetime_ms = expiration?.number().ok()?;
    if let Some(validity) = validity {
        let [first, last] = only(validity.value, &[NOT_BEFORE, NOT_AFTER])?;
        let (first, last, now) = (unix_ms(first?)?, unix_ms(last?)?, now_ms as i64);
        let left = if (first..=last).contains(&now) { last - now } else { 0 };
        lifetime_ms = lifetime_ms.min(left as u64);
    }
    Some(Parameters {
        name: Some(Uri(prefix.to_buf())),
        origin: Some(ORIGIN),
        cost: Some(COST),
        expiration_period: Some(lifetime_ms),
        ..Parameters::default()
    })
}

/// The PREFIX of `PREFIX/32=PA/VERSION/SEGMENT`.
pub(super) fn prefix<'a>(data: &Data<'a>) -> Option<Name<'a>> {
    let (versioned, segment) =
        data.name().split_last().filter(|_| data.content_type() == CONTENT_TYPE)?;
    let (marked, version) = versioned.split_last()?;
    let (prefix, mark) = marked.split_last()?;
    version.number(types::VERSION).and(segment.number(types::SEGMENT))?;
    (mark.kind() == types::KEYWORD && mark.value() == b"PA").then_some(prefix)
}

/// The first element of each of these types. `None` if there is a critical one of another type.
fn only<'a, const N: usize>(value: &'a [u8], kinds: &[u32; N]) -> Option<[Option<Element<'a>>; N]> {
    let mut found = [None; N];
    for element in Elements::new(value) {
        let element = element.ok()?;
        match kinds.iter().position(|&kind| kind == element.kind) {
            Some(at) => found[at] = found[at].or(Some(element)),
            None => element.skip().ok()?,
        }
    }
    Some(found)
}

fn unix_ms(moment: Element<'_>) -> Option<i64> {
    let utc = DateTime::strptime("%Y%m%dT%H%M%S", moment.value).ok()?;
    let epoch = Offset::UTC.to_datetime(jiff::Timestamp::UNIX_EPOCH);
    utc.duration_since(epoch).as_millis().try_into().ok()
}
