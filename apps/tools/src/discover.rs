//! Finding an object's latest version, and the better way to it.
//!
//! Only fresh metadata (RDR) says which version is the latest. A segment may come from a cache, and
//! be of an old version even while it is fresh.

use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use cairn_mobility::{MAX_FLAT, greedy_name};
use cairn_tables::greedy::is_greedy;
use cairn_wire::tlv::{Element, types};
use cairn_wire::{Data, InterestBuilder, Name, NameBuf, Packet, PitToken};

use cairn_client::{App, interrupt};

const PATIENCE: Duration = Duration::from_secs(1);
/// The further requests for metadata once a version has been seen: of a producer that may have
/// none, and of one that is known to have it.
const TRIES: [u32; 2] = [2, 10];

/// How Interests are to reach a producer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Way {
    /// By whichever answers first, and by the other if that stops answering.
    #[default]
    Better,
    /// By the routes for the name.
    Ordinary,
    /// By the object's flat name, as a hint.
    Greedy,
}

impl FromStr for Way {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "better" => Ok(Self::Better),
            "ordinary" => Ok(Self::Ordinary),
            "greedy" => Ok(Self::Greedy),
            _ => Err("write better, ordinary or greedy"),
        }
    }
}

/// Where an object's segments are.
#[derive(Clone, Debug)]
pub struct Source {
    /// What comes before the segment numbers.
    pub(crate) stem: NameBuf,
    /// The object's flat name, unless that is not to be used.
    pub(crate) hint: Option<NameBuf>,
    pub(crate) is_hinted: bool,
    pub(crate) may_switch: bool,
    /// The stem has a version that only a segment has shown.
    pub(crate) is_unconfirmed: bool,
}

/// What has come of one question.
enum Answer {
    /// With the packet's FreshnessPeriod in milliseconds.
    Found(Source, u64),
    /// Every way has ended in a Nack, or in a packet of no use.
    Refused,
    Silence,
}

/// Asks for the metadata, for any fresh segment, or for any, each in all ways at once. It fails
/// rather than take a version that is likely to be an old one.
pub fn discover(app: &mut App, name: &NameBuf, way: Way) -> Result<Source> {
    let unversioned = name.as_name().without_version();
    let object = unversioned.unwrap_or(name.as_name());
    let hint = greedy_name(object).filter(|_| way != Way::Ordinary && !is_greedy(object));
    if way == Way::Greedy && hint.is_none() && !is_greedy(object) {
        bail!("a flat name has 1 to {MAX_FLAT} bytes; fetch this one with `--way ordinary`");
    }
    let may_switch = way == Way::Better && hint.is_some();
    let is_hinted = way == Way::Greedy && hint.is_some();
    let source = Source { stem: name.clone(), hint, is_hinted, may_switch, is_unconfirmed: false };
    if unversioned.is_some() {
        return Ok(source);
    }
    for _ in 0..2 {
        if let Answer::Found(latest, _) = race(app, &source, &metadata(), true)? {
            return Ok(latest);
        }
        for fresh in [true, false] {
            if let Answer::Found(seen, freshness_ms) =
                race(app, &source, &NameBuf::default(), fresh)?
            {
                // Without a FreshnessPeriod a packet is never fresh, which says nothing of its age.
                return confirm(app, &source, seen, !fresh && freshness_ms > 0);
            }
        }
    }
    interrupt::check()?;
    let advice = match is_hinted || is_greedy(object) {
        true => "that its producer has registered it with a key",
        false => "the routes with `cairn route`",
    };
    bail!("nobody answers for {name}; check the name, and {advice}")
}

fn metadata() -> NameBuf {
    NameBuf::default().with_keyword(b"metadata")
}

