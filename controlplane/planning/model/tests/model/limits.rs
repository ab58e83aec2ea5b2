//! What lies beyond the stated limits is refused.

use crate::common::{LINE, assert_refused, map, scenario};

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

#[test]
fn a_map_beyond_a_limit_is_refused_where_it_passes_it() {
    let long = "1".repeat(1001);
    for (name, text, expected) in [
        ("m.json", "[".repeat(100_000), ":1: this is nested over 64 deep"),
        ("m.gml", "a [\n".repeat(100_000), ":65: this is nested over 64 deep"),
        ("m.graphml", "<a>\n".repeat(100_000), ":65: this is nested over 64 deep"),
        ("m.json", format!("[{}0]", "0,".repeat(1_000_000)), ":1: this has over 1000000 items"),
        (
            "m.cch",
            lines(100_001, |it| format!("{it} ->")),
            ":100001: the map has over 100000 routers",
        ),
        ("m.intra", format!("{long} b 1"), ":1: a router's name is over 1000 bytes"),
        ("m.csv", format!("source,target\n{long},b"), ":2: a router's name is over 1000 bytes"),
        (
            "m.csv",
            format!("source,target\na,b{}", ",".repeat(1 << 21)),
            ":2: this row is over 1 MiB",
        ),
        (
            "m.csv",
            format!("source,target\na,b{}", ",\"\n\"".repeat(1 << 19)),
            ":2: this row is over 1 MiB",
        ),
        ("m.csv", "source,target,cost\na,b,1e10".into(), ":2: a cost of"),
        ("m.toml", "#".repeat(5 << 20), ": the file is over the limit of 4 MiB"),
        ("m.toml", format!("a = {}", "[".repeat(100_000)), ":1: "),
    ] {
        assert_refused(map(name, text), &format!("{name}{expected}"));
    }
}

#[test]
fn a_map_too_large_to_route_over_can_still_be_counted() {
    let text = lines(5000, |it| format!("{it} {} 1", it + 1));
    assert_eq!(map("m.intra", &text).unwrap().0.routers().len(), 5001);
    let result = scenario("topology.file = 'm.intra'", &[("m.intra", &text)]);
    assert_refused(result, "s.toml:1: too large for a scenario: the map has over 5000 routers");
}

#[test]
fn entities_that_a_document_defines_are_not_expanded() {
    let text = "<!DOCTYPE graphml [<!ENTITY a 'aaaa'><!ENTITY b '&a;&a;'>]>
        <graphml><graph><node id='&b;'/></graph></graphml>";
    let topology = map("m.graphml", text).unwrap().0;
    assert!(topology.find("&b;").is_ok());
}

#[test]
fn a_scenario_beyond_a_limit_is_refused() {
    let keys = lines(101, |it| format!("store.key{it} = 1"));
    for (text, expected) in [
        ("topology = { generator = 'line', routers = 5001 }".into(), "`routers` is out of range"),
        ("topology = { generator = 'tree', levels = 99 }".into(), "over 5000 routers"),
        (
            "topology = { generator = 'erdos-renyi', routers = 700, probability = 1 }".into(),
            "over 200000 links",
        ),
        (format!("{LINE}content.objects = 10000001"), "`objects` is out of range"),
        (format!("{LINE}content.objects = 1\n{keys}"), "too many keys"),
    ] {
        assert_refused(scenario(&text, &[]), expected);
    }
}
