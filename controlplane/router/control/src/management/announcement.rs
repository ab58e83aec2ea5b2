//! `rib/announce`, which registers the prefix of a prefix announcement.

use cairn_admin::codec::EXPIRATION_PERIOD;
use cairn_wire::tlv::{Element, Elements, types};
use cairn_wire::{Data, Name};
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::{Parameters, Uri};

const CONTENT_TYPE: u64 = 5;
const VALIDITY_PERIOD: u32 = 253;
const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;
/// As in NFD.
const ORIGIN: u64 = 129;
const COST: u64 = 2048;

/// The parameters of the `rib/register` that has the same effect. `value` is the command's
/// ApplicationParameters. The command's signature covers them, so the announcement's own is not checked.
pub(super) fn as_registration(value: &[u8], now_ms: u64) -> Option<Parameters> {
    let data = Data::parse(only(value, &[types::DATA])?[0]?.wire).ok()?;
    let prefix = announced(data.name()).filter(|_| data.content_type() == CONTENT_TYPE)?;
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
fn announced(name: Name<'_>) -> Option<Name<'_>> {
    let (versioned, segment) = name.split_last()?;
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
