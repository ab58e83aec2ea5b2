//! Delay, bandwidth and loss.

use crate::Figure::*;
use cairn_model::Scenario;

use crate::tests::{assert_near, run, scenario, scenario_with};

/// Clients at `r3`, two links from the origin's router. So many objects are seldom asked for twice.
fn line(sim: &str) -> Scenario {
    scenario(&format!(
        "topology = {{ generator = 'line', routers = 3 }}
         content = {{ objects = 200000, zipf = 0, origins = 'r1', origin_cost = 5 }}
         demand = {{ clients = 'r3', warmup = 2000, requests = 20000 }}
         sim = {{ {sim} }}"
    ))
}

#[test]
fn an_idle_path_takes_its_delays_and_the_time_to_send() {
    // At 8 Mbit/s a byte takes a microsecond, and an Interest has 32.
    let expected = 2.0 * (3.0 + 3.0 + 7.0) + 2.0 * (1.0 + 0.032);
    for overlap in [false, true] {
        let point = run(
            &line(&format!(
                "overlap = {overlap}, rate = 1, delay_ms = 3, origin_delay_ms = 7, bandwidth_mbps = 8, chunk_bytes = 1000"
            )),
            "none",
        );
        assert_near(&point, LatencyMean, expected, 0.002);
        assert_near(&point, Latency99, expected, 0.03);
        assert_near(&point, MaxLinkLoad, 1.032, 0.001);
        assert_near(&point, MeanCost, 7.0, 0.001);
    }
}

#[test]
fn percentiles_follow_the_clients_distances() {
    let scenario = scenario_with(
        "topology = { file = 'map.csv' }
         content = { objects = 100, origins = 'o', origin_cost = 0 }
         demand = { gravity = { a = 70, b = 25, c = 5 }, warmup = 0, requests = 5000 }",
        &[("map.csv", "source,target,delay\no,a,1\no,b,10\no,c,100")],
    );
    let point = run(&scenario, "none");
    for (figure, round_trip) in [(LatencyMedian, 2.0), (Latency90, 20.0), (Latency99, 200.0)] {
        assert_near(&point, figure, round_trip, round_trip / 500.0);
    }
}

#[test]
fn a_busy_link_is_an_md1_queue() {
    // Pollaczek and Khinchine: at a load of 0.6, a packet of 1 ms waits 0.6 / (2 * 0.4) ms. The
    // second link gets packets no faster than it sends them.
    let point = run(
        &line("overlap = true, rate = 600, delay_ms = 0, bandwidth_mbps = 80, chunk_bytes = 10000"),
        "none",
    );
    assert_near(&point, LatencyMean, 10.0 + 2.0 * 1.0032 + 0.75, 0.06);
}

#[test]
fn a_full_link_drops_what_it_cannot_carry() {
    let sim = "overlap = true, rate = 2000, bandwidth_mbps = 80, chunk_bytes = 10000, retries = 0";
    let point = run(&line(&format!("{sim}, queue_ms = 20")), "none");
    assert_near(&point, Failed, 10000.0, 300.0);
    assert_near(&point, Latency99, 14.0 + 20.0 + 2.0, 0.2);
}

#[test]
fn a_chunk_fails_only_if_every_try_is_lost() {
    let lost = 1.0 - 0.9_f64.powi(4);
    for overlap in [false, true] {
        let point = run(
            &line(&format!("overlap = {overlap}, rate = 1000, loss = 0.1, retries = 2")),
            "none",
        );
        assert_near(&point, Retransmissions, 20000.0 * (lost + lost * lost), 350.0);
        assert_near(&point, Failed, 20000.0 * lost.powi(3), 100.0);
    }
}

#[test]
fn overlapping_requests_for_one_chunk_share_a_fetch() {
    // A fetch takes 20 ms, and the next begins a mean of 1 ms later.
    let scenario = scenario(
        "topology = { generator = 'tree', routers = 5, children = 4 }
         content = { objects = 1, origins = 'r1', origin_cost = 10 }
         demand = { clients = 'leaves', warmup = 0, requests = 20000 }
         sim = { overlap = true, rate = 1000, delay_ms = 0 }",
    );
    let point = run(&scenario, "none");
    assert_near(&point, OriginLoad, 1.0 / 21.0, 0.002);
    assert_near(&point, ByteHitRate, 0.0, 0.0);
}

/// As `line`, with objects so few that one is asked for again while a client waits for it.
fn popular(sim: &str) -> Scenario {
    scenario(&format!(
        "topology = {{ generator = 'line', routers = 3, cache = 5 }}
         content = {{ objects = 50, origins = 'r1', origin_cost = 5 }}
         demand = {{ clients = 'r3', warmup = 2000, requests = 20000 }}
         sim = {{ {sim} }}"
    ))
}

#[test]
fn without_overlap_no_request_shares_the_wait_for_a_lost_packet() {
    let point = run(&popular("loss = 0.02, retries = 20, delay_ms = 1, timeout_ms = 1000"), "none");
    let kept = |links| 0.98_f64.powi(links);
    let tries = 1.0 / kept(4);
    assert_near(&point, MeanHops, tries * (1.0 + kept(1) + kept(2)), 0.02);
    assert_near(&point, FootprintReduction, 1.0 - tries * (2.0 * kept(2) + kept(3)) / 3.0, 0.005);
    assert_near(&point, LatencyMean, 14.0 + 1000.0 * (tries - 1.0), 8.0);
}

#[test]
fn losses_come_to_the_same_with_timers_as_without() {
    // At this rate requests all but never meet, so overlap adds only that the timers really run.
    for strategy in ["all", "nbsc:refresh_ms=100000", "hashrouting"] {
        let [at_once, timed] = [false, true].map(|overlap| {
            run(&popular(&format!("overlap = {overlap}, rate = 0.1, loss = 0.05")), strategy)
        });
        for (figure, tolerance) in [(ByteHitRate, 0.02), (MeanHops, 0.06), (LatencyMean, 15.0)] {
            assert_near(&at_once, figure, timed.mean[figure].unwrap(), tolerance);
        }
    }
}
