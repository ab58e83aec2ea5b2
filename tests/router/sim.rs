//! `cairn sim`, run as a user would.

use cairn_sim::Figure;
use serde_json::Value;

use crate::support::{ROOT, cairn, folder_with, json, printed};

const SMALL: &str = "topology = { generator = 'tree', levels = 3, cache = 10 }
content = { objects = 200, origins = 'r1', origin_cost = 4 }
demand = { clients = 'leaves', warmup = 500, requests = 2000 }";

fn words(command: &str) -> Vec<&str> {
    command.split(' ').collect()
}

#[test]
fn one_strategy_gives_its_figures_at_the_top_level() {
    let folder = folder_with("s.toml", SMALL);
    let none = json(cairn(&folder, &words("sim s.toml --strategy none --json")));
    for (field, value) in
        [("byte_hit_rate", 0), ("footprint_reduction", 0), ("mean_hops", 3), ("mean_cost", 6)]
    {
        assert_eq!(none[field], f64::from(value), "{field}");
    }
    assert_eq!(none.get("coupling_factor"), Some(&Value::Null));
}

#[test]
fn a_sweep_says_the_same_in_its_table_json_and_csv() {
    let folder = folder_with("s.toml", SMALL);
    let command = "sim s.toml -s all,nbsc:radius=2,apc --cache 5,20 --zipf 0.7,1 --seeds 2";
    let table = printed(cairn(&folder, &words(command)));
    let results = json(cairn(&folder, &words(&format!("{command} --json --csv out.csv"))));
    let csv = std::fs::read_to_string(folder.path().join("out.csv")).unwrap();
    let rows: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let results = results["results"].as_array().unwrap();
    assert_eq!((results.len(), rows.len(), table.lines().count()), (12, 13, 14));
    assert!(table.ends_with("the true demand, which no real network knows: apc\n"), "{table}");
    for ((result, row), line) in results.iter().zip(&rows[1..]).zip(table.lines().skip(1)) {
        let cell =
            |name: &str| row[rows[0].iter().position(|it| *it == name).unwrap()].parse().ok();
        let same = |a: Option<f64>, b: &Value| (a.unwrap() - b.as_f64().unwrap()).abs() < 1e-9;
        for name in Figure::ALL.iter().map(|figure| figure.name()) {
            assert!(same(cell(name), &result[name]), "{name}");
            assert!(same(cell(&format!("{name}_ci95")), &result["confidence"][name]), "{name}");
        }
        assert!(line.contains(&format!("{:.1}% ±", 100.0 * cell("byte_hit_rate").unwrap())));
    }
}

#[test]
fn a_printed_plan_can_be_simulated() {
    let folder = folder_with("s.toml", SMALL);
    let plan = printed(cairn(&folder, &words("plan s.toml --algorithm apc --json")));
    std::fs::write(folder.path().join("=p.json"), plan).unwrap();
    let results =
        json(cairn(&folder, &words("sim s.toml -s apc --plan =p.json --json --csv out.csv")));
    assert_eq!(results["results"][1]["strategy"], "=p.json");
    let csv = std::fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert!(csv.contains("\n'=p.json,"), "a spreadsheet would run it: {csv}");
    assert_eq!(results["results"][1]["runs"], results["results"][0]["runs"]);
}

