//! The first combinations, which an origin's router makes from its producer's packets.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_exchange::{Filler, Port};
use cairn_wire::{Data, DataBuilder, Interest, MAX_PACKET, Name, NameBuf};
use rand::RngExt;

use crate::field::add_multiple;
use crate::names::{Asked, CombinationId, Span};
use crate::row;

const MAX_BATCHES: usize = 256;
const MAX_ASKERS: usize = 1024;
/// How long the producer has.
const PATIENCE: Duration = Duration::from_secs(4);
/// How long its packets are then kept, for the other holders.
const KEEP: Duration = Duration::from_secs(1);

/// The packets of one generation.
#[derive(Debug)]
struct Batch {
    filler: Filler,
    rows: Vec<Vec<u8>>,
    freshness_ms: u64,
    /// Each one's Interest, by its name.
    askers: BTreeMap<NameBuf, Vec<u8>>,
    until: Instant,
}

/// By object, generation, and whether the packets have to be fresh.
#[derive(Debug, Default)]
pub(crate) struct Maker(BTreeMap<(NameBuf, Span, bool), Batch>);

impl Maker {
    /// Returns whether there was room.
    pub fn ask(
        &mut self,
        interest: &Interest<'_>,
        object: Name<'_>,
        span: Span,
        now: Instant,
    ) -> bool {
        let key = (object.to_buf(), span, interest.must_be_fresh());
        if self.0.len() >= MAX_BATCHES && !self.0.contains_key(&key) {
            self.0.retain(|_, batch| !batch.askers.is_empty());
            if self.0.len() >= MAX_BATCHES {
                return false;
            }
        }
        let batch = self.0.entry(key).or_insert_with(|| {
            // The holders keep to their own rates, and the batch is gone before any refresh.
            let mut filler = Filler::new(f64::INFINITY, PATIENCE + KEEP);
            filler.want([(object.to_buf(), vec![span.chunks()])]);
            let (rows, askers) = (vec![Vec::new(); span.len()], BTreeMap::new());
            Batch { filler, rows, freshness_ms: u64::MAX, askers, until: now + PATIENCE }
        });
        let has_room = batch.askers.len() < MAX_ASKERS;
        has_room.then(|| batch.askers.insert(interest.name().to_buf(), interest.wire().into()));
        has_room
    }

    pub fn awaits(&self, data: &Data<'_>) -> bool {
        self.0.values().any(|batch| batch.filler.awaits(data))
    }

    pub fn on_data(&mut self, data: &Data<'_>, now: Instant) {
        for ((_, span, _), batch) in &mut self.0 {
            let Some(chunk) = batch.filler.on_data(data, false, now) else { continue };
            let index = (chunk - span.first) as usize;
            batch.rows[index] = row::of_packet(data, index, span.len());
            batch.freshness_ms = batch.freshness_ms.min(data.freshness_ms());
            if batch.filler.missing() == 0 {
                batch.until = now + KEEP;
            }
        }
    }

    pub fn on_nack(&mut self, name: Name<'_>, now: Instant) {
        self.0.values_mut().for_each(|batch| batch.filler.on_nack(name, now));
    }

    /// Returns how many combinations it has sent, and when to call again.
    pub fn drive(
        &mut self,
        now: Instant,
        random: &mut impl RngExt,
        port: &mut dyn Port,
    ) -> (u64, Option<Instant>) {
        let (mut made, mut due) = (0, Vec::new());
        self.0.retain(|&(.., is_fresh), batch| {
            if batch.filler.missing() == 0 || batch.until <= now {
                for (name, interest) in std::mem::take(&mut batch.askers) {
                    let packet = batch.combine(name.as_name(), random);
                    made += u64::from(packet.is_some());
                    match packet {
                        Some(packet) => port.put(&packet),
                        None => port.refuse(&interest),
                    }
                }
            } else {
                due.extend(batch.filler.drive(now, |interest, _| {
                    port.express(
                        if is_fresh { interest.must_be_fresh(true) } else { interest },
                        None,
                    );
                }));
            }
            due.extend((now < batch.until).then_some(batch.until));
            now < batch.until
        });
        (made, due.into_iter().min())
    }
}

impl Batch {
    /// `None` if a packet has not come, or the combination would not fit one.
    fn combine(&self, name: Name<'_>, random: &mut impl RngExt) -> Option<Vec<u8>> {
        let Asked::Made { combination, .. } = Asked::of(name)? else { return None };
        let mut sum = Vec::new();
        for (index, row) in self.rows.iter().enumerate() {
            let factor = match &combination {
                CombinationId::Chosen(vector) => *vector.get(index)?,
                CombinationId::Random(..) => random.random_range(1..=255),
            };
            add_multiple(&mut sum, factor, row);
        }
        let packet = DataBuilder::new(name, &sum).freshness_ms(self.freshness_ms).build();
        (self.filler.missing() == 0 && packet.len() <= MAX_PACKET).then_some(packet)
    }
}
