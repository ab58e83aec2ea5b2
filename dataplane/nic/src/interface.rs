//! What the kernel's `ioctl`s say of an interface, and the few settings that a router changes.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;

use cairn_wire::ethernet::Mac;

use crate::Device;

const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GRINGPARAM: u32 = 0x10;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_SFLAGS: u32 = 0x26;
const ETHTOOL_GFEATURES: u32 = 0x3a;
const ETHTOOL_GCHANNELS: u32 = 0x3c;
const ETH_FLAG_RXVLAN: u32 = 1 << 8;
const NETIF_F_HW_VLAN_CTAG_RX: u32 = 1 << 8;
const NETIF_F_HW_VLAN_CTAG_FILTER: u32 = 1 << 9;
/// The longest answer, that about the driver, has 49 words.
type Answer = [u32; 49];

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
    #[doc(hidden)]
    pub device: Device,
}

/// Turns the result of a C call into Rust's.
fn checked(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Questions about the interface of one name. One that its driver does not know is answered with
/// zeros.
#[derive(Debug)]
pub struct Ethtool {
    socket: UnixDatagram,
    name: String,
}

#[expect(missing_docs, reason = "each is one question of ethtool's")]
impl Ethtool {
    pub fn new(name: &str) -> io::Result<Self> {
        Ok(Self { socket: UnixDatagram::unbound()?, name: name.into() })
    }

    fn index(&self) -> io::Result<u32> {
        Ok(rustix::net::netdevice::name_to_index(&self.socket, &self.name)?)
    }

    fn request(&self) -> libc::ifreq {
        // SAFETY: all zeros is a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(self.name.bytes()) {
            *to = from as _;
        }
        request
    }

    fn set_mtu(&self, mtu: usize) -> io::Result<()> {
        let (mut request, command) = (self.request(), libc::SIOCSIFMTU);
        request.ifr_ifru.ifru_mtu = mtu as _;
        // SAFETY: the command only reads the request.
        checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), command as _, &raw mut request) })?;
        Ok(())
    }

    fn ioctl(&self, command: libc::c_ulong, words: &mut Answer) -> io::Result<libc::ifreq> {
        let mut request = self.request();
        request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
        // SAFETY: each command writes only the request, or at most the words that it points to.
        checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), command as _, &raw mut request) })?;
        Ok(request)
    }

    fn call(&self, command: u32, argument: u32) -> io::Result<Answer> {
        let mut words = [0; _];
        (words[0], words[1]) = (command, argument);
        self.ioctl(libc::SIOCETHTOOL, &mut words).map(|_| words)
    }

    fn ask(&self, command: u32, argument: u32) -> Answer {
        self.call(command, argument).unwrap_or([0; _])
    }

    pub fn driver(&self) -> String {
        let bytes = self.ask(ETHTOOL_GDRVINFO, 0).map(u32::to_ne_bytes);
        let name = bytes[1..9].as_flattened().iter().take_while(|&&byte| byte != 0);
        name.map(|&byte| char::from(byte)).collect()
    }

    /// The queues that receive and those that send, and the most that could receive.
    pub fn queues(&self) -> [u32; 3] {
        // Four maxima and then four counts: receive, send, other and combined queues.
        let it = self.ask(ETHTOOL_GCHANNELS, 0);
        [it[5] + it[8], it[6] + it[8], it[1].max(it[4])]
    }

    /// The entries of the NIC's receive ring and of its send ring.
    pub fn rings(&self) -> [u32; 2] {
        let it = self.ask(ETHTOOL_GRINGPARAM, 0);
        [it[5], it[8]]
    }

    /// The first 32 offloads: those that can be switched, and those that are on.
    fn offloads(&self) -> [u32; 2] {
        let it = self.ask(ETHTOOL_GFEATURES, 1);
        [it[2], it[4]]
    }

    pub fn filters_vlans(&self) -> bool {
        self.offloads()[1] & NETIF_F_HW_VLAN_CTAG_FILTER != 0
    }

    pub fn can_switch_stripping(&self) -> bool {
        self.offloads()[0] & NETIF_F_HW_VLAN_CTAG_RX != 0
    }

    fn strips_tags(&self) -> bool {
        self.ask(ETHTOOL_GFLAGS, 0)[1] & ETH_FLAG_RXVLAN != 0
    }

    fn set_stripping(&self, on: bool) -> io::Result<()> {
        let others = self.call(ETHTOOL_GFLAGS, 0)?[1] & !ETH_FLAG_RXVLAN;
        self.call(ETHTOOL_SFLAGS, if on { others | ETH_FLAG_RXVLAN } else { others }).map(drop)
    }
}

