//! What one more face, route or search costs beside many.

use std::time::{Duration, Instant};

use cairn_wire::DataBuilder;
use cairn_wire::tlv::{Encode, Sink};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{launch, spread};
use crate::support::*;

const PAIRS: usize = 3;
/// Ten times the work may take so many times as long.
const MOST: f64 = 15.0;

/// Times `work` for `few` and for ten times as many, each on a new router.
fn assert_linear(what: &str, few: usize, work: impl Fn(&RouterProcess, usize) -> Vec<App>) {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let time = |count| {
        let inside = Namespace::new().unwrap();
        ip(&inside, "link set lo up");
        let router = launch("listen.max_faces = 8000", &inside);
        let start = Instant::now();
        let _connected = work(&router, count);
        start.elapsed().as_secs_f64()
    };
    let pairs = [(); PAIRS].map(|()| [few, 10 * few].map(time));
    let [short, long] = [0, 1].map(|at| spread(pairs.map(|it| it[at]).into())[1]);
    let ratio = spread(pairs.map(|[short, long]| long / short).into())[1];
    println!(
        "{few} {what}: {short:.3} s; ten times as many: {long:.3} s, {ratio:.1} times as long"
    );
    assert!(ratio < MOST);
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_scaling_of_applications() {
    needs_root!();
    assert_linear("applications", 400, |router, count| {
        let connect = |_| {
            let app = App::connect(router);
            app.put(&interest("/nowhere"));
            assert!(app.next().fields.nack.is_some());
            app
        };
        Vec::from_iter((0..count).map(connect))
    });
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_scaling_of_udp_faces() {
    needs_root!();
    assert_linear("UDP faces", 400, |router, count| {
        let app = App::connect(router);
        for port in (10_000..).take(count) {
            let mut uri = Vec::new();
            uri.put_element(114, format!("udp4://127.0.0.1:{port}").as_bytes());
            assert_eq!(app.order_with("faces/create", &uri), 200);
        }
        vec![app]
    });
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_scaling_of_routes() {
    needs_root!();
    const WINDOW: usize = 100;
    assert_linear("routes", 20_000, |router, count| {
        let app = App::connect(router);
        for number in 0..count + WINDOW {
            if number < count {
                let mut prefix = Vec::new();
                name(&format!("/site/{number}")).as_name().encode(&mut prefix);
                app.put(&nfd_command("rib/register", &prefix));
            }
            if number >= WINDOW {
                assert_eq!(status_code(&app.next()), 200);
            }
        }
        vec![app]
    });
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_scaling_of_discovery_among_stale_packets() {
    needs_root!();
    const STORED: usize = 650_000;
    let router = launch(&format!("store.capacity = {STORED}"), &Namespace::new().unwrap());
    let [producer, consumer, other] = [(); 3].map(|()| App::connect(&router));
    assert_eq!(producer.order("rib/register", "/file"), 200);
    for first in (0..STORED).step_by(100) {
        let uris = Vec::from_iter((first..first + 100).map(|it| format!("/file/v=1/seg={it}")));
        consumer.put(&Vec::from_iter(uris.iter().flat_map(|it| interest(it))));
        uris.iter().for_each(|_| _ = producer.next());
        let data = uris.iter().flat_map(|it| DataBuilder::new(name(it).as_name(), &[]).build());
        producer.put(&Vec::from_iter(data));
        uris.iter().for_each(|_| _ = consumer.next());
    }
    let timed = |work: &dyn Fn()| {
        let start = Instant::now();
        work();
        start.elapsed()
    };
    let ask = |fresh| interest_with("/file", |it| it.can_be_prefix(true).must_be_fresh(fresh));
    let hit = || {
        other.put(&interest("/file/v=1/seg=7"));
        other.next();
    };
    let behind_discovery = timed(&|| {
        consumer.put(&ask(true).repeat(200));
        consumer.put(&interest("/file/v=1/seg=8"));
        consumer.next();
    });
    consumer.put(&ask(false));
    let beside_sorting = timed(&hit);
    let [first, again] = [
        timed(&|| _ = consumer.next()),
        timed(&|| {
            consumer.put(&ask(false));
            consumer.next();
        }),
    ];
    println!("among {STORED} stale packets, 200 discoveries and a hit: {behind_discovery:.1?}");
    println!(
        "without MustBeFresh: {first:.1?}, then {again:.1?}; a hit meanwhile: {beside_sorting:.1?}"
    );
    assert!(behind_discovery.max(beside_sorting) < Duration::from_millis(20));
}
