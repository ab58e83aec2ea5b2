use std::time::{Duration, Instant};

use cairn_exchange::{Filler, Sources};
use cairn_wire::tlv::Encode;
use cairn_wire::{Data, DataBuilder, Interest, NameBuf};

use crate::name;

/// A filler that wants ten chunks of each object, and a producer.
struct Bench {
    filler: Filler,
    stored: Vec<NameBuf>,
    freshness_ms: u64,
    last_chunk: u64,
    /// What metadata says.
    latest: NameBuf,
    chunks_sent: usize,
    /// Every so manyth Interest is lost.
    loss: usize,
    sent: usize,
    now: Instant,
}

impl Bench {
    fn new(rate: f64, objects: &[&str], stems: &[&str]) -> Self {
        let (filler, now) = (Filler::new(rate, Duration::from_secs(10)), Instant::now());
        let mut this = Self {
            filler,
            stored: Vec::new(),
            freshness_ms: 0,
            last_chunk: 19,
            latest: name("/c/v=9"),
            chunks_sent: 0,
            loss: usize::MAX,
            sent: 0,
            now,
        };
        this.want(objects);
        this.store(stems);
        this
    }

    fn want(&mut self, objects: &[&str]) {
        self.filler.want(objects.iter().map(|it| (name(it), vec![2..5, 13..20])));
    }

    fn store(&mut self, stems: &[&str]) {
        let chunks = |stem: &&str| {
            (0..=self.last_chunk).map(|chunk| name(stem).with_segment(chunk)).collect::<Vec<_>>()
        };
        self.stored = stems.iter().flat_map(chunks).collect();
    }

    /// The producer of `/c` has only this version, and its metadata.
    fn publish(&mut self, version: u64) {
        self.latest = name("/c").with_version(version);
        self.store(&["/c/32=metadata/v=1", &self.latest.to_string()]);
    }

    /// Has `uri` asked for once in each of so many seconds. Returns the Interests that the filler
    /// has sent, and the chunks that it was sent.
    fn in_use(&mut self, uri: &str, seconds: u32) -> (usize, usize) {
        let before = (self.sent, self.chunks_sent);
        for _ in 0..seconds {
            self.filler.on_use(name(uri).as_name(), self.now);
            self.run(1.0);
        }
        (self.sent - before.0, self.chunks_sent - before.1)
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
                    self.latest.as_name().encode(&mut version);
                    self.chunks_sent += usize::from(!found.to_string().contains("metadata"));
                    let data = DataBuilder::new(found.as_name(), &version)
                        .freshness_ms(self.freshness_ms)
                        .final_segment(self.last_chunk);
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
fn of_passing_data_only_the_latest_version_and_those_in_use_stay() {
    let (mut bench, mut sources) = (Bench::new(1e6, &[], &[]), Sources::default());
    (sources.passing, sources.origin) = (true, false);
    bench.filler.want_from([(name("/c"), vec![0..5, 9..20], sources)]);
    bench.publish(5);
    assert_eq!(bench.run(60.0), (0, 0));
    // One small packet every ten seconds.
    assert_eq!(bench.in_use("/c/v=5/seg=0", 25), (2, 0));
    bench.publish(6);
    bench.in_use("/c/v=6/seg=0", 1);
    assert_eq!(bench.filler.take_outdated(), [name("/c/v=5")]);
    bench.in_use("/c/v=5/seg=0", 20);
    assert_eq!(bench.filler.take_retired(bench.now).0, []);
    bench.run(60.0);
    assert_eq!(bench.filler.take_retired(bench.now), (vec![name("/c/v=5")], None));
    // Clients that ask by prefix get the old version, and so never bring the new one.
    bench.publish(7);
    bench.in_use("/c", 1);
    assert_eq!((bench.filler.take_outdated(), bench.chunks_sent), (vec![name("/c/v=6")], 0));
}

#[test]
fn an_object_that_waits_for_use_is_fetched_once_after_that() {
    let (mut bench, mut sources) = (Bench::new(1e6, &[], &["/a"]), Sources::default());
    sources.waits_for_use = true;
    for (is_used, sent) in [(false, 0), (true, 10), (true, 0)] {
        bench.filler.want_from([(name("/a"), vec![2..5, 13..20], sources)]);
        is_used.then(|| bench.filler.on_use(name("/a/seg=2").as_name(), bench.now));
        assert_eq!(bench.run(60.0), (sent, 0));
    }
}

/// It holds version 5 of `/c`, which is fresh for 10 s.
fn holding_a_version() -> Bench {
    let mut bench = Bench::new(1e6, &["/c"], &[]);
    bench.freshness_ms = 10_000;
    bench.publish(5);
    assert_eq!((bench.run(1.0).1, bench.chunks_sent), (0, 10));
    bench
}

#[test]
fn a_version_is_fetched_once_and_checked_only_while_it_is_in_use() {
    let mut bench = holding_a_version();
    assert_eq!(bench.run(1000.0), (0, 0));
    assert_eq!(bench.in_use("/c/v=5/seg=3", 95), (10, 0));
    assert_eq!(bench.run(1000.0), (1, 0), "the check that the last request has called for");
    assert_eq!(bench.filler.take_outdated(), []);
}

#[test]
fn another_version_replaces_the_old_at_once_if_it_is_asked_for() {
    let mut bench = holding_a_version();
    bench.publish(6);
    assert_eq!(bench.in_use("/c/v=6/seg=0", 1), (11, 10));
    assert_eq!(bench.in_use("/c/v=99/seg=0", 5), (5, 0), "a client's word is not the producer's");
    bench.publish(4);
    assert_eq!(bench.in_use("/c", 12).1, 10, "the producer has gone back");
    assert_eq!(bench.filler.take_outdated(), [name("/c/v=5"), name("/c/v=6")]);
}

#[test]
fn a_version_that_is_no_longer_served_is_left() {
    let mut bench = Bench::new(10.0, &["/c"], &[]);
    bench.publish(5);
    assert!((1..10).contains(&bench.run(0.7).1));
    bench.publish(6);
    assert_eq!((bench.run(20.0).1, bench.filler.take_outdated()), (0, vec![name("/c/v=5")]));
    assert_eq!(bench.run(1000.0), (0, 0));
}

#[test]
fn chunks_beyond_the_end_of_a_shorter_version_are_not_waited_for() {
    let mut bench = holding_a_version();
    bench.last_chunk = 14;
    bench.publish(6);
    assert_eq!(bench.in_use("/c/v=6/seg=0", 1).1, 5);
    assert_eq!(bench.run(1000.0), (0, 0));
}

#[test]
fn stale_chunks_without_a_version_are_fetched_again_only_while_they_are_in_use() {
    let mut bench = Bench::new(1e6, &["/a"], &["/a"]);
    bench.freshness_ms = 100_000;
    assert_eq!(bench.run(1000.0), (10, 0));
    assert_eq!(bench.in_use("/a/seg=2", 100), (20, 20), "at once, and after four fifths of it");
    assert_eq!(bench.run(1000.0), (0, 0));
}

#[test]
fn a_silent_producer_holds_up_no_other() {
    let uris = |prefix, count| (0..count).map(move |object| format!("/{prefix}/{object}"));
    let all = Vec::from_iter(uris("dead", 2000).chain(uris("live", 50)));
    let all = Vec::from_iter(all.iter().map(String::as_str));
    assert_eq!(Bench::new(2000.0, &all, &all[2000..]).run(0.5).1, 20_000);
}
