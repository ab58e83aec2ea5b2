use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use cairn_lab::lab::{Lab, Setup};
use cairn_model::Scenario;
use rustix::process::Signal;
use serde_json::Value;

use crate::support::*;

/// A square, with a cheap way from `a` to `c` over `b` and a dear one over `d`.
const LINKS: &str = "source,target,cost\na,b,100\nb,c,100\na,d,300\nd,c,300\n";
const SCENARIO: &str = "topology = { file = 'links.csv', cache = 20 }
content = { objects = 200, origins = ['c'], origin_cost = 500 }
demand = { clients = ['a', 'b'], warmup = 2000, requests = 4000 }
";

/// A scenario's files, and a place for labs that no other test sees. They go down with it.
struct Bench(tempfile::TempDir);

impl Bench {
    fn new(further_keys: &str) -> Self {
        let bench = Self(folder_with("links.csv", LINKS));
        bench.write("s.toml", &format!("{SCENARIO}{further_keys}"));
        bench
    }

    fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    fn write(&self, file: &str, text: &str) {
        std::fs::write(self.path(file), text).unwrap();
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(CAIRN);
        command.current_dir(&self.0).env("CAIRN_LAB_DIR", self.0.path()).args(words.split(' '));
        command
    }

    fn run(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    fn json(&self, words: &str) -> Value {
        json(self.run(&format!("{words} --json")))
    }

    fn refuses(&self, words: &str, with: &str) {
        let output = self.run(words);
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && complaint.contains(with), "{words}: {output:?}");
    }

    /// The Data packets that have crossed each link.
    fn carried(&self) -> Vec<(String, u64)> {
        let status = self.json("lab status");
        let name = |it: &Value| {
            let mut ends = ["source", "target"].map(|end| it[end].as_str().unwrap());
            ends.sort_unstable();
            ends.concat()
        };
        let links = status["links"].as_array().unwrap().iter();
        links.map(|it| (name(it), it["sent"]["data"].as_u64().unwrap())).collect()
    }

    /// The links that a load uses. None of its requests may fail.
    fn links_in_use(&self, load: &str) -> Vec<String> {
        let (before, loaded) = (self.carried(), self.json(load));
        assert!(loaded["failed"] == 0 && loaded["wrong"] == 0, "{loaded}");
        let used = self.carried().into_iter().filter(|it| !before.contains(it));
        let mut names = Vec::from_iter(used.map(|it| it.0));
        names.sort();
        names
    }

    /// Starts a ping server on a router, and returns once it has registered.
    fn serve(&self, router: &str, prefix: &str) -> Background {
        let mut command = self.command(&format!("lab exec {router} cairn ping --serve {prefix}"));
        let mut server =
            Background(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap());
        server.await_line(&format!("answering pings for {prefix}"));
        server
    }

    /// The quickest round trip.
    fn ping(&self, router: &str, prefix: &str) -> Option<f64> {
        let output = self
            .run(&format!("lab exec {router} cairn ping {prefix} -c 3 -i 0.01 --timeout 1 --json"));
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["min_ms"].as_f64()
    }

    /// The processes that any of its labs has started.
    fn members(&self) -> usize {
        let mark = format!("CAIRN_LAB_MEMBER={}", self.0.path().display());
        let processes = std::fs::read_dir("/proc").unwrap().flatten();
        let environments = processes.filter_map(|it| std::fs::read(it.path().join("environ")).ok());
        environments.filter(|it| String::from_utf8_lossy(it).contains(&mark)).count()
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        for lab in std::fs::read_dir(self.path("cairn-labs")).into_iter().flatten().flatten() {
            self.run(&format!("lab down --name {}", lab.file_name().display()));
        }
    }
}

fn figure(report: &Value, name: &str) -> f64 {
    report[name].as_f64().unwrap_or_else(|| panic!("no {name} in {report}"))
}

