//! Metrics, `cairn top` and the log.

use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;
use serde_json::Value;

use crate::install::write_plan;
use crate::sockets::{free_address, towards};
use crate::support::*;

/// Valid in a config, and harmful to whatever does not quote it.
const NAME: &str = "u\"p\\n} 1 # \u{202e}";

#[test]
fn a_real_prometheus_reads_what_happened_and_promtool_finds_no_fault() {
    needs_installed(&["promtool"]);
    needs_installed(&["prometheus"]);
    let ((producer, upstream), [metrics, server]) = (udp_host(), [(); 2].map(|()| free_address()));
    let up = format!(
        "[[face]]\nname = '{NAME}'\nuri = 'udp://{upstream}'\n[[route]]\nprefix = '/a'\nface = '{NAME}'"
    );
    let watch = format!("name = 'a'\nmetrics = {{ listen = '{metrics}', max_faces = 1 }}\n");
    let disk = "store = { disk_path = 'disk', disk_bytes = '4MiB' }\n";
    let router = start(&(watch + disk + &Rig::workers(2) + &up), None);
    printed(command(&router, &["install", &write_plan(&router.path(""), 6)]));
    let apps = [(); 3].map(|()| App::connect(&router));
    (0..7).for_each(|at| apps[0].fetch(&producer, &format!("/a/{at}")));
    (0..5).for_each(|at| apps[1].fetch_stored(&format!("/a/{at}")));
    for at in 0..3 {
        apps[2].put(&interest(&format!("/nowhere/{at}")));
        apps[2].next();
    }
    std::fs::write(router.path("page"), http_get(metrics, "/metrics").unwrap()).unwrap();
    let page = std::fs::File::open(router.path("page")).unwrap();
    printed(Command::new("promtool").args(["check", "metrics"]).stdin(page).output().unwrap());
    let rules = format!("{ROOT}/examples/alerts.yml");
    let config = serde_json::json!({
        "global": { "scrape_interval": "1s" },
        "rule_files": [rules],
        "scrape_configs": [{ "job_name": "cairn", "static_configs": [{ "targets": [metrics] }] }],
    });
    std::fs::write(router.path("prometheus.yml"), config.to_string()).unwrap();
    let mut prometheus = Command::new("prometheus");
    prometheus.current_dir(router.path("")).stderr(Stdio::null());
    prometheus.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    let _running =
        Background(prometheus.arg(format!("--web.listen-address={server}")).spawn().unwrap());
    let query = |text: &str| {
        let text = String::from_iter(text.bytes().map(|byte| format!("%{byte:02x}")));
        eventually("Prometheus has it", || {
            let answer = http_get(server, &format!("/api/v1/query?query={text}"))?;
            serde_json::from_str::<Value>(&answer).ok()?["data"]["result"].get(0).cloned()
        })
    };
    for (text, expected) in [
        ("sum(cairn_hits_total)", "5"),
        ("sum(cairn_stored)", "7"),
        ("sum(cairn_drops_total{reason='no_route'})", "3"),
        ("count(cairn_packets_total{worker!~'keeper|disk'})", "2"),
        ("cairn_face_packets_total{configured='true',direction='in',type='data'}", "7"),
        ("cairn_faces_unlisted", "2"),
        ("cairn_plan_age_seconds < bool cairn_uptime_seconds", "1"),
    ] {
        assert_eq!(query(text)["value"][1], expected, "{text}");
    }
    let face = query("cairn_face_up{configured='true'}");
    assert_eq!(face["metric"]["face"], NAME.replace('\u{202e}', "\\u202e"));
    let page = http_get(metrics, "/metrics").unwrap();
    let drops = router.client().status().unwrap().counters.into_keys();
    for reason in drops.filter_map(|it| it.strip_prefix("drop_").map(String::from)) {
        assert!(page.contains(&format!("reason=\"{reason}\"")), "{reason}");
    }
}

