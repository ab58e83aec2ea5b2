//! The parts of the packet path, each alone, on names of 3 to 12 components.

use std::hint::black_box;

use cairn_coding::probes;
use cairn_embed::Embedding;
use cairn_engine::Engine;
use cairn_memory::{Names, Setup, Workload};
use cairn_model::{EmbeddingConfig, Scheme, TopologyBuilder};
use cairn_steer::Steering;
use cairn_tables::greedy::{Key, Shortcuts, mix};
use cairn_tables::{
    FaceId, FibWriter, Holder, NameHasher, NextHop, PlanWriter, Prefixes, Sketch, Tables,
};
use cairn_wire::{
    Data, DataBuilder, Interest, InterestBuilder, LpFields, LpPacket, NameBuf, Nonce, PitToken,
};
use criterion::Criterion;

const SAMPLES: u32 = 4096;

/// Times one call for each of the inputs in turn.
fn each<T, R>(criterion: &mut Criterion, name: &str, inputs: &[T], mut work: impl FnMut(&T) -> R) {
    let mut inputs = inputs.iter().cycle();
    criterion.bench_function(name, |bench| bench.iter(|| black_box(inputs.next()).map(&mut work)));
}

fn chunks(names: Names) -> Vec<NameBuf> {
    (0..SAMPLES)
        .map(|it| names.chunk(mix(it.into()) as u32 % (names.sites * Names::CHUNKS)))
        .collect()
}

fn data_of(name: &NameBuf) -> Vec<u8> {
    DataBuilder::new(name.as_name(), &[7; 1024]).build()
}

fn wire(criterion: &mut Criterion) {
    let (names, mut fields) = (chunks(Names { sites: 1000 }), LpFields::default());
    fields.pit_token = PitToken::new(&[1, 2]);
    let interests = Vec::from_iter(
        names.iter().map(|it| InterestBuilder::new(it.as_name()).nonce(Nonce(1)).build()),
    );
    let data = Vec::from_iter(names[..64].iter().map(data_of));
    let frames = Vec::from_iter(interests.iter().map(|it| fields.wrap(it)));
    each(criterion, "parse/interest", &interests, |it| black_box(&Interest::parse(it)).is_ok());
    each(criterion, "parse/data", &data, |it| black_box(&Data::parse(it)).is_ok());
    each(criterion, "parse/link header", &frames, |it| black_box(&LpPacket::parse(it)).is_ok());
    each(criterion, "write/link header", &interests, |it| black_box(&fields).header(it.len()));
    let (mut prefixes, steering) =
        (Prefixes::new(NameHasher::new(1)), Steering { key: 1, workers: 4 });
    each(criterion, "hash/all prefixes", &names, |it| prefixes.fill(it.as_name()));
    each(criterion, "hash/owner", &names, |it| steering.owner(it.as_name().as_bytes()));
}

/// Each lookup includes the hashing of its name.
fn tables(criterion: &mut Criterion) {
    let hasher = NameHasher::new(1);
    for size in [1000, 1_000_000] {
        let (names, mut prefixes) = (Names { sites: size }, Prefixes::new(hasher));
        let (mut routes, mut plan) = (FibWriter::new(hasher), PlanWriter::new(hasher));
        for number in 0..size {
            routes.add(&Names::site(number), NextHop { face: FaceId(1), cost: 0 }).unwrap();
            plan.object(names.object(number).as_name(), &[(0..Names::CHUNKS, Holder::Here)])
                .unwrap();
        }
        let snapshots = routes.snapshots().unwrap().into_iter().chain(plan.finish());
        let (tables, chunks) = (Tables::empty(hasher).with(snapshots).unwrap(), chunks(names));
        each(criterion, &format!("routes/{size}"), &chunks, |it| {
            prefixes.fill(it.as_name());
            tables.fib_entry(it.as_name(), &prefixes).unwrap().depth()
        });
        each(criterion, &format!("plan/{size}"), &chunks, |it| {
            prefixes.fill(it.as_name());
            tables.holder(it.as_name(), &prefixes).unwrap()
        });
    }
    let (sketch, names) = (Sketch::new(1, 1 << 14).unwrap(), Names { sites: 1000 });
    let objects = Vec::from_iter((0..SAMPLES).map(|it| names.object(it)));
    each(criterion, "sketch", &objects, |it| {
        sketch.count(0, it.as_name().as_bytes(), hasher.hash(it.as_name()), 1)
    });
}

