//! A flood of Interests that nobody answers.

use std::time::Duration;

use rustix::thread::{CpuSet, sched_setaffinity};

use super::load::{Load, Pace};
use super::processes::Footprint;
use super::{await_counter, spread};
use crate::support::*;

const HOUR_MS: u64 = 3_600_000;
const SECOND: Duration = Duration::from_secs(1);
/// At full speed, single runs differ by more than the flood makes them.
const RUNS: usize = 21;

/// Floods until the PIT has no more room for that.
fn saturate(load: &mut Load, flood: f64) {
    let before = counter(&load.router, "drop_pending_full");
    eventually("the flooder is refused", || {
        let outcome = load.run(Pace::new(0.0, 0, flood), Duration::from_millis(100));
        (outcome.nacked > 0 && counter(&load.router, "drop_pending_full") > before).then_some(())
    });
}

#[test]
fn a_flood_on_one_face_gets_nacks_and_costs_the_others_no_packet() {
    needs_root!();
    let mut load = Load::start(&(Rig::workers(2) + "forwarding.max_pit_entries = 1000"), HOUR_MS);
    eventually("the flooder has four fifths", || {
        saturate(&mut load, 10_000.0);
        (counter(&load.router, "pending") == 2 * 800).then_some(())
    });
    // Slow enough for the rings to outlast a stall of a busy machine.
    let pace = Pace::new(2000.0, 64, 2000.0);
    let outcome = load.run(pace, Duration::from_millis(500));
    assert!(outcome.asked > 0 && outcome.answered == outcome.asked, "{outcome:?}");
    assert_eq!(App::connect(&load.router).order("rib/register", "/still/managed"), 200);
}

#[test]
fn a_saturated_worker_drops_the_flood_and_nothing_else() {
    needs_root!();
    let mut load = Load::start(&(Rig::workers(1) + "xdp.frames = 8192"), 1);
    eventually("the flood is dropped", || {
        // This checks that the consumer has every answer.
        load.backlog([4000, 4000]);
        (counter(&load.router, "drop_shed") > 2000).then_some(())
    });
}

/// A router with one worker, whose store is full and whose PIT has been.
fn warm_load(keys: &str, lifetime_ms: u64) -> Load {
    let mut load = Load::start(keys, lifetime_ms);
    // The worker has the last CPU, and the scheduler would draw the load there too.
    let mut first = CpuSet::new();
    first.set(cairn_config::allowed_cpus()[0]);
    sched_setaffinity(None, &first).unwrap();
    eventually("the store is full, and a table's worth has expired", || {
        load.run(Pace::new(1e9, 256, 100e3), SECOND);
        (counter(&load.router, "evicted") > 0 && counter(&load.router, "expired") > 65_536)
            .then_some(())
    });
    load
}

/// A run without a flood must not pay for the expiry of the last one.
fn await_calm(load: &Load) {
    await_counter(&load.router, "pending", |pending| pending == 0);
}

/// Of the second figure of each pair, in percent of the first.
fn kept(pairs: impl IntoIterator<Item = (f64, f64)>) -> [f64; 3] {
    spread(pairs.into_iter().map(|(calm, flooded)| 100.0 * flooded / calm).collect())
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_goodput_in_a_live_flood() {
    needs_root!();
    let mut load = warm_load("", 4000);
    let warm = Footprint::of(&load.router);
    println!("offered/s  goodput/s  flood/s  % kept, of no flood and of one that goes astray");
    let mut worst = f64::INFINITY;
    for (consumer, flood, runs) in [(10e3, 100e3, 5), (20e3, 200e3, 5), (1e9, 100e3, RUNS)] {
        let pace = Pace::new(consumer, 2048, flood);
        let runs = Vec::from_iter((0..runs).map(|_| {
            await_calm(&load);
            let calm = load.run(Pace { flood: 0.0, ..pace }, SECOND);
            let astray = load.run(Pace { astray: true, ..pace }, SECOND);
            saturate(&mut load, 1e6);
            let flooded = load.run(pace, SECOND);
            [calm.answered, astray.answered, flooded.answered, flooded.flooded].map(|it| it as f64)
        }));
        let [calm, flood] = [0, 3].map(|at| spread(runs.iter().map(|run| run[at]).collect())[1]);
        let [of_calm, of_astray] = [0, 1].map(|at| kept(runs.iter().map(|run| (run[at], run[2]))));
        let offered = if consumer < 1e9 { consumer.to_string() } else { "no limit".into() };
        println!("{offered:>9}  {calm:9.0}  {flood:7.0}  {of_calm:.1?}  {of_astray:.1?}");
        // With no limit, sending the flood takes the consumer's own CPU, wherever it goes.
        worst = worst.min(if consumer < 1e9 { of_calm[1] } else { of_astray[1] });
    }
    println!("memory: {:.1} MiB, then {:.1}", warm.mib, warm.assert_kept(&load.router, 4.0).mib);
    assert!(worst >= 80.0);
}

/// The goodput of a worker that always finds a full burst of the flood.
fn kept_by_a_saturated_worker(lifetime_ms: u64, prepare: fn(&mut Load)) -> f64 {
    let mut load = warm_load("xdp.frames = 32768", lifetime_ms);
    let pairs = [(); RUNS].map(|()| {
        await_calm(&load);
        let calm = load.backlog([30_000, 0]);
        prepare(&mut load);
        (calm, load.backlog([30_000, 30_000]))
    });
    let (calm, kept) = (spread(pairs.map(|it| it.0).into())[1], kept(pairs));
    println!("a backlog whose flood lives {lifetime_ms} ms: {calm:.0}/s alone, {kept:.1?}% kept");
    kept[1]
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_goodput_when_the_flood_saturates_the_worker() {
    needs_root!();
    assert!(kept_by_a_saturated_worker(4000, |load| saturate(load, 1e6)) >= 90.0);
}

/// No quota stops these Interests.
#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_goodput_when_the_flood_expires_at_once() {
    needs_root!();
    assert!(kept_by_a_saturated_worker(10, |_| {}) >= 90.0);
}
