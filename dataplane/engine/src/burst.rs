//! Packets that are handled together, once the memory that they need has been fetched.
//!
//! A lookup is a chain of reads, each of which waits for the one before. Taking one step for all
//! packets at a time lets those waits overlap. It has no effect on what happens to a packet.

use std::ops::Range;

use arrayvec::ArrayVec;
use cairn_tables::{FaceId, Prefix, Reach, Tables, common_hash, prefetch};
use cairn_wire::tlv::types;
use cairn_wire::{Error, LpFields, Packet};

use crate::containers::Slot;
use crate::io::Step;
use crate::neighbours::Probe;
use crate::{Context, Engine, Io};

/// Room for the prefixes of a burst's names. A name that finds none is hashed when its turn comes.
pub(crate) const PREFIXES: usize = 16 * Burst::CAPACITY;

#[derive(Debug)]
struct Received<'a> {
    face: FaceId,
    fields: LpFields,
    packet: Result<Packet<'a>, Error>,
    prefixes: Range<u16>,
    /// What will most likely answer it.
    stored: Option<Slot>,
}

impl Received<'_> {
    #[inline]
    fn prefixes<'p>(&self, all: &'p [Prefix]) -> &'p [Prefix] {
        &all[self.prefixes.start.into()..self.prefixes.end.into()]
    }
}

/// Packets that wait for [`Engine::receive_all`].
#[derive(Debug, Default)]
pub struct Burst<'a>(ArrayVec<Received<'a>, { Burst::CAPACITY }>);

impl Burst<'_> {
    const CAPACITY: usize = 64;
}

impl Engine {
    /// As [`Self::receive`], but the packet may wait in `burst`, which is faster when many do.
    #[inline(always)]
    pub fn enqueue<'a>(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        burst: &mut Burst<'a>,
        face: FaceId,
        fields: &LpFields,
        packet: &'a [u8],
    ) {
        if burst.0.is_full() {
            self.receive_all(cx, burst);
        }
        let packet = Packet::parse(fields, packet);
        burst.0.push(Received { face, fields: *fields, packet, prefixes: 0..0, stored: None });
    }

    /// Handles the packets of a burst in their order, and leaves it empty.
    #[inline(never)]
    pub fn receive_all(&mut self, cx: &mut Context<'_, impl Io>, Burst(burst): &mut Burst<'_>) {
        // One packet has no others to wait with.
        if burst.len() > 1 {
            self.hash_names(burst);
            self.follow_chains(cx.tables, burst);
        }
        let mut rest = &mut burst[..];
        while let Some((this, after)) = rest.split_first_mut() {
            // A whole burst's Data would not fit the nearest cache.
            match after.first() {
                Some(Received { stored: Some(slot), .. }) => self.store.prefetch_packet(*slot),
                Some(Received { packet: Ok(Packet::Data(data)), .. }) => prefetch(data.wire()),
                _ => {}
            }
            match (&this.packet, this.prefixes(&self.burst_prefixes)) {
                (Err(_), _) => {}
                (Ok(packet), []) => self.name.fill(packet.data_name()),
                (_, prefixes) => self.name.copy(prefixes),
            }
            self.handle(cx, this.face, &mut this.fields, &this.packet, Step::Arrive, &[]);
            rest = after;
        }
        burst.clear();
    }

    #[inline]
    fn hash_names(&mut self, burst: &mut [Received<'_>]) {
        let all = &mut self.burst_prefixes;
        all.clear();
        for received in burst {
            let Ok(packet) = &received.packet else { continue };
            let (name, first) = (packet.data_name(), all.len());
            if first + name.as_bytes().len() / 2 < PREFIXES {
                let hash = self.config.hasher.hash_prefixes(name, all);
                received.prefixes = first as u16..all.len() as u16;
                self.store.prefetch(hash);
                self.pit.prefetch(hash);
            }
        }
    }

    #[inline]
    fn follow_chains(&self, tables: &Tables, burst: &mut [Received<'_>]) {
        burst.iter_mut().for_each(|received| self.reach(tables, received, Reach::Slot));
        burst.iter_mut().for_each(|received| self.reach(tables, received, Reach::Record));
    }

    #[inline(always)]
    fn reach(&self, tables: &Tables, received: &mut Received<'_>, reach: Reach) {
        let prefixes = received.prefixes(&self.burst_prefixes);
        let (Ok(packet), Some(whole)) = (&received.packet, prefixes.last()) else { return };
        let name = packet.data_name();
        if reach == Reach::Slot && matches!(packet, Packet::Interest(_)) {
            received.stored = self.store.likely(whole.hash);
        }
        // Of a chunk, which is what most names are.
        let object = match prefixes {
            [.., before, _, _] if u32::from(name.as_bytes()[before.len]) == types::VERSION => 3,
            _ => 2,
        };
        let object = prefixes.len().saturating_sub(object);
        match (received.stored, packet) {
            (Some(slot), _) => self.store.prefetch_hit(slot, reach),
            (None, Packet::Data(_)) => self.store.prefetch_place(prefixes, reach),
            (None, _) => {
                if let (Some(it), Reach::Slot) = (&self.shared.neighbours, reach) {
                    it.digests.prefetch(&Probe::new(common_hash(name)));
                }
                return tables.prefetch(prefixes, object, reach);
            }
        }
        if let Some(sketch) = &self.config.sketch {
            sketch.prefetch(self.worker as usize, prefixes[object].hash, reach);
        }
    }
}
