//! A router that is left alone under load: nothing of it may leak.

use std::time::{Duration, Instant};

use super::floods::{crowd_in, listening, piece};
use super::load::{Load, Pace};
use super::processes::{Footprint, assert_frames_are_free, while_stopped};
use super::{await_counter, launch, setting};
use crate::support::*;

/// Load beside a flood, then all else that moves frames or descriptors. Returns the exchanges.
fn round(load: &mut Load, number: u64, length: Duration) -> u64 {
    let pace = Pace::new(10_000.0, 256, 2000.0);
    let outcome = load.run(pace, length);
    assert!(outcome.answered > 0 && outcome.answered == outcome.asked, "{outcome:?}");
    crowd_in(&load.router, &load.inside);
    let overflow = (0..1000).map(|at| piece((number * 1000 + at) * 2, [0, 2], &[1; 1400]));
    while_stopped(load.router.client().status().unwrap().dataplane_pid, || {
        load.flood_with(overflow)
    });
    for state in ["down", "up"] {
        ip(&load.inside, &format!("link set {} {state}", load.links[1].interface));
        eventually("the face follows", || {
            (load.router.client().status().unwrap().faces[1].up == (state == "up")).then_some(())
        });
    }
    outcome.answered
}

/// Memory is compared with that after `warm_up` rounds.
fn soak(warm_up: u64, round_length: Duration, length: Duration, slack: f64) {
    let keys = "xdp.frames = 1024\nstore.capacity = 2000\nforwarding.max_pit_entries = 2000\n";
    let mut load = Load::start(&(Rig::workers(2) + keys + &listening()), 4000);
    (0..warm_up).for_each(|number| _ = round(&mut load, number, round_length));
    let (warm, start) = (Footprint::of(&load.router), Instant::now());
    let (mut exchanges, mut minutes) = (0, Vec::<f64>::new());
    for number in (warm_up..).take_while(|&number| number == warm_up || start.elapsed() < length) {
        exchanges += round(&mut load, number, round_length);
        let minute = start.elapsed().as_secs() as usize / 60;
        minutes.resize(minute + 1, 0.0);
        minutes[minute] = minutes[minute].max(Footprint::of(&load.router).mib);
    }
    // After a ring has overflowed, the kernel keeps a frame for the next one to come.
    eventually("the flooder is heard again", || {
        let before = counter(&load.router, "drop_malformed");
        load.flood_with([vec![0; 60]]);
        load.run(Pace::new(1000.0, 1, 0.0), Duration::from_millis(20));
        (counter(&load.router, "drop_malformed") > before).then_some(())
    });
    println!("the most MiB in each minute: {minutes:.2?}");
    let (frames, last) =
        (assert_frames_are_free(&load.router), warm.assert_kept(&load.router, slack));
    await_counter(&load.router, "drop_receive_full", |dropped| dropped > 0);
    println!(
        "{:.0} s, {exchanges} exchanges: {:.1} MiB, at last {:.1}; {} descriptors, \
         then {}; all {frames} frames free",
        start.elapsed().as_secs_f64(),
        warm.mib,
        last.mib,
        warm.descriptors,
        last.descriptors
    );
}

#[test]
fn load_overflows_and_flapping_links_leak_no_frame_or_descriptor() {
    needs_root!();
    // The workers' rings are still being touched for the first time.
    soak(1, Duration::from_millis(300), Duration::from_secs(1), 16.0);
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_steady() {
    needs_root!();
    // The allocator comes to touch about a megabyte more of its free memory.
    soak(60, Duration::from_secs(1), Duration::from_secs(setting("CAIRN_SECONDS", 600)), 2.0);
}

/// This takes the kernel's word for it, and not the router's.
#[test]
fn after_traffic_a_queue_still_takes_as_many_frames_as_it_was_given() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = launch(&rig.config("xdp.frames = 256"), &rig.inside);
    for round in 1..=2 {
        (0..600).for_each(|at| rig.consumer.fetch(&rig.producer, &format!("/{round}/{at}")));
        assert_eq!(assert_frames_are_free(&router), 2 * (256 + 256));
        while_stopped(router.client().status().unwrap().dataplane_pid, || {
            (0..300).for_each(|_| rig.consumer.put(&[0; 60]));
        });
        await_counter(&router, "drop_receive_full", |dropped| dropped == round * 44);
        await_counter(&router, "drop_malformed", |taken| taken == round * 256);
    }
}