/// The metrics of a router and of its controller, with all the series that traffic, a plan and a
/// fault bring.
pub fn busy_pages() -> [String; 2] {
    let ([edge, origin], keys) = crate::page::network();
    let (_controller, address) = crate::page::controller(&edge, &keys, "0");
    let (consumer, producer) = (App::connect(&origin), App::connect(&origin));
    assert_eq!(producer.order("rib/register", "/a"), 200);
    for len in [1000, 8801] {
        consumer.put(&interest(&format!("/a/{len}")));
        producer.answer(&producer.next(), &data_of_len(&format!("/a/{len}"), len));
    }
    eventually("both have every series", || {
        let pages = [printed(command(&origin, &["metrics"])), http_get(address, "/metrics")?];
        let last = ["cairn_prefix_bytes_total{", "network_fault{", "network_link_bytes_total{"];
        last.iter().all(|it| pages.concat().contains(it)).then_some(pages)
    })
}

#[test]
fn every_panel_of_the_dashboard_finds_data_and_every_alert_has_its_series() {
    let read = |path| std::fs::read_to_string(format!("{ROOT}/{path}")).unwrap();
    let dashboard: Value = serde_json::from_str(&read("examples/grafana.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let queries =
        Vec::from_iter(panels.filter_map(|it| it["targets"].as_array()).flatten().map(|it| {
            it["expr"]
                .as_str()
                .unwrap()
                .replace("$instance", ".*")
                .replace("$__rate_interval", "5s")
        }));
    assert!(queries.len() > 20);
    assert_prometheus_finds(&(busy_pages().concat() + "up{job=\"cairn\"} 1"), &queries, 10);
    // An alert on a series that does not exist would never fire. Another test keeps this page true.
    let (rules, known) = (read("examples/alerts.yml"), read("docs/reference/metrics.md"));
    for word in rules.split(|it: char| !it.is_ascii_alphanumeric() && it != '_') {
        assert!(!word.starts_with("cairn_") || known.contains(&format!("| `{word}` |")), "{word}");
    }
}

#[test]
fn no_port_is_opened_unasked_and_the_metrics_default_to_loopback() {
    needs_root!();
    let namespace = Namespace::new().unwrap();
    ip(&namespace, "link set lo up");
    for (keys, expected) in [("", vec![]), ("[metrics]", vec!["0100007F:25A4"])] {
        let router = start(keys, Some(&namespace));
        let table = std::fs::read_to_string(format!("/proc/{}/net/tcp", router.pid())).unwrap();
        let open = table.lines().skip(1).filter_map(|line| line.split_whitespace().nth(1));
        assert_eq!(Vec::from_iter(open), expected);
        assert!(printed(command(&router, &["metrics"])).contains("cairn_config_ok 1"));
    }
}

/// Runs `watch` while /hot gets three Interests for each that another object gets. All are hits.
fn under_load<T: Send>(
    router: &RouterProcess,
    producer: &UdpHost,
    watch: impl FnOnce() -> T + Send,
) -> T {
    let names = ["/hot/v=1/seg=0", "/hot/v=1/seg=1", "/hot/v=1/seg=2", "/%1B%5B2J%0A/seg=0"];
    let (consumer, done) = (App::connect(router), AtomicBool::new(false));
    names.iter().for_each(|name| consumer.fetch(producer, name));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let names = names.iter().cycle().take(200_000);
            names
                .take_while(|_| !done.load(Ordering::Relaxed))
                .for_each(|it| consumer.fetch_stored(it));
        });
        let seen = scope.spawn(watch).join();
        done.store(true, Ordering::Relaxed);
        seen.unwrap()
    })
}

