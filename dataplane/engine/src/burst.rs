//! Packets that are handled together, once the memory that they need has been fetched.
//!
//! A lookup is a chain of reads, each of which waits for the one before. Taking one step for all
//! packets at a time lets those waits overlap. It has no effect on what happens to a packet.

use arrayvec::ArrayVec;
use cairn_tables::{Chunk, FaceId, Prefix, Reach, Tables, common_hash, prefetch_packet};
use cairn_wire::{Common, CommonFields, LpFields, Name};

use crate::name_table::Known;
use crate::neighbours::Probe;
use crate::pipeline::{Descriptor, Received, Reuse};
use crate::store::name_of;
use crate::{Context, Engine, Io};

/// Room for the prefixes of a burst's names. A name that finds none is hashed when its turn comes.
const PREFIXES: usize = 16 * Burst::CAPACITY;
/// A packet's bytes are fetched while so many others still come before it. A whole burst's Data
/// would not fit the nearest cache.
const AHEAD: usize = 3;

/// What has been worked out of a packet's name in order to fetch from the tables.
#[derive(Clone, Copy, Debug, Default)]
struct Hashes {
    /// Where its prefixes are among those of the burst.
    prefixes: [u16; 2],
    chunk: Option<Chunk>,
}

/// An engine's room for those of a burst.
#[derive(Debug, Default)]
pub(crate) struct BurstHashes {
    by_packet: Vec<Hashes>,
    prefixes: Vec<Prefix>,
}

impl BurstHashes {
    pub fn new() -> Self {
        Self {
            by_packet: Vec::with_capacity(Burst::CAPACITY),
            prefixes: Vec::with_capacity(PREFIXES),
        }
    }
}

/// Packets that wait for [`Engine::receive_all`].
#[derive(Debug)]
pub struct Burst<'a> {
    packets: ArrayVec<Received<'a>, { Burst::CAPACITY }>,
    /// For each packet. `None` if it has to take the general path.
    descriptors: ArrayVec<Option<Descriptor<'a>>, { Burst::CAPACITY }>,
    /// The fields that are not common ones, each with the position of its packet.
    unusual: ArrayVec<(usize, LpFields), { Burst::CAPACITY }>,
}

impl Burst<'_> {
    const CAPACITY: usize = 64;
}

impl Default for Burst<'_> {
    #[inline(always)]
    fn default() -> Self {
        Self { packets: ArrayVec::new(), descriptors: ArrayVec::new(), unusual: ArrayVec::new() }
    }
}

