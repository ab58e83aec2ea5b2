//! Traces through `cairn sim`, against libCacheSim, and the newer evictions on a live router.

use std::process::Command;

use serde_json::Value;

use crate::sockets::towards;
use crate::support::*;

#[test]
fn one_cache_hits_as_often_as_in_libcachesim() {
    let found = Command::new("python3").args(["-c", "import libcachesim"]).output();
    if !found.is_ok_and(|output| output.status.success()) {
        skip("libcachesim, which scripts/test installs");
    }
    let mut script = Command::new("python3");
    script.args(["-B", &format!("{ROOT}/bench/compare/against_libcachesim.py"), "--cairn", CAIRN]);
    script.args("--requests 100000 --objects 20000 --cache 100,3000 --pairs 1".split(' '));
    let rows = printed(script.output().unwrap());
    for row in rows.lines().map(|it| serde_json::from_str::<Value>(it).unwrap()) {
        let [ours, theirs] = ["hit_rate", "their_hit_rate"].map(|key| row[key].as_f64().unwrap());
        let margin = match row["eviction"].as_str().unwrap() {
            "s3fifo" | "arc" => 0.005,
            // Its sketch and its window differ in their details.
            "wtinylfu" => 0.03,
            _ => 1e-9,
        };
        assert!(theirs > 0.1 && (ours - theirs).abs() < margin, "{row}");
    }
    assert_eq!(rows.lines().count(), 14);
}

#[test]
fn a_live_router_keeps_what_is_popular_through_a_scan_unless_it_has_lru() {
    for (eviction, kept) in [("lru", 0), ("S3-FIFO", 10), ("arc", 10), ("w-tinylfu", 10)] {
        let (producer, upstream) = udp_host();
        let store = format!("store = {{ capacity = 100, eviction = '{eviction}' }}\n");
        let router =
            start(&(store + &Rig::workers(2) + &towards(format_args!("udp://{upstream}"))), None);
        let consumer = App::connect(&router);
        let hot = || (0..10).map(|at| format!("/hot/{at}"));
        hot().for_each(|it| consumer.fetch(&producer, &it));
        hot().cycle().take(40).for_each(|it| consumer.fetch_stored(&it));
        (0..400).for_each(|at| consumer.fetch(&producer, &format!("/scan/{at}")));
        let listed = json(command(&router, &["cache", "ls", "/hot", "--json"]));
        assert_eq!(listed["total"]["packets"], kept, "{eviction}");
    }
}

#[test]
fn only_the_simulator_runs_a_baseline() {
    let folder = folder_with(
        "s.toml",
        "topology = { generator = 'line', routers = 2, cache = 5 }\ncontent.objects = 9",
    );
    std::fs::write(folder.path().join("r.toml"), "store.eviction = 'belady'").unwrap();
    for args in [&["lab", "run", "s.toml", "-s", "flexseg"][..], &["check", "r.toml"]] {
        let output = cairn(&folder, args);
        assert!(
            output.status.code() == Some(2)
                && String::from_utf8_lossy(&output.stderr).contains("`cairn sim`"),
            "{output:?}"
        );
    }
    printed(cairn(
        &folder,
        &[
            "sim",
            "s.toml",
            "-s",
            "belady,flexseg,smartre,all",
            "--report",
            "r.html",
            "--csv",
            "r.csv",
        ],
    ));
}
