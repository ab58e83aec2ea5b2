//! Finding an object's latest version, and the better way to it.
//!
//! Only fresh metadata (RDR) says which version is the latest. A segment may come from a cache, and
//! be of an old version even while it is fresh.

use std::rc::Rc;
use std::str::FromStr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cairn_mobility::{MAX_FLAT, greedy_name};
use cairn_tables::greedy::is_greedy;
use cairn_wire::{Data, InterestBuilder, NackReason, Name, NameBuf, Packet, PitToken};

use crate::consumer::{Cause, Consumer, Failure, Inbox, PATIENCE, parse};
use crate::metadata::{self, Facts, Refusal};
use crate::naming::{Convention, version_of};

/// The further requests for metadata once a version has been seen: of a producer that may have
/// none, and of one that is known to have it.
const TRIES: [u32; 2] = [2, 10];
/// After the forwarder has been away, producers have this long to register again.
const SETTLING: Duration = Duration::from_secs(5);
/// The longest round trip that is waited for.
const FAR: Duration = Duration::from_secs(3);
const LONGEST_OUTAGE: Duration = Duration::from_secs(60);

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

/// What an object is made of.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Form {
    Segments(Convention),
    /// It is this one packet.
    Whole(Bytes),
}

/// Where an object's segments are.
#[derive(Clone, Debug)]
pub struct Source {
    /// What comes before the segment numbers.
    pub(crate) stem: NameBuf,
    pub(crate) form: Form,
    pub(crate) facts: Facts,
    /// What was asked for, unless that had a version. `form` is then only a guess.
    pub(crate) object: Option<NameBuf>,
    /// The object's flat name, unless that is not to be used.
    pub(crate) hint: Option<NameBuf>,
    pub(crate) is_hinted: bool,
    pub(crate) may_switch: bool,
    /// The stem has a version that only a segment has shown.
    pub(crate) is_unconfirmed: bool,
}

#[doc(hidden)]
impl Source {
    pub fn stem(&self) -> &NameBuf {
        &self.stem
    }

    pub fn facts(&self) -> &Facts {
        &self.facts
    }

    pub fn version(&self) -> Option<u64> {
        version_of(self.stem.as_name()).map(|it| it.1)
    }
}

/// What has come of one question.
pub(crate) enum Answer {
    /// With the packet that showed it.
    Found(Box<Source>, Bytes),
    /// Its producer speaks RDR, and has no such object.
    Denied(Refusal),
    /// Every way has ended in a Nack, or in a packet of no use.
    Refused,
    Silence,
}

/// The most telling of what has come back in vain.
#[derive(Default)]
struct Heard {
    refusal: Option<Refusal>,
    other: Option<NameBuf>,
    nack: Option<NackReason>,
    silence: bool,
}

/// The search for one object.
pub(crate) struct Discovery<'a> {
    consumer: &'a Consumer,
    /// Its stem is the name that is asked under.
    asked: Source,
    heard: Heard,
    /// The token of the last question for fresh metadata, and when that left. Its answer is taken even late.
    for_latest: Option<(Option<PitToken>, Instant)>,
    /// Whether that is what was last found.
    is_latest: bool,
    /// Some question has ended in silence.
    has_waited: bool,
}

fn denied<T>(name: &NameBuf, Refusal { status, reason }: Refusal) -> Result<T, Failure> {
    let reason = if reason.is_empty() { "its answer is an application's Nack" } else { &reason };
    Cause::Refused(status).with(format!("the producer refuses {name}: {reason}"))
}

impl Consumer {
    /// Finds an object, and waits out a restart of the forwarder.
    pub async fn discover(&self, name: &NameBuf) -> Result<Source, Failure> {
        let (way, version, began) = (self.settings.way, version_of(name.as_name()), Instant::now());
        let object = name
            .as_name()
            .split_last()
            .filter(|_| version.is_some())
            .map_or(name.as_name(), |it| it.0);
        let hint = greedy_name(object).filter(|_| way != Way::Ordinary && !is_greedy(object));
        if way == Way::Greedy && hint.is_none() && !is_greedy(object) {
            return Cause::Invalid.with(format!(
                "a flat name has 1 to {MAX_FLAT} bytes; fetch this one with `--way ordinary`"
            ));
        }
        let source = Source {
            stem: name.clone(),
            form: Form::Segments(version.map_or(Convention::Current, |it| it.0)),
            facts: Facts::default(),
            object: version.is_none().then(|| name.clone()),
            is_hinted: way == Way::Greedy && hint.is_some(),
            may_switch: way == Way::Better && hint.is_some(),
            hint,
            is_unconfirmed: false,
        };
        while version.is_none() {
            let tried = Instant::now();
            let result = Discovery::new(self, source.clone()).run().await;
            let is_settling =
                self.session.since_outage().is_some_and(|it| it < SETTLING + tried.elapsed());
            match result {
                Err(Failure { cause: Cause::NoRoute | Cause::Silence, .. })
                    if is_settling && began.elapsed() < LONGEST_OUTAGE =>
                {
                    tokio::time::sleep(PATIENCE / 10).await;
                }
                result => return result,
            }
        }
        Ok(source)
    }
}

