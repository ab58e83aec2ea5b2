//! Producers' Updates, the notes between routers, and the answers to both.
//!
//! A tag's low bit says that the part comes from a peer, and the next that it is the content of an
//! answer to whatever was last asked. The rest is time that passes.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use cairn_mobility::{Registrant, Settings, Trails};
use cairn_tables::FaceId;
use cairn_trust::Key;
use cairn_wire::{Data, DataBuilder, Interest, RouterId};

use crate::support::{TABLES, answered, hasher, join, key, name, parts, sent};

const PRODUCER: FaceId = FaceId(4);

static ANCHOR: LazyLock<Arc<Key>> = LazyLock::new(|| key("controller").into());

fn trails(now: Instant) -> Trails {
    let mut settings = Settings::default();
    (settings.anchors, settings.max_names) = (vec![ANCHOR.certificate().clone()], 4);
    let mut trails = Trails::new(RouterId(9), hasher(), settings, 1, now);
    trails.embed(TABLES.clone());
    trails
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
    let (mut trails, mut producer) = (trails(now), registrant(0));
    let (mut notes, mut updates, mut has_verdict) = (Vec::new(), Vec::new(), false);
    for (tag, part) in parts(bytes) {
        now += Duration::from_millis(u64::from(tag >> 2) * 100);
        let is_peer = tag & 1 == 1;
        if tag & 2 == 0 {
            let from = if is_peer { FaceId(2) } else { PRODUCER };
            _ = Interest::parse(part).map(|it| trails.on_interest(&it, from, is_peer, now));
        } else if is_peer {
            let Some((data, from)) = answer(&notes, part) else { continue };
            _ = Data::parse(&data).map(|data| trails.on_data(&data, from));
        } else {
            producer.drive(now, &mut updates);
            let Some((data, _)) = answer(&updates, part) else { continue };
            has_verdict |= Data::parse(&data).is_ok_and(|it| producer.on_data(&it, now).is_some());
        }
        trails.drive(now, |_| true, &mut notes);
    }
    notes.iter().for_each(|note| _ = sent(&note.0));
    trails.answers.iter().for_each(|data| _ = answered(data));
    trails.images(true).unwrap();
    let census = trails.census();
    assert!(census.trails <= 4 && census.attached <= trails.arrivals.len());
    (has_verdict || !trails.answers.is_empty()).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (now, mut all) = (Instant::now(), Vec::new());
    for flat in 0..6 {
        let (mut trails, mut producer) = (trails(now), registrant(flat));
        let (mut asked, mut notes) = (Vec::new(), Vec::new());
        for _ in 0..2 {
            producer.drive(now, &mut asked);
            let interest = Interest::parse(&asked.last().unwrap().0).unwrap();
            trails.on_interest(&interest, PRODUCER, false, now);
            producer.on_data(&Data::parse(&trails.answers[0]).unwrap(), now);
        }
        trails.drive(now, |_| true, &mut notes);
        let verdict = (3, cairn_exchange::encode(&cairn_mobility::Verdict::Failed("no".into())));
        all.push(join(asked.into_iter().map(|it| (0, it.0)).chain([verdict.clone()])));
        all.extend(notes.into_iter().map(|note| join([(1, note.0), verdict.clone()])));
        if let [ticket, verdict] = &trails.answers[..] {
            all.push(join([ticket, verdict].map(|it| (2, Data::parse(it).unwrap().content()))));
        }
    }
    all
}