/// Gives the producer more time to name the latest version, after a segment of `seen` has come.
fn confirm(app: &mut App, object: &Source, seen: Source, is_stale: bool) -> Result<Source> {
    if seen.stem == object.stem {
        return Ok(seen);
    }
    // Stale metadata in a cache shows that the producer would answer, if it could.
    let has_metadata = matches!(race(app, object, &metadata(), false)?, Answer::Found(..));
    let mut is_silent = true;
    for _ in 0..TRIES[usize::from(has_metadata)] {
        match race(app, object, &metadata(), true)? {
            Answer::Found(latest, _) => return Ok(latest),
            answer => is_silent = matches!(answer, Answer::Silence),
        }
    }
    interrupt::check()?;
    if is_stale || (has_metadata && is_silent) {
        bail!(
            "no producer says which version of {} is the latest; try again, or fetch the one that a \
             cache has by its name, {}",
            object.stem,
            seen.stem
        );
    }
    Ok(Source { is_unconfirmed: true, ..seen })
}

/// An answer to the hinted name could be taken for one to the plain name. So the greedy name is
/// asked for as well, to tell which way is the faster.
fn race(app: &mut App, object: &Source, suffix: &NameBuf, fresh: bool) -> Result<Answer> {
    let (name, hint) = (&object.stem, object.hint.as_ref());
    let ways = [
        (!object.is_hinted).then_some((name, None)),
        hint.filter(|_| object.may_switch).map(|flat| (flat, None)),
        hint.map(|flat| (name, Some(flat))),
    ];
    let mut open = Vec::from_iter(ways.into_iter().flatten());
    // A second answer to an earlier question may be stale, and must not pass for one to this.
    let token = PitToken::new(&app.random().to_be_bytes()).context("a PIT token is too long")?;
    for &(prefix, hint) in &open {
        let asked = prefix.clone().with_name(suffix.as_name());
        let interest =
            InterestBuilder::new(asked.as_name()).can_be_prefix(true).must_be_fresh(fresh);
        let interest = interest.lifetime_ms(PATIENCE.as_millis() as u64);
        app.express_with_token(hint.map_or(interest, |hint| interest.hint(hint.as_name())), token);
    }
    let deadline = Instant::now() + PATIENCE;
    while !open.is_empty() && Instant::now() < deadline && !interrupt::has_come() {
        match app.receive(deadline)? {
            Some((fields, _)) if fields.pit_token.is_some_and(|other| other != token) => {}
            Some((_, Packet::Data(data))) => {
                let answers = |prefix: &NameBuf| {
                    let rest = data.name().strip_prefix(prefix.as_name());
                    rest.and_then(|rest| rest.strip_prefix(suffix.as_name())).is_some()
                };
                let Some(&(prefix, hint)) = open.iter().find(|way| answers(way.0)) else {
                    continue;
                };
                // In a cache, metadata comes before any segment.
                let described = prefix.clone().with_name(metadata().as_name());
                let is_metadata = data.name().strip_prefix(described.as_name()).is_some();
                let kind = if is_metadata { metadata() } else { suffix.clone() };
                if let Some(stem) = stem_in(&data, prefix, &kind) {
                    let rest = stem.strip_prefix(prefix.as_name());
                    let stem = rest.map_or(stem.to_buf(), |rest| name.clone().with_name(rest));
                    let is_hinted = prefix != name || hint.is_some();
                    let source = Source { stem, is_hinted, ..object.clone() };
                    return Ok(Answer::Found(source, data.freshness_ms()));
                }
                open.retain(|way| way.0 != prefix);
            }
            Some((_, Packet::Nack(interest, _))) => open.retain(|(prefix, hint)| {
                interest.name().strip_prefix(prefix.as_name()) != Some(suffix.as_name())
                    || interest.hints().next() != hint.map(NameBuf::as_name)
            }),
            _ => {}
        }
    }
    Ok(if open.is_empty() { Answer::Refused } else { Answer::Silence })
}

/// A segment of some other object under the same prefix has none.
pub(crate) fn stem_in<'a>(data: &Data<'a>, object: &NameBuf, suffix: &NameBuf) -> Option<Name<'a>> {
    if !suffix.as_name().is_empty() {
        return Name::parse(Element::parse_as(types::NAME, data.content()).ok()?.value).ok();
    }
    let (stem, _) = data.name().split_last().filter(|(_, last)| last.kind() == types::SEGMENT)?;
    let mut rest = stem.strip_prefix(object.as_name())?.components();
    rest.all(|part| part.kind() == types::VERSION).then_some(stem)
}
