//! Sharing an interface with the host: which NDN frames XDP leaves to the kernel, and what the NIC
//! has to let in.
//!
//! What XDP leaves still reaches the router, through the port's packet socket.

use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cairn_steer::maps::{LEAVE_ALL, LEAVE_GROUPS, address_word};

use super::Health;
use crate::{Interface, PortSockets};

/// As long as the kernel's own watchdog waits for a NIC to send.
const SEND_PATIENCE: Duration = Duration::from_secs(5);

/// What changes about a port while its sockets stay.
pub(crate) struct PortState {
    /// It is up and has a carrier.
    pub running: bool,
    /// Why XDP leaves all frames to the packet socket, while it does.
    pub off_xdp: Option<String>,
    is_promiscuous: bool,
    /// When it was last seen to send, or to have a reason not to.
    last_sound: Instant,
}

/// The error that ends a data plane, so that the next one gets new sockets.
pub(crate) fn needs_new_sockets(why: String) -> io::Error {
    io::Error::new(io::ErrorKind::StaleNetworkFileHandle, why)
}

impl PortSockets {
    /// Whether a VLAN's frames are for a device on top. The packet socket sees them on their way
    /// there.
    pub(crate) fn leaves_vlan(&self, vlan: u16) -> bool {
        let (word, bit) = place_of(vlan);
        let filter = self.filter.as_ref().and_then(|it| it.first());
        filter.is_some_and(|it| it.vlans[word].load(Relaxed) & bit != 0)
    }
}

/// A VLAN's word and bit in the filter.
fn place_of(vlan: u16) -> (usize, u64) {
    (usize::from(vlan) / 64 % 64, 1 << (vlan % 64))
}

impl PortState {
    pub fn new(running: bool) -> Self {
        Self { running, off_xdp: None, is_promiscuous: false, last_sound: Instant::now() }
    }

    /// Follows the interface as it is `now`. `tagged` are the VLANs of the port's faces, and `all`
    /// the router's ports. Returns whether [`Self::off_xdp`] has changed.
    pub fn follow(
        &mut self,
        (port, all): (&PortSockets, &[PortSockets]),
        now: &Interface,
        tagged: &BTreeSet<u16>,
    ) -> bool {
        let device = &now.device;
        self.running = now.running;
        let is_filtered = |vlan: &u16| device.vlans.iter().all(|it| it.0 != *vlan);
        let promiscuous = device.filters_vlans && tagged.iter().any(is_filtered);
        if promiscuous != self.is_promiscuous && port.socket.set_promiscuous(promiscuous).is_ok() {
            self.is_promiscuous = promiscuous;
        }
        let Some(filter) = port.filter.as_ref().and_then(|it| it.first()) else { return false };
        let is_port = |it: &(u16, u32)| all.iter().any(|other| other.interface.index == it.1);
        let needs_tags = !tagged.is_empty() || device.vlans.iter().any(is_port);
        let obstacle = now.hides_tags().filter(|_| needs_tags);
        let mut vlans = [0_u64; 64];
        for &(vlan, _) in device.vlans.iter().filter(|it| !tagged.contains(&it.0)) {
            let (word, bit) = place_of(vlan);
            vlans[word] |= bit;
        }
        filter.vlans.iter().zip(vlans).for_each(|(word, bits)| word.store(bits, Relaxed));
        filter.address.store(address_word(port.mac.0), Relaxed);
        let leave = [(device.is_bridge_port, LEAVE_GROUPS), (obstacle.is_some(), LEAVE_ALL)];
        filter.leave.store(leave.iter().filter(|it| it.0).map(|it| it.1).sum(), Relaxed);
        let off_xdp = obstacle.map(|[why, fix]| format!("{why}; try this: {fix}"));
        std::mem::replace(&mut self.off_xdp, off_xdp) != self.off_xdp
    }

    /// Finds the mode at fault if its driver has long sent nothing, on a link that is up.
    pub fn watch_sending(&mut self, health: &Health, now: Instant) {
        if !self.running || !health.is_stuck() {
            self.last_sound = now;
        } else if now > self.last_sound + SEND_PATIENCE {
            health.set_mute();
        }
    }
}

#[cfg(test)]
mod tests {
    use cairn_tables::link::IoMode;

    use super::*;

    #[test]
    fn a_driver_that_sends_nothing_is_at_fault_only_after_five_seconds_with_a_carrier() {
        let (health, start) = (Health::new().unwrap(), Instant::now());
        let mut state = PortState::new(true);
        let first_fault = (0..100).find(|&second| {
            // It is stuck for 4 s, sends for a moment, and is then stuck for good.
            health.set_stuck(1, second != 4);
            state.running = !(8..=60).contains(&second);
            state.watch_sending(&health, start + Duration::from_secs(second));
            health.fault(IoMode::XdpZerocopy).is_some()
        });
        assert_eq!(first_fault, Some(66));
    }
}
