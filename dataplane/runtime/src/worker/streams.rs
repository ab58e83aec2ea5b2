//! The buffers of the streams that a worker is home to. A reader that stops fills its own buffer,
//! then loses packets, and holds up nobody else.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use cairn_tables::FaceId;
use cairn_wire::MAX_FRAME;
use rustix::event::epoll::{self, EventFlags};
use socket2::Socket;

use super::Source;
use super::backlog::Backlog;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable, Signals};
use crate::handover::Leftover;

/// The most that may wait for one stream.
const MAX_BACKLOG: usize = 4 << 20;
/// Once this much waits for all streams, a long backlog can grow only at the expense of one whose
/// reader has been silent for longer. Once they have touched this much memory, they give back what
/// they do not use.
const MAX_TOTAL: usize = 64 << 20;
const SHORT_BACKLOG: usize = 64 << 10;

struct Stream {
    id: FaceId,
    /// The face manager alone keeps the connection open.
    socket: Weak<Socket>,
    signals: Arc<Signals>,
    /// The start of a frame whose end has not come.
    partial: Vec<u8>,
    backlog: Backlog,
    /// The socket is full, and the worker's poll waits for room.
    blocked: bool,
    listed: bool,
    /// It is in `Streams::long`.
    is_long: bool,
    /// The number of the last write of which the socket took anything.
    progress: u64,
}

pub(crate) struct Streams {
    worker: usize,
    common: Arc<Common>,
    slots: Vec<Option<Stream>>,
    /// The slots to write at the end of this burst.
    listed: Vec<usize>,
    /// The slots that may have a long backlog.
    long: Vec<usize>,
    writes: u64,
    /// The frames that have been dropped from backlogs since this was last taken.
    pub dropped: u64,
    /// The bytes of all backlogs, and the memory that they take.
    total: usize,
    touched: usize,
    /// That of the faces that `slots` were last checked against.
    generation: u64,
}

impl Streams {
    pub fn new(worker: usize, common: Arc<Common>) -> Self {
        let [listed, long] = [(); 2].map(|()| Vec::with_capacity(FaceId::SLOTS));
        let (slots, writes, dropped, total, touched, generation) = Default::default();
        Self { worker, common, slots, listed, long, writes, dropped, total, touched, generation }
    }

    /// Frees the buffers of the connections that have ended. Call it before each burst.
    #[inline]
    pub fn follow(&mut self, faces: &FaceTable) {
        let known = std::mem::replace(&mut self.generation, faces.generation);
        if known == faces.generation {
            return;
        }
        let has_ended = |stream: &Stream| {
            faces.get(stream.id).is_none_or(|face| !Arc::ptr_eq(&face.signals, &stream.signals))
        };
        for slot in faces.changed_since(known).flatten() {
            if self.slots.get(slot).and_then(Option::as_ref).is_some_and(has_ended) {
                self.free(slot);
            }
        }
    }

    fn free(&mut self, slot: usize) {
        if let Some(Stream { backlog, is_long, .. }) = self.slots[slot].take() {
            is_long.then(|| self.long.retain(|&it| it != slot));
            self.total -= backlog.len();
            self.touched -= backlog.reach();
        }
    }

    /// Allocates once for each connection. `None` for a stream that is broken.
    #[inline]
    fn stream(&mut self, face: &Face) -> Option<&mut Stream> {
        if face.signals.broken.load(Relaxed) {
            return None;
        }
        if self.slots.get(face.id.slot()).is_none_or(Option::is_none) {
            self.open(face);
        }
        self.slots.get_mut(face.id.slot())?.as_mut()
    }

    #[cold]
    fn open(&mut self, face: &Face) {
        let Some(socket) = face.socket() else { return };
        let Ok(backlog) = Backlog::new(MAX_BACKLOG) else { return self.common.give_up(face) };
        let slot = face.id.slot();
        self.slots.resize_with(self.slots.len().max(slot + 1), || None);
        self.slots[slot] = Some(Stream {
            id: face.id,
            socket: Arc::downgrade(socket),
            signals: face.signals.clone(),
            partial: Vec::with_capacity(MAX_FRAME),
            backlog,
            blocked: false,
            listed: false,
            is_long: false,
            progress: self.writes,
        });
    }

    pub fn partial(&mut self, face: &Face) -> Option<&mut Vec<u8>> {
        self.stream(face).map(|stream| &mut stream.partial)
    }

    /// The bytes that wait behind a full socket.
    pub fn stuck(&mut self, face: &Face) -> usize {
        self.stream(face).filter(|stream| stream.blocked).map_or(0, |stream| stream.backlog.len())
    }