impl<'a> Discovery<'a> {
    pub fn new(consumer: &'a Consumer, asked: Source) -> Self {
        let (heard, for_latest) = (Heard::default(), None);
        Self { consumer, asked, heard, for_latest, is_latest: false, has_waited: false }
    }

    /// Asks for the metadata, for any fresh segment, or for any, each in all ways at once. It fails
    /// rather than take a version that is likely to be an old one.
    async fn run(mut self) -> Result<Source, Failure> {
        for _ in 0..2 {
            if let Some(latest) = self.latest(1).await? {
                return Ok(latest);
            }
            for fresh in [true, false] {
                match self.race(false, fresh).await {
                    Answer::Found(latest, packet) if self.is_latest => {
                        return self.consumer.verify(&parse(&packet)?).await.map(|()| *latest);
                    }
                    // Without a FreshnessPeriod a packet is never fresh, which says nothing of its age.
                    Answer::Found(seen, packet) => {
                        return self
                            .confirm(*seen, !fresh && parse(&packet)?.freshness_ms() > 0)
                            .await;
                    }
                    Answer::Denied(refusal) => return denied(&self.asked.stem, refusal),
                    _ => {}
                }
            }
        }
        let Self { asked: Source { stem: name, is_hinted, .. }, heard, .. } = self;
        let advice = match is_hinted || is_greedy(name.as_name()) {
            true => "that its producer has registered it with a key",
            false => "the routes with `cairn route`",
        };
        match heard {
            Heard { refusal: Some(refusal), .. } => denied(&name, refusal),
            Heard { other: Some(other), silence, .. } => (if silence { Cause::Silence } else { Cause::NoRoute })
                .with(format!("{other} came back for {name}, but is neither that object nor a segment of it; ask for that name instead")),
            Heard { nack: Some(reason), silence: false, .. } => (if reason == NackReason::NoRoute { Cause::NoRoute } else { Cause::Silence })
                .with(format!("nobody answers for {name}: a Nack ({reason:?}) came back; check the name, and {advice}")),
            _ => Cause::Silence.with(format!("nobody answers for {name}; check the name, and {advice}")),
        }
    }

    /// What the producer says is the latest version.
    pub async fn latest(&mut self, tries: u32) -> Result<Option<Source>, Failure> {
        for _ in 0..tries {
            match self.race(true, true).await {
                Answer::Found(latest, packet) => {
                    return self.consumer.verify(&parse(&packet)?).await.map(|()| Some(*latest));
                }
                Answer::Denied(refusal) => return denied(&self.asked.stem, refusal),
                answer => self.heard.silence = matches!(answer, Answer::Silence),
            }
        }
        Ok(None)
    }

    /// Gives the producer more time to name the latest version, after a segment of `seen` has come.
    async fn confirm(&mut self, seen: Source, is_stale: bool) -> Result<Source, Failure> {
        if seen.stem == self.asked.stem {
            return Ok(seen);
        }
        // Stale metadata in a cache shows that the producer would answer, if it could.
        let has_metadata = matches!(self.race(true, false).await, Answer::Found(..));
        if let Some(latest) = self.latest(TRIES[usize::from(has_metadata)]).await? {
            return Ok(latest);
        }
        if is_stale || (has_metadata && self.heard.silence) {
            return Cause::Silence.with(format!(
                "no producer says which version of {} is the latest; try again, or fetch the one that a \
                 cache has by its name, {}",
                self.asked.stem, seen.stem
            ));
        }
        // Nobody has vouched for what stale metadata says.
        Ok(Source { is_unconfirmed: true, facts: Facts::default(), ..seen })
    }

