//! Links and routers that fail at set times. A request begins every millisecond.

use crate::Figure::*;
use cairn_model::Scenario;

use crate::tests::{assert_near, run, scenario_with};

/// From `c` to the origin at `o`, it costs 2 through `near` and 10 through `far`.
fn square(keys: &str, failure: &str) -> Scenario {
    scenario_with(
        &format!(
            "{keys}
             topology = {{ file = 'map.csv', caches = {{ near = 100 }} }}
             demand = {{ clients = 'c', warmup = 0, requests = 4000 }}
             failure = [{failure}]"
        ),
        &[("map.csv", "source,target,cost\nc,near,1\nnear,o,1\nc,far,5\nfar,o,5")],
    )
}

fn keys(objects: u32, sim: &str) -> String {
    format!(
        "content = {{ objects = {objects}, zipf = 0, origins = 'o', origin_cost = 0 }}
         sim = {{ rate = 1000, {sim} }}"
    )
}

#[test]
fn traffic_goes_round_a_failure_for_as_long_as_it_lasts() {
    for part in ["link = ['near', 'o']", "router = 'near'"] {
        let failure = format!("{{ {part}, at_s = 1, until_s = 2 }}");
        let point = run(&square(&keys(1000, "retries = 0"), &failure), "none");
        assert_near(&point, MeanCost, 0.75 * 2.0 + 0.25 * 10.0, 1e-9);
        assert_near(&point, Failed, 0.0, 0.0);
    }
}

#[test]
fn requests_fail_until_routes_follow_unless_they_are_tried_again() {
    let failure = "{ link = ['c', 'near'], at_s = 1 }";
    let point = run(&square(&keys(1000000, "retries = 0, reroute_ms = 250"), failure), "none");
    assert_near(&point, Failed, 250.0, 1.0);
    let point = run(&square(&keys(1000000, "reroute_ms = 250"), failure), "none");
    assert_near(&point, Failed, 0.0, 0.0);
    assert_near(&point, Retransmissions, 250.0, 1.0);
}

#[test]
fn a_router_comes_back_empty() {
    // Each of the 20 objects misses once before the failure and once after it.
    let scenario = square(&keys(20, "retries = 0"), "{ router = 'near', at_s = 1, until_s = 2 }");
    assert_near(&run(&scenario, "all"), ByteHitRate, (3000.0 - 2.0 * 20.0) / 4000.0, 1e-9);
    let planned = run(&scenario, "lpc");
    assert_near(&planned, FillChunks, 2.0 * 20.0, 0.0);
    assert_near(&planned, ByteHitRate, 0.75, 1e-9);
}

#[test]
fn a_client_that_is_cut_off_fails_and_the_run_ends() {
    let point = run(&square(&keys(1000, "retries = 2"), "{ router = 'o', at_s = 3 }"), "none");
    assert_near(&point, Failed, 1000.0, 0.0);
}

#[test]
fn without_overlap_each_request_that_waits_out_a_failure_fetches_for_itself() {
    let failure = "{ link = ['c', 'near'], at_s = 1, until_s = 1.2 }";
    let point = run(&square(&keys(3, "reroute_ms = 500"), failure), "none");
    assert_near(&point, Retransmissions, 200.0, 1.0);
    assert_near(&point, FootprintReduction, 0.0, 0.0);
}
