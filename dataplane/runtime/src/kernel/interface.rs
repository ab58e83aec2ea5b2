use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use cairn_wire::ethernet::Mac;

use super::checked;

const ETHTOOL_GCHANNELS: u32 = 0x3c;

/// A network interface in this thread's namespace.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// The kernel's number for it.
    pub index: u32,
    /// Its address, or `None` if it does not carry Ethernet.
    pub mac: Option<Mac>,
    /// The most bytes in a frame's payload.
    pub mtu: usize,
    /// Its receive queues.
    pub queues: u32,
    /// Whether it has been set up.
    pub up: bool,
}

impl Interface {
    /// Looks up an interface. It needs no privilege.
    pub fn find(name: &str) -> io::Result<Self> {
        let socket = UnixDatagram::unbound()?;
        let index = rustix::net::netdevice::name_to_index(&socket, name)?;
        // The command, four maxima, then the counts of receive, send, other and combined queues.
        let mut channels = [ETHTOOL_GCHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
        let mut ask = |command| {
            // SAFETY: all zeros is a valid `ifreq`.
            let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
            for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
                *to = from as _;
            }
            request.ifr_ifru.ifru_data = channels.as_mut_ptr().cast();
            // SAFETY: each command writes only the request, or the channels that it points to.
            checked(unsafe { libc::ioctl(socket.as_raw_fd(), command as _, &raw mut request) })?;
            io::Result::Ok(request.ifr_ifru)
        };
        // SAFETY: each command has filled the member of the union that is read after it.
        let (address, mtu, flags) = unsafe {
            (
                ask(libc::SIOCGIFHWADDR)?.ifru_hwaddr,
                ask(libc::SIOCGIFMTU)?.ifru_mtu,
                ask(libc::SIOCGIFFLAGS)?.ifru_flags,
            )
        };
        // A driver that does not know the command has one queue.
        _ = ask(libc::SIOCETHTOOL);
        let mac = Mac(std::array::from_fn(|at| address.sa_data[at] as _));
        Ok(Self {
            name: name.into(),
            index,
            mac: (address.sa_family == libc::ARPHRD_ETHER).then_some(mac),
            mtu: mtu as usize,
            queues: (channels[5] + channels[8]).max(1),
            up: i32::from(flags) & libc::IFF_UP != 0,
        })
    }

    /// The names of all interfaces, for a message.
    pub(crate) fn names() -> Vec<String> {
        let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap_or_default();
        table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().into())).collect()
    }
}
