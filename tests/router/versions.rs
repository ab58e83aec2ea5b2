//! Files that have versions, are found through their metadata, and go stale.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use cairn_wire::tlv::Encode;
use cairn_wire::{Data, DataBuilder};
use rustix::process::Signal;

use crate::support::*;

/// A producer of any number of objects under `/file`, which all have the same version.
#[derive(Default)]
struct Producer {
    version: AtomicU64,
    has_metadata: bool,
    chunks_sent: AtomicU64,
    metadata_sent: AtomicU64,
    is_stopped: AtomicBool,
}

impl Producer {
    /// Serves on `router` for as long as `test` runs.
    fn during(&self, router: &RouterProcess, test: impl FnOnce() + Send) {
        let app = App::connect(router);
        assert_eq!(app.order("rib/register", "/file"), 200);
        std::thread::scope(|scope| {
            let test = scope.spawn(test);
            while !test.is_finished() {
                let Some(asked) = app.next_within(Duration::from_millis(20)) else { continue };
                self.packet(&asked.name()).inspect(|packet| app.answer(&asked, packet));
            }
        });
    }

    fn packet(&self, uri: &str) -> Option<Vec<u8>> {
        let object = format!("/file/{}", uri.split('/').nth(2)?);
        let stem = name(&object).with_version(self.version.load(Relaxed));
        if self.is_stopped.load(Relaxed) {
            return None;
        }
        if uri.ends_with("/32=metadata") && self.has_metadata {
            let (own, mut content) = (name(uri).with_version(1).with_segment(0), Vec::new());
            stem.as_name().encode(&mut content);
            self.metadata_sent.fetch_add(1, Relaxed);
            return Some(DataBuilder::new(own.as_name(), &content).freshness_ms(1).build());
        }
        let chunk = if uri == object { stem.clone().with_segment(0) } else { name(uri) };
        (chunk.as_name().split_last()?.0 == stem.as_name()).then_some(())?;
        self.chunks_sent.fetch_add(1, Relaxed);
        Some(DataBuilder::new(chunk.as_name(), b"chunk").freshness_ms(100).final_segment(1).build())
    }
}

#[test]
fn new_versions_replace_pinned_ones_in_a_full_store_and_an_idle_router_fetches_nothing() {
    const OBJECTS: u64 = 4000;
    let keys = format!("name = 'r'\nstore.capacity = {}\nfill.refresh_s = 0.2\n", 2 * OBJECTS);
    let router = start(&(keys + &Rig::workers(2)), None);
    let held = Vec::from_iter((0..OBJECTS).map(|object| format!("\"/file/{object}\": 2")));
    let plan = router.path("files.json");
    std::fs::write(&plan, format!("{{\"placement\": {{\"r\": {{{}}}}}}}", held.join(","))).unwrap();
    let producer = Producer { has_metadata: true, version: 1.into(), ..Producer::default() };
    let sent = || [&producer.chunks_sent, &producer.metadata_sent].map(|it| it.load(Relaxed));
    producer.during(&router, || {
        printed(command(&router, &["install", plan.to_str().unwrap(), "--wait", "60"]));
        let filled = sent();
        producer.version.store(2, Relaxed);
        // Many times the freshness, and the time between two checks.
        std::thread::sleep(Duration::from_secs(2));
        assert_eq!((filled[0], sent()), (2 * OBJECTS, filled));
        let consumer = App::connect(&router);
        let is_new = |object| {
            consumer.put(&interest_with(&format!("/file/{object}"), |it| it.can_be_prefix(true)));
            let answer = consumer.next().packet;
            Data::parse(&answer).unwrap().name().to_string().contains("/v=2/")
        };
        eventually("every object has its new version", || {
            ((0..OBJECTS).filter(|&it| is_new(it)).count() as u64 == OBJECTS).then_some(())
        });
        eventually("all are pinned", || (counter(&router, "pinned") == 2 * OBJECTS).then_some(()));
        let before = sent()[0];
        (0..2 * OBJECTS).for_each(|at| {
            consumer.put(&interest(&format!("/file/{}/v=2/seg={}", at / 2, at % 2)));
            Data::parse(&consumer.next().packet).unwrap();
        });
        assert_eq!(sent()[0], before);
    });
}

#[test]
fn get_waits_for_a_producer_that_pauses_and_takes_no_old_version_for_the_latest() {
    let router = start("", None);
    let publish = |version: &str| {
        let file = router.path(version);
        std::fs::write(&file, version).unwrap();
        let (name, file) = (format!("/film/{version}"), file.to_str().unwrap());
        let producer = Background::cairn(&router, &["put", &name, file, "--freshness", "600"]);
        await_route(&router, "/film");
        producer
    };
    let old = publish("v=1");
    assert_eq!(printed(command(&router, &["get", "/film"])), "v=1");
    drop(old);
    let has_route =
        || router.client().routes().unwrap().routes.iter().any(|it| it.prefix == "/film");
    eventually("its route is gone", || (!has_route()).then_some(()));
    let copy = router.path("copy");
    let unconfirmed = eventually("the metadata is stale", || {
        let output = command(&router, &["get", "/film", copy.to_str().unwrap(), "--json"]);
        (json(output.clone())["unconfirmed"] == true).then_some(output)
    });
    assert!(String::from_utf8_lossy(&unconfirmed.stderr).contains("may not be the latest"));

    let new = publish("v=2");
    signal(new.0.id(), Signal::STOP);
    let silent = command(&router, &["get", "/film"]);
    let patient = std::thread::scope(|scope| {
        let get = scope.spawn(|| command(&router, &["get", "/film"]));
        std::thread::sleep(Duration::from_secs(3));
        signal(new.0.id(), Signal::CONT);
        get.join().unwrap()
    });
    assert_eq!((silent.status.code(), &silent.stdout[..]), (Some(1), &b""[..]), "{silent:?}");
    assert!(String::from_utf8_lossy(&silent.stderr).contains("/film/v=1"), "{silent:?}");
    assert_eq!(printed(patient), "v=2");
}

#[test]
fn get_takes_no_stale_metadata_for_the_producers_word() {
    let (router, producer) =
        (start("", None), Producer { has_metadata: true, ..Producer::default() });
    producer.during(&router, || {
        assert_eq!(printed(command(&router, &["get", "/file/a"])), "chunkchunk");
        producer.is_stopped.store(true, Relaxed);
        // By now the chunks are stale too.
        std::thread::sleep(Duration::from_millis(200));
        let silent = command(&router, &["get", "/file/a"]);
        assert_eq!((silent.status.code(), &silent.stdout[..]), (Some(1), &b""[..]));
        assert!(String::from_utf8_lossy(&silent.stderr).contains("/file/a/v=0"), "{silent:?}");
    });
}

#[test]
fn get_fetches_from_a_producer_without_metadata_and_says_what_it_cannot_know() {
    let (router, producer) = (start("", None), Producer::default());
    producer.during(&router, || {
        let output = command(&router, &["get", "/file/a"]);
        assert!(String::from_utf8_lossy(&output.stderr).contains("may not be the latest"));
        assert_eq!(printed(output), "chunkchunk");
        producer.is_stopped.store(true, Relaxed);
        let stale = command(&router, &["get", "/file/a"]);
        assert_eq!((stale.status.code(), &stale.stdout[..]), (Some(1), &b""[..]));
    });
}