#[test]
fn a_live_run_has_the_simulators_figures() {
    let bench = Bench::new("");
    bench.write("plan.json", &printed(bench.run("plan s.toml --algorithm dicc --json")));
    let strategies = "s.toml --strategy all,nbsc,plan.json";
    let mut simulated = bench.json(&format!("sim {strategies}"));
    // The cached bit's draws move one run's footprint by 0.03 either way, live or simulated.
    simulated["results"][1] =
        bench.json("sim s.toml --strategy all,nbsc --seeds 16")["results"][1].take();
    let live = bench.json(&format!("lab run {strategies} --csv out.csv --report out.html"));
    // Live draws have no seed, so the live figure is a mean too.
    let repeats = [(); 3].map(|()| bench.json("lab run s.toml --strategy nbsc"));
    for (at, (live, simulated)) in
        (0..3).map(|at| (&live["results"][at], &simulated["results"][at])).enumerate()
    {
        assert!(live["requests"] == 4000 && live["failed"] == 0 && live["wrong"] == 0, "{live}");
        for (name, margin) in
            [("byte_hit_rate", 0.03), ("footprint_reduction", 0.04), ("mean_hops", 0.15)]
        {
            let runs = [live].into_iter().chain(repeats.iter().filter(|_| at == 1));
            let runs = Vec::from_iter(runs.map(|run| figure(run, name)));
            let mean = runs.iter().sum::<f64>() / runs.len() as f64;
            assert!(
                (mean - figure(simulated, name)).abs() < margin,
                "{name}: {runs:?} {simulated}"
            );
        }
        assert!(live["coupling_factor"].is_number() && live["io"].is_string());
        // Only neighbour search sends digests, and only a plan is fetched.
        assert_eq!(live["control"]["bytes"] != 0, at == 1, "{live}");
        assert_eq!(live["fill_chunks"] != 0, at == 2, "{live}");
    }
    // A plan leaves nothing to chance.
    for name in ["byte_hit_rate", "mean_cost", "overlap", "coupling_factor"] {
        let [live, simulated] = [&live, &simulated].map(|it| figure(&it["results"][2], name));
        assert!((live - simulated).abs() <= 0.01 * simulated.abs(), "{name}: {live} {simulated}");
    }
    assert_eq!(std::fs::read_to_string(bench.path("out.csv")).unwrap().lines().count(), 4);
    assert!(std::fs::read_to_string(bench.path("out.html")).unwrap().contains("<svg"));
}

#[test]
fn a_controller_learns_from_the_warm_up_nearly_what_the_true_demand_tells() {
    let bench = Bench::new("");
    let [learned, told] = ["", " --true-demand"]
        .map(|it| bench.json(&format!("lab run s.toml -s auto --warmup 10000{it}")));
    assert!(
        learned["failed"] == 0 && learned["warmup_failed"] == 0 && learned["wrong"] == 0,
        "{learned}"
    );
    assert!(
        figure(&learned, "byte_hit_rate") > 0.95 * figure(&told, "byte_hit_rate"),
        "{learned} {told}"
    );
    assert!(learned["control_before"]["bytes"] != 0 && told["control_before"]["bytes"] == 0);
    assert!(learned["fill_chunks"] != 0 && learned["refill_chunks"] == 0, "{learned}");
}

#[test]
fn a_lab_serves_its_plan_while_its_controller_is_down() {
    let bench = Bench::new("");
    bench.json("lab up s.toml --strategy auto --period 0.5");
    let has_hits = || figure(&bench.json("lab load --requests 2000"), "byte_hit_rate") > 0.3;
    eventually("a plan is in place", || has_hits().then_some(()));
    bench.json("lab kill --controller");
    assert!(bench.json("lab status")["controller"]["pid"].is_null() && has_hits());
    bench.json("lab restart --controller");
    assert!(bench.json("lab status")["controller"]["pid"].is_number());
}

#[test]
fn a_failure_falls_between_the_same_requests_as_in_the_simulator() {
    let bench = Bench::new(
        "[[failure]]\nlink = ['b', 'c']\nat_s = 0.03\nuntil_s = 0.04\n[[failure]]\nrouter = 'd'\nat_s = 0.045\nuntil_s = 0.05",
    );
    let [live, simulated] =
        ["lab run", "sim"].map(|it| bench.json(&format!("{it} s.toml -s none")));
    assert!(live["failed"] == 0 && figure(&simulated, "mean_cost") > 700.0, "{live} {simulated}");
    assert!(
        (figure(&live, "mean_cost") / figure(&simulated, "mean_cost") - 1.0).abs() < 0.01,
        "{live}"
    );
}

#[test]
fn requests_that_share_an_origins_answer_are_no_hits() {
    let bench =
        Bench::new("sim = { overlap = true, rate = 500, delay_ms = 30, origin_delay_ms = 100 }");
    let live = bench.json("lab run s.toml -s none --warmup 0 --requests 500");
    assert!(figure(&live, "origin_load") < 0.8 && figure(&live, "byte_hit_rate") < 0.03, "{live}");
    assert!(figure(&live, "latency_p50_ms") > 100.0, "{live}");
}

