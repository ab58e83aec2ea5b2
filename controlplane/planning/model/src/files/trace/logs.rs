//! The access logs of Squid, and of web servers in the Common or Combined Log Format.

use cairn_input::records::{Records, Split};

use super::time::Clock;
use super::{Client, Collector, Format, Object, Options, Raw, Result};

/// Real logs have a few garbled lines. With more than these and a tenth of all, it is no such log.
const FEW: usize = 10;

struct Entry<'a> {
    time: &'a str,
    client: &'a str,
    method: &'a str,
    /// The virtual host, in a log that has several.
    site: &'a str,
    url: &'a str,
    status: u16,
    bytes: u64,
}

fn status(text: &str) -> Option<u16> {
    text.parse().ok().filter(|_| text.len() == 3)
}

/// `time elapsed client result/status bytes method URL ...`
fn squid(line: &str) -> Option<Entry<'_>> {
    let mut words = line.split_ascii_whitespace();
    let [time, _, client, result, bytes, method, url] =
        [(); 7].map(|()| words.next().unwrap_or(""));
    let (status, bytes) = (status(result.split_once('/')?.1)?, bytes.parse().ok()?);
    (!url.is_empty()).then_some(Entry { time, client, method, site: "", url, status, bytes })
}

/// `[site] client identity user [time] "method URL protocol" status bytes ...`
fn common(line: &str) -> Option<Entry<'_>> {
    let (who, rest) = line.split_once(" [")?;
    let (time, rest) = rest.split_once("] \"")?;
    // The identity is all but always a dash. Syslog puts more words in front, and a proxy lists
    // the client first.
    let words = || who.split_ascii_whitespace();
    let before = words().position(|it| it == "-").unwrap_or(1).max(1);
    let forwarded = words().take(before).find_map(|it| it.strip_suffix(','));
    let client = forwarded.or(words().nth(before - 1))?;
    let site = words().next().filter(|_| before == 2 && forwarded.is_none()).unwrap_or("");
    // Old servers did not escape the quotation marks in a request.
    rest.match_indices("\" ").find_map(|(at, _)| {
        let mut after = rest[at + 2..].split_ascii_whitespace();
        let (status, bytes) = (status(after.next()?)?, after.next()?);
        let bytes = if bytes == "-" { 0 } else { bytes.parse().ok()? };
        let (method, url) = rest[..at].split_once(' ').unwrap_or_default();
        let url = url.rsplit_once(" HTTP/").map_or(url, |it| it.0).trim();
        Some(Entry { time, client, method, site, url, status, bytes })
    })
}

pub(super) fn format_of(head: &str) -> Option<Format> {
    let lines = head.lines().filter(|it| !it.trim().is_empty() && !it.starts_with('#')).take(20);
    let fits = |parse: fn(&str) -> Option<Entry<'_>>| {
        2 * lines.clone().filter_map(parse).count() >= lines.clone().count().max(1)
    };
    fits(common).then_some(Format::CommonLog).or(fits(squid).then_some(Format::Squid))
}

pub(super) fn read(
    records: &mut Records,
    format: Format,
    options: &Options,
    out: &mut Collector<'_>,
) -> Result<()> {
    let parse = if format == Format::Squid { squid } else { common };
    let times = records.ahead().lines().filter_map(parse).map(|it| it.time);
    let (mut clock, mut key, mut garbled) =
        (Clock::new(options, None, b' ', times), String::new(), 0);
    while records.advance(Split::Nowhere)? {
        let (text, line) = (records.current().get(0), records.line);
        if text.is_empty() || text.starts_with('#') {
            continue;
        }
        let timed = parse(text)
            .and_then(|it| Some((clock.read(it.time, &mut out.remarks, line).ok()?, it)));
        let Some((ns, entry)) = timed else {
            garbled += 1;
            if garbled > FEW.max(line / 10) {
                return Err(records.error("too many lines like this one cannot be read; check the trace's `format` and `time_format`"));
            }
            out.remarks.leave_out("lines that cannot be read", line);
            continue;
        };
        let is_read =
            |it: &Vec<String>| it.iter().any(|read| read.eq_ignore_ascii_case(entry.method));
        if !options.reads.as_ref().map_or(entry.method == "GET", is_read) || entry.url.is_empty() {
            out.remarks.leave_out("requests that read nothing, such as POST and HEAD", line);
        } else if !matches!(entry.status, 200 | 203 | 206 | 304) {
            out.remarks.leave_out("errors and redirections", line);
        } else {
            if !entry.site.is_empty() {
                let remark = || {
                    format!(
                        "`{}` is taken for a virtual host, which has objects of its own",
                        entry.site
                    )
                };
                out.remarks.once("site", line, remark);
            }
            key.clear();
            key.extend([entry.site, entry.url]);
            let (object, client) = (Object::Key(&key), Some(Client::Host(entry.client)));
            out.push(
                Raw { object, ns: Some(ns), client, chunk: None, bytes: Some(entry.bytes) },
                line,
            )?;
        }
    }
    Ok(())
}
