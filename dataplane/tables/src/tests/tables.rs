//! Lookups against a linear search, and what happens to tables that are damaged.

use std::collections::BTreeMap;
use std::io::Write;

use crate::*;
use cairn_wire::NameBuf;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::strategy::Strategy;
use proptest::test_runner::RngSeed;

fn hasher() -> NameHasher {
    NameHasher::new(7)
}

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn hashed(name: &NameBuf) -> Prefixes {
    let mut prefixes = Prefixes::new(hasher());
    prefixes.fill(name.as_name());
    prefixes
}

fn costs(tables: &Tables, name: &NameBuf) -> Option<Vec<u32>> {
    Some(tables.fib_entry(name.as_name(), &hashed(name))?.next_hops().map(|hop| hop.cost).collect())
}

fn short_name() -> impl Strategy<Value = NameBuf> {
    vec(0..2_u8, 0..4).prop_map(|labels| {
        labels.iter().fold(NameBuf::default(), |name, &label| name.with_generic(&[label]))
    })
}

fn one_route() -> Snapshot {
    let mut routes = FibWriter::new(hasher());
    routes.add(&name("/a"), NextHop { face: FaceId(1), cost: 5 }).unwrap();
    routes.snapshots().unwrap().remove(0)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn longest_prefix_match_agrees_with_a_linear_search(
        steps in vec((short_name(), 0..2_u32, prop::option::of(0..5_u32), 0..8_u8, short_name()), 1..60),
    ) {
        let (mut writer, mut tables) = (FibWriter::new(hasher()), Tables::empty(hasher()));
        let mut model = BTreeMap::new();
        for (prefix, face, cost, dice, asked) in steps {
            match cost {
                Some(cost) => {
                    writer.add(&prefix, NextHop { face: FaceId(face), cost }).unwrap();
                    model.insert((prefix, face), cost);
                }
                None => {
                    writer.remove(&prefix, FaceId(face));
                    model.remove(&(prefix, face));
                }
            }
            if dice == 0 {
                writer.start_over();
            }
            tables = tables.with(writer.snapshots().unwrap()).unwrap();

            let matching = model.keys().map(|key| &key.0).filter(|prefix| asked.as_name().strip_prefix(prefix.as_name()).is_some());
            let expected = matching.max().map(|longest| {
                let mut costs: Vec<u32> = model.iter().filter(|(key, _)| key.0 == *longest).map(|(_, cost)| *cost).collect();
                costs.sort_unstable();
                costs
            });
            prop_assert_eq!(costs(&tables, &asked), expected);
        }
    }
}

#[test]
fn one_new_route_does_not_copy_the_others() {
    let mut routes = FibWriter::new(hasher());
    let hop = NextHop { face: FaceId(1), cost: 0 };
    (0..20_000).for_each(|n| routes.add(&name("/a").with_segment(n), hop).unwrap());
    let tables = Tables::empty(hasher()).with(routes.snapshots().unwrap()).unwrap();

    routes.add(&name("/new"), hop).unwrap();
    let snapshots = routes.snapshots().unwrap();
    assert!(snapshots.iter().map(|snapshot| snapshot.as_bytes().len()).sum::<usize>() < 200);
    let tables = tables.with(snapshots).unwrap();
    assert!(
        costs(&tables, &name("/new/x")).is_some()
            && costs(&tables, &name("/a/seg=19999")).is_some()
    );
    assert_eq!([Section::Routes, Section::Plan].map(|section| tables.generation(section)), [1, 0]);
}

#[test]
fn versioned_and_plain_chunks_map_to_their_object() {
    let far = Holder::Router(router_id("far"));
    let mut plan = PlanWriter::new(hasher());
    plan.object(name("/film").as_name(), &[(0..2, Holder::Here), (2..5, far)]).unwrap();
    plan.router(router_id("far"), FaceId(3));
    let tables = Tables::empty(hasher()).with([plan.finish().unwrap()]).unwrap();
    let holder = |uri| tables.holder(name(uri).as_name(), &hashed(&name(uri)));

    assert_eq!(["/film/seg=1", "/film/v=9/seg=0"].map(holder), [Some(Holder::Here); 2]);
    assert_eq!(["/film/seg=2", "/film/v=9/seg=4"].map(holder), [Some(far); 2]);
    assert_eq!(
        ["/film/seg=5", "/film", "/film/x/seg=0", "/film/0", "/", "/seg=0"].map(holder),
        [None; 6]
    );
    assert_eq!(
        ["far", "near"].map(|router| tables.face_towards(router_id(router))),
        [Some(FaceId(3)), None]
    );
}

#[test]
fn a_sealed_table_maps_and_cannot_be_changed() {
    let file = one_route().seal().unwrap();
    let tables = Tables::empty(hasher()).with([Snapshot::map(&file).unwrap()]).unwrap();
    let mut file = std::fs::File::from(file);
    assert!(file.set_len(0).is_err() && file.write_all(b"x").is_err());
    assert_eq!(costs(&tables, &name("/a/b")), Some(vec![5]));
}

#[test]
fn a_table_whose_writer_never_sealed_it_is_refused() {
    let file = rustix::fs::memfd_create("table", rustix::fs::MemfdFlags::ALLOW_SEALING).unwrap();
    rustix::io::write(&file, one_route().as_bytes()).unwrap();
    assert!(Snapshot::map(&file).unwrap_err().to_string().contains("not sealed"));
}

#[test]
fn a_cut_or_altered_or_foreign_table_is_refused() {
    let good = one_route().as_bytes().to_vec();
    for at in 0..good.len() {
        let mut altered = good.clone();
        altered[at] ^= 0x10;
        assert!(matches!(Snapshot::from_bytes(altered), Err(TableError::Damaged)));
        assert!(matches!(Snapshot::from_bytes(good[..at].to_vec()), Err(TableError::Damaged)));
    }
    assert!(matches!(
        Tables::empty(NameHasher::new(8)).with([one_route()]),
        Err(TableError::Foreign)
    ));
}

#[test]
fn damage_under_a_correct_checksum_never_reads_out_of_bounds() {
    let good = one_route().as_bytes().to_vec();
    let mut misses = 0;
    for at in 16..good.len() {
        let mut forged = good.clone();
        forged[at] = 0xff;
        let checksum = xxhash_rust::xxh3::xxh3_64(&forged[16..]);
        forged[8..16].copy_from_slice(&checksum.to_le_bytes());
        if let Ok(tables) = Snapshot::from_bytes(forged)
            .and_then(|snapshot| Tables::empty(hasher()).with([snapshot]))
        {
            misses += usize::from(costs(&tables, &name("/a/b")).is_none());
        }
    }
    assert!(misses >= 12, "damage to the record's offset and lengths reached the lookup");
}

#[test]
fn prefixes_find_the_object_and_the_chunk_that_the_name_alone_gives() {
    let parts = ["", "/a", "/v=3", "/seg=300", "/54=abc", "/50=abc"];
    for uri in
        parts.iter().flat_map(|a| parts.iter().flat_map(move |b| parts.map(|c| [a, b, c].concat())))
    {
        let name = name(if uri.is_empty() { "/" } else { &uri });
        let expected = name.as_name().split_chunk().map(|it| (it.0.components().count(), it.1));
        assert_eq!(hashed(&name).split_chunk(name.as_name()), expected, "{uri}");
    }
}
