//! The keys that only the simulator reads.

use crate::common::{LINE, assert_refused, assert_warned, links, on_line, scenario};
use cairn_model::Part;

#[test]
fn sim_keys_replace_their_defaults() {
    let all = "overlap = true\nrate = 1\nwindow = 2\nchunk_bytes = 3\nqueue_ms = 4\nloss = 0.5
        retries = 6\nreroute_ms = 7\ndelay_ms = 8\norigin_delay_ms = 9\nbandwidth_mbps = 10
        timeout_ms = 11\ndetour_timeout_ms = 12";
    for (keys, fixed, derived) in [
        ("", (false, 1e5, 8, 1024, 100.0, 0.0, 3, 0.0), (None, None, None, None, None)),
        (
            all,
            (true, 1.0, 2, 3, 4.0, 0.5, 6, 7.0),
            (Some(8.0), Some(9.0), Some(10.0), Some(11), Some(12)),
        ),
    ] {
        let it = on_line(&format!("content.objects = 1\n[sim]\n{keys}")).simulation().clone();
        assert_eq!(
            (
                it.overlap,
                it.rate,
                it.window,
                it.chunk_bytes,
                it.queue_ms,
                it.loss,
                it.retries,
                it.reroute_ms
            ),
            fixed
        );
        assert_eq!(
            (
                it.delay_ms,
                it.origin_delay_ms,
                it.bandwidth_mbps,
                it.timeout_ms,
                it.detour_timeout_ms
            ),
            derived
        );
    }
}

#[test]
fn a_failure_names_a_router_or_a_link() {
    let scenario = on_line(
        "content.objects = 1
        failure = [{ router = 'r2', at_s = 1 }, { link = ['r3', 'r2'], at_s = 2, until_s = 3.5 }]",
    );
    let failures = scenario.simulation().failures.iter().map(|it| (it.part, it.at_s, it.until_s));
    let router = Part::Router(scenario.topology().find("r2").unwrap());
    assert_eq!(Vec::from_iter(failures), [(router, 1.0, None), (Part::Link(1), 2.0, Some(3.5))]);
}

#[test]
fn costs_can_be_hops_or_delays() {
    let map = [("m.csv", "source,target,cost,delay\na,b,5,2\nb,c,7,")];
    let read = |cost| {
        scenario(
            &format!("topology = {{ file = 'm.csv', cost = '{cost}' }}\ncontent.objects = 1"),
            &map,
        )
        .unwrap()
    };
    assert_eq!(links(read("hops").topology()), "a-b:1 b-c:1");
    assert_eq!(links(read("delay").topology()), "a-b:2 b-c:7");
    assert_warned(read("delay").warnings(), "no delay for 1 of its links");
}

#[test]
fn a_wrong_key_is_blamed_on_its_line() {
    for (keys, expected) in [
        ("[sim]\nloss = 2", ":4: `loss` is out of range"),
        ("[sim]\nrate = 0", ":4: `rate` is out of range"),
        ("[sim]\ndelay = 1", ":4: unknown key `delay`; did you mean `delay_ms`?"),
        ("[[failure]]\nat_s = 1", ":4: a failure is of one thing"),
        ("[[failure]]\nat_s = 2\nuntil_s = 1", ":5: `until_s` is out of range"),
        ("[[failure]]\nat_s = 1\nrouter = 'r9'", ":5: unknown router `r9`"),
        ("[[failure]]\nat_s = 1\nlink = ['r1']", ":5: a link has two ends"),
        ("[[failure]]\nat_s = 1\nlink = ['r1', 'r3']", ":5: no link joins"),
    ] {
        assert_refused(scenario(&format!("{LINE}content.objects = 1\n{keys}"), &[]), expected);
    }
}

#[test]
fn the_example_scenarios_read_without_a_warning() {
    let folder =
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../examples/generated");
    for entry in folder.read_dir().unwrap() {
        assert_eq!(cairn_model::Scenario::read(&entry.unwrap().path()).unwrap().warnings(), []);
    }
}