#[test]
fn lossy_links_cost_retransmissions_and_no_request() {
    let bench = Bench::new("sim = { loss = 0.05, chunk_bytes = 3000 }");
    let live = bench.json("lab run s.toml --warmup 0 --requests 300");
    assert!(live["failed"] == 0 && live["wrong"] == 0, "{live}");
    assert!(figure(&live, "lost") > 10.0 && figure(&live, "retransmissions") > 10.0, "{live}");
}

#[test]
fn programs_reach_each_other_over_links_that_can_be_slowed_and_cut() {
    let bench = Bench::new("");
    let up = bench.json("lab up s.toml");
    assert!(up["links"].as_array().unwrap().iter().all(|it| it["delay_ms"] == 0.0), "{up}");
    let _server = bench.serve("c", "/service");
    eventually("the prefix is routed", || bench.ping("a", "/service"));
    assert_eq!(bench.json("lab link a b --delay 0.04s --loss 0%")["delay_ms"], 40.0);
    assert!(bench.ping("a", "/service") >= Some(80.0));
    assert_eq!(bench.links_in_use("lab load --requests 50"), ["ab", "bc"]);
    bench.json("lab link b a --cut --keep-routes");
    assert_eq!(bench.ping("a", "/service"), None);
    bench.json("lab link a b --cut");
    assert_eq!(bench.links_in_use("lab load --requests 200"), ["ad", "bc", "cd"]);
    bench.json("lab link a b --mend --delay 0");
    assert_eq!(bench.links_in_use("lab load --requests 200"), ["ab", "bc"]);
    assert_eq!(bench.run("lab exec a -- false").status.code(), Some(1));
}

#[test]
fn routes_avoid_a_killed_router_until_it_is_restarted() {
    let bench = Bench::new("");
    bench.write("s.toml", &SCENARIO.replace("['a', 'b']", "['a']"));
    bench.json("lab up s.toml --strategy none");
    bench.json("lab kill b");
    let routers = bench.json("lab status")["routers"].take();
    assert!(routers.as_array().unwrap().iter().all(|it| it["up"] == (it["name"] != "b")));
    assert_eq!(bench.links_in_use("lab load --requests 100"), ["ad", "cd"]);
    bench.json("lab restart b");
    assert_eq!(bench.links_in_use("lab load --requests 100"), ["ab", "bc"]);
}

#[test]
fn a_scenario_can_give_routes_queues_and_costs_as_delays() {
    let bench = Bench::new(
        "lab = { routes = 'r.csv', queue = 'red', cost_is_delay = true }\nsim.origin_delay_ms = 0",
    );
    bench.write("links.csv", &LINKS.replace("00", ""));
    bench.write("r.csv", "router,prefix,next_hop\nb,/obj,a\na,/obj,d\nd,/obj,c\n");
    let up = bench.json("lab up s.toml");
    assert!(
        up["links"]
            .as_array()
            .unwrap()
            .iter()
            .all(|it| it["delay_ms"] == it["cost"] && it["queue"] == "red")
    );
    assert_eq!(bench.links_in_use("lab load --requests 100"), ["ab", "ad", "cd"]);
}

