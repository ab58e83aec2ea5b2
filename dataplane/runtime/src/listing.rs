//! Listing the store. A thread of its own sorts what the workers copy out between their bursts, and
//! then reads the disk's lists of names.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use cairn_disk::Lister;
use cairn_engine::{DiskCopy, ListedPacket, Listing};
use cairn_tables::{Contents, ContentsQuery, Stored};
use cairn_wire::tlv::types;
use cairn_wire::{Name, NameBuf};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::dataplane::Common;
use crate::message_ring::Job;

const MAX_ROWS: usize = 100_000;
const PAUSE: Duration = Duration::from_micros(200);
const PATIENCE: Duration = Duration::from_secs(10);

/// Lets one listing run at a time.
#[derive(Default)]
pub(crate) struct Listings(Option<JoinHandle<()>>);

impl Listings {
    /// Writes the [`Contents`] or an error to `answer`, as JSON. If another listing is under way,
    /// it is closed at once.
    pub fn begin(
        &mut self,
        (common, disk): (&Arc<Common>, Option<Lister>),
        query: ContentsQuery,
        answer: OwnedFd,
    ) {
        if self.0.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return;
        }
        let (common, answer) = (common.clone(), UnixStream::from(answer));
        let run = move || {
            let contents = list(&common, disk, &query, &answer).map_err(|why| why.to_string());
            _ = answer.set_write_timeout(Some(PATIENCE));
            let mut out = BufWriter::new(&answer);
            _ = serde_json::to_writer(&mut out, &contents).map(|()| out.flush());
        };
        self.0 = std::thread::Builder::new().name("listing".into()).spawn(run).ok();
    }
}

/// Whether the caller has hung up. It sends nothing else.
fn has_left(answer: &UnixStream) -> bool {
    poll(&mut [PollFd::new(answer, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
}

fn list(
    common: &Common,
    disk: Option<Lister>,
    query: &ContentsQuery,
    answer: &UnixStream,
) -> io::Result<Contents> {
    let prefix: NameBuf = query.prefix.parse().map_err(io::Error::other)?;
    let depth = query.depth.map(|it| it.saturating_add(prefix.as_name().components().count()));
    let mut rows = Rows { depth, limit: query.limit.min(MAX_ROWS), ..Rows::default() };
    let mut listing = Box::new(Listing::new(prefix.clone()));
    for worker in &common.message_rings[..common.face_manager()] {
        loop {
            worker.pass(Job::List(listing));
            listing = loop {
                match common.listed.pop() {
                    Some(listing) => break listing,
                    None => std::thread::sleep(PAUSE),
                }
            };
            // What the disk has too is counted there.
            listing.take(|name, it| rows.add(name, it, &mut || it.final_segment));
            if !listing.is_unfinished() || has_left(answer) {
                break;
            }
        }
        (!has_left(answer)).then_some(()).ok_or(io::ErrorKind::BrokenPipe)?;
    }
    let mut next_look = Instant::now();
    disk.map_or(Ok(()), |disk| {
        disk.list(prefix.as_name(), |name, packet, read| {
            rows.add(name, packet, read);
            let now = Instant::now();
            let is_due = next_look <= now;
            next_look = if is_due { now + 1000 * PAUSE } else { next_look };
            if is_due && has_left(answer) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })
    })?;
    Ok(rows.finish(&prefix))
}

#[derive(Default)]
struct Row {
    stored: Stored,
    /// Those in memory that the disk has too.
    in_both: u64,
    /// The highest segment whose FinalBlockId has been looked for.
    read: Option<u64>,
}

#[derive(Default)]
struct Rows {
    depth: Option<usize>,
    limit: usize,
    rows: BTreeMap<NameBuf, Row>,
    total: Row,
    truncated: bool,
}

/// The version of an object that a packet belongs to, and its segment if it is one. Metadata has a
/// new version at each request, so all under a keyword is one row.
fn object_of(name: Name<'_>) -> (Name<'_>, Option<u64>) {
    let is_end = |kind| kind == types::SEGMENT || kind == types::KEYWORD;
    match name.components().enumerate().find(|it| is_end(it.1.kind())) {
        Some((at, it)) if it.kind() == types::KEYWORD => (name.first(at + 1), None),
        Some((at, it)) => {
            (name.first(at), it.number(types::SEGMENT).filter(|_| name.first(at + 1) == name))
        }
        None => (name, None),
    }
}

impl Row {
    fn add(&mut self, packet: ListedPacket, is_segment: bool) {
        let has_pin = packet.on_disk.is_some_and(|it| it != DiskCopy::Unpinned);
        if packet.is_in_memory && packet.on_disk.is_some() {
            self.in_both += 1;
            return self.stored.pinned += u64::from(packet.is_pinned && !has_pin);
        }
        let it = &mut self.stored;
        (it.packets, it.bytes) = (it.packets + 1, it.bytes + packet.bytes as u64);
        it.segments += u64::from(is_segment);
        it.pinned += u64::from(packet.is_pinned || has_pin);
        it.on_disk += u64::from(!packet.is_in_memory);
    }

    fn finish(mut self, name: &NameBuf) -> Stored {
        self.stored.name = name.to_string();
        self.stored.on_disk = self.stored.on_disk.saturating_sub(self.in_both);
        self.stored
    }
}

impl Rows {
    fn add(&mut self, name: Name<'_>, packet: ListedPacket, read: &mut dyn FnMut() -> Option<u64>) {
        self.total.add(packet, false);
        let (object, segment) = object_of(name);
        let (key, segment) = match self.depth.map(|depth| object.first(depth)) {
            Some(prefix) if prefix != object => (prefix.to_buf(), None),
            _ => (object.to_buf(), segment),
        };
        let row = self.rows.entry(key).or_default();
        row.add(packet, segment.is_some());
        // Some producers put the FinalBlockId only on the last segment.
        if row.stored.total_segments.is_none() && segment > row.read {
            row.read = segment;
            row.stored.total_segments = read().map(|last| last.saturating_add(1));
        }
        if self.rows.len() > self.limit {
            self.truncated |= self.rows.pop_last().is_some();
        }
    }

    fn finish(self, prefix: &NameBuf) -> Contents {
        let mut contents = Contents::default();
        contents.objects = self.rows.into_iter().map(|(name, row)| row.finish(&name)).collect();
        (contents.truncated, contents.total) = (self.truncated, self.total.finish(prefix));
        contents
    }
}
