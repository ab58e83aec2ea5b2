//! The tier on real files, driven as an engine would, and held against a plain map.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, mpsc};
use std::time::Instant;

use cairn_engine::{Continuation, Disk, DiskCopy, DiskFind, StoredPacket};
use cairn_tables::{Counter, FaceId, Fill, Holder, PlanWriter};
use cairn_wire::{Data, DataBuilder, LpFields, NameBuf, RouterId};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::format::{Kind, Record, SegmentName, room_for};
use crate::index::{IndexWriter, Pin};

const PATIENCE: Duration = Duration::from_secs(20);
const MIB: u64 = 1 << 20;

enum Event {
    Answer(Vec<u8>, DiskFind),
    InMemory(u64, Erasure),
    Erased(io::Result<u64>),
}

struct TestHost(mpsc::Sender<Event>, Arc<Mutex<(Counters, Tables)>>);

impl Host for TestHost {
    fn answer(&mut self, _: usize, message: Message<'_>) {
        _ = self.0.send(Event::Answer(message.found.into(), message.errand.disk_find().unwrap()));
    }

    fn flush(&mut self, counters: &Counters) {
        self.1.lock().unwrap().0 = counters.clone();
    }

    fn tables(&mut self) -> Tables {
        self.1.lock().unwrap().1.clone()
    }

    fn erase_in_memory(&mut self, serial: u64, erasure: Erasure) {
        _ = self.0.send(Event::InMemory(serial, erasure));
    }

    fn on_erased(&mut self, _: u64, erased: io::Result<u64>) {
        _ = self.0.send(Event::Erased(erased));
    }
}

struct Rig {
    tier: DiskTier,
    handle: Handle,
    waker: Waker,
    events: mpsc::Receiver<Event>,
    shown: Arc<Mutex<(Counters, Tables)>>,
}

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn data(uri: &str, content: &[u8]) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name(), content).freshness_ms(60_000).build()
}

fn stored(packet: &[u8]) -> StoredPacket<'_> {
    StoredPacket { packet, fresh_until: Time(0), distance: 3, pinned: false }
}

fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_so() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let mut files = Vec::from_iter(all.filter(|it| it.to_string_lossy().ends_with(extension)));
    files.sort();
    files
}

fn bytes_in(folder: &Path) -> u64 {
    files(folder, "").iter().flat_map(|it| it.metadata()).map(|it| it.len()).sum()
}

impl Rig {
    fn with(folder: &Path, edit: impl FnOnce(&mut Settings)) -> Self {
        let (path, bytes) = (folder.into(), 64 * MIB);
        let mut settings = Settings {
            path,
            folder: None,
            bytes,
            bytes_per_day: None,
            max_files: 256,
            io_uring: true,
        };
        edit(&mut settings);
        // Each start has another key, as a router's has.
        let engine = EngineConfig::new(RouterId(1), now().0);
        let shown = Arc::new(Mutex::new((Counters::default(), Tables::empty(engine.hasher))));
        let (sender, events) = mpsc::channel();
        let host = TestHost(sender, shown.clone());
        let (tier, mut handles) = DiskTier::start(settings, &engine, host).unwrap();
        until("the index is rebuilt", || !tier.is_loading());
        let (handle, waker) = handles.remove(0);
        Self { tier, handle, waker, events, shown }
    }

    fn new(folder: &Path) -> Self {
        Self::with(folder, |_| {})
    }

    fn count(&self, counter: Counter) -> u64 {
        self.shown.lock().unwrap().0[counter]
    }

    fn flush(&self) {
        assert!(self.tier.flush(PATIENCE));
    }

    fn write(&mut self, packet: StoredPacket<'_>) {
        until("it catches up", || !self.tier.is_behind());
        self.handle.write(packet, 1);
    }

    fn find(&mut self, uri: &str, can_be_prefix: bool) -> Option<(Vec<u8>, DiskFind)> {
        let name = name(uri);
        self.handle.may_answer(name.as_name(), can_be_prefix).then_some(())?;
        let (fields, errand) = (LpFields::default(), Continuation::default());
        let message = Message { face: FaceId(1), fields, errand, packet: b"?", found: &[] };
        assert!(self.handle.look_up(message, name.as_name(), can_be_prefix));
        self.waker.after_burst(now());
        let Ok(Event::Answer(found, find)) = self.events.recv_timeout(PATIENCE) else { panic!() };
        (!found.is_empty()).then_some((found, find))
    }

    fn get(&mut self, uri: &str) -> Option<Vec<u8>> {
        self.find(uri, false).map(|found| found.0)
    }

