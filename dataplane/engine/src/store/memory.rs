//! The stores of a router's engines in one memory file, which outlasts the data plane.
//!
//! The file is sparse. Each engine has a [`STRIDE`] of it, with its entries at [`ENTRIES_AT`] and its
//! pages at [`PAGES_AT`], so a store can grow where it is. The [`Header`] comes first.
//!
//! An entry counts
//! as free while it or its block is being written. So whenever the process is killed, each entry
//! that is in use describes a whole packet, and all else can be rebuilt from those.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::{Pod, Zeroable};
use cairn_tables::{HUGE_PAGE, Mapped, MappedFile, common_hash, fixed_file};
use cairn_wire::{Data, MAX_PACKET, Name};

use super::{Entries, Entry, Listed, Newcomer, State, Store, StoredPacket, name_of};
use crate::containers::{Arena, Slot, advise, wants_huge_pages};
use crate::eviction::Policy;
use crate::name_table::NameTable;
use crate::{Engine, EngineConfig, Time};

const MAGIC: [u8; 8] = *b"CairnMem";
/// It covers the layout, [`Entry`], and the sizes of blocks.
const VERSION: u64 = 1;
const ENTRIES_AT: usize = HUGE_PAGE;
const PAGES_AT: usize = 1 << 32;
const STRIDE: usize = 1 << 40;

/// Numbers are in the machine's byte order, and sizes in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u64,
    engines: u64,
    /// For each.
    slots: u64,
    page_bytes: u64,
    /// Equal for engines that hash names alike, and give them the same owners.
    hashing: u64,
}

/// The bytes for one engine's packets.
fn page_bytes(config: &EngineConfig) -> usize {
    let quota = config.store_bytes.map(|bytes| bytes / config.steering.workers as usize);
    let most = Arena::room_for(config.store_slots(), MAX_PACKET);
    Arena::whole_pages(most.min(quota.unwrap_or(usize::MAX)))
}

fn hashing(config: &EngineConfig) -> u64 {
    (0..=250).fold(0, |all: u64, len: u8| {
        let name = [&[8, len], &[len; 250][..len.into()]].concat();
        let hashes = config.hasher.hash_at_once(&name) ^ config.hasher.hash(Name::known(&name));
        all.rotate_left(7) ^ hashes ^ u64::from(config.steering.owner(&name))
    })
}

impl Header {
    fn of(config: &EngineConfig) -> Self {
        Self {
            magic: MAGIC,
            version: VERSION,
            engines: config.steering.workers.into(),
            slots: config.store_slots() as u64,
            page_bytes: page_bytes(config) as u64,
            hashing: hashing(config),
        }
    }

    fn can_become(&self, new: &Self) -> bool {
        (self.engines, self.hashing) == (new.engines, new.hashing)
            && self.slots <= new.slots
            && self.page_bytes <= new.page_bytes
    }

    fn read(file: &File) -> io::Result<Self> {
        let mut header = Self::zeroed();
        file.read_exact_at(bytemuck::bytes_of_mut(&mut header), 0)?;
        match (header.magic, header.version) {
            (MAGIC, VERSION) => Ok(header),
            (MAGIC, other) => Err(io::Error::other(format!(
                "it has format {other}, and this Cairn reads format {VERSION}"
            ))),
            _ => Err(io::Error::other("it is no store")),
        }
    }

    fn parts(&self, file: &mut MappedFile) -> io::Result<Vec<Part>> {
        let (slots, bytes) = (self.slots as usize, self.page_bytes as usize);
        let part = |first: usize| {
            let entries = file.take(first + ENTRIES_AT, slots, wants_huge_pages(slots))?;
            Ok(Part { entries, pages: file.take(first + PAGES_AT, bytes, bytes >= Arena::LARGE)? })
        };
        (0..self.engines as usize).map(|engine| engine * STRIDE).map(part).collect()
    }
}

/// What one engine's store is handed.
#[derive(Debug)]
pub(crate) struct Part {
    pub(super) entries: Mapped<Entry>,
    pub(super) pages: Mapped<u8>,
}

impl Part {
    /// For a store that ends with its engine.
    pub fn private(config: &EngineConfig) -> io::Result<Self> {
        let entries = Mapped::zeroed(config.store_slots())?;
        let pages = Mapped::zeroed(page_bytes(config))?;
        advise(&entries);
        if pages.len() >= Arena::LARGE {
            cairn_tables::prefer_huge_pages(&pages);
        }
        Ok(Self { entries, pages })
    }
}

/// Slots are taken in order, and one that has had a block keeps it.
fn used(entries: &[Entry]) -> impl Iterator<Item = &Entry> {
    entries.iter().take_while(|entry| entry.block.len() > 0)
}

