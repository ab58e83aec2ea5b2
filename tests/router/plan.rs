//! `cairn plan` and `cairn topology`, run as a user would.

use std::path::Path;

use cairn_plan::{Plan, Source};
use serde_json::{Value, json};

use crate::support::{ROOT, cairn, folder_with, interrupted, printed};

const TREE: &str = "examples/access-tree/scenario.toml";
const RING: &str = "examples/video-ring/scenario.toml";
const LINE: &str = "topology = { generator = 'line', routers = 4, cache = 2 }
    content = { objects = 20, origins = 'r1', origin_cost = 3 }";

#[test]
fn every_example_gives_the_same_installable_plan_each_time() {
    for scenario in [TREE, RING] {
        for algorithm in ["local", "lpc", "apc", "dicc", "auto"] {
            let args = ["plan", scenario, "--algorithm", algorithm, "--json"];
            let text = printed(cairn(ROOT, &args));
            assert_eq!(text, printed(cairn(ROOT, &args)));
            let fields: Value = serde_json::from_str(&text).unwrap();
            let figure = |name: &str| fields[name].as_f64().unwrap();
            assert_eq!((&fields["version"], &fields["algorithm"]), (&json!(1), &json!(algorithm)));
            assert_eq!(figure("objective"), figure("mean_cost"));
            assert!(0.0 < figure("bound") && figure("bound") <= figure("objective"));
            assert!((0.0..1.0).contains(&figure("byte_hit_rate")));
            let plan = Plan::from_json(Path::new("plan.json"), &text).unwrap();
            assert!(plan.routers().all(|router| plan.assignment(router).is_ok()));
        }
    }
}

#[test]
fn the_table_shows_each_router_and_the_hit_rate() {
    let table = printed(cairn(ROOT, &["plan", TREE, "--algorithm", "local"]));
    let weight = |top: u32| (1..=top).map(|rank| f64::from(rank).powf(-0.8)).sum::<f64>();
    let words = table.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("edge4 40 40 40 /obj/1 /obj/2"), "{table}");
    assert!(words.contains(&format!("byte hit rate {:.3}", weight(40) / weight(1000))), "{table}");
}

#[test]
fn a_version_1_plan_always_opens() {
    let plan = Plan::read(&Path::new(ROOT).join("tests/fixtures/plan/version-1.json")).unwrap();
    let share = plan.assignment("Milan").unwrap();
    let object = share.objects.iter().find(|share| share.object == "/video/match").unwrap();
    let from_the_hub = (60..90, Source::Router("Zürich".into()));
    assert_eq!(object.ranges, [(0..60, Source::Here), from_the_hub]);
    assert!(share.next_hops.contains(&("Paris".into(), "Lyon".into())));
}

#[test]
fn a_map_from_a_spreadsheet_is_counted_with_warnings_apart() {
    let text = "\u{feff}Links\r\n\r\nCost;Source;Target\r\n1,5;a;b\r\n2;b;a\r\n3;b;c\r\n1;x;y\r\n";
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let output = cairn(folder_with("MAP.CSV", bytes), &["topology", "MAP.CSV", "--json"]);
    assert!(String::from_utf8_lossy(&output.stderr).contains("largest component: x, y"));
    let counts: Value = serde_json::from_str(&printed(output)).unwrap();
    assert_eq!((&counts["routers"], &counts["links"]), (&json!(3), &json!(2)));
}

#[test]
fn a_guessed_encoding_comes_with_a_warning() {
    let output =
        cairn(folder_with("m.csv", b"source,target\na,b\nb,Z\xfcrich"), &["topology", "m.csv"]);
    assert!(
        String::from_utf8_lossy(&output.stderr).starts_with("warning: m.csv:3: this is not UTF-8")
    );
    assert!(printed(output).contains("routers  3"));
}

#[test]
fn bad_input_exits_with_status_2_and_the_fix() {
    for (command, text, expected) in [
        ("topology m.csv", "source,target,cost\na,b,-1", "m.csv:2: cost `-1` is negative"),
        ("topology m.graphml", "<graphml/>", "m.graphml: the map has no links"),
        (
            "plan s.toml --algorithm lpc",
            "[topology]\ncahce = 1",
            "s.toml:2: unknown key `cahce`; did you mean `cache`?",
        ),
        ("plan s.toml --algorithm best", "", "local, lpc, apc"),
        ("plan s.toml --copies 2", LINE, "only `optimal` limits copies"),
        ("plan s.toml --time-limit nan", LINE, "not a finite number"),
        ("plan s.toml --from s.toml", LINE, "this is not a plan"),
        ("frontier s.toml --copies 0", LINE, "allow at least 1"),
    ] {
        let args: Vec<&str> = command.split(' ').collect();
        let output = cairn(folder_with(args[1], text), &args);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected), "{output:?}");
    }
}

#[test]
fn a_plan_comes_with_a_page_and_is_the_start_of_the_next() {
    let folder = folder_with("s.toml", LINE);
    let text = printed(cairn(&folder, &["plan", "s.toml", "--json", "--report", "p.html"]));
    let page = std::fs::read_to_string(folder.path().join("p.html")).unwrap();
    for part in ["<td>auto</td>", "<td>dicc</td>", "Convergence", "/obj/1 at "] {
        assert!(page.contains(part), "{part}");
    }
    std::fs::write(folder.path().join("p.json"), text).unwrap();
    let next = printed(cairn(&folder, &["plan", "s.toml", "--from", "p.json", "--json"]));
    assert_eq!(serde_json::from_str::<Value>(&next).unwrap()["moves"]["chunks"], 0);
}

#[test]
fn ctrl_c_gives_the_best_plan_so_far() {
    let scenario = "topology = { generator = 'erdos-renyi', routers = 200, cache = 40 }
        content = { objects = 20000, origin_cost = 20 }";
    let folder = folder_with("s.toml", scenario);
    let text = printed(interrupted(&folder, &["plan", "s.toml", "--algorithm", "dicc", "--json"]));
    let plan = Plan::from_json(Path::new("plan.json"), &text).unwrap();
    assert_eq!(plan.details().stopped, Some(true));
    assert!(plan.routers().all(|router| plan.holdings(router).count() == 40));
    assert!(plan.bound() <= plan.objective());
}

#[test]
fn coding_carries_6_chunks_round_the_ring_where_plain_copies_take_7() {
    let ring = "examples/papers/nccm-ring/scenario.toml";
    let text = printed(cairn(ROOT, &["plan", ring, "--algorithm", "nccm", "--json"]));
    let plan = Plan::from_json(Path::new("plan.json"), &text).unwrap();
    let loads = plan.details().deliveries.iter().flatten().flat_map(|it| &it.loads);
    assert_eq!(loads.map(|load| load.chunks).sum::<u32>(), 6);
    assert_eq!((plan.objective(), plan.details().uncoded_cost), (Some(6.0), Some(7.0)));
}
