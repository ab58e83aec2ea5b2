//! The kernel's IPsec policies, which a route query does not show.
//!
//! Listing them needs CAP_NET_ADMIN. So the supervisor subscribes to their changes and lists them,
//! and the data plane keeps that list up to date.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use ipnet::IpNet;
use netlink_packet_core::NLM_F_DUMP;
use rustix::io::Errno;
use rustix::net::netlink::XFRM;

use crate::Netlink;
use crate::kernel::enlarge_receive_buffer;
use cairn_nic::netlink::{attribute, number};

const XFRMGRP_POLICY: u32 = 8;
const XFRM_MSG_NEWPOLICY: u16 = 0x13;
const XFRM_MSG_DELPOLICY: u16 = 0x14;
const XFRM_MSG_GETPOLICY: u16 = 0x15;
const XFRM_MSG_UPDPOLICY: u16 = 0x19;
const XFRM_MSG_FLUSHPOLICY: u16 = 0x1d;
const XFRM_MSG_GETDEFAULT: u16 = 0x28;
const XFRMA_POLICY: u16 = 7;
const XFRMA_POLICY_TYPE: u16 = 16;
const XFRMA_IF_ID: u16 = 31;
const XFRM_USERPOLICY_BLOCK: u8 = 1;
/// The directions that concern this host's own datagrams. Higher ones are for forwarding, and for
/// the sockets of other programs.
const IN: u8 = 0;
const OUT: u8 = 1;
/// The lengths of `xfrm_userpolicy_info` and `xfrm_userpolicy_id`.
const INFO_LEN: usize = 168;
const ID_LEN: usize = 64;

/// One side of a policy's selector.
#[derive(Debug)]
struct End {
    net: IpNet,
    port: u16,
    port_mask: u16,
}

impl End {
    fn contains(&self, address: SocketAddr) -> bool {
        self.net.contains(&address.ip()) && (address.port() ^ self.port) & self.port_mask == 0
    }
}

/// A policy that can match a UDP datagram to or from this host.
#[derive(Debug)]
struct Policy {
    /// The main table or the sub-table, which are flushed apart.
    table: u8,
    local: End,
    remote: End,
}

fn table(attributes: &[u8]) -> u8 {
    attribute(attributes, XFRMA_POLICY_TYPE).and_then(<[u8]>::first).map_or(0, |&table| table)
}

fn index(info: &[u8; INFO_LEN]) -> u32 {
    u32::from_ne_bytes(std::array::from_fn(|at| info[156 + at]))
}

impl Policy {
    fn parse(info: &[u8; INFO_LEN], attributes: &[u8]) -> Option<Self> {
        // The selector has two addresses, two ports with masks, the family, two prefix lengths
        // and the protocol. The destination comes first.
        let end = |side: usize| {
            let (bytes, ports) = (&info[16 * side..], &info[32 + 4 * side..]);
            let address = match i32::from(u16::from_ne_bytes([info[40], info[41]])) {
                libc::AF_INET => IpAddr::from(*bytes.first_chunk::<4>()?),
                _ => IpAddr::from(*bytes.first_chunk::<16>()?),
            };
            let [port, port_mask] = [0, 2].map(|at| u16::from_be_bytes([ports[at], ports[at + 1]]));
            Some(End { net: IpNet::new(address, info[42 + side]).ok()?, port, port_mask })
        };
        let (local, remote) = match info[160] {
            IN => (end(0)?, end(1)?),
            OUT => (end(1)?, end(0)?),
            _ => return None,
        };
        // One with an interface's number applies only to what is routed through that interface.
        let is_routed = number(attributes, XFRMA_IF_ID).is_some_and(|id| id != 0);
        let takes_udp = [0, libc::IPPROTO_UDP].contains(&info[44].into());
        (takes_udp && !is_routed).then(|| Self { table: table(attributes), local, remote })
    }
}

#[derive(Debug, Default)]
pub(crate) struct Policies {
    /// `None` if the kernel has no IPsec.
    changes: Option<Netlink>,
    by_index: HashMap<u32, Policy>,
    /// What no policy matches is dropped.
    blocks_by_default: bool,
    /// A change was missed, so any datagram may have a policy.
    is_incomplete: bool,
}

impl Policies {
    pub fn list() -> io::Result<Self> {
        let changes = match Netlink::of(Some(XFRM), XFRMGRP_POLICY) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::PROTONOSUPPORT) => {
                return Ok(Self::default());
            }
            changes => changes?,
        };
        enlarge_receive_buffer(&changes);
        let mut this = Self { changes: Some(changes), ..Self::default() };
        let questions = Netlink::of(Some(XFRM), 0)?;
        for policy in questions.ask_raw(XFRM_MSG_GETPOLICY, NLM_F_DUMP, &[])? {
            this.apply(XFRM_MSG_NEWPOLICY, &policy);
        }
        // There is no default before Linux 5.16.
        for default in questions.ask_raw(XFRM_MSG_GETDEFAULT, 0, &[0; 4]).unwrap_or_default() {
            this.apply(XFRM_MSG_GETDEFAULT, &default);
        }
        Ok(this)
    }

    fn apply(&mut self, kind: u16, message: &[u8]) -> Option<()> {
        match kind {
            XFRM_MSG_NEWPOLICY | XFRM_MSG_UPDPOLICY => {
                let (info, attributes) = message.split_first_chunk()?;
                self.by_index.insert(index(info), Policy::parse(info, attributes)?);
            }
            XFRM_MSG_DELPOLICY => {
                let info = attribute(message.get(ID_LEN..)?, XFRMA_POLICY)?.first_chunk()?;
                self.by_index.remove(&index(info));
            }
            XFRM_MSG_FLUSHPOLICY => self.by_index.retain(|_, it| it.table != table(message)),
            XFRM_MSG_GETDEFAULT => {
                let &[inward, _, outward] = message.first_chunk()?;
                self.blocks_by_default = [inward, outward].contains(&XFRM_USERPOLICY_BLOCK);
            }
            _ => {}
        }
        Some(())
    }

    /// It can be read when there are changes.
    pub fn socket(&self) -> Option<BorrowedFd<'_>> {
        self.changes.as_ref().map(AsFd::as_fd)
    }

    /// Takes in the changes that have come, and says whether there were any.
    pub fn follow(&mut self) -> bool {
        let mut has_changed = false;
        while let Some(changes) = &self.changes {
            match changes.read() {
                Ok(all) => all.iter().for_each(|(kind, message)| _ = self.apply(*kind, message)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(_) => (self.changes, self.is_incomplete) = (None, true),
            }
            has_changed = true;
        }
        has_changed
    }

    /// Whether a policy may apply to the datagrams between two addresses, in either direction. One
    /// that only exempts them counts too: the kernel then decides.
    pub fn cover(&self, local: SocketAddr, remote: SocketAddr) -> bool {
        let matches = |it: &Policy| it.local.contains(local) && it.remote.contains(remote);
        self.is_incomplete || self.blocks_by_default || self.by_index.values().any(matches)
    }
}
