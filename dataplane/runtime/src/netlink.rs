//! Questions to the kernel about links, routes and neighbours.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use netlink_packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with};

/// A routing socket in the namespace of the thread that opened it. It never blocks, because the
/// kernel answers before a question's system call returns.
#[derive(Debug)]
pub struct Netlink(OwnedFd);

impl Netlink {
    /// A socket that also hears of the changes in `groups`, which is a set of `RTMGRP_` bits.
    pub fn open(groups: u32) -> io::Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = socket_with(AddressFamily::NETLINK, SocketType::RAW, flags, None)?;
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

    /// Discards the news that has come, and says whether there was any.
    pub(crate) fn has_news(&self) -> bool {
        let news =
            |_: &u32| rustix::io::read(&self.0, &mut [0; 64]) != Err(rustix::io::Errno::AGAIN);
        (0..1024).take_while(news).count() > 0
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