impl Engine {
    /// As [`Self::receive`], but the packet may wait in `burst`, which is faster when many do.
    #[inline]
    pub fn enqueue<'a>(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        burst: &mut Burst<'a>,
        face: FaceId,
        fields: &LpFields,
        packet: &'a [u8],
    ) {
        if let Some(fields) = CommonFields::of(fields) {
            return self.enqueue_common(cx, burst, face, fields, packet);
        }
        if burst.packets.is_full() {
            self.receive_all(cx, burst);
        }
        burst.unusual.push((burst.packets.len(), *fields));
        burst.packets.push(Received { face, fields: CommonFields::NONE, packet });
        burst.descriptors.push(None);
    }

    /// The same for a packet that has only common fields.
    #[doc(hidden)]
    #[inline(always)]
    pub fn enqueue_common<'a>(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        burst: &mut Burst<'a>,
        face: FaceId,
        fields: CommonFields,
        packet: &'a [u8],
    ) {
        if burst.packets.is_full() {
            self.receive_all(cx, burst);
        }
        let received = Received { face, fields, packet };
        burst.packets.push(received);
        let Some(descriptor) = self.classify(&received) else {
            return burst.descriptors.push(None);
        };
        burst.descriptors.push(Some(descriptor));
        match descriptor.slot {
            Some(slot) => self.pit.prefetch_entry(slot),
            None => self.names.prefetch(descriptor.hash),
        }
    }

    /// Handles the packets of a burst in their order, and leaves it empty.
    #[inline(never)]
    pub fn receive_all(&mut self, cx: &mut Context<'_, impl Io>, burst: &mut Burst<'_>) {
        let mut hashes = std::mem::take(&mut self.burst_hashes);
        hashes.by_packet.clear();
        let Burst { packets, descriptors, unusual } = burst;
        // One packet has no others to wait with.
        if packets.len() > 1 {
            let mut has_hits = false;
            for (received, it) in packets.iter().zip(descriptors.iter_mut()) {
                has_hits |= self.reach_slot(cx, received, it);
            }
            self.reach_tables(cx.tables, descriptors, &mut hashes);
            if has_hits {
                descriptors.iter().for_each(|it| self.reach_record(it));
            }
        }
        let (mut reuse, mut unusual_fields) = (Reuse::default(), unusual.iter_mut().peekable());
        reuse.has_more = packets.len() > 1;
        for (at, (received, descriptor)) in packets.iter().zip(descriptors.iter()).enumerate() {
            match descriptors.get(at + AHEAD) {
                Some(Some(Descriptor { kind: Common::Data { .. }, .. })) => {
                    prefetch_packet(packets[at + AHEAD].packet)
                }
                Some(Some(Descriptor { slot: Some(slot), .. })) => {
                    self.store.prefetch_packet(*slot)
                }
                _ => {}
            }
            if let Some(Hashes { prefixes: [first, end], chunk }) = hashes.by_packet.get(at) {
                reuse.hashed = &hashes.prefixes[(*first).into()..(*end).into()];
                reuse.chunk = chunk.as_ref();
            }
            if !matches!(descriptor, Some(it) if self.try_fast(cx, received, it, &mut reuse).is_some())
            {
                let mut common = LpFields::from(&received.fields);
                let fields =
                    unusual_fields.next_if(|it| it.0 == at).map_or(&mut common, |it| &mut it.1);
                self.receive_generally(cx, received.face, fields, received.packet);
            }
        }
        self.burst_hashes = hashes;
        burst.packets.clear();
        burst.descriptors.clear();
        burst.unusual.clear();
    }

    /// Reads what `enqueue` has fetched, and fetches what that points to. Returns whether it is a
    /// stored packet.
    #[inline(always)]
    fn reach_slot(
        &self,
        cx: &Context<'_, impl Io>,
        received: &Received<'_>,
        it: &mut Option<Descriptor<'_>>,
    ) -> bool {
        match it {
            Some(Descriptor { slot: slot @ None, kind, hash, .. }) => {
                match (kind, self.names.look_up(*hash)) {
                    (Common::Interest(_), Known::Stored(stored)) => {
                        self.store.prefetch_hit(*slot.insert(stored), Reach::Slot);
                        return true;
                    }
                    (Common::Interest(it), _) => self.pit.prefetch_nonce(*hash, it.nonce, cx.now),
                    (_, Known::Pending(pending)) => self.pit.prefetch_entry(*slot.insert(pending)),
                    _ => {}
                }
            }
            Some(Descriptor { slot: Some(slot), .. }) => {
                self.names.prefetch(self.pit.entries[*slot].hash)
            }
            None => self.reach_by_name(received.packet),
        }
        false
    }

    #[inline(never)]
    fn reach_by_name(&self, packet: &[u8]) {
        if let name @ [_, ..] = name_of(packet) {
            self.names.prefetch(self.config.hasher.hash_at_once(name));
        }
    }

    #[inline(always)]
    fn reach_record(&self, it: &Option<Descriptor<'_>>) {
        if let Some(Descriptor { kind: Common::Interest(_), slot: Some(slot), .. }) = *it {
            self.store.prefetch_hit(slot, Reach::Record);
        }
    }

    /// For the FIB, the plan, the sketch and the digests, where they are large or in use.
    #[inline(never)]
    fn reach_tables(
        &self,
        tables: &Tables,
        burst: &[Option<Descriptor<'_>>],
        hashes: &mut BurstHashes,
    ) {
        let ([large_fib, large_plan], watches) = (tables.are_large(), self.watches_objects(tables));
        if !(large_fib || large_plan || watches || self.shared.neighbours.is_some()) {
            return;
        }
        let BurstHashes { by_packet, prefixes } = hashes;
        prefixes.clear();
        by_packet.resize(burst.len(), Hashes::default());
        for (it, own) in burst.iter().zip(&mut *by_packet) {
            let Some(it) = it else { continue };
            // If the name turns out to be unsound, these hashes are not used.
            let (name, first) = (Name::known(it.name), prefixes.len());
            if it.is_miss() && large_fib && first + it.name.len() / 2 < PREFIXES {
                self.config.hasher.hash_prefixes_to(name, tables.depth_for(name), prefixes);
                own.prefixes = [first as u16, prefixes.len() as u16];
            }
            if if it.is_miss() { large_plan } else { watches } {
                own.chunk = Chunk::of(self.config.hasher, name);
            }
            if let Some(shared) = self.shared.neighbours.as_ref().filter(|_| it.is_miss()) {
                shared.digests.prefetch(&Probe::new(common_hash(name)));
            }
            self.reach_table(tables, it, (own, prefixes), Reach::Slot);
        }
        for (it, own) in burst.iter().zip(by_packet) {
            it.iter().for_each(|it| self.reach_table(tables, it, (own, prefixes), Reach::Record));
        }
    }

    #[inline(always)]
    fn reach_table(
        &self,
        tables: &Tables,
        it: &Descriptor<'_>,
        (own, all): (&Hashes, &[Prefix]),
        reach: Reach,
    ) {
        if let prefixes @ [_, ..] = &all[own.prefixes[0].into()..own.prefixes[1].into()] {
            tables.prefetch_route(Name::known(it.name), prefixes, reach);
        }
        let Some(chunk) = &own.chunk else { return };
        if it.is_miss() || self.pins_passing(tables) {
            tables.prefetch_holder(chunk, reach);
        }
        if let Some(sketch) = self.config.sketch.as_ref().filter(|_| !it.is_miss()) {
            sketch.prefetch(self.worker as usize, chunk.hash, reach);
        }
    }
}

impl Descriptor<'_> {
    #[inline(always)]
    fn is_miss(&self) -> bool {
        matches!((self.kind, self.slot), (Common::Interest(_), None))
    }
}
