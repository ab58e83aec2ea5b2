//! `cairn cache ls`, `cairn usage` and `cairn trace`.

use cairn_wire::DataBuilder;
use serde_json::{Value, json};

use crate::sockets::free_address;
use crate::support::*;

/// Has the router fetch a segment of 1,000 bytes, and returns the packet's length.
fn fetch(consumer: &App, producer: &App, stem: &str, segment: u64, last: u64) -> u64 {
    let name = name(stem).with_segment(segment);
    consumer.put(&interest(&name.to_string()));
    let data = DataBuilder::new(name.as_name(), &[7; 1000]).final_segment(last).build();
    producer.answer(&producer.next(), &data);
    consumer.next().packet.len() as u64
}

fn with_apps(config: &str) -> (RouterProcess, App, App) {
    let router = start(config, None);
    let (consumer, producer) = (App::connect(&router), App::connect(&router));
    assert_eq!(producer.order("rib/register", "/"), 200);
    (router, consumer, producer)
}

fn column(rows: &Value, key: &str) -> Value {
    rows.as_array().unwrap().iter().map(|it| it[key].clone()).collect()
}

#[test]
fn the_store_is_listed_by_prefix_with_how_much_of_each_file_it_has() {
    let disk = "store = { capacity = 64, disk_path = 'disk', disk_bytes = '64MiB' }";
    for store in ["", disk] {
        let (router, consumer, producer) = with_apps(&(Rig::workers(2) + store));
        // More than a worker copies out at once.
        let files = [("/a/x/v=1", 30, 40), ("/a/y/v=2", 5, 5), ("/ab/v=1", 20_000, 20_000)];
        let bytes = files.map(|(stem, some, all)| {
            (0..some).map(|at| fetch(&consumer, &producer, stem, at, all - 1)).sum::<u64>()
        });
        // It is then in memory again, and on the disk too.
        consumer.put(&interest("/a/x/v=1/seg=3"));
        consumer.next();
        let ls =
            |args: &[&str]| json(command(&router, &[&["cache", "ls", "--json"], args].concat()));
        let under_a = ls(&["/a"]);
        let rows = &under_a["objects"];
        assert_eq!(column(rows, "name"), json!(["/a/x/v=1", "/a/y/v=2"]));
        assert_eq!(
            ["segments", "total_segments"].map(|it| column(rows, it)),
            [json!([30, 5]), json!([40, 5])]
        );
        assert_eq!(column(rows, "bytes"), json!(bytes[..2]));
        assert_eq!(
            column(rows, "on_disk"),
            if store.is_empty() { json!([0, 0]) } else { json!([29, 5]) }
        );
        assert!(printed(command(&router, &["cache", "ls", "/a/x"])).contains("30 of 40 (75%)"));
        assert_eq!(column(&ls(&["--depth", "1"])["objects"], "packets"), json!([35, 20_000]));
        let cut = ls(&["--limit", "1"]);
        assert_eq!((&cut["objects"], &cut["truncated"]), (&json!([rows[0]]), &json!(true)));
        assert_eq!(cut["total"]["bytes"], bytes.iter().sum::<u64>());
        assert_eq!(ls(&["/c"])["total"]["packets"], 0);
    }
}

#[test]
fn usage_has_the_bytes_of_each_prefix_and_the_program_behind_each_face() {
    let (router, consumer, producer) = with_apps("");
    let slow: u64 = (0..20).map(|at| fetch(&consumer, &producer, "/a/x/1/v=1", at, 19)).sum();
    let usage = |args: &[&str]| json(command(&router, &[&["usage", "--json"], args].concat()));
    assert_eq!(command(&router, &["get", "/a/x/1/v=1"]).stdout.len(), 20_000);
    let expected = json!([{ "prefix": "/a/x", "packets": 40, "bytes": 2 * slow, "hit_bytes": slow, "estimated": false }]);
    assert_eq!(usage(&[])["prefixes"], expected);
    assert_eq!(column(&usage(&["/a/x", "--depth", "1"])["prefixes"], "prefix"), json!(["/a/x/1"]));
    let faces = eventually("its face ends", || {
        Some(usage(&[])["faces"].take())
            .filter(|it| column(it, "id").as_array().unwrap().contains(&Value::Null))
    });
    let of =
        |key, value: Value| faces.as_array().unwrap().iter().find(|it| it[key] == value).unwrap();
    let (get, own) = (of("program", "cairn".into()), of("pid", std::process::id().into()));
    assert_eq!(
        (&get["sent"]["bytes"], &get["user"]),
        (&slow.into(), &rustix::process::geteuid().as_raw().into())
    );
    assert_eq!(own["program"], std::fs::read_to_string("/proc/self/comm").unwrap().trim());

    // Two prefixes take turns three to one, faster than every packet is looked at.
    let size = fetch(&consumer, &producer, "/b/x/1/v=1", 0, 0);
    let round = ["/a/x/1/v=1/seg=0", "/a/x/1/v=1/seg=1", "/a/x/1/v=1/seg=2", "/b/x/1/v=1/seg=0"];
    for _ in 0..200 {
        consumer.put(&round.map(interest).concat().repeat(50));
        (0..200).for_each(|_| drop(consumer.next()));
    }
    let rows = eventually("all are counted", || {
        Some(usage(&[])["prefixes"].take()).filter(|it| {
            it[0]["packets"].as_u64().unwrap() + it[1]["packets"].as_u64().unwrap() == 40_041
        })
    });
    let bytes = rows[1]["bytes"].as_f64().unwrap() / size as f64;
    assert!((7000.0..13_000.0).contains(&bytes) && rows[1]["estimated"] == true, "{rows}");
    assert!(
        printed(command(&router, &["metrics"]))
            .contains("cairn_prefix_bytes_total{prefix=\"/b/x\",source=\"store\"}")
    );
}

