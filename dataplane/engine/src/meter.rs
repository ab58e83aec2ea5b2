//! Measuring what the store saves, and who uses it.
//!
//! Every answer is counted. Two samples of the answers go to the control process:
//!
//! - All requests for some of the names, chosen by their hash. Those feed a small model of LRU
//!   (Waldspurger et al., *Efficient MRC Construction with SHARDS*).
//! - Some of the packets, whatever their names, as in sFlow. Those tell the bytes of each prefix.
//!   An epoch starts with every packet, and takes fewer the more there are.

use std::sync::Arc;

use cairn_tables::{
    Counter, Counters, FaceId, NameHasher, Sample, SampledRequest, Samples, TraceEvent, common_hash,
};
use cairn_wire::{Data, Name};

use crate::{EngineConfig, Time};

const EPOCH_MS: u64 = 250;
/// In each epoch so many packets are sampled one by one. After that the gaps double with every
/// `DOUBLING` samples.
const EXACT: u32 = 256;
const DOUBLING: u32 = 64;

/// Data of content on its way to a client or a peer.
#[derive(Clone, Copy)]
pub(crate) struct Answer<'a> {
    pub packet: &'a [u8],
    pub name: Name<'a>,
    pub is_peer: bool,
    pub is_hit: bool,
    pub must_be_fresh: bool,
}

#[derive(Debug)]
pub(crate) struct Meter {
    /// The packets until the next sample of usage, and those from the last one to it.
    countdown: u32,
    gap: u32,
    /// The highest hash in the sample of names.
    limit: u64,
    /// A controller joins the samples of all routers, so they have to choose the same names.
    is_common: bool,
    epoch_ends: Time,
    taken: u32,
    random: u64,
    hasher: NameHasher,
    worker: usize,
    samples: Option<Arc<Samples>>,
}

impl Meter {
    pub fn new(config: &EngineConfig, worker: u32) -> Self {
        let samples = config.samples.clone();
        Self {
            countdown: 1,
            gap: 1,
            limit: 0,
            is_common: samples.is_some() && config.sketch.is_some(),
            epoch_ends: Time(if samples.is_some() { 0 } else { u64::MAX }),
            taken: 0,
            random: config.seed | 1,
            hasher: config.hasher,
            worker: worker as usize,
            samples,
        }
    }

    #[inline]
    pub fn tick(&mut self, now: Time) {
        if self.epoch_ends <= now {
            self.begin_epoch(now);
        }
    }

    #[cold]
    fn begin_epoch(&mut self, now: Time) {
        let Some(samples) = &self.samples else { return };
        if self.taken > 0 {
            let (last_weight, name) = (self.gap - self.countdown + 1, Name::default());
            samples.put(self.worker, Sample::Usage { last_weight, bytes: 0, is_hit: false, name });
        }
        (self.countdown, self.gap, self.taken) = (1, 1, 0);
        (self.limit, self.epoch_ends) = (Samples::limit(samples.level()), now.after_ms(EPOCH_MS));
    }

    /// `hash` is the name table's.
    #[inline(always)]
    pub fn on_answer(&mut self, counters: &mut Counters, now: Time, it: Answer<'_>, hash: u64) {
        counters[if it.is_peer { Counter::ServedPeers } else { Counter::ServedClients }] += 1;
        let hash = if self.is_common { hash_in_common(it.name) } else { hash };
        if hash <= self.limit {
            let flags = [it.is_peer, it.is_hit, it.must_be_fresh];
            self.sample_request(now, it.packet, hash, flags);
        }
        self.countdown -= 1;
        if self.countdown == 0 {
            self.sample_usage(it.packet, it.is_hit);
        }
    }

    /// The same for an answer to any name, with no hash at hand.
    #[inline(never)]
    pub fn on_any_answer(&mut self, counters: &mut Counters, now: Time, it: Answer<'_>) {
        if crate::pipeline::is_content(it.name) {
            self.on_answer(counters, now, it, self.hasher.hash_at_once(it.name.as_bytes()));
        }
    }

    #[cold]
    #[inline(never)]
    fn sample_request(&self, now: Time, packet: &[u8], hash: u64, flags: [bool; 3]) {
        let (Some(samples), [is_peer, is_hit, must_be_fresh]) = (&self.samples, flags) else {
            return;
        };
        let freshness_ms =
            must_be_fresh.then(|| Data::parse(packet).map_or(0, |it| it.freshness_ms()));
        let max_age_ms = freshness_ms.and_then(|ms| ms.try_into().ok()).unwrap_or(u32::MAX);
        let at_ms = (now - Time(0)).as_millis() as u32;
        let request = SampledRequest { hash, at_ms, max_age_ms, is_hit, is_client: !is_peer };
        // A controller has to know where the origin is.
        let name = if self.is_common && !is_peer { name_of(packet) } else { Name::default() };
        samples.put(self.worker, Sample::Request(request, name));
    }

    #[cold]
    #[inline(never)]
    fn sample_usage(&mut self, packet: &[u8], is_hit: bool) {
        let Some(samples) = &self.samples else { return self.countdown = u32::MAX };
        let (last_weight, bytes, name) = (self.gap, packet.len() as u32, name_of(packet));
        samples.put(self.worker, Sample::Usage { last_weight, bytes, is_hit, name });
        self.taken += 1;
        // Gaps vary by chance, so that traffic with a period is not sampled in step with it.
        self.random = self.random.wrapping_mul(0xd134_2543_de82_ef95);
        let mean = 1 << self.taken.saturating_sub(EXACT).div_ceil(DOUBLING).min(24);
        self.gap = mean / 2 + 1 + (self.random >> 32) as u32 % mean;
        self.countdown = self.gap;
    }

    /// Does nothing unless the Interest is traced.
    #[inline]
    pub fn trace(&self, id: u32, event: TraceEvent, face: FaceId) {
        if id != 0 {
            self.report(Sample::Trace { id, event, face });
        }
    }

    #[cold]
    #[inline(never)]
    fn report(&self, sample: Sample<'_>) {
        self.samples.iter().for_each(|samples| samples.put(self.worker, sample));
    }
}

#[inline(never)]
fn hash_in_common(name: Name<'_>) -> u64 {
    common_hash(name)
}

fn name_of(packet: &[u8]) -> Name<'_> {
    Name::known(crate::store::name_of(packet))
}
