//! Plan files that were written by hand, by another version, or wrongly.

use std::path::Path;

use crate::{Plan, Source};
use cairn_input::InputError;

fn read(text: &str) -> Result<Plan, InputError> {
    Plan::from_json(Path::new("p.json"), text)
}

#[test]
fn a_bare_placement_pins_and_has_no_detours() {
    let plan =
        read(r#"{"placement": {"edge": {"/a/": 3.0, "/b": 0}, "core": {"/c": 1}}, "later": []}"#)
            .unwrap();
    let assignment = plan.assignment("edge").unwrap();
    let objects: Vec<_> = assignment
        .objects
        .iter()
        .map(|assignment| (assignment.object.as_str(), &assignment.ranges[..]))
        .collect();
    assert_eq!(objects, [("/a", &[(0..3, Source::Here)][..])]);
    assert_eq!(assignment.next_hops, []);
    let error = plan.assignment("egde").unwrap_err();
    assert_eq!(error.to_string(), "unknown router `egde`; did you mean `edge`?");
}

#[test]
fn a_copy_wins_a_tie_with_the_origin_and_an_unreachable_one_is_ignored() {
    // As floats, 0.1 + 0.7 is less than 0.8.
    let plan = read(
        r#"{"placement": {"b": {"/tie": 2, "/far": 1}, "x": {"/tie": 9}},
            "origin_cost": 0.7, "origins": {"/tie": "o"},
            "links": [{"source": "a", "target": "b", "cost": 0.8},
                      {"source": "a", "target": "o", "cost": 0.1},
                      {"source": "x", "target": "y", "cost": 0}]}"#,
    )
    .unwrap();
    for (router, chunks, holder, reachable) in [("a", 2, "b", 2), ("y", 9, "x", 1)] {
        let assignment = plan.assignment(router).unwrap();
        assert_eq!((assignment.objects.len(), assignment.next_hops.len()), (1, reachable));
        assert_eq!(assignment.objects[0].ranges, [(0..chunks, Source::Router(holder.into()))]);
    }
}

#[test]
fn a_wrong_plan_is_refused_with_the_reason() {
    let linked = |rest: &str| {
        format!(r#"{{"links": [{{"source": "a", "target": "b", "cost": 1}}], {rest}}}"#)
    };
    for (text, expected) in [
        ("", "p.json: this is not a plan"),
        ("{\"placement\": [],\n\"version\": 2}", "p.json:2: the plan has version 2"),
        ("{}", "missing field `placement`"),
        ("{\"placement\": {", "cut short"),
        ("{\"placement\":\n{\"a\": {\"/x\": -1}}}", "p.json:2: a router cannot hold -1"),
        (r#"{"placement": {"a": {"/x": 1e99}}}"#, "cannot hold"),
        (r#"{"placement": {"a": {"x": 1}}}"#, "`x` is not an object's name"),
        (r#"{"placement": {"a": {"/x": 1, "/x/": 2}}}"#, "`/x` is given twice"),
        (r#"{"placement": {}, "origin_cost": -1}"#, "out of range"),
        (&linked(r#""placement": {}"#), "no `origin_cost`"),
        (&linked(r#""placement": {"A": {}}, "origin_cost": 1"#), "did you mean `a`?"),
        (&linked(r#""placement": {}, "origin_cost": 1, "origins": {"/x": "z"}"#), "router `z`"),
        (&linked(r#""placement": {"a": {}}, "origin_cost": 1, "algorithm": "lpc""#), "router `b`"),
    ] {
        let error = read(text).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_given_placement_is_cut_to_fit_and_judged() {
    let keys = "cache = 1\n[content]\nobjects = 2\nzipf = 0\norigin_cost = 10";
    let pair = crate::tests::scenario("a,b,2", keys, &[]);
    let a = pair.topology().find("a").unwrap();
    let plan = Plan::of_placement(&pair, pair.catalogue().objects().map(|object| (a, object, 5)));
    assert_eq!(Vec::from_iter(plan.holdings("a")), [("/obj/1", 1)]);
    assert_eq!(
        (plan.mean_cost(), plan.byte_hit_rate(), plan.bound()),
        (Some(5.5), Some(0.5), None)
    );
}
