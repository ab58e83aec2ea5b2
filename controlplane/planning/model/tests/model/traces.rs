//! Request traces.

use crate::common::{LINE, assert_refused, assert_warned, scenario};
use cairn_input::InputError;
use cairn_model::Scenario;

fn read(keys: &str, trace: &str) -> Result<Scenario, InputError> {
    scenario(&format!("{LINE}demand.trace = 't.csv'\n{keys}"), &[("t.csv", trace)])
}

/// Each request as its time, router, object and chunks.
pub fn replay(scenario: &Scenario) -> Vec<String> {
    let (map, catalogue) = (scenario.topology(), scenario.catalogue());
    let requests = scenario.workload(1).map(|mut it| {
        let chunks = Vec::from_iter(std::iter::from_fn(|| it.next_chunk(catalogue)));
        let time = it.seconds.map_or("-".into(), |seconds| seconds.to_string());
        format!("{time} {} {} {chunks:?}", map.name(it.client), catalogue.name(it.object))
    });
    requests.collect()
}

#[test]
fn requests_replay_in_the_order_of_their_times_however_those_are_written() {
    for (heading, late, early) in [
        ("time", "101,5", "100"),
        ("Time (ms)", "1500", "0"),
        ("timestamp_us", "2500000", "1000000"),
        ("time", "2024-03-01 00:00:00.5", "2024/02/29 23:59:59"),
        ("time", "2024-01-01T13:00:01.5+01:00", "2024-01-01T12:00:00Z"),
    ] {
        let trace = format!("{heading};router;object\n{late};r1;/a\n{early};r2;/b");
        assert_eq!(replay(&read("", &trace).unwrap()), ["0 r2 /b [0]", "1.5 r1 /a [0]"]);
    }
}

#[test]
fn a_trace_of_chunks_gives_its_objects_their_sizes() {
    let scenario =
        read("demand.clients = 'r3'", "object,chunk,size,type\n/a,2,9,x\n/a,,9,x").unwrap();
    assert_eq!(replay(&scenario), ["- r3 /a [2]", "- r3 /a [0, 1, 2]"]);
}

#[test]
fn a_trace_sets_the_demand_and_the_length_of_the_run() {
    let trace = format!("router,object\n{}r2,/b\n", "r1,/a\n".repeat(9));
    let scenario = read("demand.requests = 50", &trace).unwrap();
    assert_eq!((scenario.warmup(), scenario.requests()), (2, 8));
    assert_eq!(scenario.demand().popularity(scenario.catalogue().find("/b").unwrap()), 0.1);
    assert_warned(scenario.warnings(), "a fifth of the trace");
    assert_warned(scenario.warnings(), ":3: only 8 requests");
}

#[test]
fn a_wrong_trace_is_blamed_on_its_line() {
    for (keys, trace, expected) in [
        ("", "object", "t.csv: the trace has no requests"),
        ("", "router,object\nr9,/a", "t.csv:2: unknown router `r9`"),
        ("", "time,object\n01/02/2024 10:00,/a", "t.csv:2: time `01/02/2024 10:00` cannot be read"),
        ("", "time,object\n0,/a\n1e12,/a", "t.csv:3: this is over 30 years"),
        ("", "time_h,object\n1e308,/a", "t.csv:2: this is over 30 years"),
        ("", "tme,object\n0,/a", "t.csv:1: there is no column `time`; rename `tme`"),
        (
            "content.objects = 1",
            "object,chunk\n/obj/1,1",
            "t.csv:2: the object's chunks are 0 to 0",
        ),
        ("demand.warmup = 1", "object\n/a", "s.toml:3: `warmup` is out of range"),
    ] {
        assert_refused(read(keys, trace), expected);
    }
}
