//! `cairn chunk`, `game`, `uplink` and `optimal_baseline`, run as a user would.

use std::path::Path;

use serde_json::Value;

use crate::support::{ROOT, cairn, folder_with, interrupted, json, printed};

const STAR: &str = "examples/papers/set-top-boxes-small.toml";
const TREE: &str = "
    topology = { generator = 'tree', levels = 3, cache = 4 }
    demand = { clients = 'leaves', warmup = 500, requests = 1500 }
    [content]
    objects = 12
    chunks = 3
    within = [1, 0.3, 0.6]
    origins = ['r1']
    origin_cost = 4";

fn run(folder: impl AsRef<Path>, line: &str) -> std::process::Output {
    cairn(folder, &Vec::from_iter(line.split(' ')))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn chunk_cuts_a_spreadsheets_table_where_popularity_changes() {
    let text = "\u{feff}Time (s);Viewers\r\n0;9,5\r\n10;2\r\n20;2\r\n30;2\r\n40;7\r\n";
    let folder = folder_with("audience.csv", text);
    let found = json(run(&folder, "chunk audience.csv --target 0 --json"));
    let starts = found["optimal"]["chunks"].as_array().unwrap().iter();
    assert_eq!(Vec::from_iter(starts.map(|it| number(&it["start"]))), [0.0, 10.0, 40.0]);
    assert!(number(&found["curve"][2]["equal"]) > 0.1);
}

#[test]
fn chunk_warns_when_it_assumes_equal_pieces() {
    let folder = folder_with("audience.csv", "strat,views\n0,9\n50,2\n");
    let output = run(&folder, "chunk audience.csv");
    assert!(String::from_utf8_lossy(&output.stderr).contains("no column `start` or `size`"));
    assert!(printed(output).contains("optimal"));
}

#[test]
fn game_needs_no_arguments() {
    assert_eq!(printed(run(ROOT, "game")).matches("0.7500").count(), 6);
    assert_eq!(json(run(ROOT, "game --beta 1 --tau 5 --json"))["price"], 0.5);
}

#[test]
fn uplink_routes_a_plan_file_as_it_does_the_algorithm() {
    let plan = printed(run(ROOT, &format!("plan {STAR} --algorithm apc --json")));
    let folder = folder_with("plan.json", plan);
    std::fs::copy(Path::new(ROOT).join(STAR), folder.path().join("star.toml")).unwrap();
    let line = "uplink star.toml -a apc --plan plan.json --uplink 5 --periods 30 --exact --json";
    let found = json(run(&folder, line));
    assert_eq!(found, json(run(&folder, line)));
    let [apc, file, exact] = [0, 1, 2].map(|at| &found["results"][at]);
    assert_eq!(number(&apc["mean_cost"]), number(&file["mean_cost"]));
    assert!(number(&exact["mean_cost"]) < number(&apc["mean_cost"]) && exact["proven"] == true);
}

#[test]
fn yardstick_and_the_simulator_see_the_same_requests() {
    let folder = folder_with("tree.toml", TREE);
    let found = json(run(&folder, "yardstick tree.toml --seed 5 --json"));
    let (hectic, alone) =
        (&found["simulated"][0], json(run(&folder, "sim tree.toml -s hectic --seed 5 --json")));
    assert_eq!(number(&hectic["mean_cost"]), number(&alone["mean_cost"]));
    for optimum in [&found["static"], &found["per_request"]] {
        assert_eq!(number(&optimum["chunks"]), number(&hectic["chunks"]));
        assert!(number(&optimum["mean_cost"]) < number(&hectic["mean_cost"]));
    }
    let bare = json(run(&folder, "yardstick tree.toml --cache 0 --json"));
    for figure in ["mean_cost", "mean_hops", "byte_hit_rate", "footprint_reduction"] {
        assert_eq!(number(&bare["static"][figure]), number(&bare["simulated"][0][figure]));
    }
}

#[test]
fn bad_input_exits_with_2_and_says_what_to_do() {
    let folder = folder_with("tree.toml", TREE);
    std::fs::write(folder.path().join("bad.csv"), "start,views\n0,5\n1,many\n").unwrap();
    for (line, expected) in [
        ("chunk bad.csv", "bad.csv:3: popularity `many` is not a finite number"),
        ("chunk --weibull NaN", "--weibull cannot be NaN; use"),
        ("chunk --zipf 1 --pieces 50000 --chunks 5000", "ask for fewer"),
        ("game --revenue 0.5", "raise --revenue above --congestion"),
        ("uplink tree.toml --load -1", "--load cannot be -1"),
        ("uplink tree.toml --plan absent.json", "absent.json"),
        ("yardstick tree.toml --time-limit inf", "`inf` is not a finite number"),
        ("yardstick tree.toml -s hektic", "did you mean `hectic`?"),
    ] {
        let output = run(&folder, line);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(expected), "{line}: {message}");
    }
}

#[test]
fn ctrl_c_ends_the_exact_search_with_its_best_so_far() {
    let line = ["uplink", STAR, "--uplink", "1", "--exact", "--time-limit", "100000", "--json"];
    let outcome: Value = serde_json::from_str(&printed(interrupted(ROOT, &line))).unwrap();
    let [lpc, apc, exact] = [0, 1, 2].map(|row| &outcome["results"][row]);
    assert_eq!(exact["proven"], false);
    assert!(number(&exact["bound"]) < number(&exact["mean_cost"]));
    assert!(
        number(&exact["mean_cost"]) <= number(&lpc["mean_cost"]).min(number(&apc["mean_cost"]))
    );
}
