//! AF_XDP sockets for one queue of one interface.
//!
//! The queue has one UMEM, and a socket on it for each worker. Every frame has one holder:
//!
//! - a receive frame goes from the fill ring to one socket's receive ring, to that socket's
//!   [`Receiver`], and back to the fill ring;
//! - a send frame goes from a [`Sender`] to its send ring, to the completion ring, and on to
//!   whichever sender of the queue is short of frames.
//!
//! The fill and completion rings are shared. A worker tries for one once in a burst, and if another
//! has it, keeps its frames for the next burst. So nobody waits, and nobody's sleep holds others up.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cairn_tables::prefetch;
use memmap2::{Advice, MmapOptions, MmapRaw};
use rustix::fs::{SealFlags, fcntl_add_seals, ftruncate};
use rustix::io::Errno;
use rustix::net::xdp::{
    SocketAddrXdp, SocketAddrXdpFlags as Flags, SocketAddrXdpWithSharedUmem, XDP_PGOFF_RX_RING,
    XDP_PGOFF_TX_RING, XDP_UMEM_PGOFF_COMPLETION_RING, XDP_UMEM_PGOFF_FILL_RING, XdpDesc,
    XdpDescOptions, XdpUmemReg, XdpUmemRegFlags,
};
use rustix::net::{
    AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, bind, recv, send, socket_with,
    sockopt,
};

use super::ring::Ring;
use super::set_option;

/// The kernel keeps this much in front of a received frame.
pub(crate) const HEADROOM: usize = 256;
/// The link header and the name are usually within this many bytes.
const HEADERS: usize = 128;
/// Frames for each sender, and the size of its ring.
pub(crate) const SEND_FRAMES: u32 = 256;
/// What busy polling sets: its microseconds, and the frames that the driver takes at a time.
const BUSY_POLLING: [(i32, i32); 3] =
    [(libc::SO_PREFER_BUSY_POLL, 1), (libc::SO_BUSY_POLL, 20), (libc::SO_BUSY_POLL_BUDGET, 64)];
/// A socket that has been closed may hold its queue and its locked memory for a moment.
const BUSY_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Binding {
    pub interface: u32,
    pub queue: u32,
    pub zero_copy: bool,
    /// 2048 or 4096.
    pub frame_len: usize,
    /// A power of two.
    pub receive_frames: u32,
    pub busy_poll: bool,
}

#[derive(Debug)]
struct Queue {
    umem: MmapRaw,
    binding: Binding,
    fill: Mutex<Ring<u64>>,
    completion: Mutex<Ring<u64>>,
}

fn new_socket() -> io::Result<OwnedFd> {
    Ok(socket_with(AddressFamily::XDP, SocketType::RAW, SocketFlags::CLOEXEC, None)?)
}

impl Queue {
    fn register(socket: &OwnedFd, binding: Binding, send_frames: u32) -> io::Result<Self> {
        // A shared mapping, because a private one would part from the kernel's pages at a fork.
        let len = (binding.receive_frames + send_frames) as usize * binding.frame_len;
        let file = cairn_tables::memory_file("cairn-umem")?;
        ftruncate(&file, len as u64)?;
        // A shorter file would end a worker with SIGBUS.
        fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW)?;
        let umem = MmapOptions::new().len(len).map_raw(&file)?;
        let region = XdpUmemReg {
            addr: umem.as_ptr() as u64,
            len: len as u64,
            chunk_size: binding.frame_len as u32,
            headroom: 0,
            flags: XdpUmemRegFlags::empty(),
            tx_metadata_len: 0,
        };
        sockopt::set_xdp_umem_reg(socket, region)?;
        // Each ring has room for every frame that can reach it, and the fill ring for those too
        // that the kernel has taken and not yet marked as taken.
        let (fills, completions) = (2 * binding.receive_frames, send_frames.next_power_of_two());
        sockopt::set_xdp_umem_fill_ring_size(socket, fills)?;
        sockopt::set_xdp_umem_completion_ring_size(socket, completions)?;
        let offsets = sockopt::xdp_mmap_offsets(socket)?;
        let mut fill = Ring::map(socket, XDP_UMEM_PGOFF_FILL_RING, offsets.fr, fills)?;
        (0..binding.receive_frames).for_each(|frame| fill.push(binding.address(frame)));
        fill.submit();
        let completion =
            Ring::map(socket, XDP_UMEM_PGOFF_COMPLETION_RING, offsets.cr, completions)?;
        Ok(Self { umem, binding, fill: fill.into(), completion: completion.into() })
    }

    /// The first of `len` bytes at `address`, which must lie in the UMEM.
    #[inline]
    fn bytes(&self, address: u64, len: usize) -> *mut u8 {
        assert!(address as usize + len <= self.umem.len());
        self.umem.as_mut_ptr().wrapping_add(address as usize)
    }
}

impl Binding {
    fn address(self, frame: u32) -> u64 {
        u64::from(frame) * self.frame_len as u64
    }

