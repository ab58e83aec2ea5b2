//! What a request's path and headers mean.

use std::ops::Range;

use cairn_wire::NameBuf;
use hyper::header::{HeaderMap, HeaderName};
use percent_encoding::percent_decode_str;

/// Each part of the path is one generic component, so no path can name a version or a keyword.
/// `None` if a part is `.` or `..`.
pub fn name_of(path: &str) -> Option<NameBuf> {
    path.split('/').filter(|it| !it.is_empty()).try_fold(NameBuf::default(), |name, part| {
        let part = Vec::from_iter(percent_decode_str(part));
        (!matches!(&part[..], b"." | b"..")).then(|| name.with_generic(&part))
    })
}

/// What a Range header asks of a file (RFC 9110, 14.1).
#[derive(Debug, PartialEq)]
pub enum Wanted {
    /// Also for a header that is malformed or has several ranges, which a server may ignore.
    All,
    Part(Range<u64>),
    Unsatisfiable,
}

pub fn range_of(header: &str, bytes: u64) -> Wanted {
    // A number that is too large stands for any beyond the end.
    let number = |it: &str| {
        (!it.is_empty() && it.bytes().all(|it| it.is_ascii_digit()))
            .then(|| it.parse().unwrap_or(u64::MAX))
    };
    let ends = header
        .split_once('=')
        .filter(|it| it.0.eq_ignore_ascii_case("bytes"))
        .and_then(|it| it.1.trim().split_once('-'));
    let range = match ends
        .map(|(first, last)| (first.is_empty(), number(first), last.is_empty(), number(last)))
    {
        Some((true, _, _, Some(1..))) if bytes == 0 => return Wanted::All,
        Some((true, _, _, Some(count))) => bytes.saturating_sub(count)..bytes,
        Some((_, Some(first), true, _)) => first..bytes,
        Some((_, Some(first), _, Some(last))) if first <= last => {
            first..last.saturating_add(1).min(bytes)
        }
        _ => return Wanted::All,
    };
    if range.is_empty() { Wanted::Unsatisfiable } else { Wanted::Part(range) }
}

/// Whether a header's list of entity tags has this one. `None` without the header.
pub fn lists(
    headers: &HeaderMap,
    header: HeaderName,
    tag: Option<&str>,
    takes_weak: bool,
) -> Option<bool> {
    headers.get(&header)?;
    let mut tags = headers
        .get_all(header)
        .into_iter()
        .flat_map(|it| it.to_str())
        .flat_map(|it| it.split(','))
        .map(str::trim);
    Some(tags.any(|it| {
        it == "*" || Some(it.strip_prefix("W/").filter(|_| takes_weak).unwrap_or(it)) == tag
    }))
}

pub fn content_type(name: &NameBuf) -> &'static str {
    let file = name.as_name().split_last().map_or(&[][..], |it| it.1.value());
    let extension =
        String::from_utf8_lossy(file).rsplit_once('.').map(|it| it.1.to_ascii_lowercase());
    // The table has older types for these, which some players and browsers refuse.
    match extension.as_deref().unwrap_or_default() {
        "m3u8" => "application/vnd.apple.mpegurl",
        "ts" => "video/mp2t",
        "m4s" => "video/iso.segment",
        "mpd" => "application/dash+xml",
        "js" | "mjs" => "text/javascript",
        other => mime_guess::from_ext(other).first_raw().unwrap_or("application/octet-stream"),
    }
}

#[cfg(test)]
mod tests {
    use super::Wanted::*;
    use super::*;

    #[test]
    fn ranges_are_those_of_rfc_9110() {
        for (header, bytes, expected) in [
            ("bytes=0-499", 10_000, Part(0..500)),
            ("bytes=-500", 10_000, Part(9500..10_000)),
            ("bytes=9500-", 10_000, Part(9500..10_000)),
            ("Bytes=5-99999999999999999999999", 10, Part(5..10)),
            ("bytes=-500", 10, Part(0..10)),
            ("bytes=10-", 10, Unsatisfiable),
            ("bytes=-0", 10, Unsatisfiable),
            ("bytes=0-", 0, Unsatisfiable),
            ("bytes=-5", 0, All),
            ("bytes=0-0,-1", 10, All),
            ("bytes=5-4", 10, All),
            ("bytes=+1-2", 10, All),
            ("bytes=-", 10, All),
            ("lines=1-2", 10, All),
        ] {
            assert_eq!(range_of(header, bytes), expected, "{header}");
        }
    }
}
