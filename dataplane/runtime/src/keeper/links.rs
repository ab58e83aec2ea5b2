//! Following the kernel's interfaces, routes and neighbours.

use std::io;
use std::time::Instant;

use cairn_tables::{FaceEvent, Remote};
use cairn_wire::ethernet::Mac;

use super::connect::Connection;
use super::registry::{Registry, State};
use crate::{Interface, Netlink};

const NEWS: i32 = libc::RTMGRP_LINK
    | libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV6_ROUTE;

pub(crate) struct Links {
    pub(super) news: Netlink,
    /// The interfaces that have no port, because they were gone when this data plane started.
    absent: Vec<String>,
    pub(super) outdated: bool,
    resting_until: Instant,
}

impl Links {
    pub fn new(absent: Vec<String>) -> io::Result<Self> {
        Ok(Self {
            news: Netlink::open(NEWS as u32)?,
            absent,
            outdated: true,
            resting_until: Instant::now(),
        })
    }
}

impl Registry {
    /// Fails if an interface needs new sockets, which only a new data plane can be given.
    pub(super) fn follow_kernel(&mut self) -> io::Result<()> {
        let (Some(links), began) = (&mut self.links, Instant::now()) else { return Ok(()) };
        links.outdated |= links.news.has_news();
        if began < links.resting_until || !std::mem::take(&mut links.outdated) {
            return Ok(());
        }
        let changed = |name| {
            Err(io::Error::new(
                io::ErrorKind::StaleNetworkFileHandle,
                format!("{name} is new or has changed"),
            ))
        };
        if let Some(name) = links.absent.iter().find(|name| Interface::find(name).is_ok()) {
            return changed(name);
        }
        for (port, sockets) in self.common.ports.iter().enumerate() {
            match Interface::find(&sockets.interface.name).ok() {
                Some(now) if !now.fits_sockets_of(&sockets.interface) => return changed(&now.name),
                now => self.running[port] = now.is_some_and(|now| now.running),
            }
        }
        for id in self.records.keys().copied().collect::<Vec<_>>() {
            let Some(record) = self.records.get(&id) else { continue };
            let Remote::Ethernet { ref interface, address, vlan } = record.report.spec.remote
            else {
                self.find_bypass(id).then(|| self.refit(id));
                continue;
            };
            match (matches!(record.state, State::Up(_)), self.is_running(interface)) {
                (true, false) => {
                    self.take_down(id, State::Down);
                    self.announce(id, Some(FaceEvent::Down));
                }
                (false, true) => {
                    let connection =
                        Connection::ethernet(&self.common, interface, Mac(address), vlan);
                    connection.into_iter().for_each(|connection| self.bring_up(id, connection));
                }
                _ => {}
            }
        }
        // On a busy host, following the news takes a tenth of the time at most.
        self.links
            .iter_mut()
            .for_each(|links| links.resting_until = Instant::now() + began.elapsed() * 9);
        Ok(())
    }

    pub(super) fn is_running(&self, interface: &str) -> bool {
        self.common
            .ports
            .iter()
            .zip(&self.running)
            .any(|(port, &running)| running && port.interface.name == interface)
    }

    /// Whether there is news that has not been acted on.
    pub(super) fn is_behind_kernel(&self) -> bool {
        self.links.as_ref().is_some_and(|links| links.outdated)
    }
}
