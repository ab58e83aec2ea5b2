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
//! has it, keeps its frames for the next burst. So nobody waits, and nobody's sleep holds others
//! up.

#[cfg(test)]
mod mock;
mod receiver;
mod sender;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cairn_nic::layout::{self, Layout};
use cairn_steer::maps::Tally;
use cairn_tables::fixed_file;
use memmap2::MmapRaw;
use rustix::io::Errno;
use rustix::net::xdp::{
    SocketAddrXdp, SocketAddrXdpFlags as Flags, SocketAddrXdpWithSharedUmem, XDP_PGOFF_RX_RING,
    XDP_PGOFF_TX_RING, XDP_UMEM_PGOFF_COMPLETION_RING, XDP_UMEM_PGOFF_FILL_RING, XdpMmapOffsets,
    XdpUmemReg, XdpUmemRegFlags,
};
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with, sockopt};

pub use self::receiver::Receiver;
pub use self::sender::Sender;
use super::ring::Ring;
use super::set_option;
use super::shared::Shared;

/// What busy polling sets: its microseconds, and the frames that the driver takes at a time.
const BUSY_POLLING: [(i32, i32); 3] = [
    (libc::SO_PREFER_BUSY_POLL, 1),
    (libc::SO_BUSY_POLL, 20),
    (libc::SO_BUSY_POLL_BUDGET, layout::DRIVER_BATCH as i32),
];
/// A socket that has been closed may hold its queue and its locked memory for a moment.
const BUSY_PATIENCE: Duration = Duration::from_secs(2);

/// The XDP program's count for each socket, at that socket's slot in the program's map.
pub(crate) type Tallies = Arc<Shared<Tally<AtomicU64>>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Binding {
    pub interface: u32,
    pub queue: u32,
    pub layout: Layout,
    pub busy_poll: bool,
}

/// What one worker's socket on a queue is for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Role {
    /// Its place in the XDP program's maps.
    pub slot: u32,
    /// The worker also sends on this queue.
    pub sends: bool,
}

#[derive(Debug)]
struct Queue {
    umem: MmapRaw,
    layout: Layout,
    busy_poll: bool,
    fill: Mutex<Ring<u64>>,
    completion: Mutex<Ring<u64>>,
}

impl Queue {
    /// The first of `len` bytes at `address`, which must lie in the UMEM.
    #[inline]
    fn bytes(&self, address: u64, len: usize) -> *mut u8 {
        assert!(address as usize + len <= self.umem.len());
        self.umem.as_mut_ptr().wrapping_add(address as usize)
    }
}

/// The entries of a socket's rings.
#[derive(Clone, Copy)]
struct Rings<'a> {
    receive: u32,
    send: Option<u32>,
    /// For a queue's first socket: the UMEM, and its fill and completion rings.
    umem: Option<(&'a MmapRaw, [u32; 2])>,
}

/// The other end of the rings. Tests put a model of a driver there.
trait Kernel {
    fn socket(&mut self, rings: Rings<'_>) -> io::Result<(OwnedFd, XdpMmapOffsets)>;

    fn bind(&self, socket: &OwnedFd, first: Option<&OwnedFd>) -> io::Result<()>;
}

fn new_socket() -> io::Result<OwnedFd> {
    Ok(socket_with(AddressFamily::XDP, SocketType::RAW, SocketFlags::CLOEXEC, None)?)
}

impl Kernel for Binding {
    fn socket(&mut self, rings: Rings<'_>) -> io::Result<(OwnedFd, XdpMmapOffsets)> {
        let socket = new_socket()?;
        if let Some((umem, [fills, completions])) = rings.umem {
            let region = XdpUmemReg {
                addr: umem.as_ptr() as u64,
                len: umem.len() as u64,
                chunk_size: self.layout.frame_len as u32,
                headroom: 0,
                flags: XdpUmemRegFlags::empty(),
                tx_metadata_len: 0,
            };
            sockopt::set_xdp_umem_reg(&socket, region)?;
            sockopt::set_xdp_umem_fill_ring_size(&socket, fills)?;
            sockopt::set_xdp_umem_completion_ring_size(&socket, completions)?;
        }
        sockopt::set_xdp_rx_ring_size(&socket, rings.receive)?;
        rings.send.map(|len| sockopt::set_xdp_tx_ring_size(&socket, len)).transpose()?;
        let offsets = sockopt::xdp_mmap_offsets(&socket)?;
        Ok((socket, offsets))
    }

