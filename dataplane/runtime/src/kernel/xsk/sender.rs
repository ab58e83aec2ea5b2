//! The sending half of an AF_XDP socket.

use std::io::IoSlice;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::io::Errno;
use rustix::net::xdp::{XdpDesc, XdpDescOptions};
use rustix::net::{SendFlags, send};

use super::{Queue, Ring};

/// After this many flushes in a row of which the kernel took nothing, the link is probably down,
/// and a worker no longer cuts its sleep short for it.
const EAGER_FLUSHES: u32 = 10_000;

/// One worker's way out through one queue. Its ring has room for all of its frames.
#[derive(Debug)]
pub struct Sender {
    ring: Ring<XdpDesc>,
    socket: Arc<OwnedFd>,
    queue: Arc<Queue>,
    free: Vec<u64>,
    dropped: u64,
    congested: bool,
    /// How far the kernel had read the ring at the last flush, and for how many it has not moved.
    taken: u32,
    idle_flushes: u32,
}

impl Sender {
    pub(super) fn new(
        ring: Ring<XdpDesc>,
        socket: Arc<OwnedFd>,
        queue: Arc<Queue>,
        free: Vec<u64>,
    ) -> Self {
        let (dropped, congested, taken, idle_flushes) = Default::default();
        Self { ring, socket, queue, free, dropped, congested, taken, idle_flushes }
    }

    /// Queues one frame, given in parts, until [`Self::flush`]. Returns whether there was room.
    #[inline(always)]
    pub fn send(&mut self, parts: &[IoSlice<'_>]) -> bool {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        if len > self.queue.layout.frame_len {
            return self.send_jumbo(parts, len);
        }
        let has_room = self.make_room(1);
        let Some(addr) = self.free.pop_if(|_| has_room) else { return false };
        let mut to = self.queue.bytes(addr, len);
        for part in parts.iter().filter(|part| !part.is_empty()) {
            // SAFETY: the parts fit the frame, which is ours alone until it is on the ring.
            unsafe { to.copy_from_nonoverlapping(part.as_ptr(), part.len()) };
            to = to.wrapping_add(part.len());
        }
        self.ring.push(XdpDesc { addr, len: len as u32, options: XdpDescOptions::empty() });
        true
    }

    /// Lets `write` fill a frame where it lies, and queues as many bytes as that returns. Returns
    /// whether a frame was queued.
    #[inline(always)]
    pub(crate) fn send_in_place(&mut self, write: impl FnOnce(&mut [u8]) -> Option<usize>) -> bool {
        let room = self.queue.layout.frame_len;
        let Some(&addr) = self.free.last().filter(|_| self.has_room(1)) else { return false };
        // SAFETY: the bytes are one frame, which is ours alone until it is on the ring.
        let frame = unsafe { std::slice::from_raw_parts_mut(self.queue.bytes(addr, room), room) };
        let Some(len) = write(frame).filter(|&len| len <= room) else { return false };
        self.free.pop();
        self.ring.push(XdpDesc { addr, len: len as u32, options: XdpDescOptions::empty() });
        true
    }

    /// Spreads `len` bytes over a chain of frames, whole or not at all.
    #[inline(never)]
    fn send_jumbo(&mut self, parts: &[IoSlice<'_>], mut len: usize) -> bool {
        let frame_len = self.queue.layout.frame_len;
        let count = len.div_ceil(frame_len);
        if count > self.queue.layout.chain as usize || !self.make_room(count as u32) {
            return false;
        }
        let (mut parts, mut part) = (parts.iter(), &[][..]);
        for addr in self.free.drain(self.free.len() - count..) {
            let here = len.min(frame_len);
            // SAFETY: the bytes are within the frame, which is ours alone until it is on the ring.
            let mut room =
                unsafe { std::slice::from_raw_parts_mut(self.queue.bytes(addr, here), here) };
            while !room.is_empty() {
                if part.is_empty() {
                    part = parts.next().map_or(&[], |part| part);
                }
                let (piece, rest) = part.split_at(part.len().min(room.len()));
                let (filled, left) = room.split_at_mut(piece.len());
                filled.copy_from_slice(piece);
                (part, room) = (rest, left);
            }
            len -= here;
            let mut options = XdpDescOptions::empty();
            options.set(XdpDescOptions::XDP_PKT_CONTD, len > 0);
            self.ring.push(XdpDesc { addr, len: here as u32, options });
        }
        true
    }

    #[inline(always)]
    fn make_room(&mut self, frames: u32) -> bool {
        if self.has_room(frames) {
            return true;
        }
        self.flush();
        self.reclaim();
        self.has_room(frames)
    }

    /// A frame may be completed before the kernel shows that it has left the ring.
    #[inline]
    fn has_room(&self, frames: u32) -> bool {
        self.free.len() >= frames as usize
            && self.ring.backlog() + frames <= self.queue.layout.send_frames
    }

    /// Gives the queued frames to the kernel. Returns whether it should be asked again soon.
    #[inline]
    pub fn flush(&mut self) -> bool {
        let (mut backlog, dropped) = (self.ring.backlog(), self.dropped);
        if backlog == 0 {
            return false;
        }
        self.ring.submit();
        let mut is_down = false;
        // When it copies, the kernel sends a few dozen frames for each call. In zero-copy the call
        // only wakes the driver.
        while backlog > 0 && (self.queue.busy_poll || self.ring.needs_wakeup()) {
            let result = send(&self.socket, &[], SendFlags::DONTWAIT);
            self.dropped += u64::from(result == Err(Errno::BUSY));
            if std::mem::replace(&mut backlog, self.ring.backlog()) == backlog {
                is_down = matches!(result, Err(Errno::NETDOWN | Errno::NXIO));
                break;
            }
        }
        let short = self.reclaim() && self.free.len() < self.queue.layout.low_water as usize;
        self.congested = short || self.dropped > dropped;
        let has_moved = std::mem::replace(&mut self.taken, self.ring.taken()) != self.taken;
        self.idle_flushes = if has_moved { 0 } else { self.idle_flushes.saturating_add(1) };
        backlog > 0 && !is_down && self.idle_flushes < EAGER_FLUSHES
    }

    /// Whether the device refused a frame at the last flush, or still held most of them after it.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.congested
    }

    /// Takes no more than this sender is short of, so every other one finds its own quota.
    /// Returns whether the ring was free.
    #[inline]
    fn reclaim(&mut self) -> bool {
        let Ok(mut completion) = self.queue.completion.try_lock() else { return false };
        let count =
            completion.available().min(self.queue.layout.send_frames - self.free.len() as u32);
        self.free.extend((0..count).map(|at| completion.peek(at)));
        completion.release(count);
        true
    }

    pub(crate) fn free_frames(&self) -> u64 {
        self.free.len() as u64
    }

    /// While a zero-copy driver owes this sender work: a count that moves when it sends. It owes
    /// work while frames wait for it, or while it holds so many that no packet can be sent.
    ///
    /// What it sends for the queue's other sockets counts too. On a full link, older kernels serve
    /// one socket for as long as that has frames.
    pub(crate) fn waits_at(&mut self) -> Option<u32> {
        let layout = self.queue.layout;
        let is_starved = self.reclaim() && self.free.len() < layout.chain as usize;
        (layout.zero_copy && (self.ring.backlog() > 0 || is_starved)).then_some(())?;
        Some(self.ring.taken().wrapping_add(self.queue.completion.try_lock().ok()?.given()))
    }

    /// How many queued frames the driver has refused since this was last asked.
    #[inline]
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }
}
