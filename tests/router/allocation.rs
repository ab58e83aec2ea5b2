//! Forwarding allocates nothing. A data plane runs in this process, under a counting allocator.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use cairn_config::Config;
use cairn_embed::{Embedding, Survey};
use cairn_model::{EmbeddingConfig, TopologyBuilder};
use cairn_runtime::{Dataplane, Listeners, Port};
use cairn_tables::FaceId;
use cairn_tables::link::{self, Request};
use cairn_tables::{Counter, FibWriter, SharedCounters};
use cairn_wire::{DataBuilder, LpFields, NackReason};

use crate::support::*;

static BY_WORKERS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        // SAFETY: the caller's promises hold for the same call to `System`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn count() {
    let mut thread = [0_u8; 16];
    // SAFETY: a thread's name fits 16 bytes.
    unsafe { libc::prctl(libc::PR_GET_NAME, thread.as_mut_ptr()) };
    BY_WORKERS.fetch_add(thread.starts_with(b"worker-").into(), Ordering::Relaxed);
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn traffic(rig: &Rig, app: &App, neighbour: &Endpoint, flat: &str, round: usize) {
    let Rig { consumer, producer, .. } = rig;
    let uri = |kind: &str| format!("/{kind}/{round}");
    consumer.fetch(producer, &uri("miss"));
    app.fetch_stored(&uri("miss"));
    app.put(&interest_with(&uri("prefix"), |interest| interest.can_be_prefix(true).hop_limit(9)));
    producer.next();
    producer.put(&data(&(uri("prefix") + "/longer")));
    app.next();
    consumer.put(&interest(&uri("large")));
    producer.answer(&producer.next(), &data_of_len(&uri("large"), 1400));
    let pieces: Vec<_> = (0..2).map(|_| consumer.take(PATIENCE).unwrap()).collect();
    pieces.iter().for_each(|piece| consumer.put(piece));
    consumer.put(&interest(&uri("refused")));
    let mut refusal = LpFields::default();
    refusal.nack = Some(NackReason::NoRoute);
    producer.put(&refusal.wrap(&producer.next().packet));
    consumer.next();
    consumer.put(&interest_with(&uri("expired"), |interest| interest.lifetime_ms(1)));
    producer.next();
    consumer.put(&[5, 200]);
    // It is given an address, and goes to the neighbour.
    consumer.put(&interest_with(&format!("{flat}/{round}"), |interest| interest.lifetime_ms(1)));
    // The digest of router 7 has one block, and shows nothing.
    let page = [&7_u64.to_le_bytes()[..], &1_u64.to_le_bytes(), &[0; 32]].concat();
    let page_name = name("/localhop/cairn/digest");
    neighbour.put(&DataBuilder::new(page_name.as_name(), &page).freshness_ms(1000).build());
}

#[test]
fn workers_allocate_nothing_while_they_forward() {
    needs_root!();
    let (rig, folder) = (Rig::new(Links::default()), tempfile::tempdir().unwrap());
    let side = veth([&rig.inside, &rig.outside], 1, 1500).unwrap();
    let neighbour = Endpoint::ethernet(&rig.outside, &side[1], None).unwrap();
    let text = rig
        .config(&(Rig::workers(2) + "store = { capacity = 50, strategy = 'nbsa:eviction=lfu' }"))
        .replace("'down'", "'down'\nmtu = 1000")
        + &format!("[[face]]\npeer = true\n{}", side[0].face_keys());
    let config = Config::from_text("test".as_ref(), &text).unwrap();
    let (engine, (control, link), control_face) =
        (config.engine(1), link::pair().unwrap(), link::socket_pair().unwrap());
    let open = |[end, _]: &[cairn_lab::lab::VethEnd; 2]| {
        Port::new(&end.interface, engine.steering, config.xdp).unwrap()
    };
    let mut ports = rig.inside.enter(|| [&rig.links[0], &rig.links[1], &side].map(open)).unwrap();
    let counters = Arc::new(SharedCounters::new(2, config.limits.slots(2)).unwrap());
    let (hasher, mut routes) = (engine.hasher, FibWriter::new(engine.hasher));
    let dataplane = Dataplane {
        ports: rig
            .inside
            .enter(|| ports.iter_mut().map(|port| port.connect().unwrap()).collect())
            .unwrap(),
        listeners: Listeners {
            unix: UnixListener::bind(folder.path().join("s")).unwrap(),
            dump: UnixListener::bind(folder.path().join("d")).unwrap(),
            ethernet: vec![],
            tcp: vec![],
            udp: vec![],
        },
        faces: config.faces.iter().map(|face| face.spec.clone()).collect(),
        absent: vec![],
        cpus: config.cpus.value,
        limits: config.limits,
        control_face: control_face.0,
        counters: counters.clone(),
        engine,
        link,
    };
    rig.inside.enter(|| std::thread::spawn(|| dataplane.run())).unwrap();
    config.routes.iter().for_each(|route| routes.add(&route.prefix, route.hop).unwrap());
    let (mut map, recipe) = (TopologyBuilder::default(), EmbeddingConfig::default());
    map.link("here", "there", 1.0).unwrap();
    let (map, mut images) = (map.largest_component().unwrap(), routes.snapshots().unwrap());
    let (embedding, here) = (Embedding::new(&map, &recipe, 0), map.find("here").unwrap());
    images.push(embedding.hosts(hasher).unwrap());
    images.push(embedding.coordinates(hasher, here, |_| Some(FaceId::configured(2))).unwrap());
    let (mut survey, mut names) =
        (Survey::new(&map, &recipe).unwrap(), (0..).map(|it| format!("/greedy/{it}")));
    let flat = names.find(|it| survey.route(here, &name(it)).unwrap().len() == 2).unwrap();
    let files: Vec<_> = images.iter().map(|image| image.seal().unwrap()).collect();
    control
        .send(&Request::Publish { pid: std::process::id(), serial: 0, images: files.len() }, &files)
        .unwrap();
    let app = App(UnixStream::connect(folder.path().join("s")).unwrap());
    // A worker allocates as it starts, and once for each new connection.
    (0..20).for_each(|round| traffic(&rig, &app, &neighbour, &flat, round));
    let at_start = BY_WORKERS.load(Ordering::Relaxed);
    (20..320).for_each(|round| traffic(&rig, &app, &neighbour, &flat, round));
    std::thread::sleep(Duration::from_millis(20));
    assert!(at_start > 0, "the allocator does not see the workers");
    assert_eq!(BY_WORKERS.load(Ordering::Relaxed), at_start);
    for seen in [
        Counter::Hits,
        Counter::Evicted,
        Counter::HandedOff,
        Counter::Expired,
        Counter::Malformed,
        Counter::DigestsSent,
        Counter::DigestsReceived,
    ] {
        assert!(counters.total(seen) > 200, "{seen:?}");
    }
    assert!(counters.traffic(FaceId::configured(2))[1].interests > 200);
    // The data plane's threads run until the process ends, and would spin on a closed socket.
    std::mem::forget((control, control_face.1));
}