    /// `meanwhile` is what the workers do while it is with them.
    fn erase_with(
        &mut self,
        erasure: Erasure,
        meanwhile: impl FnOnce(&mut Self),
    ) -> io::Result<u64> {
        self.tier.begin_erasure(1, erasure);
        let Ok(Event::InMemory(1, erasure)) = self.events.recv_timeout(PATIENCE) else { panic!() };
        meanwhile(self);
        self.tier.finish_erasure(1, erasure);
        let Ok(Event::Erased(erased)) = self.events.recv_timeout(PATIENCE) else { panic!() };
        erased
    }

    fn erase(&mut self, prefix: &str, most: u64) -> u64 {
        self.erase_with(Erasure::new(name(prefix), most), |_| {}).unwrap()
    }

    fn fill(&mut self, prefix: &str, count: usize, len: usize) -> BTreeMap<String, Vec<u8>> {
        let uris = (0..count).map(|at| format!("{prefix}/{at}"));
        let all =
            uris.zip(0..).map(|(uri, at)| (uri.clone(), data(&uri, &vec![at as u8 | 1; len])));
        all.inspect(|(_, packet)| self.write(stored(packet))).collect()
    }
}

#[test]
fn the_index_is_a_map_of_22_bytes_an_entry_at_every_size() {
    let folder = tempfile::tempdir().unwrap();
    let shared = Rig::new(folder.path()).tier.shared.clone();
    let (mut index, mut model) = (IndexWriter::new(shared.clone()), HashMap::new());
    let (mut random, mut most) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    let key = |number: u64| xxhash_rust::xxh3::xxh3_64(&number.to_le_bytes());
    for step in 1..200_000 {
        let key = key(random.random_range(0..step));
        let place = Place::new(step << 20, random.random_range(1..=8800), Pin::of(step as u32));
        match random.random_range(0..4) {
            0 => assert_eq!(index.remove(key), model.remove(&key)),
            _ => assert_eq!(index.set(key, place), Ok(model.insert(key, place))),
        }
        most = model.len().max(most);
        assert!(shared.index.bytes() <= 22 * most + 32);
    }
    assert_eq!(index.sweep(100_000 << 20, 1, usize::MAX / 2), None);
    model.retain(|_, place| place.position >= 100_000 << 20);
    assert!((0..200_000).map(key).all(|key| shared.index.get(key) == model.get(&key).copied()));
}

#[test]
fn writes_erasures_and_restarts_leave_what_a_map_would_have() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Xoshiro256PlusPlus::seed_from_u64(2));
    let mut model = BTreeMap::new();
    for life in 0..6 {
        let mut rig = Rig::with(folder.path(), |it| it.io_uring = life % 2 == 0);
        assert_eq!(rig.count(Counter::DiskStored), model.len() as u64);
        for step in 0..3000_u32 {
            let group = format!("/{}", random.random_range(0..12));
            let uri = format!("{group}/{}", random.random_range(0..100));
            match random.random_range(0..400) {
                0 => {
                    let under = model
                        .extract_if(.., |it: &String, _| it.starts_with(&(group.clone() + "/")));
                    assert_eq!(rig.erase(&group, u64::MAX), under.count() as u64);
                }
                1..20 => {
                    rig.handle.forget(name(&uri).as_name());
                    model.remove(&uri);
                }
                20..150 => {
                    let packet =
                        data(&uri, &step.to_le_bytes().repeat(random.random_range(0..2150)));
                    rig.write(stored(&packet));
                    model.insert(uri, packet);
                }
                _ => assert_eq!(rig.get(&uri).as_ref(), model.get(&uri), "{uri} in life {life}"),
            }
        }
        rig.flush();
        assert_eq!([Counter::DiskDamaged, Counter::DiskErrors].map(|it| rig.count(it)), [0; 2]);
        if life == 3 {
            files(folder.path(), "names").iter().for_each(|it| fs::remove_file(it).unwrap());
        }
    }
}

