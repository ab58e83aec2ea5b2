//! Fetching the memory that a burst of packets will need, before any of them is handled.
//!
//! A lookup is a chain of reads, each of which waits for the one before. Taking one step for all
//! packets at a time lets those waits overlap. Nothing here decides what happens to a packet.

use std::ops::Range;

use cairn_tables::{Prefix, Reach, Tables};
use cairn_wire::Name;
use cairn_wire::tlv::{Element, Elements, types};

use crate::Engine;
use crate::containers::Slot;
use crate::store::name_of;

/// What is beyond these in a burst is handled without preparation.
const PACKETS: usize = 64;
const PREFIXES: usize = 16 * PACKETS;
const NAME_BYTES: usize = 128 * PACKETS;

#[derive(Debug)]
struct Expected {
    /// Where the name is in its frame.
    address: usize,
    name: Range<usize>,
    prefixes: Range<usize>,
    is_interest: bool,
    /// What will most likely answer it.
    stored: Option<Slot>,
}

/// The names of one burst, with their hashes.
#[derive(Debug)]
pub(crate) struct Lookahead {
    packets: Vec<Expected>,
    prefixes: Vec<Prefix>,
    names: Vec<u8>,
    /// The packets before this one have been handled.
    next: usize,
}

impl Lookahead {
    pub fn new() -> Self {
        Self {
            packets: Vec::with_capacity(PACKETS),
            prefixes: Vec::with_capacity(PREFIXES),
            names: Vec::with_capacity(NAME_BYTES),
            next: 0,
        }
    }
}

/// The packet in a frame, which has not been checked.
#[inline]
fn packet_of(frame: &[u8]) -> Option<Element<'_>> {
    let outer = Element::parse(frame).ok()?;
    if outer.kind != types::LP_PACKET {
        return Some(outer);
    }
    Element::parse(Elements::new(outer.value).map_while(Result::ok).last()?.value).ok()
}

impl Engine {
    /// Prepares for a burst of frames, whose packets [`Self::receive`] is about to get in this
    /// order. It saves time, and has no other effect, whatever comes next.
    #[inline]
    pub fn expect<'a>(&mut self, tables: &Tables, frames: impl Iterator<Item = &'a [u8]>) {
        let ahead = &mut self.lookahead;
        ahead.packets.clear();
        ahead.prefixes.clear();
        ahead.names.clear();
        ahead.next = 0;
        frames.take(PACKETS).filter_map(packet_of).for_each(|packet| self.note(packet));
        // One packet has no others to wait with.
        if self.lookahead.packets.len() > 1 {
            self.follow_chains(tables);
        }
    }

    #[inline]
    fn note(&mut self, packet: Element<'_>) {
        let (ahead, name) = (&mut self.lookahead, name_of(packet.wire));
        let (at, first) = (ahead.names.len(), ahead.prefixes.len());
        if at + name.len() > NAME_BYTES || first + name.len() / 2 + 1 > PREFIXES {
            return;
        }
        ahead.names.extend_from_slice(name);
        let hash = self.config.hasher.hash_prefixes(name, &mut ahead.prefixes);
        ahead.packets.push(Expected {
            address: name.as_ptr().addr(),
            name: at..ahead.names.len(),
            prefixes: first..ahead.prefixes.len(),
            is_interest: packet.kind == types::INTEREST,
            stored: None,
        });
        self.store.prefetch(hash);
        self.pending.prefetch(hash);
    }

    fn follow_chains(&mut self, tables: &Tables) {
        let Lookahead { packets, prefixes, names, .. } = &mut self.lookahead;
        for reach in [Reach::Slot, Reach::Record] {
            for packet in packets.iter_mut() {
                let prefixes = &prefixes[packet.prefixes.clone()];
                if packet.is_interest && reach == Reach::Slot {
                    packet.stored = self.store.likely(prefixes[prefixes.len() - 1].hash);
                }
                match packet.stored {
                    Some(slot) => self.store.prefetch_hit(slot, reach),
                    None if packet.is_interest => {
                        tables.prefetch(prefixes, reach);
                        continue;
                    }
                    None => self.store.prefetch_place(prefixes, reach),
                }
                if let Some(sketch) = &self.config.sketch
                    && let [.., unversioned, stem, _] = prefixes
                {
                    let kind = names[packet.name.start + unversioned.len];
                    let object = if u32::from(kind) == types::VERSION { unversioned } else { stem };
                    sketch.prefetch(self.worker as usize, object.hash, reach);
                }
            }
        }
    }

    /// Makes `name` that of the packet in hand.
    #[inline]
    pub(crate) fn take_name(&mut self, name: Name<'_>) {
        let (ahead, bytes) = (&mut self.lookahead, name.as_bytes());
        let coming = &ahead.packets[ahead.next..];
        let Some(at) = coming.iter().position(|it| it.address == bytes.as_ptr().addr()) else {
            return self.name.fill(name);
        };
        ahead.next += at + 1;
        // A whole burst's answers would not fit the nearest cache.
        if let Some(slot) = coming.get(at + 1).and_then(|it| it.stored) {
            cairn_tables::prefetch(self.store.packet(slot));
        }
        // Another frame may lie where the expected one did.
        match ahead.names[coming[at].name.clone()] == *bytes {
            true => self.name.copy(&ahead.prefixes[coming[at].prefixes.clone()]),
            false => self.name.fill(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use cairn_wire::{Interest, InterestBuilder, NameBuf, RouterId};
    use proptest::prelude::*;

    use super::*;
    use crate::EngineConfig;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 64, ..Default::default() })]
        #[test]
        fn a_name_has_its_own_hash_whatever_was_expected(
            burst in prop::collection::vec((prop::collection::vec("[a-c]{0,40}", 1..20), 0..200_usize, any::<u8>(), 0..4), 0..80),
        ) {
            let mut config = EngineConfig::new(RouterId(1), 7);
            (config.store_capacity, config.pending_capacity) = (8, 8);
            let mut engine = Engine::for_router(&config).unwrap().remove(0);
            let mut frames = Vec::from_iter(burst.iter().map(|(parts, ..)| {
                let name = parts.iter().fold(NameBuf::default(), |name, it| name.with_generic(it.as_bytes()));
                InterestBuilder::new(name.as_name()).build()
            }));
            // A quarter are damaged before they are expected, and a quarter afterwards.
            let damage = |frames: &mut [Vec<u8>], turn| {
                for (frame, &(_, at, byte, _)) in frames.iter_mut().zip(&burst).filter(|it| it.1.3 == turn) {
                    let len = frame.len();
                    frame[at % len] = byte;
                }
            };
            damage(&mut frames, 0);
            engine.expect(&Tables::empty(config.hasher), frames.iter().map(Vec::as_slice));
            damage(&mut frames, 1);
            for interest in frames.iter().filter_map(|frame| Interest::parse(frame).ok()) {
                engine.take_name(interest.data_name());
                prop_assert_eq!(engine.name.hash(), config.hasher.hash(interest.data_name()));
            }
        }
    }
}
