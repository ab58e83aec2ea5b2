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
use crate::faces::{Face, FaceTable, Signals, Transport};

/// The most that may wait for one stream.
const MAX_BACKLOG: usize = 4 << 20;
/// Once this much waits for all streams, each may have only a short backlog. Once they have touched
/// this much memory, they give back what they do not use.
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
}

pub(super) struct Streams {
    worker: usize,
    common: Arc<Common>,
    slots: Vec<Option<Stream>>,
    /// The slots to write at the end of this burst.
    listed: Vec<usize>,
    /// The bytes of all backlogs, and the memory that they take.
    total: usize,
    touched: usize,
    /// That of the faces that `slots` were last checked against.
    generation: u64,
}

impl Streams {
    pub fn new(worker: usize, common: Arc<Common>) -> Self {
        let listed = Vec::with_capacity(FaceId::SLOTS);
        Self { worker, common, slots: Vec::new(), listed, total: 0, touched: 0, generation: 0 }
    }

    /// Frees the buffers of the connections that have ended. Call it before each burst.
    #[inline]
    pub fn follow(&mut self, faces: &FaceTable) {
        if std::mem::replace(&mut self.generation, faces.generation) == faces.generation {
            return;
        }
        let has_ended = |stream: &Stream| {
            faces.get(stream.id).is_none_or(|face| !Arc::ptr_eq(&face.signals, &stream.signals))
        };
        for slot in 0..self.slots.len() {
            if self.slots[slot].as_ref().is_some_and(has_ended) {
                self.free(slot);
            }
        }
    }

    fn free(&mut self, slot: usize) {
        if let Some(Stream { backlog, .. }) = self.slots[slot].take() {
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
        let Transport::Stream { socket, .. } = &face.link else { return };
        let Ok(backlog) = Backlog::new(MAX_BACKLOG) else { return self.give_up(face) };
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
        let limit = if self.total >= MAX_TOTAL { SHORT_BACKLOG } else { MAX_BACKLOG };
        let fits =
            |stream: &Stream| stream.backlog.len() + frame[0].len() + frame[1].len() <= limit;
        if self.stream(face).is_some_and(|stream| !fits(stream) && !stream.blocked) {
            self.write(face.id.slot());
        }
        let Some(stream) = self.stream(face).filter(|stream| fits(stream)) else { return false };
        let before = stream.backlog.reach();
        frame.into_iter().for_each(|part| stream.backlog.push(part));
        let grown = stream.backlog.reach() - before;
        if !stream.blocked && !std::mem::replace(&mut stream.listed, true) {
            self.listed.push(face.id.slot());
        }
        self.total += frame[0].len() + frame[1].len();
        self.touched += grown;
        true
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
        self.total -= written;
        stream.backlog.consume(written);
        let (reach, blocked) = (stream.backlog.reach(), stream.backlog.len() > 0);
        if self.touched > MAX_TOTAL && reach > 2 * stream.backlog.len() + 2 * SHORT_BACKLOG {
            stream.backlog.shrink();
            self.touched -= reach - stream.backlog.reach();
        }
        if std::mem::replace(&mut stream.blocked, blocked) != blocked {
            let flags = if blocked { EventFlags::IN | EventFlags::OUT } else { EventFlags::IN };
            let source = Source::Stream(stream.id).into();
            _ = epoll::modify(&self.common.polls[self.worker], &socket, source, flags);
        }
    }

    /// Sends what it can, stops reading, and tells the face manager.
    pub fn close(&mut self, face: &Face) {
        if self.stream(face).is_some() {
            self.write(face.id.slot());
            self.free(face.id.slot());
        }
        self.give_up(face);
    }

    fn give_up(&self, face: &Face) {
        let Transport::Stream { socket, .. } = &face.link else { return };
        _ = epoll::delete(&self.common.polls[self.worker], socket);
        face.signals.broken.store(true, Relaxed);
        self.common.message_rings[self.common.face_manager()].ring();
    }
}