#[test]
fn damage_costs_exactly_the_records_that_it_touches() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Xoshiro256PlusPlus::seed_from_u64(3));
    let mut rig = Rig::new(folder.path());
    let all = rig.fill("/a", 1500, 2000);
    rig.flush();
    drop(rig);
    // Where each packet's record is, by a search for its bytes.
    let (paths, mut places) = (files(folder.path(), "data"), HashMap::new());
    let before = Vec::from_iter(paths.iter().map(|it| fs::read(it).unwrap()));
    let by_bytes = HashMap::<_, _>::from_iter(all.iter().map(|(uri, packet)| (&packet[..32], uri)));
    for (file, bytes) in before.iter().enumerate() {
        for (at, start) in bytes.windows(32).enumerate().skip(24).step_by(32) {
            by_bytes
                .get(start)
                .inspect(|&&uri| _ = places.insert(uri, (file, at - 24..at + all[uri].len())));
        }
    }
    assert_eq!((places.len(), paths.len()), (1500, 4));
    for path in files(folder.path(), "") {
        let file = fs::File::options().write(true).open(&path).unwrap();
        let len = file.metadata().unwrap().len();
        for _ in 0..random.random_range(0..len / 20_000 + 2) {
            let noise =
                Vec::from_iter((0..1 << random.random_range(0..13)).map(|_| random.random::<u8>()));
            file.write_all_at(&noise, random.random_range(0..len)).unwrap();
        }
    }
    fs::File::options().write(true).open(&paths[1]).unwrap().set_len(500_001).unwrap();
    fs::remove_file(&paths[3]).unwrap();
    let after = Vec::from_iter(paths.iter().map(|it| fs::read(it).unwrap_or_default()));
    let (mut rig, mut whole) = (Rig::new(folder.path()), 0);
    for (uri, (file, range)) in places {
        let is_whole = after[file].get(range.clone()) == before[file].get(range);
        assert_eq!(rig.get(uri).as_ref(), is_whole.then(|| &all[uri]), "{uri}");
        whole += usize::from(is_whole);
    }
    assert!((900..1300).contains(&whole), "{whole}");
    assert!(rig.count(Counter::DiskDamaged) > 0);
}

#[test]
fn a_record_within_a_packet_is_not_taken_for_one() {
    let (folder, inner) = (tempfile::tempdir().unwrap(), data("/victim", b"forged"));
    let mut rig = Rig::new(folder.path());
    for shift in 0..32 {
        let mut content = vec![0; shift + room_for(inner.len())];
        Record::new(Kind::Packet, &inner).write(&mut content[shift..], 0, 0);
        rig.write(stored(&data(&format!("/carrier/{shift:02}"), &content)));
    }
    rig.flush();
    let path = &files(folder.path(), "data")[0];
    let mut bytes = fs::read(path).unwrap();
    (0..bytes.len() - 7).for_each(|at| bytes[at] ^= u8::from(bytes[at..].starts_with(b"carrier")));
    fs::write(path, bytes).unwrap();
    fs::remove_file(&files(folder.path(), "names")[0]).unwrap();
    assert_eq!(Rig::new(folder.path()).count(Counter::DiskStored), 0);
}

#[test]
fn a_full_tier_stays_within_its_bytes_and_keeps_the_newest_and_the_pinned() {
    let (folder, small) = (tempfile::tempdir().unwrap(), |it: &mut Settings| it.bytes = 8 * MIB);
    let mut rig = Rig::with(folder.path(), small);
    let pins = Vec::from_iter((0..700).map(|at| data(&format!("/pin/{at}"), &[7; 4000])));
    pins.iter().for_each(|packet| rig.write(StoredPacket { pinned: true, ..stored(packet) }));
    for round in 0..300 {
        rig.fill(&format!("/{round}"), 25, 4000);
        rig.flush();
        assert!(bytes_in(folder.path()) <= 8 * MIB);
    }
    let last = rig.fill("/last", 20, 4000);
    rig.flush();
    assert!(bytes_in(folder.path()) > 7 * MIB && rig.count(Counter::DiskWritten) > 32 * MIB);
    for mut rig in [Some(rig), None]
        .into_iter()
        .map(|it| it.unwrap_or_else(|| Rig::with(folder.path(), small)))
    {
        assert!((0..700).all(|at| rig.get(&format!("/pin/{at}")).as_ref() == Some(&pins[at])));
        assert!(last.iter().all(|(uri, packet)| rig.get(uri).as_ref() == Some(packet)));
        assert_eq!((rig.get("/0/0"), rig.count(Counter::Pinned)), (None, 700));
    }
    Rig::with(folder.path(), |it| it.bytes = 4 * MIB).flush();
    assert!(bytes_in(folder.path()) <= 4 * MIB);
}