#[test]
fn two_labs_coexist_and_down_clears_one_that_has_crashed() {
    let bench = Bench::new("");
    let (first, _) = (bench.json("lab up s.toml"), bench.json("lab up s.toml --name other"));
    bench.refuses("lab up s.toml", "is up already");
    let mut program = bench.command("lab exec a sh -c");
    let mut program = Background(
        program.arg("echo here; exec sleep 600").stdout(Stdio::piped()).spawn().unwrap(),
    );
    BufReader::new(program.0.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    // A router that is stopped does not notice that its lab has died.
    signal(figure(&first["routers"][0], "pid") as u32, Signal::STOP);
    signal(figure(&first, "pid") as u32, Signal::KILL);
    eventually("the crash shows", || {
        (bench.json("lab list")["labs"][0]["up"] == false).then_some(())
    });
    assert!(String::from_utf8_lossy(&bench.run("lab status").stderr).contains("has crashed"));
    assert_eq!(bench.json("lab down")["removed"], true);
    assert_eq!((bench.members(), is_alive(program.0.id())), (4 * 3, false));
    assert_eq!(bench.json("lab load --name other --requests 100")["failed"], 0);
    assert_eq!(bench.json("lab down --name other")["removed"], true);
    assert_eq!(bench.json("lab down --name other")["removed"], false);
    assert_eq!((bench.members(), bench.path("cairn-labs").read_dir().unwrap().count()), (0, 0));
}

#[test]
fn bad_input_is_refused_and_leaves_nothing_behind() {
    let bench = Bench::new("");
    bench.write("r.csv", "router,prefix,next_hop\na,/obj,b\na,/obj,c\n");
    bench.write("keys.toml", "[store]\n\ncapasity = 1\n");
    for (words, complaint) in [
        ("lab status", "no lab is up"),
        ("lab up s.toml --name ../up", "cannot be called"),
        ("lab up s.toml --routes r.csv", "r.csv:3: no link joins `a` and `c`"),
        ("lab up s.toml --router-config keys.toml", "keys.toml:3"),
        ("lab up s.toml --strategy all,lcd", "one strategy"),
        ("lab run s.toml --strategy nbcs", "nbsc"),
        ("lab run s.toml --period 1", "give --strategy an algorithm"),
        ("lab run s.toml --strategy apc --no-controller", "needs a controller"),
        ("lab run s.toml --strategy apc --warmup 0", "no demand to plan for"),
    ] {
        bench.refuses(words, complaint);
    }
    assert!(bench.members() == 0 && bench.json("lab list")["labs"][0].is_null());
    bench.json("lab up s.toml");
    for (words, complaint) in [
        ("lab status --name other", "one of default"),
        ("lab exec e true", "unknown router `e`"),
        ("lab exec a /no/such/program", "cannot run"),
        ("lab link a c --cut", "`a` has links to"),
        ("lab link a b --loss 5", "the loss is out of range"),
        ("lab kill --controller", "has no controller"),
    ] {
        bench.refuses(words, complaint);
    }
}

#[test]
fn the_library_counts_what_crosses_each_link() {
    let scenario = Scenario::read(&Bench::new("").path("s.toml")).unwrap();
    let lab = Lab::start(Path::new(CAIRN), &scenario, Setup::default()).unwrap();
    let [a, b] = ["a", "b"].map(|it| scenario.topology().find(it).unwrap());
    let requests = [(b, "/obj/1/seg=0"), (a, "/obj/1/seg=0"), (a, "/obj/2/seg=0")];
    let tally =
        lab.consumers().fetch(requests.map(|(client, uri)| (client, name(uri))), None).unwrap();
    assert_eq!((tally.chunks, tally.failed, tally.wrong), (3, 0, 0));
    let crossings = lab.crossings().unwrap();
    assert_eq!((crossings.between_routers().data, crossings.origins.data), (4, 2));
    assert_eq!(lab.stored(a).unwrap().len(), 2);
}

#[test]
fn links_are_never_better_than_their_settings() {
    needs_root!();
    let report = json(cairn(ROOT, &["lab", "calibrate", "--seconds", "0.1", "--json"]));
    let rows = |table: &str| report[table].as_array().unwrap().iter();
    assert!(
        rows("delay").all(|it| figure(it, "measured") >= 2.0 * figure(it, "setting")),
        "{report}"
    );
    // A stall can bunch a few arrivals up, but not those of every row.
    assert!(
        rows("bandwidth").filter(|it| figure(it, "error").abs() < 0.5).count() >= 4,
        "{report}"
    );
    let is_chance = |it: &Value| {
        (figure(it, "measured") - figure(it, "setting")).abs()
            < 6.0 * figure(it, "deviation") + 0.01
    };
    assert!(
        rows("loss").all(is_chance) && rows("loss").any(|it| figure(it, "measured") > 0.0),
        "{report}"
    );
}

#[test]
fn a_key_for_every_router_may_have_its_released_name() {
    needs_root!();
    let scenario = "topology = { generator = 'line', routers = 2, cache = 1 }
        content = { objects = 2, origins = 'r1' }
        demand = { warmup = 0, requests = 5 }";
    let folder = folder_with("s.toml", scenario);
    for key in ["max_pending", "max_pit_entries"] {
        std::fs::write(folder.path().join("k.toml"), format!("forwarding.{key} = 1000")).unwrap();
        let run =
            json(cairn(&folder, &["lab", "run", "s.toml", "--router-config", "k.toml", "--json"]));
        assert_eq!(run["failed"].as_f64(), Some(0.0), "{run}");
    }
}