    /// Queues a frame until [`Self::flush`]. Returns whether there was room.
    pub fn send(&mut self, face: &Face, frame: [&[u8]; 2]) -> bool {
        let (slot, len) = (face.id.slot(), frame[0].len() + frame[1].len());
        let Some(blocked) = self.stream(face).map(|stream| stream.blocked) else { return false };
        if !self.fits(slot, len) && !blocked {
            self.write(slot);
        }
        while !self.fits(slot, len) {
            if self.total < MAX_TOTAL || self.cut_short_another(slot).is_none() {
                return false;
            }
        }
        let Some(stream) = &mut self.slots[slot] else { return false };
        let before = stream.backlog.reach();
        stream.backlog.push(frame);
        if !stream.blocked && !std::mem::replace(&mut stream.listed, true) {
            self.listed.push(slot);
        }
        if stream.backlog.len() > 2 * SHORT_BACKLOG && !std::mem::replace(&mut stream.is_long, true)
        {
            self.long.push(slot);
        }
        self.total += len;
        self.touched += stream.backlog.reach() - before;
        true
    }

    fn fits(&self, slot: usize, len: usize) -> bool {
        let limit = if self.total >= MAX_TOTAL { SHORT_BACKLOG } else { MAX_BACKLOG };
        self.slots[slot].as_ref().is_some_and(|stream| stream.backlog.len() + len <= limit)
    }

    /// Drops most of the long backlog whose reader has been silent longest, unless that is `slot`'s.
    #[cold]
    fn cut_short_another(&mut self, slot: usize) -> Option<()> {
        let progress = |slot: usize| self.slots[slot].as_ref().map(|stream| stream.progress);
        let (at, &other) = self.long.iter().enumerate().min_by_key(|it| progress(*it.1))?;
        (progress(other) < progress(slot)).then_some(())?;
        self.long.swap_remove(at);
        let Stream { backlog, is_long, .. } = self.slots[other].as_mut()?;
        let (len, reach) = (backlog.len(), backlog.reach());
        self.dropped += backlog.cut_short();
        backlog.shrink();
        self.total -= len - backlog.len();
        self.touched -= reach - backlog.reach();
        *is_long = false;
        Some(())
    }

    pub fn unblock(&mut self, face: &Face) {
        if self.stream(face).is_some_and(|stream| !std::mem::replace(&mut stream.listed, true)) {
            self.listed.push(face.id.slot());
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        while let Some(slot) = self.listed.pop() {
            self.slots[slot].iter_mut().for_each(|stream| stream.listed = false);
            self.write(slot);
        }
    }

    fn write(&mut self, slot: usize) {
        let Some(stream) = &mut self.slots[slot] else { return };
        let Some(socket) = stream.socket.upgrade() else { return };
        // After an error the read side still gets what the peer sent, and then ends the face.
        let written = match socket.send_with_flags(stream.backlog.bytes(), libc::MSG_NOSIGNAL) {
            Ok(written) => written,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                0
            }
            Err(_) => stream.backlog.len(),
        };
        if written > 0 {
            self.writes += 1;
            stream.progress = self.writes;
        }
        self.total -= written;
        stream.backlog.consume(written);
        let (reach, blocked) = (stream.backlog.reach(), stream.backlog.len() > 0);
        if self.touched > MAX_TOTAL && reach > 2 * stream.backlog.len() + 2 * SHORT_BACKLOG {
            stream.backlog.shrink();
            self.touched -= reach - stream.backlog.reach();
        }
        if std::mem::replace(&mut stream.blocked, blocked) != blocked {
            let flags = if blocked { EventFlags::IN | EventFlags::OUT } else { EventFlags::IN };
            let source = Source::Face(stream.id).into();
            _ = epoll::modify(&self.common.polls[self.worker], &socket, source, flags);
        }
    }

    /// What the next data plane needs to carry on in the middle of a frame, in either direction.
    pub fn leave(&mut self) -> Vec<Leftover> {
        (0..self.slots.len()).for_each(|slot| self.write(slot));
        let leave = |mut stream: Stream| {
            stream.backlog.cut_short();
            Leftover {
                face: stream.id,
                unread: stream.partial,
                unsent: stream.backlog.bytes().into(),
            }
        };
        self.slots.drain(..).flatten().map(leave).collect()
    }

    pub fn resume(&mut self, face: &Face, Leftover { unread, unsent, .. }: &Leftover) {
        let partial = self.partial(face).filter(|_| unread.len() <= MAX_FRAME);
        let is_whole = partial.map(|partial| partial.extend(unread)).is_some();
        if !(is_whole && (unsent.is_empty() || self.send(face, [unsent, &[]]))) {
            self.close(face);
        }
    }

    /// Sends what it can, stops reading, and tells the face manager.
    pub fn close(&mut self, face: &Face) {
        if self.stream(face).is_some() {
            self.write(face.id.slot());
            self.free(face.id.slot());
        }
        self.common.give_up(face);
    }
}
