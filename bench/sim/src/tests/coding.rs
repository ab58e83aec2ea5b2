//! Coded delivery, with an engine and a coder at each router.

use crate::Figure::*;
use cairn_coding::Coefficients;
use cairn_model::Scenario;
use cairn_plan::Algorithm;

use crate::tests::{assert_near, run, scenario, scenario_with, sweep};

/// Figure 1 of the NCCM paper.
fn ring(more: &str) -> Scenario {
    let text = format!(
        "topology = {{ file = 'links.csv', caches = {{ v2 = 1, v3 = 1, v5 = 1 }} }}
         content = {{ objects = 1, chunks = 2, origin_cost = 100 }}
         demand = {{ clients = ['v1', 'v4', 'v6'], warmup = 0, requests = 3000 }}\n{more}"
    );
    scenario_with(
        &text,
        &[("links.csv", include_str!("../../../../examples/papers/nccm-ring/links.csv"))],
    )
}

#[test]
fn each_chunk_of_the_ring_crosses_one_link() {
    let point = run(&ring(""), "nccm");
    for (figure, expected) in
        [(ByteHitRate, 1.0), (MeanCost, 1.0), (FillChunks, 3.0), (Failed, 0.0)]
    {
        assert_near(&point, figure, expected, 0.0);
    }
}

#[test]
fn loss_and_a_dead_holder_fail_no_request() {
    for overlap in [false, true] {
        let keys = format!("[sim]\noverlap = {overlap}\nrate = 50\n");
        let lossy = run(&ring(&format!("{keys}loss = 0.05")), "nccm");
        assert_near(&lossy, Failed, 0.0, 0.0);
        // An input comes from the origin if it is lost either way, unless there is time to ask
        // again.
        assert_near(&lossy, ByteHitRate, if overlap { 1.0 } else { 0.95 * 0.95 }, 0.015);
        // Two clients in three then take one chunk in two from the origin.
        let dead = run(&ring(&format!("{keys}[[failure]]\nrouter = 'v2'\nat_s = 0")), "nccm");
        assert_near(&dead, Failed, 0.0, 0.0);
        assert_near(&dead, ByteHitRate, 2.0 / 3.0, if overlap { 0.25 } else { 0.02 });
    }
}

#[test]
fn no_more_comes_from_origins_than_the_plan_has_on_their_links() {
    let mut coded = 0;
    for seed in 0..6 {
        let scenario = scenario(&format!(
            "seed = {seed}
             topology = {{ generator = 'waxman', routers = 9, cache = {} }}
             content = {{ objects = 4, zipf = 0, chunks = {}, origins = {{ random = 2 }}, origin_cost = 20 }}
             demand = {{ clients = {{ least_connected = 4 }}, warmup = 0, requests = 200 }}",
            [3, 5, 19][seed % 3], [6, 9, 40][seed % 3],
        ));
        let plan = cairn_plan::plan(&scenario, Algorithm::Nccm).unwrap();
        coded += usize::from(cairn_coding::Circuits::new(&plan, Coefficients::Chosen).is_some());
        for (coefficients, tolerance) in
            [(Coefficients::Chosen, 0.01), (Coefficients::Random, 0.06)]
        {
            let point =
                sweep(&scenario, &["nccm"], |it| it.coefficients = coefficients).points.remove(0);
            assert_near(&point, Failed, 0.0, 0.0);
            assert_near(&point, DetoursFailed, 0.0, 0.0);
            assert_near(&point, ByteHitRate, plan.byte_hit_rate().unwrap(), tolerance);
        }
    }
    assert!(coded >= 4, "{coded}");
}
