//! Scenarios with the tables that they name. A tag picks the file that its part is.

use cairn_model::Scenario;

use crate::support::{accepted, folder, join, leads_out, leaves, parts, read};

const FILES: [&str; 5] = ["s.toml", "links.csv", "catalogue.csv", "demand.csv", "coded.csv"];

/// A scenario may take seconds to build and still be within its limits.
fn is_large((key, value): &(String, toml::Value)) -> bool {
    let (most, limit) = match key.as_str() {
        "routers" => (60, 5_000),
        "levels" | "children" => (4, 5_000),
        "objects" => (2_000, 10_000_000),
        "chunks" | "min" | "max" => (2_000, 1_000_000_000),
        _ => return false,
    };
    let number = value.as_integer().or(value.as_float().map(|it| it as i64));
    number.is_some_and(|it| most < it && it <= limit)
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let folder = folder(parts(bytes).map(|(tag, it)| (FILES[usize::from(tag) % FILES.len()], it)));
    let path = folder.path().join(FILES[0]);
    let values = leaves(&accepted(cairn_input::read_text(&path))?);
    (!values.iter().any(|it| is_large(it) || leads_out(&it.1, folder.path()))).then_some(())?;
    let scenario =
        accepted(Scenario::read(&path)).or_else(|| accepted(Scenario::read_network(&path)))?;
    crate::map::check(scenario.topology());
    _ = cairn_config::caching_from_keys(scenario.store_keys());
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let popularity: f64 = catalogue.objects().map(|it| demand.popularity(it)).sum();
    assert!((popularity - 1.0).abs() < 1e-6, "the objects' shares add up to {popularity}");
    for mut request in scenario.workload(1).take(20) {
        assert!(demand.is_client(request.client));
        assert!(
            request.next_chunk(catalogue).is_some_and(|it| it < catalogue.chunks(request.object))
        );
    }
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let example = |folder: &str, files: &[(u8, &str)]| {
        join(files.iter().map(|(tag, file)| (*tag, read(&format!("examples/{folder}/{file}")))))
    };
    let generated = [
        "[topology]\ngenerator = 'tree'\nchildren = 2\nlevels = 3\ncache = 5\n\
         [content]\nobjects = 20\nweibull = { shape = 0.5, scale = 4 }\norigin_cost = 9\n\
         chunks = { min = 1, max = 9, pareto = 1.2 }\nwithin = { shape = 0.6 }\norigins = { random = 0.2 }\n\
         [demand]\nclients = 'leaves'\ndrift_half_life = 50\n[store]\nstrategy = 'nbsc'\nradius = 2\n\
         [[failure]]\nat_s = 1\nuntil_s = 2\nlink = ['r1', 'r2']\n[greedy]\ntrees = 2",
        "seed = 3\n[topology]\ngenerator = 'waxman'\nrouters = 9\ndegree = 3\nalpha = 0.4\ncost = 'delay'\n\
         [content]\nobjects = 9\nzipf = 0.8\nchunks = 3\nwithin = [1.0, 0.5, 0.2]\norigin_cost = 1\n\
         [demand]\nclients = { least_connected = 0.5 }\n[sim]\noverlap = true\nrate = 9\nloss = 0.1",
    ];
    let ring = [(0, "scenario.toml"), (1, "links.csv"), (2, "catalogue.csv"), (3, "demand.csv")];
    let mut all = vec![
        example("video-ring", &ring),
        example("papers/nccm-waxman", &ring),
        example("lab/ring", &[(0, "coded.toml"), (1, "links.csv"), (4, "coded.csv")]),
        example("lab", &[(0, "drift.toml"), (1, "links.csv")]),
        example("mobility", &[(0, "call.toml")]),
    ];
    let trace =
        "Timestamp,client,name,segment\n2024-01-31 23:59:59.5,v1,/a,1\n2024/02/01 0:00,v4,/b,0";
    let trace = trace.replace(" 0:00", " 00:00").into_bytes();
    all.push([all[2].clone(), b"\n~~\n\x04".into(), trace].concat());
    let traced =
        "topology = { generator = 'line', routers = 2 }\n[demand.trace]\nfile = 'coded.csv'\n";
    for (keys, trace) in [
        ("", &b"h - - [01/Jul/1995:00:00:01 -0400] \"GET /a HTTP/1.0\" 200 6245\n"[..]),
        ("", b"1286536309.586 921 10.0.0.1 TCP_MISS/200 507 GET http://h/a - DIRECT/h -\n"),
        ("", b"1 7 2000\n2 8 10\n"),
        ("columns = { time = 1, object = 2, op = 3 }\ntime_unit = 'ms'", b"1,\"a\",get\n2,b,set\n"),
        ("", &[&[1; 16][..], &[255; 8]].concat()),
    ] {
        all.push(join([(0, [traced, keys].concat().into_bytes()), (4, trace.into())]));
    }
    let gravity = "topology = { generator = 'line', routers = 2 }\n\
        content = { objects = 3, origin_cost = 1 }\ndemand.gravity = 'demand.csv'";
    all.push(join([(0, gravity), (3, "city,population\nr1,5\nr2,2.5")]));
    all.extend(generated.map(|text| join([(0, text)])));
    all
}