#[test]
fn top_finds_the_hottest_objects_and_the_hit_rate() {
    let (producer, upstream) = udp_host();
    let router = start(&towards(format_args!("udp://{upstream}")), None);
    let rates = under_load(&router, &producer, || {
        eventually("a sample", || {
            let rates = json(command(&router, &["top", "--json", "--interval", "0.3"]));
            (rates["sampled"].as_u64() > Some(200)).then_some(rates)
        })
    });
    let objects = rates["objects"].as_array().unwrap();
    assert_eq!(Vec::from_iter(objects.iter().map(|it| &it["object"])), ["/hot", "/%1B%5B2J%0A"]);
    assert!((objects[0]["share"].as_f64().unwrap() - 0.75).abs() < 0.02, "{rates}");
    assert_eq!(rates["hit_rate"], 1.0);
    let counted =
        rates["received"]["interests"].as_f64().unwrap() * rates["seconds"].as_f64().unwrap();
    assert!(counted > 0.0 && counted <= counter(&router, "hits") as f64, "{rates}");
}

#[test]
fn rates_include_applications_that_came_and_went_between_two_looks() {
    let (producer, upstream) = udp_host();
    let (router, mut left) = (start(&towards(format_args!("udp://{upstream}")), None), 0..5);
    let rates = router.client().rates(|| {
        left.by_ref().for_each(|at| App::connect(&router).fetch(&producer, &format!("/{at}")));
        eventually("they end", || {
            (router.client().status().unwrap().faces.len() == 1).then_some(())
        });
        false
    });
    let rates = rates.unwrap();
    let counts = [rates.received.interests, rates.sent.data].map(|it| (it * rates.seconds).round());
    assert_eq!(counts, [5.0, 5.0]);
}

#[test]
fn top_draws_on_a_terminal_and_gives_it_back() {
    needs_installed(&["script"]);
    let (producer, upstream) = udp_host();
    let up = towards(format_args!("udp://{upstream}")).replace("'up'", &format!("'{NAME}'"));
    let router = start(&up, None);
    let mut script = Command::new("script");
    let line = format!("stty -g; {CAIRN} top -i 0.1 --config router.toml && stty -g");
    script.args(["-qec", &line, "/dev/null"]).current_dir(router.path("")).env("TERM", "xterm");
    let shown = under_load(&router, &producer, || {
        let mut top =
            Background(script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let (mut out, mut shown) = (top.0.stdout.take().unwrap(), Vec::new());
        while !shown.ends_with(b"/%1B%5B2J%0A") {
            assert!(
                out.by_ref().take(1).read_to_end(&mut shown).unwrap() == 1 && shown.len() < 100_000
            );
        }
        top.0.stdin.as_ref().unwrap().write_all(b"q").unwrap();
        out.read_to_end(&mut shown).unwrap();
        String::from_utf8(shown).unwrap()
    });
    assert!(shown.contains("hit rate 100.0%") && shown.contains("\\u202e"), "{shown:?}");
    assert!(!shown.contains('\u{202e}') && !shown.contains("\x1b[2J"), "{shown:?}");
    let settings = shown.lines().next().unwrap();
    assert!(shown.ends_with(&format!("\x1b[?1049l{settings}\r\n")), "{shown:?}");
}

#[test]
fn the_log_is_structured_bounded_under_a_flood_and_follows_a_reload() {
    let router = start("log = { format = 'json', level = 'debug' }", None);
    (0..500).for_each(|_| drop(App::connect(&router)));
    let lines = || {
        Vec::from_iter(router.log().lines().map(|it| serde_json::from_str::<Value>(it).unwrap()))
    };
    let last = eventually("the flood is summed up", || {
        drop(App::connect(&router));
        lines().into_iter().find(|line| line["suppressed"].is_u64())
    });
    assert_eq!((&last["level"], &last["process"]), (&"debug".into(), &"control".into()));
    let status = router.client().status().unwrap();
    assert!((lines().len() as f64) < 35.0 + status.uptime_s);
    let config = std::fs::read_to_string(router.path("router.toml")).unwrap();
    std::fs::write(router.path("router.toml"), config.replace("json", "text")).unwrap();
    signal(status.supervisor.pid, Signal::HUP);
    let line = " level=info process=supervisor msg=\"the config is reloaded\"\n";
    eventually("the new format", || router.log().contains(line).then_some(()));
}
