//! Questions to the kernel about links, routes, neighbours and IPsec.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use netlink_packet_core::{
    DefaultNla, Emitable, NLA_HEADER_SIZE, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR,
    NetlinkBuffer, NetlinkMessage, NetlinkPayload, NlasIterator,
};
use netlink_packet_route::RouteNetlinkMessage;
use rustix::buffer::spare_capacity;
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{AddressFamily, Protocol, SocketFlags, SocketType, bind, socket_with};

const HEADER: usize = 16;

/// A routing socket in the namespace of the thread that opened it. It never blocks, because the
/// kernel answers before a question's system call returns.
#[derive(Debug)]
pub struct Netlink(OwnedFd);

impl Netlink {
    /// A socket that also hears of the changes in `groups`, which is a set of `RTMGRP_` bits.
    pub fn open(groups: u32) -> io::Result<Self> {
        Self::of(None, groups)
    }

    /// The same for another protocol than routing.
    #[doc(hidden)]
    pub fn of(protocol: Option<Protocol>, groups: u32) -> io::Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = socket_with(AddressFamily::NETLINK, SocketType::RAW, flags, protocol)?;
        bind(&socket, &SocketAddrNetlink::new(0, groups))?;
        Ok(Self(socket))
    }

    /// Sends a request that has one answer. A mere acknowledgement gives `None`.
    pub fn ask(
        &self,
        request: RouteNetlinkMessage,
        flags: u16,
    ) -> io::Result<Option<RouteNetlinkMessage>> {
        let mut message = NetlinkMessage::from(request);
        message.header.flags = NLM_F_REQUEST | flags;
        message.finalize();
        let mut buffer = vec![0; 16 << 10];
        message.serialize(&mut buffer);
        rustix::io::write(&self.0, &buffer[..message.buffer_len()])?;
        let len = rustix::io::read(&self.0, &mut buffer[..])?;
        match NetlinkMessage::deserialize(&buffer[..len]).map_err(io::Error::other)?.payload {
            NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
            NetlinkPayload::InnerMessage(answer) => Ok(Some(answer)),
            _ => Ok(None),
        }
    }

    /// Sends a request of a family that the netlink crates have no types for, and returns what
    /// follows the header in each of its answers.
    #[doc(hidden)]
    pub fn ask_raw(&self, kind: u16, flags: u16, payload: &[u8]) -> io::Result<Vec<Vec<u8>>> {
        let mut request = [&[0; HEADER], payload].concat();
        let (len, mut header) = (request.len(), NetlinkBuffer::new(&mut request));
        header.set_length(len as u32);
        header.set_message_type(kind);
        header.set_flags(NLM_F_REQUEST | flags);
        rustix::io::write(&self.0, &request)?;
        let mut answers = Vec::new();
        loop {
            for (kind, payload) in self.read()? {
                let code = payload.first_chunk().map_or(0, |&code| i32::from_ne_bytes(code));
                match kind {
                    NLMSG_ERROR | NLMSG_DONE if code < 0 => {
                        return Err(io::Error::from_raw_os_error(-code));
                    }
                    NLMSG_ERROR | NLMSG_DONE => return Ok(answers),
                    _ => answers.push(payload),
                }
            }
            if flags & NLM_F_DUMP == 0 {
                return Ok(answers);
            }
        }
    }

    /// The type and the payload of each message in the next datagram.
    #[doc(hidden)]
    pub fn read(&self) -> io::Result<Vec<(u16, Vec<u8>)>> {
        let mut buffer = Vec::with_capacity(64 << 10);
        rustix::io::read(&self.0, spare_capacity(&mut buffer))?;
        let (mut rest, mut messages) = (&buffer[..], Vec::new());
        while let Ok(message) = NetlinkBuffer::new_checked(rest) {
            messages.push((message.message_type(), message.payload().to_vec()));
            rest = rest.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(messages)
    }
}

/// The value of the first attribute of a type, among those that `bytes` holds.
pub fn attribute(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(bytes).map_while(Result::ok).find(|it| it.kind() == kind)?;
    let len = found.length().into();
    found.into_inner().get(NLA_HEADER_SIZE..len)
}

/// The same for an attribute that is a 32-bit number.
pub fn number(bytes: &[u8], kind: u16) -> Option<u32> {
    attribute(bytes, kind)?.try_into().ok().map(u32::from_ne_bytes)
}

/// An attribute for a request.
pub fn encode(kind: u16, value: &[u8]) -> Vec<u8> {
    let attribute = DefaultNla::new(kind, value.into());
    let mut bytes = vec![0; attribute.buffer_len()];
    attribute.emit(&mut bytes);
    bytes
}

/// Discards what has come to a socket that never blocks, and says whether anything had.
pub fn has_news(socket: impl AsFd) -> bool {
    let news = |_: &u32| rustix::io::read(&socket, &mut [0; 64]) != Err(rustix::io::Errno::AGAIN);
    (0..1024).take_while(news).count() > 0
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
