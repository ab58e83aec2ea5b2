//! The buffers of the streams that a worker is home to. A reader that stops fills its own buffer,
//! then loses packets, and holds up nobody else.

use std::collections::VecDeque;
use std::io::{ErrorKind, IoSlice};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use cairn_tables::FaceId;
use cairn_wire::MAX_FRAME;
use rustix::event::epoll::{self, EventFlags};
use socket2::Socket;

use super::Source;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable, Link, Signals};

/// The most that may wait for one stream.
const MAX_BACKLOG: usize = 4 << 20;
/// Once this much waits for all streams, one whose socket is full may have only a short backlog.
const MAX_TOTAL: usize = 64 << 20;
const SHORT_BACKLOG: usize = 64 << 10;

struct Stream {
    id: FaceId,
    /// The keeper alone keeps the connection open.
    socket: Weak<Socket>,
    signals: Arc<Signals>,
    /// The start of a frame whose end has not come.
    partial: Vec<u8>,
    backlog: VecDeque<u8>,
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
    total: usize,
    /// That of the faces that `slots` were last checked against.
    generation: u64,
}

impl Streams {
    pub fn new(worker: usize, common: Arc<Common>) -> Self {
        let listed = Vec::with_capacity(FaceId::SLOTS);
        Self { worker, common, slots: Vec::new(), listed, total: 0, generation: 0 }
    }

    /// Frees the buffers of the connections that have ended. Call it before each burst.
    #[inline]
    pub fn follow(&mut self, faces: &FaceTable) {
        if std::mem::replace(&mut self.generation, faces.generation) == faces.generation {
            return;
        }
        let has_ended = |stream: &mut Stream| {
            faces.get(stream.id).is_none_or(|face| !Arc::ptr_eq(&face.signals, &stream.signals))
        };
        self.total -= self
            .slots
            .iter_mut()
            .filter_map(|slot| slot.take_if(has_ended))
            .map(|ended| ended.backlog.len())
            .sum::<usize>();
    }

    /// Allocates once for each connection. `None` for a stream that is broken.
    fn stream(&mut self, face: &Face) -> Option<&mut Stream> {
        let Link::Stream { socket, .. } = &face.link else { return None };
        if face.signals.broken.load(Relaxed) {
            return None;
        }
        let slot = face.id.slot();
        self.slots.resize_with(self.slots.len().max(slot + 1), || None);
        Some(self.slots[slot].get_or_insert_with(|| Stream {
            id: face.id,
            socket: Arc::downgrade(socket),
            signals: face.signals.clone(),
            partial: Vec::with_capacity(MAX_FRAME),
            backlog: VecDeque::with_capacity(MAX_BACKLOG),
            blocked: false,
            listed: false,
        }))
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
        let crowded = self.total >= MAX_TOTAL;
        let limit =
            |stream: &Stream| if crowded && stream.blocked { SHORT_BACKLOG } else { MAX_BACKLOG };
        let len = frame[0].len() + frame[1].len();
        let Some(stream) =
            self.stream(face).filter(|stream| stream.backlog.len() + len <= limit(stream))
        else {
            return false;
        };
        frame.into_iter().for_each(|part| stream.backlog.extend(part));
        if !stream.blocked && !std::mem::replace(&mut stream.listed, true) {
            self.listed.push(face.id.slot());
        }
        self.total += len;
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
            self.write(slot);
        }
    }

    fn write(&mut self, slot: usize) {
        let Some(stream) = &mut self.slots[slot] else { return };
        stream.listed = false;
        let Some(socket) = stream.socket.upgrade() else { return };
        let parts = <[_; 2]>::from(stream.backlog.as_slices()).map(IoSlice::new);
        // After an error the read side still gets what the peer sent, and then ends the face.
        let written = match socket.send_vectored_with_flags(&parts, libc::MSG_NOSIGNAL) {
            Ok(written) => written,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                0
            }
            Err(_) => stream.backlog.len(),
        };
        self.total -= written;
        stream.backlog.drain(..written);
        let blocked = !stream.backlog.is_empty();
        if !blocked {
            // Back to the start of the buffer, so that only its first pages are ever touched.
            stream.backlog.clear();
        }
        if std::mem::replace(&mut stream.blocked, blocked) != blocked {
            let flags = if blocked { EventFlags::IN | EventFlags::OUT } else { EventFlags::IN };
            let source = Source::Stream(stream.id).into();
            _ = epoll::modify(&self.common.polls[self.worker], &socket, source, flags);
        }
    }

    /// Sends what it can, stops reading, and tells the keeper.
    pub fn close(&mut self, face: &Face) {
        let Link::Stream { socket, .. } = &face.link else { return };
        if self.stream(face).is_some() {
            self.write(face.id.slot());
            self.total -= self.slots[face.id.slot()].take().map_or(0, |old| old.backlog.len());
        }
        _ = epoll::delete(&self.common.polls[self.worker], socket);
        face.signals.broken.store(true, Relaxed);
        self.common.mailboxes[self.common.keeper()].ring();
    }
}
