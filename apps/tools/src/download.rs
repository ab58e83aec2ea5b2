//! Fetching a range of an object's segments, in order and no faster than they are taken.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cairn_client::session::Subscription;
use cairn_tables::greedy::is_greedy;
use cairn_wire::{Data, InterestBuilder, NackReason};
use serde::Serialize;
use tokio::task::JoinHandle;

use crate::consumer::{Cause, Consumer, Failure, parse};
use crate::discover::{Answer, Discovery, Form, Source};
use crate::flights::{Flight, Flights, Shared, Slot};
use crate::metadata::{Extent, Refusal};
use crate::naming::Convention;
use crate::segments::{DIGEST_LEN, MANIFEST_SPAN, manifest_name};
use crate::verify;
use crate::window::{LONGEST_TIMEOUT, Window};

/// How often Interests are checked for having timed out.
const TICK: Duration = Duration::from_millis(10);
/// Interests leave so many at a time where they can, so that their answers come together.
const BATCH: usize = 32;

/// How far a transfer is. `cairn get --json` prints it at the end.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Progress {
    /// The object's name with its version.
    pub name: String,
    /// Written so far.
    pub bytes: u64,
    /// Likewise.
    pub segments: u64,
    /// In all, once a packet has said so.
    pub total_segments: Option<u64>,
    /// Interests that were sent again.
    pub retransmissions: u64,
    /// Data that came with a congestion mark.
    pub congestion_marks: u64,
    /// Whether the last segments came by the object's flat name.
    pub greedy: bool,
    /// The version was not asked for, and no producer has said that it is the latest.
    pub unconfirmed: bool,
    /// Since the first segment was asked for.
    pub seconds: f64,
    /// Those of `bytes` that an earlier run had fetched.
    pub resumed_bytes: u64,
    /// Whether all has been verified against a trust anchor.
    pub verified: bool,
}

/// A manifest that is being fetched ahead of its segments.
enum Manifest {
    Coming(JoinHandle<Result<Bytes, Failure>>),
    Here(Bytes),
}

impl Drop for Manifest {
    fn drop(&mut self) {
        if let Self::Coming(task) = self {
            task.abort();
        }
    }
}

pub struct Download {
    consumer: Rc<Consumer>,
    source: Source,
    shared: Rc<Shared>,
    _subscription: Subscription,
    /// The segment after the last that is wanted.
    end: u64,
    next_tick: Instant,
    began: Instant,
    /// By their number. It is empty unless the segments need them.
    manifests: BTreeMap<u64, Manifest>,
    /// What the producer has said since the last segment came. The next Nack ends the transfer with it.
    verdict: Option<Failure>,
    progress: Progress,
}

impl Drop for Download {
    fn drop(&mut self) {
        self.consumer.downloads.update(|count| count - 1);
    }
}

impl Download {
    /// The range may reach beyond the object's end.
    pub fn new(consumer: &Rc<Consumer>, source: &Source, segments: Range<u64>) -> Self {
        let flights = Flights {
            stem_len: source.stem.as_name().as_bytes().len(),
            convention: if let Form::Segments(it) = source.form { it } else { Convention::Current },
            slots: Default::default(),
            first: segments.start,
            flying: 0,
            lost: 0,
            total: source.facts.extent.map(Extent::segments),
            window: Window::new(source.facts.extent.is_some(), consumer.patience.get()),
            is_hinted: source.is_hinted,
            marks: 0,
            is_patient: source.object.is_some(),
        };
        let (shared, now) =
            (Rc::new(Shared { flights: flights.into(), news: Default::default() }), Instant::now());
        let (unconfirmed, verified) =
            (source.is_unconfirmed, !consumer.settings.anchors.is_empty());
        consumer.downloads.update(|count| count + 1);
        Self {
            _subscription: consumer.session.subscribe(source.stem.as_name(), &shared),
            consumer: consumer.clone(),
            source: source.clone(),
            shared,
            end: segments.end,
            next_tick: now + TICK,
            began: now,
            manifests: BTreeMap::new(),
            verdict: None,
            progress: Progress {
                unconfirmed,
                verified,
                segments: segments.start,
                ..Progress::default()
            },
        }
    }

