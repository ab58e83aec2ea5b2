//! What the kernel drops in front of the ordinary sockets, where no worker can count it.

use std::collections::HashMap;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use crate::kernel::dropped_packets;

/// The last count of each socket. None is closed while its data plane lives.
#[derive(Default)]
pub(super) struct Overflows(HashMap<RawFd, u32>);

impl Overflows {
    /// Those since the last call. A listener outlives data planes, so a first look counts nothing.
    pub fn count<'a>(&mut self, sockets: impl Iterator<Item = BorrowedFd<'a>>) -> u64 {
        let more = |socket: BorrowedFd<'_>| {
            let now = dropped_packets(socket)?;
            Some(u64::from(now.wrapping_sub(self.0.insert(socket.as_raw_fd(), now)?)))
        };
        sockets.filter_map(more).sum()
    }
}
