//! The log: its segments, the blocks on their way to them, and the index's account of both.
//!
//! Room is made by deleting the oldest segment whole, so every write is sequential.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use cairn_engine::Time;
use cairn_tables::{Counter, Counters, Mapped};
use cairn_wire::{Name, NameBuf};
use rustix::rand::{GetRandomFlags, getrandom};

use crate::budget::{Allowance, BURST, Budget};
use crate::folder::{DataFile, Folder, Found, Segment};
use crate::format::{ALIGN, Kind, List, Listing, MAX_BLOCK, Record, SECTOR, SegmentName, room_for};
use crate::health::{Health, REST};
use crate::index::{IndexWriter, Pin, Place};
use crate::writer::{self, Block, Done, Task};
use crate::{Settings, Shared};

/// The most that may wait to be written.
const MAX_BACKLOG: usize = 64 << 20;
/// A block that is not full is written after this time, and what is written is safe after as long
/// again.
const LINGER: Duration = Duration::from_secs(2);
/// A disk that has finished no write in this time is stuck.
const STUCK: Duration = Duration::from_secs(5);
/// Slots of the index that are swept in one turn.
const SWEEP: usize = 16 << 10;
/// There is room for so many aliases, and one more for each so many packets.
const ALIASES: [u64; 2] = [1024, 32];

/// A segment, and what it holds.
#[derive(Debug)]
pub(crate) struct Part {
    pub segment: Arc<Segment>,
    /// Of `.data`: where the next block goes, and how far it has been written.
    end: u64,
    pub written: u64,
    /// Of both files, with what has yet to be written.
    pub bytes: u64,
    pub held: Held,
}

/// The entries of the index that lead to a segment, or to any.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Held {
    packets: u64,
    aliases: u64,
    pub pinned: u64,
    pub pinned_bytes: u64,
}

impl Held {
    fn of(place: Place) -> Self {
        let (aliases, pinned) = (place.is_alias.into(), place.is_pinned().into());
        Self { packets: 1 - aliases, aliases, pinned, pinned_bytes: pinned * place.len as u64 }
    }

    fn change(&mut self, by: Self, how: fn(u64, u64) -> u64) {
        (self.packets, self.aliases) =
            (how(self.packets, by.packets), how(self.aliases, by.aliases));
        self.pinned = how(self.pinned, by.pinned);
        self.pinned_bytes = how(self.pinned_bytes, by.pinned_bytes);
    }
}

/// How many segments' worth of room a write leaves to those above it, while pins are being moved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rank {
    /// A pin that is moved, or an erasure. It may even delete pins.
    Upkeep = 0,
    Pinned = 1,
    Ordinary = 2,
}

