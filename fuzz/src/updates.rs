//! Producers' Updates, the notes between routers, and the answers to both.
//!
//! A tag's low bit says that the part comes from a peer, and the next that it is the content of an
//! answer to whatever was last asked. The rest is time that passes.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cairn_mobility::{MobilityTable, Registrant, Settings};
use cairn_tables::FaceId;
use cairn_trust::Key;
use cairn_wire::{Data, DataBuilder, Interest, RouterId};

use crate::support::{TABLES, answered, hasher, join, key, name, parts, sent};

const PRODUCER: FaceId = FaceId(4);

static ANCHOR: LazyLock<Arc<Key>> = LazyLock::new(|| key("controller").into());

fn mobility_table(now: Instant) -> MobilityTable {
    let mut settings = Settings::default();
    (settings.anchors, settings.max_names) = (vec![ANCHOR.certificate().clone()], 4);
    let mut mobility_table = MobilityTable::new(RouterId(9), hasher(), settings, 1, now);
    mobility_table.embed(TABLES.clone());
    mobility_table
}

fn registrant(flat: u32) -> Registrant {
    Registrant::new(name(&format!("/greedy/cairn%2F{flat}")), ANCHOR.clone(), false)
}

/// Data for the last of these Interests, and the face that it left on.
fn answer(asked: &[(Vec<u8>, Option<FaceId>)], content: &[u8]) -> Option<(Vec<u8>, FaceId)> {
    let (interest, face) = asked.last()?;
    let data = DataBuilder::new(Interest::parse(interest).ok()?.name(), content).build();
    Some((data, face.unwrap_or(PRODUCER)))
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let mut now = Instant::now();
    let (mut mobility_table, mut producer) = (mobility_table(now), registrant(0));
    let (mut notes, mut updates, mut has_verdict) = (Vec::new(), Vec::new(), false);
    for (tag, part) in parts(bytes) {
        now += Duration::from_millis(u64::from(tag >> 2) * 100);
        let is_peer = tag & 1 == 1;
        if tag & 2 == 0 {
            let from = if is_peer { FaceId(2) } else { PRODUCER };
            _ = Interest::parse(part).map(|it| mobility_table.on_interest(&it, from, is_peer, now));
        } else if is_peer {
            let Some((data, from)) = answer(&notes, part) else { continue };
            _ = Data::parse(&data).map(|data| mobility_table.on_data(&data, from));
        } else {
            producer.drive(now, &mut updates);
            let Some((data, _)) = answer(&updates, part) else { continue };
            has_verdict |= Data::parse(&data).is_ok_and(|it| producer.on_data(&it, now).is_some());
        }
        mobility_table.drive(now, |_| true, &mut notes);
    }
    notes.iter().for_each(|note| _ = sent(&note.0));
    mobility_table.answers.iter().for_each(|data| _ = answered(data));
    mobility_table.snapshots(true).unwrap();
    let census = mobility_table.census();
    assert!(census.trails <= 4 && census.attached <= mobility_table.arrivals.len());
    (has_verdict || !mobility_table.answers.is_empty()).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (now, mut all) = (Instant::now(), Vec::new());
    for flat in 0..6 {
        let (mut mobility_table, mut producer) = (mobility_table(now), registrant(flat));
        let (mut asked, mut notes) = (Vec::new(), Vec::new());
        for _ in 0..2 {
            producer.drive(now, &mut asked);
            let interest = Interest::parse(&asked.last().unwrap().0).unwrap();
            mobility_table.on_interest(&interest, PRODUCER, false, now);
            producer.on_data(&Data::parse(&mobility_table.answers[0]).unwrap(), now);
        }
        mobility_table.drive(now, |_| true, &mut notes);
        let verdict = (3, cairn_exchange::encode(&cairn_mobility::Verdict::Failed("no".into())));
        all.push(join(asked.into_iter().map(|it| (0, it.0)).chain([verdict.clone()])));
        all.extend(notes.into_iter().map(|note| join([(1, note.0), verdict.clone()])));
        if let [nonce, verdict] = &mobility_table.answers[..] {
            all.push(join([nonce, verdict].map(|it| (2, Data::parse(it).unwrap().content()))));
        }
    }
    all
}