impl Interface {
    /// Looks up an interface. It needs no privilege.
    pub fn find(name: &str) -> io::Result<Self> {
        let ethtool = Ethtool::new(name)?;
        let index = ethtool.index()?;
        let ask = |command| ethtool.ioctl(command, &mut [0; _]).map(|answer| answer.ifr_ifru);
        // SAFETY: each command has filled the member of the union that is read after it.
        let (address, mtu, flags) = unsafe {
            (
                ask(libc::SIOCGIFHWADDR)?.ifru_hwaddr,
                ask(libc::SIOCGIFMTU)?.ifru_mtu,
                ask(libc::SIOCGIFFLAGS)?.ifru_flags,
            )
        };
        let mac = Mac(std::array::from_fn(|at| address.sa_data[at] as _));
        let (device, queues) = Device::find(index, &ethtool);
        Ok(Self {
            name: name.into(),
            index,
            mac: (address.sa_family == libc::ARPHRD_ETHER).then_some(mac),
            mtu: mtu as usize,
            queues,
            // The flag follows the carrier by up to a second.
            running: ethtool.ask(ETHTOOL_GLINK, 0)[1] != 0
                || i32::from(flags) & libc::IFF_RUNNING != 0,
            strips_tags: ethtool.strips_tags(),
            device,
        })
    }

    /// Whether sockets that were opened on `earlier` still serve this interface in full.
    #[doc(hidden)]
    pub fn fits_sockets_of(&self, earlier: &Self) -> bool {
        let shape = |of: &Self| (of.index, of.mac, of.mtu, of.queues, of.device.rings);
        shape(self) == shape(earlier)
    }

    /// Why XDP cannot tell its frames' VLANs as it is set now, and what to do about it.
    #[doc(hidden)]
    pub fn hides_tags(&self) -> Option<[String; 2]> {
        let Self { name, device, strips_tags, .. } = self;
        if device.is_stacked {
            let fix = format!("make a VLAN device on {name}, and name that in place of `vlan`");
            return Some([format!("XDP sees no VLAN tags on {name}"), fix]);
        }
        // A veth has no hardware to strip what its peer wrote into the frame.
        (*strips_tags && device.driver != "veth").then(|| {
            [
                "the NIC strips VLAN tags before XDP".into(),
                format!("`ethtool -K {name} rxvlan off`"),
            ]
        })
    }

    /// The names of all interfaces, for a message.
    pub fn names() -> Vec<String> {
        let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap_or_default();
        table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().into())).collect()
    }
}

/// While this lasts, a NIC leaves VLAN tags in its frames, where XDP can see them.
#[derive(Debug)]
pub struct TagsKept {
    ethtool: Ethtool,
    index: u32,
    process: u32,
}

impl TagsKept {
    /// It needs CAP_NET_ADMIN, and some NICs cannot do it.
    pub fn new(interface: &Interface) -> io::Result<Self> {
        let ethtool = Ethtool::new(&interface.name)?;
        ethtool.set_stripping(false)?;
        Ok(Self { ethtool, index: interface.index, process: std::process::id() })
    }
}

impl Drop for TagsKept {
    fn drop(&mut self) {
        // A forked child drops its copy too.
        if self.process == std::process::id() && self.ethtool.index().ok() == Some(self.index) {
            _ = self.ethtool.set_stripping(true);
        }
    }
}

/// An XDP program's `bpf_link` to an interface. Dropping it detaches the program.
///
/// Before Linux 6.3, virtio-net takes any MTU while it has a program. If that is too large for XDP
/// it then refuses to give the program up, and goes on dropping large frames, the host's own
/// included. So there the MTU is lowered for the moment of detaching.
#[derive(Debug)]
pub struct Attachment {
    link: Option<OwnedFd>,
    /// The interface, if it has that fault, and the process that has attached the program.
    faulty: Option<(Interface, u32)>,
}

impl Attachment {
    const DETACHABLE_MTU: usize = 3506;

    /// Takes over a link that has just been made.
    pub fn new(link: OwnedFd, interface: &Interface) -> Self {
        let Device { driver, features, .. } = &interface.device;
        let is_faulty = driver == "virtio_net" && features.is_none();
        Self {
            link: Some(link),
            faulty: is_faulty.then(|| (interface.clone(), std::process::id())),
        }
    }

    /// Returns the means to set the MTU back, and what it was.
    fn lower_mtu(&self) -> Option<(Ethtool, usize)> {
        // A forked child drops its copy too.
        let (earlier, _) = self.faulty.as_ref().filter(|it| it.1 == std::process::id())?;
        let now = Interface::find(&earlier.name).ok()?;
        (now.index == earlier.index && now.mtu > Self::DETACHABLE_MTU).then_some(())?;
        let ethtool = Ethtool::new(&now.name).ok()?;
        ethtool.set_mtu(Self::DETACHABLE_MTU).ok()?;
        Some((ethtool, now.mtu))
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        let lowered = self.lower_mtu();
        self.link = None;
        lowered.inspect(|(ethtool, mtu)| _ = ethtool.set_mtu(*mtu));
    }
}
