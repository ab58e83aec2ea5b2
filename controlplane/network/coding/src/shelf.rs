//! Decoded packets that the consumer has yet to ask for.
//!
//! This is no cache: a generation goes as soon as each of its packets has been taken once.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use cairn_wire::{Data, NameBuf};

const MAX_GENERATIONS: usize = 1024;
const KEEP: Duration = Duration::from_secs(2);
/// A generation that came out wrong is left to the origin for this long.
const REST: Duration = Duration::from_secs(5);

#[derive(Debug)]
struct Decoded {
    /// `None` if they came out wrong.
    packets: Option<Vec<Vec<u8>>>,
    /// A bit for each.
    untaken: u64,
    since: Instant,
}

/// By the name of the generation's first chunk.
#[derive(Debug, Default)]
pub(crate) struct Shelf {
    generations: BTreeMap<NameBuf, Decoded>,
    /// The oldest first. Some have gone.
    order: VecDeque<(NameBuf, Instant)>,
}

pub(crate) enum Found {
    Packet(Vec<u8>),
    Spoilt,
    Nothing,
}

impl Shelf {
    pub fn put(&mut self, key: NameBuf, packets: Option<Vec<Vec<u8>>>, now: Instant) {
        while self.order.front().is_some_and(|(oldest, since)| {
            let is_gone = self.generations.get(oldest).is_none_or(|it| it.since != *since);
            is_gone || self.order.len() >= MAX_GENERATIONS || now - *since > REST
        }) && let Some((oldest, since)) = self.order.pop_front()
        {
            self.generations.extract_if(&oldest..=&oldest, |_, it| it.since == since).count();
        }
        let untaken = packets.as_ref().map_or(0, |packets| (1 << packets.len()) - 1);
        self.order.push_back((key.clone(), now));
        self.generations.insert(key, Decoded { packets, untaken, since: now });
    }

    pub fn take(&mut self, key: &NameBuf, index: usize, fresh: bool, now: Instant) -> Found {
        let Some(decoded) = self.generations.get_mut(key) else { return Found::Nothing };
        let age = now - decoded.since;
        let Some(packets) = &decoded.packets else {
            return if age < REST { Found::Spoilt } else { Found::Nothing };
        };
        let is_fresh = |packet| {
            Data::parse(packet).is_ok_and(|it| age.as_millis() <= it.freshness_ms().into())
        };
        let Some(packet) = packets.get(index).filter(|it| age < KEEP && (!fresh || is_fresh(it)))
        else {
            return Found::Nothing;
        };
        let packet = packet.clone();
        decoded.untaken &= !(1 << index);
        if decoded.untaken == 0 {
            self.generations.remove(key);
        }
        Found::Packet(packet)
    }
}
