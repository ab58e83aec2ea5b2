//! The sketch, against exact counts.

use std::collections::HashMap;

use crate::{NameHasher, Sketch};
use cairn_wire::NameBuf;

/// Returns the true and the found count of each object, which the `rank`th is asked for 1/rank as
/// often.
fn counts(counters: usize, objects: u32, times: u32) -> Vec<(u32, u32)> {
    let (sketch, hasher) = (Sketch::new(2, counters).unwrap(), NameHasher::new(5));
    let names =
        Vec::from_iter((1..=objects).map(|it| format!("/obj/{it}").parse::<NameBuf>().unwrap()));
    let mut truth = vec![0; names.len()];
    for turn in 0..times {
        for (rank, name) in (1..).zip(&names).filter(|(rank, _)| (turn + rank / 2) % rank == 0) {
            sketch.count(
                turn as usize / 7 % 2,
                name.as_name().as_bytes(),
                hasher.hash(name.as_name()),
                rank,
            );
            truth[rank as usize - 1] += 1;
        }
    }
    let mut found = HashMap::<_, u32>::new();
    sketch.take(hasher, |name, count, chunks| {
        assert_eq!(names[chunks as usize - 1].as_name(), name);
        *found.entry(name.to_buf()).or_default() += count;
    });
    sketch.take(hasher, |name, _, _| panic!("{name} is counted twice"));
    truth.into_iter().zip(names.iter().map(|name| found.get(name).copied().unwrap_or(0))).collect()
}

#[test]
fn with_room_the_counts_are_exact() {
    assert!(counts(4096, 300, 1000).iter().all(|(truth, found)| truth == found));
}

#[test]
fn without_room_a_count_is_short_by_at_most_a_ninth_of_its_bucket() {
    let counts = counts(8, 12, 5000);
    let all: u32 = counts.iter().map(|it| it.0).sum();
    assert!(counts.iter().all(|&(truth, found)| found <= truth && truth - found <= all / 9));
    assert!(counts.iter().any(|(truth, found)| found < truth));
}