/// At a router with 40 neighbours, among 600.
fn greedy(criterion: &mut Criterion) {
    let (mut map, hasher) = (TopologyBuilder::default(), NameHasher::new(1));
    for router in 1..600_u64 {
        let earlier = [0, 1, 2].map(|link| 1 + mix(3 * router + link) % router);
        for other in earlier.into_iter().chain((router % 15 == 1).then_some(0)) {
            map.link(&router.to_string(), &other.to_string(), 1.0).unwrap();
        }
    }
    let (map, mut embedding_config) =
        (map.largest_component().unwrap(), EmbeddingConfig::default());
    let keys = Vec::from_iter((0..SAMPLES).map(|it| Key::of(Names::site(it).as_name())));
    for scheme in [Scheme::PrefixS, Scheme::Hyperbolic] {
        embedding_config.scheme = scheme;
        let (embedding, mut shortcuts) =
            (Embedding::new(&map, &embedding_config, 0), Shortcuts::new(1024));
        let own = embedding
            .coordinates(hasher, map.find("0").unwrap(), |it| Some(FaceId(it.index() as u32)));
        let tables =
            Tables::empty(hasher).with([embedding.hosts(hasher).unwrap(), own.unwrap()]).unwrap();
        let here = tables.neighbour_table().unwrap();
        let hosts = Vec::from_iter(keys.iter().map(|&key| (tables.host_of(key).unwrap().1, key)));
        each(criterion, &format!("greedy/{scheme}/host"), &keys, |&key| {
            tables.host_of(key).unwrap().0
        });
        each(criterion, &format!("greedy/{scheme}/next hop"), &hosts, |it| {
            here.next_hop(it.0, it.1, |_| true)
        });
        each(criterion, &format!("greedy/{scheme}/cached next hop"), &hosts, |it| {
            shortcuts.next_hop((&here, 1), it.0, it.1, |_| true)
        });
    }
}

/// Of an engine with a full store, and four neighbours' digests.
fn engine_tables(criterion: &mut Criterion) {
    let (mut setup, names) = (Setup::new(Workload::Miss), Names { sites: 1000 });
    setup.features = true;
    let mut rig = setup.start().unwrap().swap_remove(0);
    let engine = rig.engine();
    let held = engine.stored().step_by(16).map(|it| Data::parse(it).unwrap().name().to_buf());
    let held = Vec::from_iter(held);
    let absent = Vec::from_iter((0..2 * setup.stored).map(|it| names.chunk((1 << 30) + it)));
    let objects =
        Vec::from_iter(held.iter().map(|it| it.as_name().split_last().unwrap().0.to_buf()));
    type Probe = fn(&mut Engine, &Interest<'_>) -> bool;
    let cases: [(_, _, Probe); 4] = [
        ("store/hit", &held, Engine::probe_store),
        ("store/by prefix", &objects, Engine::probe_store),
        ("store/miss", &absent, |engine, interest| !engine.probe_store(interest)),
        ("pending/add, find and remove", &absent, Engine::probe_pending),
    ];
    for (title, names, probe) in cases {
        let is_prefix = std::ptr::eq(names, &objects);
        let ask =
            |it: &NameBuf| InterestBuilder::new(it.as_name()).can_be_prefix(is_prefix).build();
        let packets = Vec::from_iter(names.iter().take(SAMPLES as usize).map(ask));
        let interests = Vec::from_iter(packets.iter().flat_map(|it| Interest::parse(it)));
        each(criterion, title, &interests, |it| assert!(probe(engine, it)));
    }
    let samples = &absent[..SAMPLES as usize];
    each(criterion, "digests/search four", samples, |it| engine.probe_digests(it.as_name()));
    each(criterion, "digests/make one", &[()], |()| assert!(engine.probe_digesting() > 0));
    let packets = Vec::from_iter(absent.iter().map(data_of));
    let data = Vec::from_iter(packets.iter().flat_map(|it| Data::parse(it)));
    each(criterion, "store/replace", &data, |it| assert!(engine.probe_storing(it)));
}

/// Of a generation of 32 packets.
fn coding(criterion: &mut Criterion) {
    let packets = Vec::from_iter(chunks(Names { sites: 1000 })[..32].iter().map(data_of));
    let rows = probes::rows(&Vec::from_iter(packets.iter().flat_map(|it| Data::parse(it))));
    let factors = |row: u64| Vec::from_iter((0..32).map(|at| mix(32 * row + at) as u8));
    let factors = Vec::from_iter((1..=32).map(factors));
    each(criterion, "coding/combine", &factors, |it| probes::combine(&rows, it));
    let mixed = Vec::from_iter(factors.iter().map(|it| probes::combine(&rows, it)));
    each(criterion, "coding/decode", &[mixed], |it| assert_eq!(probes::decode(it, 32), 32));
}

fn engine(criterion: &mut Criterion) {
    let [miss, hit, zipf] = [Workload::Miss, Workload::Hit, Workload::Zipf].map(Setup::new);
    let [mut uncached, mut large, mut features] = [miss, zipf, zipf];
    (uncached.stored, large.stored, large.routes, features.features) =
        (0, 1_000_000, 1_000_000, true);
    let all = [
        ("no store", uncached),
        ("miss", miss),
        ("hit", hit),
        ("zipf", zipf),
        ("large", large),
        ("features", features),
    ];
    for (name, setup) in all {
        let mut rig = None;
        criterion.bench_function(&format!("engine/{name}"), |bench| {
            let rig = rig.get_or_insert_with(|| setup.start().unwrap().swap_remove(0));
            bench.iter_custom(|exchanges| {
                let tally = rig.run(exchanges);
                tally.time.mul_f64(exchanges as f64 / tally.answered as f64)
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for group in [wire, tables, engine_tables, greedy, coding, engine] {
        group(&mut criterion);
    }
    criterion.final_summary();
}
