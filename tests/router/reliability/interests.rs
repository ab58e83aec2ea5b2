//! A flood of Interests that nobody answers.

use std::time::Duration;

use rustix::thread::{CpuSet, sched_setaffinity};

use super::load::{Load, Pace};
use super::processes::Footprint;
use super::spread;
use crate::support::*;

const HOUR_MS: u64 = 3_600_000;

/// Floods until the pending table has no more room for that.
fn saturate(load: &mut Load, flood: f64) {
    let before = counter(&load.router, "drop_pending_full");
    eventually("the flooder is refused", || {
        let outcome =
            load.run(Pace { consumer: 0.0, window: 0, flood }, Duration::from_millis(100));
        (outcome.nacked > 0 && counter(&load.router, "drop_pending_full") > before).then_some(())
    });
}

#[test]
fn a_flood_on_one_face_gets_nacks_and_costs_the_others_no_packet() {
    needs_root!();
    let mut load = Load::start(&(Rig::workers(2) + "forwarding.max_pending = 1000"), HOUR_MS);
    eventually("the flooder has four fifths", || {
        saturate(&mut load, 10_000.0);
        (counter(&load.router, "pending") == 2 * 800).then_some(())
    });
    // Slow enough for the rings to outlast a stall of a busy machine.
    let pace = Pace { consumer: 2000.0, window: 64, flood: 2000.0 };
    let outcome = load.run(pace, Duration::from_millis(500));
    assert!(outcome.asked > 0 && outcome.answered == outcome.asked, "{outcome:?}");
    assert_eq!(App::connect(&load.router).order("rib/register", "/still/managed"), 200);
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_goodput() {
    needs_root!();
    let (mut load, length) = (Load::start("", 4000), Duration::from_secs(1));
    // The worker has the last CPU, and the scheduler would draw the load there too.
    let mut first = CpuSet::new();
    first.set(cairn_config::allowed_cpus()[0]);
    sched_setaffinity(None, &first).unwrap();
    eventually("the store is full, and a table's worth has expired", || {
        load.run(Pace { consumer: 1e9, window: 256, flood: 100e3 }, length);
        (counter(&load.router, "evicted") > 0 && counter(&load.router, "expired") > 65_536)
            .then_some(())
    });
    let warm = Footprint::of(&load.router);
    println!("offered/s  goodput/s  flood/s  goodput in the flood: least, median, most of 5 pairs");
    let mut worst = f64::INFINITY;
    for (consumer, flood) in [(10e3, 100e3), (20e3, 200e3), (1e9, 100e3)] {
        let pairs = [(); 5].map(|()| {
            let calm = load.run(Pace { consumer, window: 2048, flood: 0.0 }, length);
            saturate(&mut load, 1e6);
            (calm, load.run(Pace { consumer, window: 2048, flood }, length))
        });
        let rate =
            |counts: [u64; 5]| spread(counts.map(|it| it as f64).into())[1] / length.as_secs_f64();
        let (calm, flooded) =
            (rate(pairs.map(|it| it.0.answered)), rate(pairs.map(|it| it.1.flooded)));
        let shares =
            spread(pairs.map(|it| 100.0 * it.1.answered as f64 / it.0.answered as f64).into());
        // With no limit, the consumer competes with the flooder for the load's own CPU too.
        let offered = if consumer < 1e9 { consumer.to_string() } else { "no limit".into() };
        println!("{offered:>9}  {calm:9.0}  {flooded:7.0}  {shares:.1?}%");
        worst = if consumer < 1e9 { worst.min(shares[1]) } else { worst };
    }
    println!("memory: {:.1} MiB, then {:.1}", warm.mib, warm.assert_kept(&load.router, 4.0).mib);
    assert!(worst >= 80.0);
}
