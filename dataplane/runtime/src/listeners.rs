use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::unix::net::UnixListener;

use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};
use socket2::{Domain, Socket, Type};

use crate::kernel::enlarge_receive_buffer;

/// Where new faces come in. They outlive a data plane, so that the next one finds them bound.
#[derive(Debug)]
pub struct Listeners {
    /// For applications.
    pub unix: UnixListener,
    /// For `cairn dump`.
    pub dump: UnixListener,
    /// The interfaces on which any host that sends to this one gets a face.
    pub ethernet: Vec<String>,
    /// From [`bind_tcp`].
    pub tcp: Vec<TcpListener>,
    /// From [`bind_udp`].
    pub udp: Vec<UdpSocket>,
}

pub(crate) fn socket_for(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

/// A listening socket that never blocks, for one address family.
pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = socket_for(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    Ok(socket.into())
}

/// A socket that never blocks, for one address family, with room for a burst. It does not set Don't
/// Fragment, so a narrow link that sends no ICMP does not swallow long packets.
pub fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = udp_socket(address)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// The same, not bound yet.
pub(crate) fn udp_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = socket_for(address, Type::DGRAM)?;
    if address.is_ipv4() {
        set_ip_mtu_discover(&socket, Ipv4PathMtuDiscovery::DONT)?;
    }
    enlarge_receive_buffer(&socket);
    socket.set_send_buffer_size(4 << 20)?;
    Ok(socket)
}