    /// The segments before its range had so many bytes.
    pub(crate) fn count_resumed(&mut self, bytes: u64) {
        (self.progress.bytes, self.progress.resumed_bytes) = (bytes, bytes);
    }

    pub fn progress(&mut self) -> &Progress {
        let (flights, it) = (self.shared.flights.borrow(), &mut self.progress);
        if it.name.is_empty() {
            it.name = self.source.stem.to_string();
        }
        (it.total_segments, it.congestion_marks) = (flights.total, flights.marks);
        (it.greedy, it.seconds) = (
            flights.is_hinted || is_greedy(self.source.stem.as_name()),
            self.began.elapsed().as_secs_f64(),
        );
        it
    }

    /// How many Interests may leave now.
    fn room(&self) -> usize {
        let flights = self.shared.flights.borrow();
        // With a slow reader, the window then grows only as fast as that reads.
        if [0, 2 * BATCH].iter().all(|&at| matches!(flights.slots.get(at), Some(Slot::Arrived(_))))
        {
            return 0;
        }
        let share =
            (self.consumer.settings.segments_in_memory / self.consumer.downloads.get()).max(BATCH);
        let end = self
            .end
            .min(flights.total.unwrap_or(u64::MAX))
            .min(flights.first.saturating_add(share as u64));
        let unasked =
            (end.saturating_sub(flights.first) as usize).saturating_sub(flights.slots.len());
        flights.window.size().saturating_sub(flights.flying).min(flights.lost + unasked)
    }

    /// For units of the session's budget that have been taken.
    fn ask(&mut self, count: usize) {
        let (now, mut from, flights) = (Instant::now(), 0, &mut *self.shared.flights.borrow_mut());
        for _ in 0..count {
            let lost = (flights.lost > 0)
                .then(|| flights.slots.range(from..).position(|it| matches!(it, Slot::Lost(..))))
                .flatten();
            from = lost.map_or(flights.slots.len(), |at| from + at);
            let (failures, is_hinted) = match flights.slots.get(from) {
                Some(&Slot::Lost(failures, is_hinted)) => (failures, is_hinted),
                _ => (0, flights.is_hinted),
            };
            let flight = Flight {
                sent: now,
                deadline: now + flights.window.timeout(),
                failures,
                refusal: None,
                is_hinted,
            };
            match flights.slots.get_mut(from) {
                Some(slot) => (*slot, flights.lost) = (Slot::Flying(flight), flights.lost - 1),
                None => flights.slots.push_back(Slot::Flying(flight)),
            }
            flights.flying += 1;
            self.progress.retransmissions += u64::from(failures > 0);
            let name =
                flights.convention.with_segment(&self.source.stem, flights.first + from as u64);
            let interest = InterestBuilder::new(name.as_name())
                .lifetime_ms(LONGEST_TIMEOUT.as_millis() as u64);
            let hint = self.source.hint.as_ref().filter(|_| is_hinted);
            self.consumer
                .session
                .express_charged(hint.map_or(interest, |hint| interest.hint(hint.as_name())));
        }
    }

