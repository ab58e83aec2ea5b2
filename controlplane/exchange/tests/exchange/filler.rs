use std::time::{Duration, Instant};

use cairn_exchange::Filler;
use cairn_wire::tlv::Encode;
use cairn_wire::{Data, DataBuilder, Interest, NameBuf};

use crate::name;

/// A filler that wants ten chunks of each object, and a producer.
struct Bench {
    filler: Filler,
    stored: Vec<NameBuf>,
    freshness_ms: u64,
    /// Every so manyth Interest is lost.
    loss: usize,
    sent: usize,
    now: Instant,
}

impl Bench {
    fn new(rate: f64, objects: &[&str], stems: &[&str]) -> Self {
        let (filler, now) = (Filler::new(rate, Duration::from_secs(10)), Instant::now());
        let mut this =
            Self { filler, stored: Vec::new(), freshness_ms: 0, loss: usize::MAX, sent: 0, now };
        this.want(objects);
        this.store(stems);
        this
    }

    fn want(&mut self, objects: &[&str]) {
        self.filler.want(objects.iter().map(|it| (name(it), vec![2..5, 13..20])));
    }

    fn store(&mut self, stems: &[&str]) {
        let chunks =
            |stem: &&str| (0..20).map(|chunk| name(stem).with_segment(chunk)).collect::<Vec<_>>();
        self.stored = stems.iter().flat_map(chunks).collect();
    }

    /// Returns the Interests sent meanwhile, and the chunks that are then missing.
    fn run(&mut self, seconds: f64) -> (usize, u64) {
        let (end, before) = (self.now + Duration::from_secs_f64(seconds), self.sent);
        while self.now < end {
            let mut interests = Vec::new();
            let due = self.filler.drive(self.now, |interest, _| interests.push(interest.build()));
            if interests.is_empty() {
                self.now = due.map_or(end, |due| due.min(end));
            }
            for interest in interests.iter().map(|it| Interest::parse(it).unwrap()) {
                self.sent += 1;
                let matches = |name: &&NameBuf| {
                    let rest = name.as_name().strip_prefix(interest.name());
                    rest.is_some_and(|rest| rest.is_empty() || interest.can_be_prefix())
                };
                let found = self.stored.iter().find(matches);
                if let Some(found) = found.filter(|_| !self.sent.is_multiple_of(self.loss)) {
                    let mut version = Vec::new();
                    name("/c/v=9").as_name().encode(&mut version);
                    let data =
                        DataBuilder::new(found.as_name(), &version).freshness_ms(self.freshness_ms);
                    self.filler.on_data(&Data::parse(&data.build()).unwrap(), false, self.now);
                }
            }
        }
        (self.sent - before, self.filler.missing())
    }
}

#[test]
fn an_unversioned_chunk_costs_one_interest_and_only_once() {
    let mut bench = Bench::new(1e6, &["/a", "/b"], &["/a", "/b", "/c"]);
    assert_eq!(bench.run(60.0), (20, 0));
    bench.want(&["/b", "/c"]);
    assert_eq!(bench.run(60.0), (10, 0));
}

#[test]
fn versions_are_found_despite_loss_metadata_and_a_dead_producer() {
    let stems = ["/a/v=7", "/b", "/c/32=metadata/v=1", "/c/v=9"];
    let mut bench = Bench::new(1e6, &["/dead", "/a", "/b", "/c"], &stems);
    bench.loss = 5;
    assert_eq!(bench.run(60.0).1, 10);
}

#[test]
fn it_keeps_to_its_rate() {
    assert_eq!(Bench::new(4.0, &["/a", "/b"], &["/a", "/b"]).run(2.9), (12, 8));
}

#[test]
fn stale_chunks_are_fetched_again_and_a_new_version_replaces_the_old() {
    let mut bench = Bench::new(1e6, &["/a"], &["/a/v=1"]);
    bench.freshness_ms = 100_000;
    assert_eq!(bench.run(1.0).1, 0);
    assert_eq!(bench.run(70.0), (2, 0), "one look for a later version");
    assert_eq!(bench.run(28.0), (11, 0));
    assert_eq!(bench.filler.take_outdated(), []);
    bench.store(&["/a/v=2"]);
    assert_eq!(bench.run(45.0), (12, 0), "the next look finds it, before anything is stale");
    assert_eq!(bench.filler.take_outdated(), [name("/a/v=1")]);
}
