//! Following the kernel's interfaces, routes, rules, neighbours and IPsec policies.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use cairn_tables::{Counter, FaceEvent, Remote};
use cairn_wire::ethernet::Mac;
use rustix::event::epoll;
use rustix::time::{ClockId, clock_gettime};

use super::Bypasses;
use super::registry::{Registry, State};
use crate::port::needs_new_sockets;
use crate::transport::Ethernet;
use crate::{Interface, Netlink};
use cairn_nic::Ethtool;
use cairn_nic::netlink::has_news;

/// The kernel announces neither a change of queues nor the end of a learned path MTU. So they are
/// looked at this often, or for a two-hundredth of the time if that is less.
const SURVEY: Duration = Duration::from_secs(1);

pub(crate) struct Links {
    /// It can be read when any of the kernel's news has come.
    pub(super) news: OwnedFd,
    link_news: Netlink,
    /// The interfaces that have no port, because they were gone when this data plane started.
    absent: Vec<String>,
    /// The interfaces are to be looked at again, and then the paths of UDP faces.
    pub(super) outdated: bool,
    paths_outdated: bool,
    resting_until: Instant,
    next_survey: Instant,
}

impl Links {
    pub fn new(absent: Vec<String>, bypasses: Option<&Bypasses>) -> io::Result<Self> {
        let news = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let link_news = Netlink::open(libc::RTMGRP_LINK as u32)?;
        for socket in bypasses.into_iter().flat_map(Bypasses::news).chain([link_news.as_fd()]) {
            epoll::add(&news, socket, epoll::EventData::new_u64(0), epoll::EventFlags::IN)?;
        }
        let now = Instant::now();
        let (outdated, paths_outdated) = (true, true);
        Ok(Self {
            news,
            link_news,
            absent,
            outdated,
            paths_outdated,
            resting_until: now,
            next_survey: now,
        })
    }
}

/// What this thread has used.
fn cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

impl Registry {
    /// Fails if an interface needs new sockets, which only a new data plane can be given.
    pub(super) fn follow_kernel(&mut self) -> io::Result<()> {
        let (Some(links), began) = (&mut self.links, Instant::now()) else { return Ok(()) };
        let ports = &self.common.ports;
        self.counters[Counter::XdpLost] = ports.iter().map(|port| port.health.lost()).sum();
        links.outdated |= has_news(&links.link_news);
        for (state, port) in self.ports.iter_mut().zip(ports) {
            // News that has not been read may be of a lost carrier, which is no fault of the mode.
            if !links.outdated {
                state.watch_sending(&port.health, began);
            }
            if let Some(why) = port.health.fault(port.report.io) {
                return Err(needs_new_sockets(format!("on {} {why}", port.interface.name)));
            }
        }
        links.paths_outdated |= self.bypasses.as_mut().is_some_and(Bypasses::has_news);
        let is_survey = began >= links.next_survey;
        let is_due =
            began >= links.resting_until && (links.outdated || links.paths_outdated || is_survey);
        // Until a new policy is followed, packets leave in the clear. So it waits for no rest.
        if !(self.bypasses.as_mut().is_some_and(Bypasses::has_policy_news) || is_due) {
            return Ok(());
        }
        let cpu_before = cpu_time();
        let has_other_queues = |Interface { name, queues, device, .. }: &Interface| {
            let now = Ethtool::new(name).map_or(0, |it| it.queues()[0]);
            // A device on top of others has as many as they do.
            device.is_stacked || (now != 0 && now != *queues)
        };
        links.outdated |= is_survey && ports.iter().any(|port| has_other_queues(&port.interface));
        links.paths_outdated = false;
        let mut modes_changed = false;
        if std::mem::take(&mut links.outdated) {
            if let Some(name) = links.absent.iter().find(|name| Interface::find(name).is_ok()) {
                return Err(needs_new_sockets(format!("{name} is there again")));
            }
            modes_changed = self.follow_interfaces()?;
            self.follow_carriers();
        }
        for id in self.records.keys().copied().collect::<Vec<_>>() {
            (self.find_bypass(id) || modes_changed).then(|| self.refit(id));
        }
        // On a busy host, following the news takes a tenth of a CPU at most. Waiting for the
        // kernel's lock on the interfaces, which a NIC's reset holds for seconds, earns no rest.
        let (took, now) = (cpu_time().saturating_sub(cpu_before), Instant::now());
        if let Some(links) = &mut self.links {
            links.resting_until = now + took * 9;
            if is_survey {
                links.next_survey = now + SURVEY.max(took * 200);
            }
        }
        Ok(())
    }

    /// Returns whether a port has left its frames to the packet socket, or has taken them back.
    fn follow_interfaces(&mut self) -> io::Result<bool> {
        let (all, mut changed) = (&self.common.ports, false);
        for (port, state) in all.iter().zip(&mut self.ports) {
            let name = &port.interface.name;
            let Ok(now) = Interface::find(name) else {
                state.running = false;
                continue;
            };
            if !now.fits_sockets_of(&port.interface) {
                return Err(needs_new_sockets(format!("{name} is new or has changed")));
            }
            let tagged = self.remotes.keys().filter_map(|remote| match remote {
                Remote::Ethernet { interface, vlan, .. } if interface == name => *vlan,
                _ => None,
            });
            changed |= state.follow((port, all), &now, &BTreeSet::from_iter(tagged));
        }
        Ok(changed)
    }

    /// Takes each Ethernet face down or up with its interface.
    fn follow_carriers(&mut self) {
        for id in self.records.keys().copied().collect::<Vec<_>>() {
            let Some(record) = self.records.get(&id) else { continue };
            let Remote::Ethernet { ref interface, address, vlan } = record.report.spec.remote
            else {
                continue;
            };
            match (matches!(record.state, State::Up(_)), self.is_running(interface)) {
                (true, false) => {
                    self.take_down(id, State::Down);
                    self.announce(id, Some(FaceEvent::Down));
                }
                (false, true) => {
                    let connection = Ethernet::connect(&self.common, interface, Mac(address), vlan);
                    connection.into_iter().for_each(|connection| self.bring_up(id, connection));
                }
                _ => {}
            }
        }
    }

    pub(super) fn is_running(&self, interface: &str) -> bool {
        let mut ports = self.common.ports.iter().zip(&self.ports);
        ports.any(|(port, state)| state.running && port.interface.name == interface)
    }

    pub(super) fn is_absent(&self, interface: &str) -> bool {
        self.links.iter().flat_map(|links| &links.absent).any(|name| name == interface)
    }

    /// Whether there is news that has not been acted on.
    pub(super) fn is_behind_kernel(&self) -> bool {
        self.links.as_ref().is_some_and(|links| links.outdated || links.paths_outdated)
            || self.bypasses.as_ref().is_some_and(Bypasses::expects_news)
    }
}