/// The prefixes by which CanBePrefix finds an object's first segment: with its version, and without.
pub(crate) fn aliases(name: Name<'_>) -> impl Iterator<Item = Name<'_>> {
    let first = name.as_bytes().ends_with(&[0]).then(|| name.split_chunk()).flatten();
    let object = first.filter(|(_, segment)| *segment == 0).map(|(object, _)| object);
    let stem = object.and_then(|object| Some(name.split_last()?.0).filter(|it| *it != object));
    object.into_iter().chain(stem)
}

pub(crate) struct Log {
    pub shared: Arc<Shared>,
    pub folder: Arc<Folder>,
    pub health: Health,
    index: IndexWriter,
    /// Oldest first.
    pub parts: VecDeque<Part>,
    /// Whether more may be written to the last.
    is_last_open: bool,
    /// That of the next segment.
    sequence: u64,
    pub held: Held,
    pub bytes: u64,
    pub budget: Budget,
    allowance: Option<Allowance>,
    /// The block that is being filled, and since when.
    filling: Option<(Block, Time)>,
    /// Those that the writer has, and when it last finished one or was given its first.
    writing: VecDeque<Arc<Block>>,
    moved_at: Time,
    spare: Vec<(Mapped<u8>, List)>,
    writer: writer::Channels,
    /// When what has been handed to the writer is to be made safe.
    sync_due: Option<Time>,
    /// Syncs that have been asked for, and those that have ended.
    syncs: [u64; 2],
    /// Erasures whose records were in a block that could not be written.
    owed: Vec<(Kind, NameBuf)>,
    /// The next slot of the index to sweep, and whether to go round once more.
    sweep: Option<(usize, bool)>,
    /// When a file system that has been full is next asked for its room.
    next_look: Time,
}

impl Log {
    /// It waits for the disk. One that fails is taken to be empty.
    pub fn open(settings: Settings, shared: Arc<Shared>, now: Time) -> io::Result<Self> {
        let folder = Arc::new(Folder { path: settings.path, opened: settings.folder });
        let mut log = Self {
            writer: writer::start(folder.clone(), shared.clone())?,
            index: IndexWriter::new(shared.clone()),
            shared,
            folder,
            health: Health::default(),
            parts: VecDeque::new(),
            is_last_open: false,
            // So that segments are in order even if some could not be listed.
            sequence: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64,
            held: Held::default(),
            bytes: 0,
            budget: Budget::new(settings.bytes, settings.max_files),
            allowance: None,
            filling: None,
            writing: VecDeque::new(),
            moved_at: now,
            spare: Vec::new(),
            sync_due: None,
            syncs: [0; 2],
            owed: Vec::new(),
            sweep: None,
            next_look: now,
        };
        let mut recent = 0;
        for found in
            log.folder.segments(settings.max_files).unwrap_or_else(|error| vec![Err(error)])
        {
            match found {
                Ok(Found { name, data, lens: [len, names], modified }) => {
                    let is_recent = modified.elapsed().unwrap_or_default() < BURST;
                    recent += u64::from(is_recent) * (len + names);
                    log.push_part(name, data.into(), [len, len + names]);
                }
                Err(error) => {
                    log.health.counters[Counter::DiskErrors] += 1;
                    tracing::error!(%error, "cannot open all of {}", log.folder.path.display());
                }
            }
        }
        let room = log.folder.free_bytes().map_or(u64::MAX, |free| free.saturating_add(log.bytes));
        if room < settings.bytes {
            let path = log.folder.path.display();
            tracing::warn!("{path} has room for only {room} bytes; lower `disk_bytes`");
        }
        log.budget.follow(room, false);
        log.allowance = settings.bytes_per_day.map(|bytes| Allowance::new(bytes, recent, now));
        while log.bytes > settings.bytes {
            log.delete_oldest();
        }
        // The first write would show a folder that cannot be written, but that may be hours away.
        _ = log.writer.0.send(Task::Probe);
        Ok(log)
    }

    fn end(&self) -> u64 {
        let end = |part: &Part| (part.segment.base + part.end).next_multiple_of(SECTOR as u64);
        self.parts.back().map_or(self.shared.oldest.load(Relaxed), end)
    }

    fn push_part(&mut self, name: SegmentName, data: OnceLock<DataFile>, [len, bytes]: [u64; 2]) {
        let segment = Arc::new(Segment { name, base: self.end(), data });
        self.sequence = self.sequence.max(name.sequence.saturating_add(1));
        self.bytes += bytes;
        self.parts.push_back(Part {
            segment,
            end: len,
            written: len,
            bytes,
            held: Held::default(),
        });
    }

    pub fn part_at(&mut self, position: u64) -> Option<&mut Part> {
        let after = self.parts.partition_point(|part| part.segment.base <= position);
        self.parts.get_mut(after.checked_sub(1)?)
    }

    /// Whether nothing more will be written to it.
    pub fn is_complete(&self, part: &Part) -> bool {
        let is_own = |segment: &Arc<Segment>| Arc::ptr_eq(segment, &part.segment);
        let is_open = self.is_last_open && self.parts.back().is_some_and(|it| is_own(&it.segment));
        !is_open && !self.writing.iter().any(|block| is_own(&block.segment))
    }

    fn delete_oldest(&mut self) {
        let end = self.end();
        let Some(part) = self.parts.pop_front() else { return };
        if self.parts.is_empty() {
            (self.is_last_open, self.filling) = (false, None);
        }
        self.bytes -= part.bytes;
        self.held.change(part.held, u64::saturating_sub);
        let oldest = self.parts.front().map_or(end, |part| part.segment.base);
        self.shared.oldest.store(oldest, Relaxed);
        self.shared.aging.store(oldest + (end - oldest) / 8, Relaxed);
        self.sweep = Some(self.sweep.map_or((1, false), |(slot, _)| (slot, true)));
        _ = self.writer.0.send(Task::Delete(part.segment.name));
    }

    /// Deletes a segment whose pins have been written again, and any before it.
    pub fn delete_through(&mut self, base: u64) {
        while self.parts.front().is_some_and(|part| part.segment.base <= base) {
            self.delete_oldest();
        }
    }

    fn count(&mut self, place: Option<Place>, how: fn(u64, u64) -> u64) {
        if let Some(place) = place
            && let Some(part) = self.part_at(place.position)
        {
            part.held.change(Held::of(place), how);
            self.held.change(Held::of(place), how);
        }
    }

    /// Pins leave a quarter of the disk to other packets, and to their own rewriting.
    pub fn has_room_for_pin(&self, place: Place) -> bool {
        self.held.pinned_bytes + place.len as u64 <= self.budget.bytes / 4 * 3
    }

    /// Enters a record in the index, in the place of any other with its key.
    pub fn set(&mut self, key: u64, place: Place) {
        let is_new_alias = place.is_alias && self.shared.find(key).is_none();
        if place.position < self.shared.oldest.load(Relaxed)
            || (is_new_alias && self.held.aliases >= ALIASES[0] + self.held.packets / ALIASES[1])
        {
            return;
        }
        match self.index.set(key, place) {
            Ok(old) => {
                self.count(old, u64::saturating_sub);
                self.count(Some(place), u64::saturating_add);
            }
            Err(()) => self.health.counters[Counter::DiskUnwritten] += 1,
        }
    }

    /// Returns whether the key led to that position.
    pub fn remove(&mut self, key: u64, position: u64) -> bool {
        let is_there = self.shared.find(key).is_some_and(|place| place.position == position);
        let old = is_there.then(|| self.index.remove(key)).flatten();
        self.count(old, u64::saturating_sub);
        is_there
    }

    pub fn is_over_limit(&mut self, now: Time) -> bool {
        self.allowance.as_mut().is_some_and(|allowance| !allowance.has_any(now))
    }

    fn block_bytes(&self) -> usize {
        (self.budget.segment_bytes as usize / SECTOR * SECTOR).min(MAX_BLOCK)
    }

    fn backlog(&self) -> usize {
        self.writing.len() * self.block_bytes()
    }

    pub fn may_write(&self, now: Time) -> bool {
        self.health.may_write(now) && self.backlog() < MAX_BACKLOG
    }

    pub fn is_behind(&self) -> bool {
        self.backlog() > MAX_BACKLOG / 4
    }

    /// Deletes what it has to for `bytes` more. Returns false if a pin is in the way.
    fn make_room(&mut self, bytes: u64, rank: Rank) -> bool {
        let reserve = rank as u64 * self.budget.segment_bytes * u64::from(self.held.pinned > 0);
        let entries = (self.held.packets + self.held.aliases) as usize;
        let mut is_due = entries >= self.shared.index.capacity() / 32 * 31;
        while let Some(oldest) = self.parts.front().filter(|_| self.parts.len() > 1) {
            if !is_due && self.bytes + bytes + reserve <= self.budget.bytes {
                break;
            }
            if !is_due && rank != Rank::Upkeep && oldest.held.pinned > 0 {
                return false;
            }
            self.delete_oldest();
            is_due = false;
        }
        true
    }

    fn begin_block(&mut self, now: Time) -> Option<()> {
        let block_bytes = self.block_bytes();
        let is_full = |last: &Part| last.end + block_bytes as u64 > self.budget.segment_bytes;
        if !self.is_last_open || self.parts.back().is_none_or(is_full) {
            let mut salt = [0; 8];
            getrandom(&mut salt, GetRandomFlags::empty()).ok()?;
            (self.parts.len() >= self.budget.max_files).then(|| self.delete_oldest());
            let name = SegmentName { sequence: self.sequence, salt: u64::from_le_bytes(salt) };
            self.push_part(name, OnceLock::new(), [0; 2]);
            self.is_last_open = true;
        }
        let new = || Some((Mapped::zeroed(MAX_BLOCK).ok()?, List::default()));
        let ((bytes, mut list), last) = (self.spare.pop().or_else(new)?, self.parts.back()?);
        list.begin(last.end);
        let (segment, offset) = (last.segment.clone(), last.end);
        self.filling = Some((Block { segment, offset, bytes, len: 0, list }, now));
        self.grow(3 * ALIGN);
        Some(())
    }

    /// Counts bytes that will be written to the last segment.
    fn grow(&mut self, bytes: usize) {
        self.parts.back_mut().into_iter().for_each(|last| last.bytes += bytes as u64);
        self.bytes += bytes as u64;
        self.allowance.iter_mut().for_each(|allowance| allowance.spend(bytes));
    }

    /// Returns the record's position.
    fn append(&mut self, record: &Record<'_>, name: Name<'_>, now: Time) -> Option<u64> {
        let len = room_for(record.payload.len());
        if self.filling.as_ref().is_some_and(|(block, _)| block.len + len > self.block_bytes()) {
            self.seal(now);
        }
        if self.filling.is_none() {
            self.begin_block(now)?;
        }
        let (block, _) = self.filling.as_mut()?;
        let offset = block.offset + block.len as u64;
        record.write(&mut block.bytes[block.len..][..len], block.segment.name.salt, offset);
        block.list.push(Listing { offset, len: record.payload.len(), kind: record.kind, name });
        block.len += len;
        let position = block.segment.base + offset;
        self.grow(len + List::room_for(name));
        Some(position)
    }

    /// Returns whether there was room.
    pub fn append_packet(
        &mut self,
        (record, name): (Record<'_>, Name<'_>),
        (pin, rank): (Pin, Rank),
        now: Time,
    ) -> bool {
        let kind = if pin == Pin::NONE { Kind::Packet } else { Kind::Pinned };
        let most = (room_for(record.payload.len()) + List::room_for(name) + 2 * SECTOR) as u64;
        let position = self.make_room(most, rank);
        let Some(position) =
            position.then(|| self.append(&Record { kind, ..record }, name, now)).flatten()
        else {
            return false;
        };
        let place = Place::new(position, record.payload.len(), pin);
        self.set(self.shared.key(name), place);
        for prefix in aliases(name) {
            self.set(
                self.shared.alias_key(prefix),
                Place { is_alias: true, pin: Pin::NONE, ..place },
            );
        }
        true
    }

    /// No limit holds this up. It is written as soon as the disk takes it.
    pub fn append_erasure(&mut self, kind: Kind, name: Name<'_>, now: Time) {
        if !(self.may_write(now)
            && self.make_room(2 * SECTOR as u64 + 2 * name.as_bytes().len() as u64, Rank::Upkeep)
            && self.append(&Record::new(kind, name.as_bytes()), name, now).is_some())
        {
            self.owe(kind, name);
        }
    }

    /// Too many to remember make way for one that erases everything.
    fn owe(&mut self, kind: Kind, name: Name<'_>) {
        const MAX_OWED: usize = 1 << 16;
        self.owed.push((kind, name.to_buf()));
        if self.owed.len() > MAX_OWED {
            self.owed = vec![(Kind::ErasedPrefix, NameBuf::default())];
        }
    }

    /// Hands the block that is being filled to the writer.
    fn seal(&mut self, now: Time) {
        let Some((mut block, _)) = self.filling.take() else { return };
        let padding = block.len.next_multiple_of(SECTOR) - block.len;
        block.bytes[block.len..][..padding].fill(0);
        block.len += padding;
        self.grow(padding);
        let end = block.offset + block.len as u64;
        block.list.end(end);
        self.parts.back_mut().into_iter().for_each(|last| last.end = end);
        if self.writing.is_empty() {
            self.moved_at = now;
        }
        let block = Arc::new(block);
        self.writing.push_back(block.clone());
        _ = self.writer.0.send(Task::Write(block));
        self.sync_due.get_or_insert(now + LINGER);
    }

    /// Has all that is appended made safe. Returns what to ask [`Self::has_flushed`].
    pub fn flush(&mut self, now: Time) -> u64 {
        self.seal(now);
        self.sync()
    }

    fn sync(&mut self) -> u64 {
        _ = self.writer.0.send(Task::Sync);
        (self.sync_due, self.syncs[0]) = (None, self.syncs[0] + 1);
        self.syncs[0]
    }

    pub fn has_flushed(&self, flush: u64) -> bool {
        self.syncs[1] >= flush
    }

    pub fn owes_erasures(&self) -> bool {
        !self.owed.is_empty()
    }

    /// The bytes from a position on, if they have yet to be written.
    pub fn unwritten(&self, position: u64) -> Option<(&Block, &[u8])> {
        let start = |block: &Block| block.segment.base + block.offset;
        let after = self.writing.partition_point(|block| start(block) <= position);
        let written = after.checked_sub(1).map(|at| &*self.writing[at]);
        let mut blocks = self.filling.iter().map(|(block, _)| block).chain(written);
        blocks.find_map(|block| {
            let at = position.checked_sub(start(block)).filter(|&at| at < block.len as u64)?;
            Some((block, &block.bytes[at as usize..block.len]))
        })
    }

    fn on_written(&mut self, result: io::Result<()>, now: Time) {
        let Some(block) = self.writing.pop_front().and_then(Arc::into_inner) else { return };
        self.moved_at = now;
        match result {
            Ok(()) => {
                self.health.on_written(now);
                let bytes = block.len + room_for(block.list.bytes().len());
                self.health.counters[Counter::DiskWritten] += bytes as u64;
                if let Some(part) = self.part_at(block.segment.base) {
                    part.written = block.offset + block.len as u64;
                }
                self.spare.push((block.bytes, block.list));
            }
            Err(error) => {
                self.health.on_write_error(&error, now);
                self.give_up(block);
                self.filling.take().into_iter().for_each(|(block, _)| self.give_up(block));
                self.is_last_open = false;
                self.drop_empty_parts();
            }
        }
    }

    /// Takes back what the index says of a block that will not be on the disk.
    fn give_up(&mut self, block: Block) {
        let (mut list, base) = (block.list, block.segment.base);
        list.end(block.offset + MAX_BLOCK as u64);
        for Listing { offset, kind, name, .. } in List::listings(list.bytes()) {
            match kind.is_packet() {
                true => {
                    self.health.counters[Counter::DiskUnwritten] += 1;
                    self.remove(self.shared.key(name), base + offset);
                    aliases(name)
                        .for_each(|it| _ = self.remove(self.shared.alias_key(it), base + offset));
                }
                false => self.owe(kind, name),
            }
        }
        if let Some(part) = self.part_at(base) {
            let lost = part.bytes.min((block.len + list.bytes().len()) as u64);
            part.end = part.end.max(block.offset + block.len as u64);
            part.bytes -= lost;
            self.bytes -= lost;
        }
    }

    /// A disk that keeps failing must not push out the segments that it has with empty ones.
    fn drop_empty_parts(&mut self) {
        while self.writing.is_empty()
            && let Some(part) = self.parts.pop_back_if(|part| part.written == 0)
        {
            self.bytes -= part.bytes;
            self.held.change(part.held, u64::saturating_sub);
            _ = self.writer.0.send(Task::Delete(part.segment.name));
        }
    }

    /// Does what is due. Returns whether there is more to do at once.
    pub fn tend(&mut self, now: Time) -> bool {
        while let Ok((done, free)) = self.writer.1.try_recv() {
            let is_full =
                matches!(&done, Done::Written(Err(it)) if it.kind() == io::ErrorKind::StorageFull);
            self.syncs[1] += u64::from(matches!(done, Done::Synced(_)));
            match done {
                Done::Written(result) => self.on_written(result, now),
                Done::Synced(Err(error)) | Done::Other(Err(error)) => {
                    self.health.on_write_error(&error, now)
                }
                Done::Synced(Ok(())) | Done::Other(Ok(())) => {}
            }
            // A block that is on its way has yet to take its room.
            if let Some(free) = free.filter(|_| self.writing.is_empty()) {
                self.budget.follow(self.bytes.saturating_add(free), is_full);
            }
        }
        self.health.is_cramped = self.budget.is_cramped();
        if self.budget.is_cramped() && self.next_look <= now {
            self.next_look = now + REST;
            self.flush(now);
        }
        if !self.writing.is_empty() && now - self.moved_at > STUCK {
            self.health.on_stuck_write(now);
        }
        if self.may_write(now) {
            for (kind, name) in std::mem::take(&mut self.owed) {
                self.append_erasure(kind, name.as_name(), now);
            }
        }
        if self.filling.as_ref().is_some_and(|(_, since)| now - *since > LINGER) {
            self.seal(now);
        }
        if self.sync_due.is_some_and(|due| due <= now) {
            self.sync();
        }
        if now - self.moved_at > LINGER / 2 {
            self.spare.truncate(1);
        }
        if let Some((slot, again)) = self.sweep {
            let next = self.index.sweep(self.shared.oldest.load(Relaxed), slot, SWEEP);
            self.sweep = next.map(|next| (next, again)).or(again.then_some((1, false)));
        }
        self.sweep.is_some()
    }

    pub fn report(&self, counters: &mut Counters) {
        counters[Counter::DiskStored] = self.held.packets;
        counters[Counter::Pinned] = self.held.pinned;
        counters[Counter::DiskBytes] = self.bytes;
        counters[Counter::DiskIndexBytes] = self.shared.index.bytes() as u64;
    }
}
