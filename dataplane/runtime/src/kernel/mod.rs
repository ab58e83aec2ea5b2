//! The kernel's interfaces that no safe crate offers. All of the data plane's `unsafe` is here.

#![allow(unsafe_code)]

pub(crate) mod foreign;
mod packet_socket;
pub(crate) mod program;
mod ring;
pub(crate) mod shared;
pub(crate) mod xsk;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use cairn_tables::User;
pub use packet_socket::PacketSocket;

/// Turns the result of a C call into Rust's.
fn checked<T: PartialOrd + Default>(result: T) -> std::io::Result<T> {
    if result < T::default() { Err(std::io::Error::last_os_error()) } else { Ok(result) }
}

fn set_option<T>(socket: impl AsFd, [level, name]: [i32; 2], value: &T) -> std::io::Result<()> {
    let (socket, len) = (socket.as_fd().as_raw_fd(), size_of::<T>() as libc::socklen_t);
    let value = std::ptr::from_ref(value).cast();
    // SAFETY: the pointer and the length describe `value`, which the kernel only reads.
    checked(unsafe { libc::setsockopt(socket, level, name, value, len) }).map(drop)
}

/// A socket that gets each ICMPv6 Packet Too Big, and nothing else. It needs CAP_NET_RAW.
pub(crate) fn packet_too_big_socket() -> std::io::Result<OwnedFd> {
    use socket2::{Domain, Protocol, Socket, Type};
    const ICMP6_FILTER: i32 = 1;
    const PACKET_TOO_BIG: u32 = 2;
    let socket = Socket::new(Domain::IPV6, Type::RAW.nonblocking(), Some(Protocol::ICMPV6))?;
    let mut blocked = [u32::MAX; 8];
    blocked[0] &= !(1 << PACKET_TOO_BIG);
    set_option(&socket, [libc::IPPROTO_ICMPV6, ICMP6_FILTER], &blocked)?;
    Ok(socket.into())
}

/// Asks for a receive buffer beyond the system's limit if that is allowed, and up to it otherwise.
pub(crate) fn enlarge_receive_buffer(socket: impl AsFd) {
    use rustix::net::sockopt::{set_socket_recv_buffer_size, set_socket_recv_buffer_size_force};
    const BYTES: usize = 4 << 20;
    _ = set_socket_recv_buffer_size_force(&socket, BYTES)
        .or_else(|_| set_socket_recv_buffer_size(&socket, BYTES));
}

/// What a datagram socket has taken and the device has not sent yet.
pub(crate) fn queued_bytes(socket: BorrowedFd<'_>) -> usize {
    let mut bytes: libc::c_int = 0;
    // SAFETY: the call writes one `int`.
    unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
    bytes as usize
}

/// How many packets the kernel has dropped in front of a socket. The count wraps.
pub(crate) fn dropped_packets(socket: BorrowedFd<'_>) -> Option<u32> {
    let mut words = [0; libc::SK_MEMINFO_DROPS as usize + 1];
    get_words(socket, libc::SO_MEMINFO, &mut words).get(libc::SK_MEMINFO_DROPS as usize).copied()
}

/// Reads a socket option that is a list of words. It is empty if that fails.
fn get_words<'a>(socket: BorrowedFd<'_>, name: i32, words: &'a mut [u32]) -> &'a [u32] {
    let (room, mut len) = (words.as_mut_ptr().cast(), size_of_val(words) as libc::socklen_t);
    // SAFETY: the pointer and the length describe `words`.
    let asked =
        unsafe { libc::getsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, name, room, &raw mut len) };
    &words[..checked(asked).map_or(0, |_| len as usize / size_of::<u32>())]
}

/// The process that connected to a Unix socket, and its program's name. Reading that never waits
/// for the process, as reading its command line could.
pub(crate) fn peer_process(socket: BorrowedFd<'_>) -> Option<(u32, Option<String>)> {
    let pid = *get_words(socket, libc::SO_PEERCRED, &mut [0; 3]).first().filter(|&&pid| pid > 0)?;
    let name = std::fs::read(format!("/proc/{pid}/comm")).ok();
    Some((pid, name.map(|name| String::from_utf8_lossy(name.trim_ascii_end()).into())))
}

/// Who connected to a Unix socket.
pub(crate) fn peer_user(socket: BorrowedFd<'_>) -> Option<User> {
    let credentials = rustix::net::sockopt::socket_peercred(socket).ok()?;
    let mut groups = get_words(socket, libc::SO_PEERGROUPS, &mut [0; 1024]).to_vec();
    groups.push(credentials.gid.as_raw());
    Some(User { id: credentials.uid.as_raw(), groups })
}
