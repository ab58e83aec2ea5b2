//! Shared tables, with the checksum made right, and every lookup in one that is accepted.

use cairn_tables::greedy::{Key, Shortcuts};
use cairn_tables::{Prefixes, Reach, Snapshot};
use cairn_wire::RouterId;
use xxhash_rust::xxh3::xxh3_64;

use crate::support::{TABLES, hasher, name, read_all};

const NAMES: [&str; 9] = [
    "/",
    "/film/old",
    "/film/v=1/seg=3",
    "/film/seg=4294967295",
    "/news/1",
    "/chat",
    "/greedy/ann/x",
    "/greedy/cy",
    "/greedy/di",
];

pub fn run(bytes: &[u8]) -> Option<()> {
    let mut forged = bytes.to_vec();
    let checksum = xxh3_64(forged.get(16..)?);
    forged[8..16].copy_from_slice(&checksum.to_le_bytes());
    assert!(forged == bytes || Snapshot::from_bytes(bytes.into()).is_err());
    let tables = TABLES.with([Snapshot::from_bytes(forged).ok()?]).ok()?;
    let mut prefixes = Prefixes::new(hasher());
    for name in NAMES.map(name) {
        let (name, key) = (name.as_name(), Key::of(name.as_name()));
        prefixes.fill(name);
        tables.prefetch(prefixes.all(), 1, Reach::Record);
        if let Some(route) = tables.fib_entry(name, &prefixes) {
            assert!(route.depth() <= prefixes.depth());
            route.next_hops().for_each(drop);
        }
        _ = (tables.holder(name, &prefixes), tables.mobility_entry(name, &prefixes));
        _ = (tables.strategy(name, &prefixes), tables.member_for(prefixes.hash()));
        if let Some((here, (_, host))) = tables.neighbour_table().zip(tables.host_of(key)) {
            let (hop, mut cache) = (here.next_hop(host, key, |_| true), Shortcuts::new(2));
            for _ in 0..2 {
                assert_eq!(cache.next_hop((&here, 1), host, key, |_| true), hop);
            }
        }
    }
    _ = (tables.fill(), tables.store_settings());
    _ = [7, 8, 9].map(|router| tables.face_towards(RouterId(router)));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    use cairn_tables::greedy::{Coordinate, KeySpace, Place, Tile, hosts_snapshot};
    // The fixture divides keys by bits. This is the other way.
    let tiles = [(0, 1, 1), (1, 2, 0)];
    let tiles = tiles.map(|(router, first_child, children)| Tile { router, first_child, children });
    let places = [Coordinate::default(), Coordinate::default().child(0)].map(|coordinate| {
        let mut place = Place::default();
        (0..2).for_each(|_| place.push(&coordinate));
        place
    });
    let disk = hosts_snapshot(hasher(), 11, &KeySpace::Disk(3, tiles.into()), &places).unwrap();
    [read_all("tests/fixtures/tables/version-1"), vec![disk.as_bytes().into()]].concat()
}
