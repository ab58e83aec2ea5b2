//! The workers' table of faces. It is immutable, and the face manager replaces it whole.
//!
//! The next table shares all pages with the last but those that have changed. So a new face costs
//! about the same beside thousands of others.

use std::hash::{BuildHasher, Hash};
use std::net::UdpSocket;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cairn_steer::Flow;
use cairn_tables::FaceId;
use cairn_wire::ethernet::Header;
use hashbrown::{DefaultHashBuilder, HashTable};

use crate::dataplane::Common;
use crate::faces::Face;
use crate::transport::Origin;

const PAGE: usize = 64;
const SHARDS: usize = 32;

#[derive(Clone, Debug)]
struct Page {
    faces: [Option<Arc<Face>>; PAGE],
    /// That of the table in which it last changed.
    generation: u64,
}

/// The faces of some kind of address. For a moment two faces may have the same.
#[derive(Clone, Debug)]
struct Addresses<K> {
    hasher: DefaultHashBuilder,
    shards: [Arc<HashTable<(K, FaceId)>>; SHARDS],
}

impl<K> Default for Addresses<K> {
    fn default() -> Self {
        Self { hasher: DefaultHashBuilder::default(), shards: Default::default() }
    }
}

impl<K: Clone + Eq + Hash> Addresses<K> {
    /// The hash, and the shard. A shard itself goes by the lowest and the highest bits.
    #[inline]
    fn locate(&self, address: &K) -> (u64, usize) {
        let hash = self.hasher.hash_one(address);
        (hash, (hash >> 32) as usize % SHARDS)
    }

    #[inline]
    fn get(&self, address: &K) -> Option<FaceId> {
        let (hash, shard) = self.locate(address);
        Some(self.shards[shard].find(hash, |it| it.0 == *address)?.1)
    }

    fn insert(&mut self, address: K, face: FaceId) {
        let ((hash, shard), hasher) = (self.locate(&address), &self.hasher);
        let shard = Arc::make_mut(&mut self.shards[shard]);
        shard.insert_unique(hash, (address, face), |it| hasher.hash_one(&it.0));
    }

    fn remove(&mut self, address: K, face: FaceId) {
        let (hash, shard) = self.locate(&address);
        let entry = (address, face);
        _ = Arc::make_mut(&mut self.shards[shard])
            .find_entry(hash, |it| *it == entry)
            .map(|it| it.remove());
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FaceTable {
    /// By slot.
    pages: Vec<Arc<Page>>,
    origins: Addresses<Origin>,
    flows: Addresses<Flow>,
    /// The faces of `cairn dump`.
    pub taps: Vec<FaceId>,
    /// Those that [have an interrupt](crate::transport::FarEnd::interrupt).
    polled: Vec<FaceId>,
    /// Higher than that of the table before.
    pub generation: u64,
    pub udp_sockets: Vec<Arc<UdpSocket>>,
}

impl FaceTable {
    /// The table to follow this one, before its changes.
    pub fn next(&self, udp_sockets: Vec<Arc<UdpSocket>>) -> Self {
        Self { udp_sockets, generation: self.generation + 1, ..self.clone() }
    }

    fn place(&mut self, id: FaceId) -> &mut Option<Arc<Face>> {
        let (at, generation) = (id.slot() / PAGE, self.generation);
        if at >= self.pages.len() {
            self.pages.resize(at + 1, Arc::new(Page { faces: [const { None }; _], generation }));
        }
        let page = Arc::make_mut(&mut self.pages[at]);
        page.generation = generation;
        &mut page.faces[id.slot() % PAGE]
    }

    pub fn remove(&mut self, id: FaceId) {
        let Some(face) = self.place(id).take_if(|face| face.id == id) else { return };
        self.taps.retain(|&tap| tap != id);
        self.polled.retain(|&polled| polled != id);
        face.bypass().inspect(|bypass| self.flows.remove(bypass.flow, id));
        face.origin().inspect(|&origin| self.origins.remove(origin, id));
    }

    /// Its slot must be free.
    pub fn insert(&mut self, face: &Face, is_tap: bool) {
        *self.place(face.id) = Some(Arc::new(face.clone()));
        self.taps.extend(is_tap.then_some(face.id));
        self.polled.extend(face.endpoint.far_end().interrupt().map(|_| face.id));
        face.bypass().inspect(|bypass| self.flows.insert(bypass.flow, face.id));
        face.origin().inspect(|&origin| self.origins.insert(origin, face.id));
    }

    /// The slots that may differ from those of the table of this generation.
    pub fn changed_since(&self, generation: u64) -> impl Iterator<Item = Range<usize>> {
        let changed = self.pages.iter().enumerate().filter(move |it| it.1.generation > generation);
        changed.map(|(at, _)| at * PAGE..(at + 1) * PAGE)
    }

    #[inline(always)]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        let face = self.pages.get(id.slot() / PAGE)?.faces[id.slot() % PAGE].as_deref();
        face.filter(|face| face.id == id)
    }

    pub fn all(&self) -> impl Iterator<Item = &Face> {
        self.pages.iter().flat_map(|page| page.faces.iter().filter_map(Option::as_deref))
    }

    #[inline]
    pub fn polled_by(&self, worker: usize, common: &Common) -> impl Iterator<Item = &Face> {
        let own = self.polled.iter().filter(move |&&id| common.home(id) == worker);
        own.filter_map(|&id| self.get(id)).filter(|face| !face.signals.broken.load(Relaxed))
    }

    #[inline]
    pub fn of(&self, origin: Origin) -> Option<&Face> {
        self.get(self.origins.get(&origin)?)
    }

    #[inline]
    pub fn of_flow(&self, flow: &Flow) -> Option<&Face> {
        self.get(self.flows.get(flow)?)
    }

    /// The face for a frame that is addressed to this router or to a group.
    #[inline]
    pub fn of_frame(&self, port: usize, header: &Header) -> Option<&Face> {
        let of = |address| self.of(Origin::Ethernet { port, vlan: header.vlan, address });
        let group = header.destination.is_group().then(|| of(header.destination));
        group.flatten().or_else(|| of(header.source))
    }
}
