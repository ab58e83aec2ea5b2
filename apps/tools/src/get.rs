//! Fetching a segmented object, as `ndnserve` and `cairn put` publish one.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use cairn_tables::greedy::is_greedy;
use cairn_wire::tlv::types;
use cairn_wire::{Data, InterestBuilder, NackReason, Name, Packet, Signature};
use serde::Serialize;
use sha2::{Digest, Sha256};

pub use crate::discover::{Source, Way, discover};
use crate::window::{LONGEST_TIMEOUT, Window};
use cairn_client::{App, interrupt};

/// How far beyond the first missing segment any is asked for, which bounds the memory.
const SPAN: u64 = 8192;
const DIGEST_SIGNATURE: u64 = 0;
const NACK_CONTENT: u64 = 3;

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
}

struct Flight {
    sent: Instant,
    deadline: Instant,
    failures: u32,
    refusal: Option<NackReason>,
    is_hinted: bool,
}

struct Transfer<'a> {
    source: &'a Source,
    /// Which way answered last.
    is_hinted: bool,
    retries: u32,
    window: Window,
    flights: BTreeMap<u64, Flight>,
    /// The segments to ask for again, how often each has failed, and whether to give it the hint.
    failed: BTreeMap<u64, (u32, bool)>,
    arrived: BTreeMap<u64, Vec<u8>>,
    unasked: u64,
    progress: Progress,
}

/// Writes the segments in order. A segment that fails over `retries` times ends it.
pub fn fetch(
    app: &mut App,
    source: &Source,
    retries: u32,
    out: &mut impl Write,
    mut report: impl FnMut(&Progress),
) -> Result<Progress> {
    let (name, unconfirmed) = (source.stem.to_string(), source.is_unconfirmed);
    let (progress, start) = (Progress { name, unconfirmed, ..Progress::default() }, Instant::now());
    let (flights, failed, arrived) = Default::default();
    let mut transfer = Transfer {
        source,
        is_hinted: source.is_hinted,
        retries,
        window: Window::new(),
        flights,
        failed,
        arrived,
        unasked: 0,
        progress,
    };
    let mut next_check = start;
    while transfer.progress.total_segments.is_none_or(|total| transfer.progress.segments < total) {
        interrupt::check()?;
        let now = Instant::now();
        if now >= next_check {
            transfer.time_out(now)?;
            next_check = now + Duration::from_millis(10);
        }
        transfer.ask(app, now);
        match app.receive(next_check)? {
            Some((fields, Packet::Data(data))) => {
                transfer.on_data(&data, fields.congestion_mark > 0)?
            }
            Some((_, Packet::Nack(interest, reason))) => transfer.on_nack(interest.name(), reason),
            _ => {}
        }
        let Transfer { arrived, progress, .. } = &mut transfer;
        while let Some(content) = arrived.remove(&progress.segments) {
            out.write_all(&content).context("cannot write the content")?;
            (progress.segments, progress.bytes) =
                (progress.segments + 1, progress.bytes + content.len() as u64);
            progress.seconds = start.elapsed().as_secs_f64();
            report(progress);
        }
    }
    Ok(transfer.progress)
}

impl Transfer<'_> {
    fn segment_of(&self, name: Name<'_>) -> Option<u64> {
        name.split_last()
            .filter(|(stem, _)| *stem == self.source.stem.as_name())?
            .1
            .number(types::SEGMENT)
    }

    fn ask(&mut self, app: &mut App, now: Instant) {
        let end =
            self.progress.total_segments.unwrap_or(u64::MAX).min(self.progress.segments + SPAN);
        while self.flights.len() < self.window.size() {
            let (segment, (failures, is_hinted)) = match self.failed.pop_first() {
                Some(again) => again,
                None if self.unasked < end => (self.unasked, (0, self.is_hinted)),
                None => break,
            };
            self.unasked = self.unasked.max(segment + 1);
            self.progress.retransmissions += u64::from(failures > 0);
            let name = self.source.stem.clone().with_segment(segment);
            let interest = InterestBuilder::new(name.as_name());
            let hint = self.source.hint.as_ref().filter(|_| is_hinted);
            let interest = hint.map_or(interest, |hint| interest.hint(hint.as_name()));
            app.express(interest.lifetime_ms(LONGEST_TIMEOUT.as_millis() as u64));
            self.flights.insert(
                segment,
                Flight {
                    sent: now,
                    deadline: now + self.window.timeout(failures),
                    failures,
                    refusal: None,
                    is_hinted,
                },
            );
        }
    }

    fn time_out(&mut self, now: Instant) -> Result<()> {
        for (segment, flight) in self.flights.extract_if(.., |_, flight| flight.deadline <= now) {
            // While the end is unknown, a later segment may simply not exist.
            if flight.failures >= self.retries && segment == self.progress.segments {
                let why = flight
                    .refusal
                    .map_or("no answer".into(), |reason| format!("a Nack ({reason:?})"));
                bail!(
                    "{}/seg={segment} got {why} {} times; is its producer running?",
                    self.source.stem,
                    flight.failures + 1
                );
            }
            self.window.shrink(flight.sent, now);
            // One silence is most likely a loss.
            let is_dead = flight.failures > 0 || flight.refusal == Some(NackReason::NoRoute);
            let is_hinted = flight.is_hinted ^ (is_dead && self.source.may_switch);
            self.failed.insert(segment, (flight.failures + 1, is_hinted));
        }
        Ok(())
    }

    /// The segment is asked for again after a short pause that does not grow.
    fn on_nack(&mut self, name: Name<'_>, reason: NackReason) {
        if let Some(flight) =
            self.segment_of(name).and_then(|segment| self.flights.get_mut(&segment))
        {
            (flight.refusal, flight.deadline) =
                (Some(reason), flight.sent + self.window.timeout(0));
        }
    }

    fn on_data(&mut self, data: &Data<'_>, marked: bool) -> Result<()> {
        let Some(segment) = self.segment_of(data.name()) else { return Ok(()) };
        let (flight, now) = (self.flights.remove(&segment), Instant::now());
        if flight.is_none() && self.failed.remove(&segment).is_none() {
            return Ok(());
        }
        let digest =
            Signature::of_data(data).filter(|signature| signature.kind == DIGEST_SIGNATURE);
        ensure!(
            digest.is_none_or(|digest| Sha256::digest(digest.covered[0])[..] == *digest.value),
            "{} is damaged: its digest is wrong",
            data.name()
        );
        ensure!(
            data.content_type() != NACK_CONTENT,
            "the producer says that it has no {}",
            data.name()
        );
        self.progress.congestion_marks += u64::from(marked);
        if let Some(flight) = flight {
            self.is_hinted = flight.is_hinted;
            self.progress.greedy = flight.is_hinted || is_greedy(data.name());
            // The answer to a repeated Interest may be that to any of its tries.
            (flight.failures == 0).then(|| self.window.measure(now - flight.sent));
            if marked { self.window.shrink(flight.sent, now) } else { self.window.grow() }
        }
        self.arrived.insert(segment, data.content().into());
        if let (None, Some(last)) = (self.progress.total_segments, data.final_segment()) {
            let total = *self.progress.total_segments.insert(last.saturating_add(1));
            drop((
                self.flights.split_off(&total),
                self.failed.split_off(&total),
                self.arrived.split_off(&total),
            ));
        }
        Ok(())
    }
}
