//! Telling a dead TCP connection from an idle or a slow one.
//!
//! `TCP_USER_TIMEOUT` cannot do that: it also ends the connection to a live peer whose receive
//! window stays closed. So the kernel is made to probe often, and the verdict is drawn here.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use socket2::{Socket, TcpKeepalive};

/// A peer that has been asked again and again, and has said nothing for this long, is gone.
pub(super) const DEAD_AFTER: Duration = Duration::from_secs(15);
/// The longest pause before a keepalive, a retransmission or a probe of a closed window.
const PROBE_AFTER: Duration = Duration::from_secs(5);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(2);
/// So many that [`is_dead`] comes first.
const KEEPALIVES: u32 = 10;
/// Probes or retransmissions in a row. The last of them may still be on its way.
const UNANSWERED: u8 = 3;
/// Since Linux 6.15. Before it, a closed window is probed ever more rarely, down to once in 120 s.
const TCP_RTO_MAX_MS: i32 = 44;

/// Has the kernel ask the peer for a sign of life whenever there has been none for a while.
pub(crate) fn probe_often(socket: &Socket) -> io::Result<()> {
    let limit = PROBE_AFTER.as_millis() as libc::c_int;
    let (value, len) = ((&raw const limit).cast(), size_of_val(&limit) as libc::socklen_t);
    // SAFETY: the pointer and the length describe `limit`.
    unsafe { libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, TCP_RTO_MAX_MS, value, len) };
    let keepalive = TcpKeepalive::new().with_time(PROBE_AFTER).with_interval(KEEPALIVE_INTERVAL);
    socket.set_tcp_keepalive(&keepalive.with_retries(KEEPALIVES))
}

/// A peer that does not read still acknowledges each probe, and so is not dead.
pub(super) fn is_dead(socket: &Socket) -> bool {
    // SAFETY: the struct is all integers. The pointer and the length describe it, and a call that
    // fails leaves it zero.
    let info = unsafe {
        let mut info: libc::tcp_info = std::mem::zeroed();
        let (room, mut len) = ((&raw mut info).cast(), size_of_val(&info) as libc::socklen_t);
        libc::getsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_INFO, room, &raw mut len);
        info
    };
    let silence_ms = info.tcpi_last_ack_recv.min(info.tcpi_last_data_recv);
    Duration::from_millis(silence_ms.into()) >= DEAD_AFTER
        && info.tcpi_probes.max(info.tcpi_retransmits) >= UNANSWERED
}
