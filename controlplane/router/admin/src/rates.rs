//! What a router is doing just now, for `cairn top`.
//!
//! Rates are differences of its counters. The hottest objects come from a sample of its packets, so
//! the workers do nothing for them while nobody watches, and a bounded amount while somebody does.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use cairn_client::dump::{self, Record};
use cairn_tables::{Counts, FaceId};
use cairn_wire::{Name, NameBuf};
use serde::Serialize;

use crate::{Client, FaceStatus, Status};

/// The most packets that are looked at for one [`Rates`].
const SAMPLE: usize = 4096;
const HOTTEST: usize = 100;

/// Packets and bits a second, in one direction.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say it")]
pub struct Flow {
    pub interests: f64,
    pub data: f64,
    pub nacks: f64,
    pub bits: f64,
}

/// One face's part of [`Rates`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "as in a face's status")]
pub struct FaceRates {
    pub id: u64,
    pub name: String,
    pub program: Option<String>,
    pub up: bool,
    pub received: Flow,
    pub sent: Flow,
}

/// An object, or a name that is no chunk of one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Hot {
    /// As a URI.
    pub object: String,
    /// Of the Interests in the sample.
    pub share: f64,
    /// That fraction of the Interests for content, a second.
    pub interests: f64,
}

/// What `cairn top --json` prints. Rates are for a second.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rates {
    /// How long it was watched.
    pub seconds: f64,
    /// Over all faces.
    pub received: Flow,
    /// Likewise.
    pub sent: Flow,
    /// Of the Interests that came to the store, if any did.
    pub hit_rate: Option<f64>,
    /// The packets of each worker.
    pub workers: Vec<f64>,
    /// The busiest first.
    pub faces: Vec<FaceRates>,
    /// Each reason for which any packet was lost.
    pub drops: BTreeMap<String, f64>,
    /// The hottest first.
    pub objects: Vec<Hot>,
    /// The Interests that those are judged from.
    pub sampled: u64,
    /// At the end of that time.
    #[serde(skip)]
    pub status: Status,
}

fn object_of(record: &Record<'_>) -> Option<NameBuf> {
    let is_request = !record.capture.is_outgoing() && record.kind() == "Interest";
    let is_content =
        |name: &Name<'_>| !name.is_control() && record.capture.face() != FaceId::CONTROL;
    let name = record.name().filter(|name| is_request && is_content(name))?;
    let stem = name.split_chunk().map_or(name, |(stem, _)| stem);
    Some(stem.without_version().unwrap_or(stem).to_buf())
}

impl Client {
    /// Watches the router for as long as `goes_on` says so. That is called about ten times a
    /// second.
    pub fn rates(&self, mut goes_on: impl FnMut() -> bool) -> anyhow::Result<Rates> {
        let (socket, mut sample) = (self.dump()?, HashMap::<_, u64>::new());
        // Once this has been answered, the workers have seen the connection.
        let (before, began, mut seen) = (self.status()?, Instant::now(), 0);
        // A data plane that dies ends the sample, and nothing more.
        _ = dump::read(socket, |record| {
            let Some(record) = record else { return Ok(goes_on()) };
            object_of(&record).into_iter().for_each(|it| *sample.entry(it).or_default() += 1);
            seen += 1;
            Ok(seen < SAMPLE)
        });
        while goes_on() {
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        let after = self.status()?;
        Ok(Rates::new(&before, after, began.elapsed().as_secs_f64(), sample))
    }
}

impl Rates {
    fn new(before: &Status, after: Status, seconds: f64, sample: HashMap<NameBuf, u64>) -> Self {
        // A new data plane counts from zero.
        let before = Some(before).filter(|it| it.dataplane_pid == after.dataplane_pid);
        let rate = |count: u64| count as f64 / seconds;
        let grown = |name: &str| {
            let count = |status: &Status| status.counters.get(name).copied().unwrap_or(0);
            count(&after).saturating_sub(before.map_or(0, count))
        };
        let old = HashMap::<_, _>::from_iter(
            before.iter().flat_map(|it| &it.faces).map(|it| (it.id, it)),
        );
        let crossed = |face: &FaceStatus| match old.get(&face.id) {
            Some(old) => [face.received.since(old.received), face.sent.since(old.sent)],
            None => [face.received, face.sent],
        };
        let flow = |it: Counts| Flow {
            interests: rate(it.interests),
            data: rate(it.data),
            nacks: rate(it.nacks),
            bits: rate(it.bytes) * 8.0,
        };
        // An application may have come and gone in between.
        let ever = |status: &Status, way: usize| {
            let faces = status.faces.iter().map(|it| *[it.received, it.sent][way]);
            faces.fold(status.ended_faces[way], |sum, it| sum + it)
        };
        let total =
            |way| ever(&after, way).since(before.map(|it| ever(it, way)).unwrap_or_default());
        let mut faces = Vec::from_iter(after.faces.iter().map(|face| {
            let [received, sent] = crossed(face).map(|it| flow(*it));
            let (id, name, program) = (face.id, face.name.clone(), face.program.clone());
            FaceRates { id, name, program, up: face.up, received, sent }
        }));
        let bits = |it: &FaceRates| it.received.bits + it.sent.bits;
        faces.sort_by(|a, b| bits(b).total_cmp(&bits(a)));
        let control = after.faces.iter().map(|face| crossed(face)[0].control.interests).sum();
        let requests = rate(total(0).interests.saturating_sub(control));
        let sampled = sample.values().sum();
        let mut hottest = Vec::from_iter(sample);
        hottest.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        let objects = hottest.into_iter().take(HOTTEST).map(|(object, count)| {
            let fraction = count as f64 / sampled as f64;
            Hot { object: object.to_string(), share: fraction, interests: fraction * requests }
        });
        let workers = after.workers.iter().enumerate().map(|(at, worker)| {
            let old = before.and_then(|it| it.workers.get(at)).map_or(0, |it| it.packets);
            rate(worker.packets.saturating_sub(old))
        });
        let drops = after.counters.keys().filter(|name| grown(name) > 0);
        let drops =
            drops.filter_map(|it| Some((it.strip_prefix("drop_")?.into(), rate(grown(it)))));
        let (hits, lookups) = (grown("hits"), grown("hits") + grown("misses"));
        Self {
            seconds,
            received: flow(total(0)),
            sent: flow(total(1)),
            hit_rate: (lookups > 0).then(|| hits as f64 / lookups as f64),
            workers: workers.collect(),
            faces,
            drops: drops.collect(),
            objects: objects.collect(),
            sampled,
            status: after,
        }
    }
}