    /// The content of the next segment.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        loop {
            let total = self.shared.flights.borrow().total;
            if self.progress.segments >= self.end.min(total.unwrap_or(u64::MAX)) {
                return Ok(None);
            }
            if let Form::Whole(wire) = self.source.form.clone() {
                self.shared.flights.borrow_mut().total = Some(1);
                return self.take(wire).await.map(Some);
            }
            let arrived = self.shared.flights.borrow_mut().pop();
            let room = self.room();
            if room >= if arrived.is_some() { BATCH } else { 1 } {
                self.ask(self.consumer.session.try_charge(room));
            }
            if let Some(wire) = arrived {
                return self.take(wire).await.map(Some);
            }
            let (room, is_flying) =
                (self.room().min(BATCH), self.shared.flights.borrow().flying > 0);
            // With nothing under way nothing else ends the wait, so it keeps its place in the queue.
            tokio::select! {
                biased;
                () = tokio::time::sleep_until(self.next_tick.into()), if is_flying => self.tick().await?,
                () = self.shared.news.notified() => {}
                () = self.consumer.session.charge(room), if room > 0 => self.ask(room.min(self.room())),
            }
        }
    }

    async fn tick(&mut self) -> Result<(), Failure> {
        let (now, stem) = (Instant::now(), self.source.stem.clone());
        self.next_tick = now + TICK;
        // While the end is unknown, a later segment may simply not exist.
        let Some(Flight { failures, refusal, .. }) =
            self.shared.flights.borrow_mut().time_out(self.source.may_switch, now)
        else {
            return Ok(());
        };
        let has_no_route = refusal == Some(NackReason::NoRoute);
        if let Some(verdict) = self.verdict.take_if(|_| has_no_route) {
            return Err(verdict);
        }
        if failures >= self.consumer.settings.retries {
            let name =
                self.shared.flights.borrow().convention.with_segment(&stem, self.progress.segments);
            let why = refusal.map_or("no answer".into(), |reason| format!("a Nack ({reason:?})"));
            let advice = match refusal.is_none() && self.progress.segments == 0 {
                true => {
                    "its producer has stopped, or long packets are lost on the way, as where a link's ends differ in MTU"
                }
                false => "is its producer running?",
            };
            return Cause::Silence.with(format!(
                "{name} got {why} {} times; {advice} (see `cairn status` and `cairn trace {name}`)",
                failures + 1
            ));
        }
        match self.source.object.clone() {
            Some(object) if has_no_route => {
                let latest =
                    Discovery::new(&self.consumer, Source { stem: object, ..self.source.clone() })
                        .latest(1)
                        .await;
                let replaced = Failure {
                    cause: Cause::Replaced,
                    message: format!(
                        "{stem} has been replaced or removed while it was being fetched"
                    ),
                };
                self.verdict = match latest {
                    Ok(latest) => latest.filter(|it| it.stem != stem).map(|_| replaced),
                    Err(Failure { cause: Cause::Refused(404), .. }) => Some(replaced),
                    // A transfer that has begun waits for an origin to recover.
                    Err(failure) => Some(failure).filter(|it| matches!(it.cause, Cause::Refused(status) if status < 500 || self.progress.bytes == 0)),
                };
            }
            None if failures == 1 && self.progress.segments == 0 => self.guess_again().await,
            _ => {}
        }
        Ok(())
    }

    /// A version that was given by its name may be one packet, or have its segments numbered otherwise.
    async fn guess_again(&mut self) {
        let answer = Discovery::new(&self.consumer, self.source.clone()).race(false, false).await;
        if let Answer::Found(found, _) = answer
            && found.form != self.source.form
        {
            *self = Self::new(&self.consumer, &found, 0..self.end);
        }
    }

    async fn take(&mut self, wire: Bytes) -> Result<Bytes, Failure> {
        let (data, settings, segment) =
            (parse(&wire)?, &self.consumer.settings, self.progress.segments);
        if Refusal::read(&data).is_some() {
            return Cause::Refused(404)
                .with(format!("the producer says that it has no {}", data.name()));
        }
        let is_verified = !settings.anchors.is_empty();
        match (is_verified || settings.checks_digests)
            .then(|| verify::digest(&data))
            .transpose()?
            .flatten()
        {
            Some(digest)
                if is_verified && self.source.form == Form::Segments(Convention::Current) =>
            {
                self.check_listed(&data, digest).await?
            }
            _ => self.consumer.verify(&data).await?,
        }
        let (len, expected) =
            (data.content().len() as u64, self.source.facts.extent.map(|it| it.range(segment, 1)));
        if let Some(expected) = expected.map(|it| it.end - it.start).filter(|&it| it != len) {
            return Cause::Invalid
                .with(format!("{} has {len} bytes, where {expected} were expected", data.name()));
        }
        self.verdict = None;
        (self.progress.segments, self.progress.bytes) = (segment + 1, self.progress.bytes + len);
        Ok(wire.slice_ref(data.content()))
    }

    async fn check_listed(&mut self, data: &Data<'_>, digest: &[u8]) -> Result<(), Failure> {
        let (segment, asked) =
            (self.progress.segments, self.shared.flights.borrow().slots.len() as u64);
        let number = segment / MANIFEST_SPAN;
        self.manifests.remove(&number.wrapping_sub(1));
        for ahead in number..=(segment + asked) / MANIFEST_SPAN {
            self.manifests.entry(ahead).or_insert_with(|| {
                let (consumer, name) = (self.consumer.clone(), manifest_name(&self.source.stem, ahead * MANIFEST_SPAN));
                let hint = self.source.hint.clone().filter(|_| self.shared.flights.borrow().is_hinted);
                Manifest::Coming(tokio::task::spawn_local(async move {
                    let Some(wire) = consumer.packet(&name, hint.as_ref(), false).await else {
                        return Cause::Silence.with(format!("the segments cannot be verified: nobody has {name}; is their producer running, and with --sign?"));
                    };
                    let manifest = parse(&wire)?;
                    consumer.verify(&manifest).await.map(|()| wire.slice_ref(manifest.content()))
                }))
            });
        }
        let Some(manifest) = self.manifests.get_mut(&number) else {
            return self.consumer.verify(data).await;
        };
        if let Manifest::Coming(task) = manifest {
            *manifest =
                Manifest::Here(task.await.or_else(|why| Cause::Invalid.with(why.to_string()))??);
        }
        match manifest {
            Manifest::Here(all)
                if all.chunks(DIGEST_LEN).nth((segment % MANIFEST_SPAN) as usize)
                    == Some(digest) =>
            {
                Ok(())
            }
            _ => Cause::Invalid.with(format!(
                "{} is not trusted: its publisher's manifest has another digest",
                data.name()
            )),
        }
    }
}

