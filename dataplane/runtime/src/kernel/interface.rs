use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use cairn_wire::ethernet::Mac;

use super::checked;

const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_GCHANNELS: u32 = 0x3c;
const ETH_FLAG_RXVLAN: u32 = 1 << 8;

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
    /// Whether it is up and has a carrier.
    pub running: bool,
    /// Whether it takes VLAN tags out of frames, so that XDP does not see them.
    pub strips_tags: bool,
}

impl Interface {
    /// Looks up an interface. It needs no privilege.
    pub fn find(name: &str) -> io::Result<Self> {
        let socket = UnixDatagram::unbound()?;
        let index = rustix::net::netdevice::name_to_index(&socket, name)?;
        let ask = |command, words: &mut [u32; 9]| {
            // SAFETY: all zeros is a valid `ifreq`.
            let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
            for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
                *to = from as _;
            }
            request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
            // SAFETY: each command writes only the request, or at most the words that it points to.
            checked(unsafe { libc::ioctl(socket.as_raw_fd(), command as _, &raw mut request) })?;
            io::Result::Ok(request.ifr_ifru)
        };
        // SAFETY: each command has filled the member of the union that is read after it.
        let (address, mtu, flags) = unsafe {
            (
                ask(libc::SIOCGIFHWADDR, &mut [0; 9])?.ifru_hwaddr,
                ask(libc::SIOCGIFMTU, &mut [0; 9])?.ifru_mtu,
                ask(libc::SIOCGIFFLAGS, &mut [0; 9])?.ifru_flags,
            )
        };
        // A driver that does not know a command leaves zeros.
        let [channels, carrier, offloads] =
            [ETHTOOL_GCHANNELS, ETHTOOL_GLINK, ETHTOOL_GFLAGS].map(|command| {
                let mut words = [command, 0, 0, 0, 0, 0, 0, 0, 0];
                _ = ask(libc::SIOCETHTOOL, &mut words);
                words
            });
        let mac = Mac(std::array::from_fn(|at| address.sa_data[at] as _));
        Ok(Self {
            name: name.into(),
            index,
            mac: (address.sa_family == libc::ARPHRD_ETHER).then_some(mac),
            mtu: mtu as usize,
            // After four maxima come the counts of receive, send, other and combined queues.
            queues: (channels[5] + channels[8]).max(1),
            // The flag follows the carrier by up to a second.
            running: carrier[1] != 0 || i32::from(flags) & libc::IFF_RUNNING != 0,
            strips_tags: offloads[1] & ETH_FLAG_RXVLAN != 0,
        })
    }

    /// Whether sockets that were opened on `earlier` still serve this interface in full.
    pub(crate) fn fits_sockets_of(&self, earlier: &Self) -> bool {
        let shape = |of: &Self| (of.index, of.mac, of.mtu, of.queues);
        shape(self) == shape(earlier)
    }

    /// The names of all interfaces, for a message.
    pub fn names() -> Vec<String> {
        let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap_or_default();
        table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().into())).collect()
    }
}
