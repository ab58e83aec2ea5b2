//! The kernel's interfaces that no safe crate offers. All of the data plane's `unsafe` is here.

#![allow(unsafe_code)]

mod interface;
mod packet_socket;
pub(crate) mod program;
mod ring;
pub(crate) mod xsk;

pub use interface::Interface;
pub use packet_socket::PacketSocket;

/// Turns the result of a C call into Rust's.
fn checked<T: PartialOrd + Default>(result: T) -> std::io::Result<T> {
    if result < T::default() { Err(std::io::Error::last_os_error()) } else { Ok(result) }
}

/// Asks for a receive buffer beyond the system's limit if that is allowed, and up to it otherwise.
pub(crate) fn enlarge_receive_buffer(socket: impl std::os::fd::AsFd) {
    use rustix::net::sockopt::{set_socket_recv_buffer_size, set_socket_recv_buffer_size_force};
    const BYTES: usize = 4 << 20;
    _ = set_socket_recv_buffer_size_force(&socket, BYTES)
        .or_else(|_| set_socket_recv_buffer_size(&socket, BYTES));
}
