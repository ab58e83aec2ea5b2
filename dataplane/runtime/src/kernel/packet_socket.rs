use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use cairn_wire::ethernet::{ETHER_TYPE, Header, Mac, VLAN_TYPE};
use socket2::{Domain, SockFilter, Socket, Type};

use cairn_nic::Interface;

use super::{checked, enlarge_receive_buffer, set_option};

const PACKET_IGNORE_OUTGOING: i32 = 23;

/// Classic BPF that accepts NDN frames, whether their tag is in place, stripped or absent. Its
/// first two instructions refuse those for other hosts.
const NDN_ONLY: [SockFilter; 8] = {
    let (load, jump_if, finish) = (0x28, 0x15, 0x06);
    [
        SockFilter::new(load, 0, 0, (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32),
        SockFilter::new(jump_if, 5, 0, libc::PACKET_OTHERHOST as u32),
        SockFilter::new(load, 0, 0, 12),
        SockFilter::new(jump_if, 0, 1, VLAN_TYPE as u32),
        SockFilter::new(load, 0, 0, 16),
        SockFilter::new(jump_if, 0, 1, ETHER_TYPE as u32),
        SockFilter::new(finish, 0, 0, u32::MAX),
        SockFilter::new(finish, 0, 0, 0),
    ]
};

/// An AF_PACKET socket on one interface. It never blocks.
#[derive(Debug)]
pub struct PacketSocket {
    socket: Socket,
    index: u32,
}

impl PacketSocket {
    /// A socket that receives nothing.
    pub(crate) fn deaf(interface: &Interface) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        Ok(Self { socket, index: interface.index })
    }

    /// A socket for the interface's NDN frames.
    pub fn open(interface: &Interface) -> io::Result<Self> {
        Self::with_filter(interface, &NDN_ONLY[2..])
    }

    /// The same without the frames for other hosts, which a bridge's port sees too.
    pub(crate) fn open_own(interface: &Interface) -> io::Result<Self> {
        Self::with_filter(interface, &NDN_ONLY)
    }

    fn with_filter(interface: &Interface, filter: &[SockFilter]) -> io::Result<Self> {
        let this = Self::deaf(interface)?;
        this.socket.attach_filter(filter)?;
        this.set(libc::PACKET_AUXDATA, &1)?;
        this.set(PACKET_IGNORE_OUTGOING, &1)?;
        enlarge_receive_buffer(&this.socket);
        // The kernel shows a frame's VLAN tag only to sockets that take every protocol.
        this.bind(libc::ETH_P_ALL as u16)?;
        Ok(this)
    }

    /// A socket that receives nothing, and marks the interface as a router's for as long as it is
    /// open. Unlike a lock file, it belongs to the interface's namespace, and only a program that
    /// could take the interface's frames can make one. `None` if there is another.
    pub(crate) fn claim(interface: &Interface) -> io::Result<Option<Self>> {
        let this = Self::deaf(interface)?;
        this.socket.attach_filter(&NDN_ONLY[NDN_ONLY.len() - 1..])?;
        this.bind(ETHER_TYPE)?;
        Ok((Self::claims(interface) <= 1).then_some(this))
    }

    /// How many routers have marked the interface as theirs.
    #[doc(hidden)]
    pub fn claims(interface: &Interface) -> usize {
        let table = std::fs::read_to_string("/proc/thread-self/net/packet").unwrap_or_default();
        let mark = [format!("{ETHER_TYPE:04x}"), interface.index.to_string()];
        table.lines().filter(|line| line.split_whitespace().skip(3).take(2).eq(&mark)).count()
    }

    fn bind(&self, protocol: u16) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: protocol.to_be(),
            sll_ifindex: self.index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let (pointer, len) = ((&raw const address).cast(), size_of_val(&address) as _);
        // SAFETY: the pointer and the length describe `address`.
        checked(unsafe { libc::bind(self.socket.as_raw_fd(), pointer, len) }).map(drop)
    }

    fn set<T>(&self, option: i32, value: &T) -> io::Result<()> {
        set_option(&self.socket, [libc::SOL_PACKET, option], value)
    }

    fn membership(&self, kind: i32, Mac([a, b, c, d, e, f]): Mac) -> libc::packet_mreq {
        libc::packet_mreq {
            mr_ifindex: self.index as i32,
            mr_type: kind as u16,
            mr_alen: 6,
            mr_address: [a, b, c, d, e, f, 0, 0],
        }
    }

    /// Makes the interface accept a group's frames until the socket is closed.
    pub(crate) fn join(&self, group: Mac) -> io::Result<()> {
        self.set(libc::PACKET_ADD_MEMBERSHIP, &self.membership(libc::PACKET_MR_MULTICAST, group))
    }

    /// Makes the interface accept all frames, for no longer than the socket is open.
    pub(crate) fn set_promiscuous(&self, on: bool) -> io::Result<()> {
        let option = if on { libc::PACKET_ADD_MEMBERSHIP } else { libc::PACKET_DROP_MEMBERSHIP };
        self.set(option, &self.membership(libc::PACKET_MR_PROMISC, Mac::default()))
    }

    /// Sends one frame, given in parts.
    pub fn send(&self, frame: &[IoSlice<'_>]) -> io::Result<()> {
        self.socket.send_vectored(frame).map(drop)
    }

    /// The next frame, and the VLAN of a tag that the kernel has taken out of it.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<(&'a [u8], Option<u16>)> {
        #[repr(C)]
        struct Ancillary(libc::cmsghdr, libc::tpacket_auxdata);

        let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        // SAFETY: both are C structures for which all zeros is valid.
        let (mut message, mut ancillary): (libc::msghdr, Ancillary) = unsafe { std::mem::zeroed() };
        (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
        message.msg_control = (&raw mut ancillary).cast();
        message.msg_controllen = size_of::<Ancillary>() as _;
        // SAFETY: the message describes `buffer` and `ancillary`, which outlive the call.
        let len = checked(unsafe { libc::recvmsg(self.socket.as_raw_fd(), &raw mut message, 0) })?;
        let tagged = ancillary.1.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
        let vlan = Header::vlan_of_tag(ancillary.1.tp_vlan_tci).filter(|_| tagged);
        Ok((&buffer[..len as usize], vlan))
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
