//! What the running kernel can do.

use rustix::io::Errno;
use rustix::net::xdp::{SocketAddrXdp, SocketAddrXdpFlags};
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with};

/// The running kernel's release, as `uname -r` prints it.
pub fn kernel_release() -> String {
    std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default().trim().into()
}

/// The major and the minor version in a kernel's release.
pub fn parse_kernel_version(release: &str) -> [u32; 2] {
    let mut numbers = release.split(|it: char| !it.is_ascii_digit());
    [(); 2].map(|()| numbers.next().and_then(|it| it.parse().ok()).unwrap_or(0))
}

/// The major and the minor version of the running kernel.
pub fn kernel_version() -> [u32; 2] {
    parse_kernel_version(&kernel_release())
}

/// Whether AF_XDP takes packets of several frames, as it does from Linux 6.6. A caller that lacks
/// CAP_NET_RAW cannot try, and goes by the version.
pub fn has_multi_buffer() -> bool {
    let Ok(socket) = socket_with(AddressFamily::XDP, SocketType::RAW, SocketFlags::CLOEXEC, None)
    else {
        return kernel_version() >= [6, 6];
    };
    // The kernel checks the flags before it looks for the interface.
    bind(socket, &SocketAddrXdp::new(SocketAddrXdpFlags::XDP_USE_SG, 0, 0)) != Err(Errno::INVAL)
}