#[test]
fn pins_end_with_their_plan_with_their_fill_or_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = Rig::new(folder.path());
    let uris = ["/kept/v=2/seg=0", "/kept/v=1/seg=0", "/kept/v=2/seg=1", "/gone/seg=0"];
    uris.iter()
        .for_each(|uri| rig.write(StoredPacket { pinned: true, ..stored(&data(uri, b"x")) }));
    let publish = |rig: &mut Rig, fill, pinned| {
        rig.flush();
        let tables = rig.shown.lock().unwrap().1.clone();
        let mut plan = PlanWriter::new(tables.hasher());
        plan.object(name("/kept").as_name(), &[(0..2, Holder::Here)]).unwrap();
        plan.fill(fill);
        rig.shown.lock().unwrap().1 = tables.with(plan.finish()).unwrap();
        until("pins are released", || rig.count(Counter::Pinned) == pinned);
    };
    publish(&mut rig, Fill { round: 2, complete: false }, 3);
    [uris[0], uris[2]].iter().for_each(|uri| _ = rig.handle.pin(name(uri).as_name(), 2));
    publish(&mut rig, Fill { round: 2, complete: true }, 2);
    assert_eq!(rig.erase_with(Erasure::of_pins(name(uris[2])), |_| {}).unwrap(), 0);
    let copies = uris.map(|uri| rig.handle.copy(name(uri).as_name(), 2).unwrap());
    assert_eq!(
        copies,
        [DiskCopy::Pinned, DiskCopy::Unpinned, DiskCopy::Unpinned, DiskCopy::Unpinned]
    );
}

#[test]
fn an_erasure_keeps_to_its_limit_and_nothing_slips_past_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = Rig::new(folder.path());
    let (all, others) = (rig.fill("/a", 300, 100), rig.fill("/ab", 10, 100));
    assert_eq!(rig.erase("/a", 256), 256);
    let left = |rig: &mut Rig| all.keys().chain(others.keys()).filter_map(|it| rig.get(it)).count();
    assert_eq!(left(&mut rig), 54);
    rig = Rig::new(folder.path());
    assert_eq!(left(&mut rig), 54);
    let erased = rig.erase_with(Erasure::new(name("/a"), u64::MAX), |rig| {
        assert_eq!(left(rig), 10);
        rig.handle.spill(stored(&data("/a/late", b"x")), false);
    });
    assert_eq!((erased.unwrap(), rig.get("/a/late"), left(&mut rig)), (44, None, 10));
}

#[test]
fn freshness_and_distance_outlast_a_restart_and_a_prefix_finds_the_first_segment() {
    let folder = tempfile::tempdir().unwrap();
    let (mut rig, fresh_until) = (Rig::new(folder.path()), now() + Duration::from_secs(50));
    let [first, second, future] =
        ["/f/v=7/seg=0", "/f/v=7/seg=1", "/future"].map(|it| data(it, b"x"));
    rig.write(StoredPacket { fresh_until, ..stored(&first) });
    rig.write(stored(&second));
    // As if the calendar had been set back by an hour since.
    rig.write(StoredPacket {
        fresh_until: fresh_until + Duration::from_secs(3600),
        ..stored(&future)
    });
    rig.write(stored(&data("/localhost/secret", b"x")));
    rig.flush();
    rig = Rig::new(folder.path());
    for prefix in ["/f", "/f/v=7", "/f/v=7/seg=0"] {
        let (found, find) = rig.find(prefix, true).unwrap();
        assert_eq!((&found, find.distance), (&first, 3));
        assert!(
            (find.fresh_until - fresh_until).max(fresh_until - find.fresh_until).as_millis() < 500
        );
    }
    assert_eq!(
        ["/f/v=7/seg=1", "/future"].map(|it| rig.find(it, false).unwrap().1.fresh_until),
        [Time(0); 2]
    );
    assert_eq!((rig.get("/f"), rig.count(Counter::DiskStored)), (None, 3));
}

#[test]
fn the_daily_limit_holds_also_across_a_restart() {
    let (folder, limit) =
        (tempfile::tempdir().unwrap(), |it: &mut Settings| it.bytes_per_day = Some(24 * MIB));
    for life in 0..2 {
        let mut rig = Rig::with(folder.path(), limit);
        rig.fill(&format!("/{life}"), 1000, 4000);
        rig.flush();
        assert!(rig.count(Counter::DiskLimited) > 700);
        assert!((MIB..MIB + 50_000).contains(&bytes_in(folder.path())));
    }
}