#[test]
fn no_plan_sees_the_requests_that_it_is_measured_on_unless_it_says_so() {
    let scenario = "topology = { generator = 'tree', levels = 2, cache = 1000 }
        content = { origins = 'r1', origin_cost = 4 }
        demand = { clients = 'leaves', trace = 'once.csv', warmup = 100 }";
    let folder = folder_with("s.toml", scenario);
    let write = |file: &str, text: &str| std::fs::write(folder.path().join(file), text).unwrap();
    // Of the 400 measured requests, 40 are for objects of the warm-up, and no other repeats.
    let objects = (0..460).chain(0..40).map(|object| format!("/obj/{object}\n"));
    write("once.csv", &format!("object\n{}", String::from_iter(objects)));
    write("all.json", &printed(cairn(&folder, &words("plan s.toml --json"))));
    write("early.json", &printed(cairn(&folder, &words("plan s.toml --warmup-only --json"))));
    for (strategy, demand, hit_rate) in [
        ("auto", "counted", 0.1),
        ("lpc", "counted", 0.1),
        ("early.json", "counted", 0.1),
        ("auto:foresight", "foresight", 1.0),
        ("apc:foresight+all", "foresight", 1.0),
        ("all.json", "foresight", 1.0),
    ] {
        let output = cairn(&folder, &["sim", "s.toml", "--json", "-s", strategy]);
        let has_warned = String::from_utf8_lossy(&output.stderr).contains("has foresight");
        let result = json(output);
        assert_eq!(
            (&result["demand"], &result["byte_hit_rate"]),
            (&demand.into(), &hit_rate.into()),
            "{strategy}"
        );
        assert_eq!(has_warned, strategy == "all.json");
    }
    write("s.toml", &scenario.replace("warmup = 100", "warmup = 0"));
    let cold = cairn(&folder, &words("sim s.toml -s auto --json"));
    assert!(String::from_utf8_lossy(&cold.stderr).contains("auto has foresight"));
    assert_eq!(json(cold)["demand"], "foresight");
}

#[test]
fn the_report_needs_no_other_file_and_keeps_names_as_text() {
    let folder = folder_with("m.csv", "source,target\nhub,</script><img src=x>\nhub,b&c");
    let scenario = "topology = { file = 'm.csv', cache = 5 }
                    content = { objects = 50, origins = 'hub', origin_cost = 1 }
                    demand = { warmup = 100, requests = 300 }";
    std::fs::write(folder.path().join("s.toml"), scenario).unwrap();
    for sweep in ["-s none", "-s all,nbsc --cache 0,5 --zipf 0.5,1 --seeds 2"] {
        printed(cairn(&folder, &words(&format!("sim s.toml {sweep} --report r.html"))));
        let page = std::fs::read_to_string(folder.path().join("r.html")).unwrap();
        assert!(page.contains("&lt;/script&gt;&lt;img src=x&gt;") && page.contains("b&amp;c"));
        for foreign in ["<img", "src=\"", "href=\"http", "url(", "NaN", "inf\""] {
            assert!(!page.contains(foreign), "{foreign}");
        }
    }
}

#[test]
fn the_generated_examples_open_without_a_warning() {
    for entry in std::fs::read_dir(format!("{ROOT}/examples/generated")).unwrap() {
        let output = cairn(ROOT, &["topology", entry.unwrap().path().to_str().unwrap(), "--json"]);
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert!(json(output)["routers"].as_u64() > Some(1));
    }
}

#[test]
fn bad_arguments_exit_with_status_2_before_any_run() {
    let folder = folder_with("s.toml", SMALL);
    for (arguments, expected) in [
        ("-s nbsx", "did you mean `nbs"),
        ("-s nbsc:radius=0", "from 1 to 32"),
        ("-s lcd:radius=2", "`lcd` does not use `radius`"),
        ("-s all:eviction=seive", "did you mean `sieve`?"),
        ("-s apc+all:eviction=belady", "cannot go with a plan"),
        ("--zipf=-1", "use 0 to 1000"),
        ("--plan missing.json", "missing.json"),
        ("--csv nowhere/out.csv", "nowhere/out.csv: cannot be written: its folder does not exist"),
        ("--csv out --report ./out", "name one file"),
        ("-s apc:eviction=fifo", "as in apc+all:eviction=fifo"),
    ] {
        let output = cairn(&folder, &words(&format!("sim s.toml {arguments}")));
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected), "{output:?}");
    }
}

#[test]
fn what_would_mislead_is_warned_of() {
    for (sim, strategy, expected) in [
        ("loss = 0.1, retries = 0", "all,", "chunks failed under all;"),
        ("overlap = true, max_pit_entries = 4", "none", "raise `max_pit_entries`"),
    ] {
        let folder = folder_with("s.toml", format!("{SMALL}\nsim = {{ {sim} }}"));
        let output = cairn(&folder, &["sim", "s.toml", "-s", strategy]);
        assert!(output.status.success(), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected), "{output:?}");
    }
}