/// Each router with its steps, and then how it ended.
fn traced(router: &RouterProcess, args: &[&str]) -> String {
    let output = command(router, &[&["trace", "--json"], args].concat());
    let trace: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(output.status.success(), trace["outcome"] == "data");
    let hops = trace["path"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| format!("{}{} ", it["router"], column(&it["steps"], "event")));
    format!("{}{} {}", String::from_iter(hops), trace["outcome"], trace["answered_by"]["router"])
        .replace('"', "")
}

#[test]
fn a_trace_follows_static_routes_to_a_producer_a_store_or_a_dead_end() {
    let addresses = [(); 2].map(|()| free_address());
    let [near, mut far] = [("near", 0), ("far", 1)].map(|(name, at)| {
        let (own, other) = (addresses[at], addresses[1 - at]);
        let route = ["[[route]]\nprefix = '/'\nface = 'other'", ""][at];
        let face = format!("[[face]]\nname = 'other'\nuri = 'udp://{other}'\npeer = true");
        start(&format!("name = '{name}'\nlisten.udp = ['{own}']\n{face}\n{route}"), None)
    });
    std::fs::write(far.path("film"), vec![7; 100_000]).unwrap();
    let _producer = Background::cairn(&far, &["put", "/film", far.path("film").to_str().unwrap()]);
    await_route(&far, "/film");
    assert_eq!(traced(&near, &["/film"]), "near[forwarded,data] far[forwarded,data] data far");
    assert_eq!(traced(&near, &["/film"]), "near[hit] data near");
    assert!(
        printed(command(&far, &["trace", "/film", "--segment", "3"]))
            .contains("answered by cairn (process")
    );
    assert_eq!(
        traced(&near, &["/film", "--segment", "3"]),
        "near[forwarded,data] far[hit] data far"
    );
    assert_eq!(traced(&near, &["/none"]), "near[forwarded,nack] far[no_route] nack null");
    let _server =
        Background::cairn(&far, &["serve", "/files", far.path("state").to_str().unwrap()]);
    await_route(&far, "/files");
    assert!(traced(&near, &["/files/none"]).ends_with("refused null"));
    assert_eq!(command(&near, &["trace", "/"]).status.code(), Some(2));
    printed(command(&near, &["ping", "--router", "far", "-c", "1"]));
    far.ask_to_stop();
    far.child().wait().unwrap();
    assert_eq!(
        traced(&near, &["/none/seg=0", "--timeout", "0.5"]),
        "near[forwarded] null[] timeout null"
    );
}

#[test]
fn a_trace_shows_the_detour_of_a_plan() {
    let text = "topology = { file = 'links.csv', cache = 0, caches = { side = 1 } }
        content = { objects = 2, origins = ['root'], origin_cost = 50 }
        demand.clients = ['edge']";
    let mut lab = controlled_lab("edge,root\nedge,side", text);
    let edge = lab.scenario().topology().find("edge").unwrap();
    lab.consumers().fetch((0..5).map(|_| (edge, name("/obj/1/seg=0"))), Some(100.0)).unwrap();
    lab.run_controller(&[""; 0], Some(PATIENCE)).unwrap();
    assert_eq!(
        traced(lab.router(edge), &["/obj/1/seg=0"]),
        "edge[detour,data] side[hit] data side"
    );
}