    fn bind(self, socket: &OwnedFd, first: Option<&OwnedFd>) -> io::Result<()> {
        let address = |flags| SocketAddrXdp::new(flags, self.interface, self.queue);
        if let Some(first) = first {
            let (addr, shared_umem_fd) = (address(Flags::XDP_SHARED_UMEM), first.as_fd());
            return Ok(bind(socket, &SocketAddrXdpWithSharedUmem { addr, shared_umem_fd })?);
        }
        let mode = if self.zero_copy { Flags::XDP_ZEROCOPY } else { Flags::XDP_COPY };
        Ok(bind(socket, &address(mode | Flags::XDP_USE_NEED_WAKEUP))?)
    }

    /// A socket for each worker. `sends` says which of them also send on this queue.
    pub fn open(self, sends: &[bool]) -> io::Result<Vec<(Receiver, Option<Sender>)>> {
        let began = Instant::now();
        loop {
            match self.try_open(sends) {
                Err(error)
                    if matches!(
                        Errno::from_io_error(&error),
                        Some(Errno::BUSY | Errno::NOBUFS)
                    ) && began.elapsed() < BUSY_PATIENCE => {}
                result => return result,
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn try_open(self, sends: &[bool]) -> io::Result<Vec<(Receiver, Option<Sender>)>> {
        let senders = sends.iter().filter(|&&sends| sends).count() as u32;
        let first = Arc::new(new_socket()?);
        let queue = Arc::new(Queue::register(&first, self, senders * SEND_FRAMES)?);
        // A worker that stalls can hold only its share of the frames.
        let ring_len = (self.receive_frames / (sends.len() as u32).next_power_of_two()).max(64);
        let mut unclaimed = self.receive_frames..;
        let open = |(worker, &sends): (usize, &bool)| {
            let socket = if worker == 0 { first.clone() } else { Arc::new(new_socket()?) };
            sockopt::set_xdp_rx_ring_size(&socket, ring_len)?;
            let offsets = sockopt::xdp_mmap_offsets(&socket)?;
            let mut sender = None;
            if sends {
                sockopt::set_xdp_tx_ring_size(&socket, SEND_FRAMES)?;
                let frames = unclaimed.by_ref().take(SEND_FRAMES as usize);
                sender = Some(Sender {
                    ring: Ring::map(&socket, XDP_PGOFF_TX_RING, offsets.tx, SEND_FRAMES)?,
                    socket: socket.clone(),
                    queue: queue.clone(),
                    free: frames.map(|frame| self.address(frame)).collect(),
                    dropped: 0,
                    congested: false,
                });
            }
            let ring = Ring::map(&socket, XDP_PGOFF_RX_RING, offsets.rx, ring_len)?;
            self.bind(&socket, (worker > 0).then_some(&first))?;
            for (name, value) in BUSY_POLLING.into_iter().filter(|_| self.busy_poll) {
                set_option(&socket, [libc::SOL_SOCKET, name], value)?;
            }
            let spent = Vec::with_capacity(self.receive_frames as usize);
            Ok((Receiver { ring, socket, queue: queue.clone(), spent, burst: 0 }, sender))
        };
        sends.iter().enumerate().map(open).collect()
    }
}

/// One worker's frames from one queue.
#[derive(Debug)]
pub struct Receiver {
    ring: Ring<XdpDesc>,
    socket: Arc<OwnedFd>,
    queue: Arc<Queue>,
    /// Frames on their way back to the fill ring.
    spent: Vec<u64>,
    burst: u32,
}

impl Receiver {
    /// Fixes the next burst as the frames that are here now, up to `limit`, and counts them.
    #[inline]
    pub fn begin_burst(&mut self, limit: u32) -> u32 {
        if self.queue.binding.busy_poll && self.ring.available() < limit {
            self.run_driver();
        }
        self.burst = self.ring.available().min(limit);
        self.frames().for_each(|frame| prefetch(&frame[..frame.len().min(HEADERS)]));
        self.burst
    }

    /// The frames of the burst.
    #[inline]
    pub fn frames(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.burst).map(|at| {
            let XdpDesc { addr, len, .. } = self.ring.peek(at);
            let len = len as usize;
            // SAFETY: the frame is in the UMEM, and is ours until `end_burst`, which cannot run
            // during this borrow, has put it on the fill ring again.
            unsafe { std::slice::from_raw_parts(self.queue.bytes(addr, len), len) }
        })
    }

    /// Shows `handle` each frame of the burst, and gives them back to the kernel.
    #[inline]
    pub fn finish_burst(&mut self, mut handle: impl FnMut(&[u8])) {
        let mut following = self.frames().skip(1);
        for frame in self.frames() {
            following.next().inspect(|next| prefetch(*next));
            handle(frame);
        }
        drop(following);
        self.end_burst();
    }

    /// Gives the frames of the burst back to the kernel.
    #[inline]
    pub fn end_burst(&mut self) {
        let (burst, mask) =
            (std::mem::take(&mut self.burst), self.queue.binding.frame_len as u64 - 1);
        self.spent.extend((0..burst).map(|at| self.ring.peek(at).addr & !mask));
        if burst > 0 {
            self.ring.release(burst);
        }
        if !self.spent.is_empty() {
            self.refill();
        }
    }

    fn refill(&mut self) {
        let Ok(mut fill) = self.queue.fill.try_lock() else { return };
        self.spent.drain(..).for_each(|frame| fill.push(frame));
        fill.submit();
        let starved = fill.needs_wakeup();
        drop(fill);
        if starved {
            self.run_driver();
        }
    }

    fn run_driver(&self) {
        _ = recv(&self.socket, &mut [0; 0], RecvFlags::DONTWAIT);
    }

    /// Spares the first packet in each frame a page fault. The kernel has pinned the pages already,
    /// but a forked process has yet to map them.
    pub(crate) fn map_frames(&self) {
        _ = self.queue.umem.advise(Advice::PopulateWrite);
    }

    /// The frames of the whole queue, and those of them that its two shared rings hold, by the
    /// kernel's own indices. `None` while another worker has a ring.
    pub(crate) fn shared_frames(&self) -> Option<[u64; 2]> {
        let Queue { umem, binding, fill, completion } = &*self.queue;
        let free = fill.try_lock().ok()?.backlog() + completion.try_lock().ok()?.available();
        Some([(umem.len() / binding.frame_len) as u64, free.into()])
    }

    /// How many frames the kernel has had no room for so far.
    pub(crate) fn dropped(&self) -> u64 {
        let counts = sockopt::xdp_statistics(&self.socket);
        counts.map_or(0, |it| it.rx_dropped + it.rx_ring_full.unwrap_or(0))
    }

    /// Whether frames still wait for their turn at the fill ring.
    pub fn owes_frames(&self) -> bool {
        !self.spent.is_empty()
    }
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// One worker's way out through one queue.
#[derive(Debug)]
pub struct Sender {
    ring: Ring<XdpDesc>,
    socket: Arc<OwnedFd>,
    queue: Arc<Queue>,
    free: Vec<u64>,
    dropped: u64,
    congested: bool,
}

impl Sender {
    /// Queues one frame, given in parts, until [`Self::flush`]. Returns whether there was room.
    #[inline(always)]
    pub fn send(&mut self, parts: &[io::IoSlice<'_>]) -> bool {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        if !self.has_room() {
            self.flush();
            self.reclaim();
        }
        let fits = len <= self.queue.binding.frame_len && self.has_room();
        let Some(addr) = self.free.pop_if(|_| fits) else { return false };
        let mut to = self.queue.bytes(addr, len);
        for part in parts.iter().filter(|part| !part.is_empty()) {
            // SAFETY: the parts fit the frame, which is ours alone until it is on the ring.
            unsafe { to.copy_from_nonoverlapping(part.as_ptr(), part.len()) };
            to = to.wrapping_add(part.len());
        }
        self.ring.push(XdpDesc { addr, len: len as u32, options: XdpDescOptions::empty() });
        true
    }

    #[inline]
    fn has_room(&self) -> bool {
        !self.free.is_empty() && self.ring.backlog() < SEND_FRAMES
    }

    /// Gives the queued frames to the kernel. Returns whether it should be asked again soon.
    #[inline]
    pub fn flush(&mut self) -> bool {
        let (mut backlog, dropped) = (self.ring.backlog(), self.dropped);
        if backlog == 0 {
            return false;
        }
        self.ring.submit();
        let mut again = false;
        // When it copies, the kernel sends a few dozen frames for each call.
        while backlog > 0 && (self.queue.binding.busy_poll || self.ring.needs_wakeup()) {
            let result = send(&self.socket, &[], SendFlags::DONTWAIT);
            self.dropped += u64::from(result == Err(Errno::BUSY));
            if std::mem::replace(&mut backlog, self.ring.backlog()) == backlog {
                again = !matches!(result, Err(Errno::NETDOWN | Errno::NXIO));
                break;
            }
        }
        let short = self.reclaim() && self.free.len() < SEND_FRAMES as usize / 4;
        self.congested = short || self.dropped > dropped;
        again
    }

    /// Whether the device refused a frame at the last flush, or still held most of them after it.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.congested
    }

    /// Takes no more than this sender is short of, so every other one finds its own share.
    /// Returns whether the ring was free.
    #[inline]
    fn reclaim(&mut self) -> bool {
        let Ok(mut completion) = self.queue.completion.try_lock() else { return false };
        let count = completion.available().min(SEND_FRAMES - self.free.len() as u32);
        self.free.extend((0..count).map(|at| completion.peek(at)));
        completion.release(count);
        true
    }

    pub(crate) fn free_frames(&self) -> u64 {
        self.free.len() as u64
    }

    /// How many queued frames the driver has refused since this was last asked.
    #[inline]
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }
}