/// A memory file of stores, mapped.
#[derive(Debug)]
pub struct StoreMemory {
    pub(crate) parts: Vec<Part>,
}

impl StoreMemory {
    /// A file of empty stores. It takes memory as they fill.
    pub fn create(config: &EngineConfig) -> io::Result<File> {
        let header = Header::of(config);
        let file = fixed_file("cairn-store", header.engines as usize * STRIDE)?;
        file.write_all_at(bytemuck::bytes_of(&header), 0)?;
        Ok(file)
    }

    /// Whether engines with this config can carry on in the file. If not, they can
    /// [adopt](Engine::adopt) its [packets](Self::packets).
    pub fn fits(file: &File, config: &EngineConfig) -> bool {
        Header::read(file).is_ok_and(|header| header.can_become(&Header::of(config)))
    }

    /// Maps a file that [fits](Self::fits), for [`Engine::in_memory`]. No other process may use it
    /// any longer.
    pub fn resume(file: File, config: &EngineConfig) -> io::Result<(Self, MappedFile)> {
        let header = Header::of(config);
        if !Header::read(&file)?.can_become(&header) {
            return Err(io::Error::other("it was made for other settings"));
        }
        file.write_all_at(bytemuck::bytes_of(&header), 0)?;
        let mut file = MappedFile::new(file)?;
        Ok((Self { parts: header.parts(&mut file)? }, file))
    }

    /// Maps any file, for its [packets](Self::packets).
    pub fn open(file: File) -> io::Result<Self> {
        Ok(Self { parts: Header::read(&file)?.parts(&mut MappedFile::new(file)?)? })
    }

    /// The pinned ones come first.
    pub fn packets(&self) -> impl Iterator<Item = StoredPacket<'_>> {
        let in_state = move |state| {
            self.parts.iter().flat_map(move |Part { entries, pages }| {
                let entries = used(entries).filter(move |entry| entry.state == state);
                entries.filter_map(|entry| Some(entry.with(pages.get(entry.block.range())?)))
            })
        };
        in_state(State::PINNED).chain(in_state(State::EVICTABLE))
    }
}

/// Puts the entries and pages of a part together, without any entry that makes no sense.
pub(super) fn assemble(Part { mut entries, pages }: Part) -> (Entries, Arena) {
    let reach = used(&entries).count();
    let in_use = (0..).zip(&entries[..reach]).filter(|(_, entry)| entry.is_in_use());
    let blocks = Vec::from_iter(in_use.map(|(slot, entry)| (entry.block, slot)));
    let arena = Arena::holding(pages, blocks, |slot| entries[slot as usize].state = State::FREE);
    (Entries::holding(entries, reach, Entry::is_in_use), arena)
}

impl Store {
    /// Enters the packets that it was handed in all its tables. Their order of eviction is lost.
    pub(super) fn take_stock(&mut self, names: &mut NameTable) {
        const AHEAD: Slot = 8;
        for slot in 0..self.reach() {
            names.prefetch(self.entries[(slot + AHEAD).min(self.reach() - 1)].hash);
            let entry = &mut self.entries[slot];
            entry.listed = Listed::NO;
            if !entry.is_in_use() {
                entry.is_common = 0;
                continue;
            }
            let is_pinned = entry.state == State::PINNED;
            entry.cell = names.add_pending(entry.hash, 0);
            names.set_stored(entry.cell, slot);
            self.by_prefix.iter_mut().for_each(|it| it.add(slot, entry));
            self.bytes += entry.block.len();
            if is_pinned {
                self.pinned += 1;
            } else {
                entry.state = State::EVICTABLE;
                self.policy.insert(slot, entry.item());
            }
            if let Some(holdings) = self.holdings() {
                holdings.add(slot, common_hash(Name::known(name_of(self.packet(slot)))));
            }
        }
        self.shared.stored.fetch_add(self.entries.len(), Relaxed);
        self.shared.pinned.fetch_add(self.pinned, Relaxed);
    }
}

impl Engine {
    /// Gives the owner of its name a packet from an earlier store.
    #[doc(hidden)]
    pub fn adopt(engines: &mut [Self], stored: StoredPacket<'_>) {
        let (Ok(data), Some(first)) = (Data::parse(stored.packet), engines.first()) else { return };
        let engine = &mut engines[first.config.steering.owner(data.name().as_bytes()) as usize];
        // Management may have raised the capacity. The first settings will tell.
        engine.store.capacity = engine.config.largest_store();
        engine.take_in_hand(data.name());
        let new = Newcomer::of(&data, engine.hash, stored.distance, Time(0));
        let new = Newcomer { fresh_until: stored.fresh_until, pin: stored.pinned, ..new };
        if !engine.store.insert(&mut engine.names, new) {
            engine.store.disk.iter_mut().for_each(|disk| disk.spill(stored, false));
        }
    }
}
