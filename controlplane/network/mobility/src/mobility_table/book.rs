//! The entries of one router, with the workers' table and the timers kept in step.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use cairn_tables::greedy::{MobilityEntry, MobilityWriter};
use cairn_tables::{FaceId, NameHasher, Snapshot, TableError};
use cairn_wire::NameBuf;

use crate::update::NONCE_LIFE;
use crate::{Attachment, Stamp, Verdict};

/// Where an entry's Update came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Peer(FaceId),
    Producer(Attachment),
    /// It leads nowhere now. Its stamp still keeps older Updates out.
    Withdrawn,
    /// The same, and the workers know nothing of it.
    Expired,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub stamp: Stamp,
    pub source: Source,
    pub expires: Instant,
    /// The name of the Interest that waits for the verdict.
    pub question: Option<NameBuf>,
    pub verdict: Option<Verdict>,
}

#[derive(Debug)]
pub(super) struct Book {
    entries: BTreeMap<NameBuf, Entry>,
    by_expiry: BTreeSet<(Instant, NameBuf)>,
    writer: MobilityWriter,
    pub is_stale: bool,
}

impl Entry {
    fn mobility_entry(&self) -> Option<MobilityEntry> {
        Some(match self.source {
            Source::Peer(face) => MobilityEntry::Peer(face),
            Source::Producer(it) if it.by_routes => MobilityEntry::Routes,
            Source::Producer(it) => MobilityEntry::Producer(it.face, it.stamp.since as u32),
            Source::Withdrawn => MobilityEntry::Gone,
            Source::Expired => return None,
        })
    }
}

impl Book {
    pub fn new(hasher: NameHasher) -> Self {
        let (entries, by_expiry) = Default::default();
        Self { entries, by_expiry, writer: MobilityWriter::new(hasher), is_stale: false }
    }

    pub fn get(&self, name: &NameBuf) -> Option<&Entry> {
        self.entries.get(name)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&NameBuf, &Entry)> {
        self.entries.iter()
    }

    /// Replaces or removes an entry.
    pub fn set(&mut self, name: &NameBuf, entry: Option<Entry>) {
        self.edit(name, |old| *old = entry);
    }

    /// Changes an entry, if there is one.
    pub fn change<T>(&mut self, name: &NameBuf, change: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        self.edit(name, |entry| entry.as_mut().map(change))
    }

    fn edit<T>(&mut self, name: &NameBuf, edit: impl FnOnce(&mut Option<Entry>) -> T) -> T {
        let mut entry = self.entries.remove(name);
        let before = entry.as_ref().and_then(Entry::mobility_entry);
        entry.iter().for_each(|old| _ = self.by_expiry.remove(&(old.expires, name.clone())));
        let result = edit(&mut entry);
        let after = entry.as_ref().and_then(Entry::mobility_entry);
        if after != before {
            self.writer.set(name, after);
            self.is_stale = true;
        }
        if let Some(entry) = entry {
            self.by_expiry.insert((entry.expires, name.clone()));
            self.entries.insert(name.clone(), entry);
        }
        result
    }

    /// An entry is remembered for as long as its Update could come again.
    pub fn expire(&mut self, now: Instant) {
        while let Some((_, name)) = self.by_expiry.first().filter(|it| it.0 <= now).cloned() {
            self.edit(&name, |entry| {
                entry.take_if(|it| it.source == Source::Expired);
                if let Some(entry) = entry {
                    (entry.source, entry.expires) = (Source::Expired, now + NONCE_LIFE);
                }
            });
        }
    }

    pub fn due(&self) -> Option<Instant> {
        self.by_expiry.first().map(|it| it.0)
    }

    pub fn snapshots(&mut self, whole: bool) -> Result<Vec<Snapshot>, TableError> {
        self.is_stale = false;
        self.writer.snapshots(whole)
    }
}
