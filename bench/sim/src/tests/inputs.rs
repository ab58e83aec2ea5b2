//! What traces and maps say, as it shows in a run.

use super::*;

const LINE: &str = "content = { origins = ['r2'], origin_cost = 1 }
    demand = { clients = ['r1'], warmup = 0, trace = 't.csv' }
    topology = { generator = 'line', routers = 2, cache = 100 }\n";

#[test]
fn urls_are_objects_and_sizes_weigh() {
    let urls = "time,object\n1,http://one.example/i.css\n2,http://two.example/i.css\n\
                3,http://one.example/i.css\n4,http://one.example/i.css";
    assert_near(
        &run(&scenario_with(LINE, &[("t.csv", urls)]), "all"),
        Figure::ByteHitRate,
        0.5,
        0.0,
    );
    let sizes = "time,object,size\n1,/small,1024\n2,/small,1024\n3,/small,1024\n4,/large,1024000";
    for sim in ["", "sim.overlap = true"] {
        let point = run(&scenario_with(&format!("{LINE}{sim}"), &[("t.csv", sizes)]), "all");
        assert_near(&point, Figure::ByteHitRate, 2.0 / 1003.0, 1e-12);
        assert_near(&point, Figure::RequestHitRate, 0.5, 0.0);
    }
}

#[test]
fn the_shortcut_for_one_cache_gives_the_figures_of_the_whole_run() {
    use rand::{RngExt, SeedableRng};
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut row = |at| {
        format!(
            "{at} {} {}\n",
            (random.random::<f64>().powi(4) * 3000.0) as u32,
            random.random_range(1..3000)
        )
    };
    let trace = String::from_iter((0..6000).map(&mut row));
    let text = "topology = { generator = 'line', routers = 3, caches = { r2 = 300 } }
        content = { origins = ['r3'], origin_cost = 7 }
        demand = { clients = ['r1'], trace = 't' }
        sim.bandwidth_mbps = 8\n";
    // A failure rules the shortcut out, although it comes too late to matter.
    let [short, whole] = ["", "[[failure]]\nrouter = 'r1'\nat_s = 1e6"]
        .map(|it| scenario_with(&format!("{text}{it}"), &[("t", &trace)]));
    for eviction in ["lru", "fifo", "lfu", "random", "sieve", "s3fifo", "arc", "wtinylfu"] {
        let [short, whole] =
            [&short, &whole].map(|it| run(it, &format!("all:eviction={eviction}")));
        assert_eq!((short.mean, short.link_loads), (whole.mean, whole.link_loads), "{eviction}");
    }
}

/// A run that walked through the thirty years would not end.
#[test]
fn idle_time_takes_no_work_and_its_digests_are_counted() {
    let failure = "[[failure]]\nlink = ['r1', 'r2']\nat_s = 4e8\nuntil_s = 7e8";
    // Each router sends one page a second, while the link is up.
    for (more, pages) in [("", 1.8e9), ("sim.overlap = true", 1.8e9), (failure, 1.2e9)] {
        let trace = "time,object\n0,/a\n1,/b\n900000000,/a";
        let scenario = scenario_with(&format!("{LINE}{more}"), &[("t.csv", trace)]);
        assert_near(&run(&scenario, "all"), Figure::ByteHitRate, 1.0 / 3.0, 0.0);
        assert_near(&run(&scenario, "nbsa"), Figure::DigestPackets, pages, 6.0);
    }
    // Files change meanwhile.
    let changing = LINE.replace("origin_cost = 1", "origin_cost = 1, update_s = 1000");
    let scenario = scenario_with(&changing, &[("t.csv", "time,object\n0,/a\n5000,/a")]);
    assert_near(&run(&scenario, "nbsa"), Figure::ByteHitRate, 0.0, 0.0);
}

fn on_map(file: &str, map: &str, keys: [&str; 2]) -> Point {
    let text = format!(
        "topology = {{ file = '{file}', {} }}
        content = {{ objects = 100000, zipf = 0, origins = ['c'], origin_cost = 0 }}
        demand = {{ clients = ['A'], warmup = 0, requests = 2000 }}\n{}",
        keys[0], keys[1]
    );
    run(&scenario_with(&text, &[(file, map)]), "none")
}

#[test]
fn a_link_keeps_its_delay_whatever_it_costs() {
    let intra = "a b 12\nb a 12\nb c 8\nc b 8";
    for (file, map) in [
        ("latencies.intra", intra),
        ("1221.intra", intra),
        ("m.csv", "source,target,cost\na,b,12\nb,c,8"),
    ] {
        let point = on_map(file, map, ["cost = 'hops'", ""]);
        assert_near(&point, Figure::LatencyMean, 40.0, 1e-9);
        assert_near(&point, Figure::MeanCost, 2.0, 0.0);
    }
}

#[test]
fn jitter_and_the_length_of_a_queue_are_felt() {
    let map = |keys| format!("[nodes]\na:\nc:\n[links]\na:c delay=10ms {keys}");
    // The sum of two uniform draws exceeds its mean by 16 × (1 − √0.2) ms one time in ten.
    let jittery = on_map("m.conf", &map("jitter=8ms"), ["cache = 0", ""]);
    assert_near(&jittery, Figure::LatencyMean, 20.0, 0.5);
    assert_near(&jittery, Figure::Latency90, 28.84, 0.7);
    // A chunk takes 8.2 ms, and at most two wait before it.
    let full = on_map(
        "m.conf",
        &map("bw=1 max_queue_size=2"),
        ["cache = 0", "sim = { overlap = true, rate = 500, retries = 0 }"],
    );
    assert_near(&full, Figure::Latency99, 20.0 + 3.0 * 8.192, 0.7);
}