impl Consumer {
    /// All of an object, unless it has more than `limit` bytes.
    pub async fn whole(self: &Rc<Self>, source: &Source, limit: usize) -> Result<Vec<u8>, Failure> {
        let (mut download, mut all) = (Download::new(self, source, 0..u64::MAX), Vec::new());
        while let Some(content) = download.next().await? {
            if all.len() + content.len() > limit {
                return Cause::Invalid.with(format!("{} has over {limit} bytes", source.stem));
            }
            all.extend(content);
        }
        Ok(all)
    }

    /// Finds the size of an object whose metadata has none, if its segments seem to be of one length.
    pub async fn measure(self: &Rc<Self>, source: &mut Source) -> Result<(), Failure> {
        if source.facts.extent.is_some() {
            return Ok(());
        }
        let len_of = async |segment: u64| {
            let mut download = Download::new(self, source, segment..segment.saturating_add(1));
            let len = download.next().await?.unwrap_or_default().len() as u64;
            Ok((len, download.shared.flights.borrow().total))
        };
        let extent = match len_of(0).await? {
            (len, Some(1)) => Some(Extent { bytes: len, segment_len: len.max(1) }),
            (segment_len @ 1.., Some(total)) if len_of(total - 2).await?.0 == segment_len => {
                let last =
                    Some(len_of(total - 1).await?.0).filter(|it| (1..=segment_len).contains(it));
                last.and_then(|last| segment_len.checked_mul(total - 1)?.checked_add(last))
                    .map(|bytes| Extent { bytes, segment_len })
            }
            _ => None,
        };
        source.facts.extent = extent;
        Ok(())
    }
}
