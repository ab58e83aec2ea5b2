//! Reads that nobody waits for: with io_uring, or else on threads.

#![allow(unsafe_code)]

use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};

use cairn_tables::Mapped;
use io_uring::{IoUring, opcode, types};

use crate::Shared;
use crate::folder::Segment;

/// Reads under way at once.
pub(crate) const DEPTH: usize = 256;
const THREADS: usize = 32;
/// The longest record, and the rest of its first and last sectors.
const BUFFER: usize = 16 << 10;

/// It keeps its file open, and owns its buffer.
pub(crate) struct Read {
    /// Below [`DEPTH`], and that of no other read under way.
    pub id: usize,
    pub segment: Arc<Segment>,
    pub offset: u64,
    pub len: usize,
    pub buffer: Mapped<u8>,
}

impl Read {
    pub fn buffer() -> io::Result<Mapped<u8>> {
        Mapped::zeroed(BUFFER)
    }
}

/// With the number of bytes, which is short at the end of a file.
pub(crate) type Finished = (Read, io::Result<usize>);

pub(crate) enum Reader {
    /// Reads that are under way as it is dropped stay, since the kernel may yet write to them.
    Ring(Box<IoUring>, Vec<Option<ManuallyDrop<Read>>>),
    Threads(Sender<Read>, Receiver<Finished>),
}

fn ring() -> io::Result<IoUring> {
    let ring = IoUring::new(DEPTH as u32)?;
    let mut probe = io_uring::Probe::new();
    ring.submitter().register_probe(&mut probe)?;
    probe.is_supported(opcode::Read::CODE).then_some(ring).ok_or(io::ErrorKind::Unsupported.into())
}

impl Reader {
    pub fn new(wants_io_uring: bool, shared: &Arc<Shared>) -> io::Result<Self> {
        match wants_io_uring.then(ring) {
            Some(Ok(ring)) => {
                return Ok(Self::Ring(ring.into(), (0..DEPTH).map(|_| None).collect()));
            }
            Some(Err(error)) => tracing::info!("threads read the disk, as io_uring fails: {error}"),
            None => {}
        }
        let ((reads, inbox), (outbox, finished)) = (mpsc::channel::<Read>(), mpsc::channel());
        let inbox = Arc::new(Mutex::new(inbox));
        for _ in 0..THREADS {
            let (inbox, outbox, shared) = (inbox.clone(), outbox.clone(), shared.clone());
            std::thread::Builder::new().name("disk-read".into()).spawn(move || {
                while let Some(mut read) = inbox.lock().ok().and_then(|it| it.recv().ok()) {
                    let file = read.segment.data.get().ok_or(io::ErrorKind::NotFound.into());
                    let buffer = &mut read.buffer[..read.len];
                    let result = file.and_then(|it| it.file.read_at(buffer, read.offset));
                    _ = outbox.send((read, result));
                    shared.ring();
                }
            })?;
        }
        Ok(Self::Threads(reads, finished))
    }

    /// It may start only with the next [`Self::submit`].
    pub fn push(&mut self, mut read: Read) {
        read.len = read.len.min(read.buffer.len());
        let (ring, under_way) = match self {
            Self::Threads(reads, _) => return drop(reads.send(read)),
            Self::Ring(ring, under_way) => (ring, under_way),
        };
        let file = types::Fd(read.segment.data.get().map_or(-1, |it| it.file.as_raw_fd()));
        let entry = opcode::Read::new(file, read.buffer.as_mut_ptr(), read.len as u32);
        let entry = entry.offset(read.offset).build().user_data(read.id as u64);
        let id = read.id;
        assert!(under_way[id].replace(ManuallyDrop::new(read)).is_none());
        // SAFETY: the buffer and the file stay in `under_way`, untouched, until the read has ended.
        unsafe { ring.submission().push(&entry) }.expect("the queue has room for each id");
    }

    /// What the kernel does not take now, it is offered again.
    pub fn submit(&mut self) {
        if let Self::Ring(ring, _) = self
            && !ring.submission().is_empty()
        {
            _ = ring.submit();
        }
    }

    pub fn pop(&mut self) -> Option<Finished> {
        match self {
            Self::Threads(_, finished) => finished.try_recv().ok(),
            Self::Ring(ring, under_way) => {
                let entry = ring.completion().next()?;
                let read = under_way.get_mut(entry.user_data() as usize)?.take()?;
                let error = |_| io::Error::from_raw_os_error(-entry.result());
                Some((ManuallyDrop::into_inner(read), entry.result().try_into().map_err(error)))
            }
        }
    }

    /// What can be read once a read has ended. Threads ring the tier's own eventfd.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        let Self::Ring(ring, _) = self else { return None };
        // SAFETY: the ring keeps its descriptor open for as long as it is borrowed.
        Some(unsafe { BorrowedFd::borrow_raw(ring.as_raw_fd()) })
    }
}