    /// An answer to the hinted name could be taken for one to the plain name. So the greedy name is
    /// asked for as well, to tell which way is the faster. And the hinted name waits until the plain
    /// one has failed, since where both reach the producer, it would answer twice.
    pub async fn race(&mut self, for_metadata: bool, fresh: bool) -> Answer {
        let (object, session) = (&self.asked, &self.consumer.session);
        let (name, hint, described) = (
            &object.stem,
            object.hint.as_ref(),
            NameBuf::default().with_keyword(metadata::KEYWORD),
        );
        let suffix = if for_metadata { described.as_name() } else { Name::default() };
        let is_plain = object.object.is_some() || !object.may_switch;
        let ways = [
            (!object.is_hinted).then_some((name, None)),
            hint.filter(|_| object.may_switch && is_plain).map(|flat| (flat, None)),
            hint.map(|flat| (name, Some(flat))),
        ];
        let (mut open, inbox) =
            (Vec::from_iter(ways.into_iter().flatten()), Rc::new(Inbox::default()));
        let _subscriptions = Vec::from_iter(
            hint.into_iter()
                .chain([name])
                .map(|it| session.subscribe(it.clone().with_name(suffix).as_name(), &inbox)),
        );
        // A second answer to an earlier question may be stale, and must not pass for one to this.
        let token = PitToken::new(&session.random().to_be_bytes());
        let (began, patience) = (Instant::now(), self.consumer.patience.get());
        let lifetime = if for_metadata && fresh { FAR } else { patience };
        if for_metadata && fresh {
            self.for_latest = Some((token, began));
        }
        let ask = |&(prefix, hint): &(&NameBuf, Option<&NameBuf>)| {
            let asked = prefix.clone().with_name(suffix);
            let interest =
                InterestBuilder::new(asked.as_name()).can_be_prefix(true).must_be_fresh(fresh);
            let interest = interest.lifetime_ms(lifetime.as_millis() as u64);
            session.express(hint.map_or(interest, |hint| interest.hint(hint.as_name())), token);
        };
        let may_wait = !object.is_hinted && !self.has_waited;
        let mut held_back = open.pop_if(|way| may_wait && way.1.is_some());
        open.iter().for_each(ask);
        let deadline = began + patience;
        loop {
            if let Some(way) = held_back.take_if(|_| !open.contains(&(name, None))) {
                ask(&way);
                open.push(way);
            }
            if open.is_empty() {
                return Answer::Refused;
            }
            let Some((fields, wire)) = inbox.next(deadline).await else {
                (self.heard.silence, self.has_waited) = (true, true);
                return Answer::Silence;
            };
            let latest =
                self.for_latest.filter(|it| it.0 == fields.pit_token && fields.nack.is_none());
            match Packet::parse(&fields, &wire) {
                _ if fields.pit_token.is_some()
                    && fields.pit_token != token
                    && latest.is_none() => {}
                Ok(Packet::Data(data)) => {
                    let rest_after = |prefix: &NameBuf| data.name().strip_prefix(prefix.as_name());
                    let Some((rest, &(prefix, hint))) =
                        open.iter().find_map(|way| Some((rest_after(way.0)?, way)))
                    else {
                        continue;
                    };
                    // In a cache, metadata comes before any segment.
                    let after_keyword = rest.strip_prefix(described.as_name());
                    match (
                        Refusal::read(&data),
                        found_in(&data, &wire, prefix, after_keyword.is_some()),
                    ) {
                        (Some(refusal), _)
                            if (fresh || latest.is_some())
                                && after_keyword.is_some_and(|it| !it.is_empty()) =>
                        {
                            return Answer::Denied(refusal);
                        }
                        (Some(refusal), _) => {
                            self.heard.refusal = self
                                .heard
                                .refusal
                                .take()
                                .or(after_keyword.is_none().then_some(refusal))
                        }
                        (_, Some((stem, form, facts)))
                            if self.consumer.settings.follows_elsewhere
                                || stem.strip_prefix(prefix.as_name()).is_some() =>
                        {
                            let rest = stem.strip_prefix(prefix.as_name());
                            let stem =
                                rest.map_or(stem.to_buf(), |rest| name.clone().with_name(rest));
                            self.is_latest = latest.is_some();
                            latest.inspect(|it| {
                                self.consumer
                                    .patience
                                    .set((it.1.elapsed() * 2).clamp(PATIENCE, FAR))
                            });
                            let is_hinted = prefix != name || hint.is_some();
                            return Answer::Found(
                                Box::new(Source { stem, form, facts, is_hinted, ..object.clone() }),
                                wire.clone(),
                            );
                        }
                        _ => self.heard.other = Some(data.name().to_buf()),
                    }
                    open.retain(|way| way.0 != prefix);
                }
                Ok(Packet::Nack(interest, reason)) => {
                    self.heard.nack =
                        Some(self.heard.nack.map_or(reason, |other| other.min(reason)));
                    open.retain(|(prefix, hint)| {
                        interest.name().strip_prefix(prefix.as_name()) != Some(suffix)
                            || interest.hints().next() != hint.map(NameBuf::as_name)
                    });
                }
                _ => {}
            }
        }
    }
}

/// What a packet shows of an object. A segment of some other object under the same prefix shows nothing.
pub(crate) fn found_in<'a>(
    data: &Data<'a>,
    wire: &Bytes,
    object: &NameBuf,
    is_metadata: bool,
) -> Option<(Name<'a>, Form, Facts)> {
    if is_metadata {
        let (stem, facts) = Facts::read(data)?;
        return Some((
            stem,
            Form::Segments(version_of(stem).map_or(Convention::Current, |it| it.0)),
            facts,
        ));
    }
    let rest = data.name().strip_prefix(object.as_name())?;
    let convention = rest.split_last().and_then(|it| Convention::of_segment(it.1));
    let (stem, form) = match convention {
        Some(convention) => (data.name().split_last()?.0, Form::Segments(convention)),
        None => (data.name(), Form::Whole(wire.clone())),
    };
    let mut between = stem.strip_prefix(object.as_name())?.components();
    between.all(|it| Convention::of_version(it).is_some()).then(|| (stem, form, Facts::default()))
}