#[test]
fn a_disk_that_fails_is_reported_still_read_and_written_again_when_it_works() {
    let base = tempfile::tempdir().unwrap();
    let [folder, aside] = ["disk", "aside"].map(|it| base.path().join(it));
    fs::create_dir(&folder).unwrap();
    let mut rig = Rig::new(&folder);
    let early = rig.fill("/early", 10, 100);
    rig.flush();
    rig = Rig::new(&folder);
    rig.flush();
    fs::rename(&folder, &aside).unwrap();
    fs::write(&folder, "no folder").unwrap();
    rig.fill("/lost", 10, 100);
    assert!(!rig.tier.flush(PATIENCE));
    assert_eq!([Counter::DiskFault, Counter::DiskUnwritten].map(|it| rig.count(it)), [20, 10]);
    assert_eq!((rig.get("/lost/0"), rig.get("/early/1").as_ref()), (None, early.get("/early/1")));
    assert!(rig.erase_with(Erasure::new(name("/early/2"), u64::MAX), |_| {}).is_err());
    fs::remove_file(&folder).unwrap();
    fs::rename(&aside, &folder).unwrap();
    until("it works", || rig.count(Counter::DiskFault) == 0);
    rig = Rig::new(&folder);
    assert_eq!((rig.get("/early/2"), rig.count(Counter::DiskStored)), (None, 9));
}

#[test]
fn the_fixture_of_version_1_opens_whole_and_later_formats_are_left_alone() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/disk/version-1");
    for extension in ["", "data"] {
        let folder = tempfile::tempdir().unwrap();
        for path in files(&fixture, extension) {
            fs::copy(&path, folder.path().join(path.file_name().unwrap())).unwrap();
        }
        fs::write(folder.path().join("v2-0-0.data"), "later").unwrap();
        let mut rig = Rig::new(folder.path());
        let found = ["/film/v=1/seg=0", "/pinned"]
            .map(|uri| rig.get(uri) == Some(data(uri, uri.as_bytes())));
        assert_eq!(found, [true; 2]);
        let counts = [Counter::DiskStored, Counter::Pinned, Counter::DiskDamaged];
        assert_eq!(counts.map(|it| rig.count(it)), [2, 1, 0]);
        assert_eq!(fs::read(folder.path().join("v2-0-0.data")).unwrap(), b"later");
    }
}

#[test]
fn nonsense_with_a_right_checksum_is_passed_over_too() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    for _ in 0..40 {
        let folder = tempfile::tempdir().unwrap();
        let mut rig = Rig::new(folder.path());
        let all = rig.fill("/a/v=1", 30, 5);
        rig.erase("/a/v=1/7", 1);
        for path in files(folder.path(), "") {
            let (name, _) =
                SegmentName::parse(path.file_name().unwrap().to_str().unwrap()).unwrap();
            let (mut bytes, mut at) = (fs::read(&path).unwrap(), 0);
            while let Some(record) = Record::read(&bytes[at..], name.salt, at as u64) {
                let (kind, mut payload) = (record.kind, record.payload.to_vec());
                let changed = random.random_range(0..payload.len().min(40));
                payload[changed] = [0, 253, 255, random.random()][random.random_range(0..4)];
                let room = &mut bytes[at..][..room_for(payload.len())];
                Record::new(kind, &payload).write(room, name.salt, at as u64);
                at += room.len();
            }
            fs::write(&path, bytes).unwrap();
        }
        let mut rig = Rig::new(folder.path());
        all.keys().filter_map(|uri| rig.get(uri)).for_each(|it| assert!(Data::parse(&it).is_ok()));
        rig.erase("/", u64::MAX);
        assert_eq!(Rig::new(folder.path()).count(Counter::DiskStored), 0);
    }
}

#[test]
fn no_more_files_are_opened_than_there_are_descriptors_for_and_a_lost_folder_is_made_again() {
    let base = tempfile::tempdir().unwrap();
    let folder = base.path().join("disk");
    for life in 0..12 {
        let mut rig = Rig::new(&folder);
        until("the folder has been tried", || life > 0 || rig.count(Counter::DiskErrors) == 2);
        until("it is written", || rig.handle.write(stored(&data(&format!("/{life}"), b"x")), 0));
        rig.flush();
    }
    let mut rig = Rig::with(&folder, |it| it.max_files = 8);
    assert_eq!((0..12).find(|life| rig.get(&format!("/{life}")).is_some()), Some(4));
    assert_eq!(files(&folder, "data").len(), 8);
}

#[test]
fn the_budget_shrinks_to_a_full_file_system_and_grows_with_its_room() {
    let mut budget = budget::Budget::new(6400 * MIB, 256);
    let mut after = |room, is_full| {
        budget.follow(room * MIB, is_full);
        [budget.bytes, 64 * budget.segment_bytes].map(|bytes| bytes / MIB)
    };
    assert_eq!(after(0, false), [6400, 4]);
    assert_eq!(after(640, false), [6400, 640]);
    assert_eq!([after(640, true), after(650, false)], [[600; 2]; 2]);
    assert_eq!([after(1280, false), after(9000, false)], [[1200; 2], [6400; 2]]);
}