    fn bind(&self, socket: &OwnedFd, first: Option<&OwnedFd>) -> io::Result<()> {
        let address = |flags| SocketAddrXdp::new(flags, self.interface, self.queue);
        if let Some(first) = first {
            let (addr, shared_umem_fd) = (address(Flags::XDP_SHARED_UMEM), first.as_fd());
            bind(socket, &SocketAddrXdpWithSharedUmem { addr, shared_umem_fd })?;
        } else {
            let mut flags =
                if self.layout.zero_copy { Flags::XDP_ZEROCOPY } else { Flags::XDP_COPY };
            flags.set(Flags::XDP_USE_SG, self.layout.is_multi_buffer());
            bind(socket, &address(flags | Flags::XDP_USE_NEED_WAKEUP))?;
        }
        let mut options = BUSY_POLLING.into_iter().filter(|_| self.busy_poll);
        options.try_for_each(|(name, value)| set_option(socket, [libc::SOL_SOCKET, name], &value))
    }
}

impl Binding {
    /// A socket for each worker.
    pub fn open(
        self,
        roles: &[Role],
        tallies: &Tallies,
    ) -> io::Result<Vec<(Receiver, Option<Sender>)>> {
        let began = Instant::now();
        loop {
            match self.try_open(&mut self.clone(), roles, tallies) {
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

    fn try_open(
        self,
        kernel: &mut impl Kernel,
        roles: &[Role],
        tallies: &Tallies,
    ) -> io::Result<Vec<(Receiver, Option<Sender>)>> {
        let Self { layout, busy_poll, .. } = self;
        let senders = roles.iter().filter(|role| role.sends).count() as u32;
        // A shared mapping, because a private one would part from the kernel's pages at a fork.
        let umem = MmapRaw::map_raw(&fixed_file("cairn-umem", layout.bytes(1, senders) as usize)?)?;
        // Each ring has room for every frame that can reach it, and the fill ring for those too
        // that the kernel has taken and not yet marked as taken.
        let [fills, completions] =
            [2 * layout.receive_frames, senders * layout.send_frames].map(u32::next_power_of_two);
        let send_ring = layout.send_frames.next_power_of_two();
        let mut sockets = Vec::new();
        for role in roles {
            let (socket, offsets) = kernel.socket(Rings {
                receive: layout.receive_ring,
                send: role.sends.then_some(send_ring),
                umem: sockets.is_empty().then_some((&umem, [fills, completions])),
            })?;
            sockets.push((Arc::new(socket), offsets, role));
        }
        let (first, offsets, _) = sockets.first().ok_or(io::ErrorKind::InvalidInput)?;
        let mut fill = Ring::map(first, XDP_UMEM_PGOFF_FILL_RING, offsets.fr, fills)?;
        (0..layout.receive_frames).for_each(|frame| fill.push(layout.address(frame)));
        fill.submit();
        let completion = Ring::map(first, XDP_UMEM_PGOFF_COMPLETION_RING, offsets.cr, completions)?;
        let (fill, completion) = (fill.into(), completion.into());
        let queue = Arc::new(Queue { umem, layout, busy_poll, fill, completion });
        let (mut unclaimed, mut all) = (layout.receive_frames.., Vec::new());
        for (worker, (socket, offsets, role)) in sockets.iter().enumerate() {
            let mut sender = None;
            if role.sends {
                let ring = Ring::map(socket, XDP_PGOFF_TX_RING, offsets.tx, send_ring)?;
                let frames = unclaimed.by_ref().take(layout.send_frames as usize);
                let free = frames.map(|frame| layout.address(frame)).collect();
                sender = Some(Sender::new(ring, socket.clone(), queue.clone(), free));
            }
            let ring = Ring::map(socket, XDP_PGOFF_RX_RING, offsets.rx, layout.receive_ring)?;
            kernel.bind(socket, (worker > 0).then_some(first))?;
            let tally = (tallies.clone(), role.slot as usize);
            all.push((Receiver::new(ring, socket.clone(), queue.clone(), tally), sender));
        }
        Ok(all)
    }
}
