//! Each interface: its link, its MTU, its queues, and the mode that the router gets on it.

use cairn_config::Config;
use cairn_nic::{Interface, Obstacle, Remedy};
use cairn_runtime::PacketSocket;
use cairn_tables::Remote;
use cairn_tables::link::IoMode;
use netlink_packet_route::link::XdpAttached;

use crate::runner::{Runner, Running};
use crate::{Finding, driver, mebibytes};

/// The kernel refuses to take a queue away while an AF_XDP socket is bound to it.
const STOPPED: &str = "with the router stopped";

pub(crate) struct Nic {
    interface: Interface,
    /// What is expected to keep it from the fastest modes, from the first of them down.
    forecast: Vec<Obstacle>,
    /// Faces on it have a VLAN.
    is_tagged: bool,
    /// Another program has XDP on it.
    is_taken: bool,
    /// Another router uses it, in whatever mode.
    is_claimed: bool,
    /// The running router's mode, and its own word on why.
    actual: Option<(IoMode, String)>,
    /// The check that rules out XDP.
    obstacle: Option<&'static str>,
    /// The first mode that the config and the limit on locked memory allow.
    fastest: IoMode,
}

fn ethernet_interfaces() -> String {
    let mut names = Interface::names();
    names.retain(|name| Interface::find(name).is_ok_and(|it| it.mac.is_some()));
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

pub(crate) fn none_named() -> Finding {
    let found = "none is named; `--interface DEV` checks one";
    Finding::ok("interfaces", format!("{found} (here: {})", ethernet_interfaces()))
}

impl Nic {
    pub fn queue_count(&self) -> usize {
        self.interface.queues as usize
    }

    pub fn find(name: &str, config: &Config, runner: &Runner) -> Result<Self, Finding> {
        let Ok(interface) = Interface::find(name) else {
            let fix = format!("create it, or name another (here: {})", ethernet_interfaces());
            return Err(Finding::fail("link", "there is no such interface", fix));
        };
        if interface.mac.is_none() {
            return Err(Finding::fail("link", "it is not Ethernet", "cross it with a udp:// face"));
        }
        let attached = driver::attached(interface.index);
        let forecast = config.xdp.forecast(&interface, config.cpus.value.len() as u32);
        let best = forecast.last().map_or(config.xdp.fastest, |last| last.leaves);
        let faces =
            if let Running::Yes(status) = &runner.running { &status.faces[..] } else { &[] };
        let face = faces.iter().find(|face| face.local_uri.strip_prefix("dev://") == Some(name));
        // One that only UDP uses has no face to tell by.
        let is_own = runner.runs() && config.interfaces.iter().any(|it| it.value == name);
        let actual = match (face, attached.filter(|_| is_own)) {
            (Some(face), _) => Some((face.io, face.reason.clone())),
            (None, Some(XdpAttached::SocketBuffer)) => Some((IoMode::XdpGeneric, String::new())),
            (None, Some(_)) => Some((best.min(IoMode::XdpNative), String::new())),
            (None, None) => None,
        };
        let is_taken = attached.is_some() && actual.is_none();
        let is_claimed = !is_own && actual.is_none() && PacketSocket::claims(&interface) > 0;
        let has_tag = |remote: &Remote| matches!(remote, Remote::Ethernet { interface, vlan: Some(_), .. } if interface == name);
        let is_tagged = config.faces.iter().any(|face| has_tag(&face.spec.remote));
        let (obstacle, fastest) = (None, config.xdp.fastest);
        Ok(Self { interface, forecast, is_tagged, is_taken, is_claimed, actual, obstacle, fastest })
    }

    pub fn rule_out_xdp(&mut self, check: &'static str) {
        self.obstacle.get_or_insert(check);
    }

    pub fn rule_out_zero_copy(&mut self) {
        self.fastest = self.fastest.max(IoMode::XdpNative);
    }

    /// What XDP on it would lock.
    pub fn locked_bytes(&self, config: &Config) -> u64 {
        let mut options = config.xdp;
        options.fastest = self.fastest;
        let bytes = options.locked_bytes(&self.interface, config.cpus.value.len() as u32);
        bytes.filter(|_| config.xdp.fastest != IoMode::Socket).unwrap_or(0)
    }

    /// Why XDP will not see the tags that its faces need. A router that starts turns stripping off.
    fn hides_tags(&self) -> Option<[String; 2]> {
        let device = &self.interface.device;
        let stays = self.actual.is_some() || device.is_stacked || !device.can_switch_stripping;
        self.interface.hides_tags().filter(|_| self.is_tagged && stays)
    }

    pub fn check(&self, config: &Config) -> Vec<Finding> {
        let wants_xdp = config.xdp.fastest != IoMode::Socket;
        let blamed = self.obstacle.or(self.hides_tags().filter(|_| wants_xdp).map(|_| "vlan"));
        let expected = match blamed {
            Some(_) => IoMode::Socket,
            None => self.forecast.last().map_or(self.fastest, |last| last.leaves.max(self.fastest)),
        };
        let mode = self.actual.as_ref().map_or(expected, |it| it.0);
        let mut findings =
            vec![self.link(), self.mode(config, [mode, expected], blamed), self.mtu(mode)];
        findings.extend((mode != IoMode::Socket).then(|| self.queues(config)));
        findings.extend((wants_xdp && self.is_tagged).then(|| self.vlan()));
        findings
    }

    fn link(&self) -> Finding {
        let Interface { name, running, .. } = &self.interface;
        let fix = format!("`ip link set dev {name} up`, and check the cable and the far end");
        match running {
            true => Finding::ok("link", "up"),
            false => Finding::warn("link", "down, or without a carrier", fix),
        }
    }

    fn mode(
        &self,
        config: &Config,
        [mode, expected]: [IoMode; 2],
        blamed: Option<&str>,
    ) -> Finding {
        const CHECK: &str = "mode";
        let name = &self.interface.name;
        if self.is_taken && mode != IoMode::Socket {
            let or = if self.is_claimed { "" } else { ", or set `xdp.mode = \"socket\"`" };
            let fix = format!("stop it (`ip link show dev {name}` has its id){or}");
            return Finding::fail(CHECK, "another program has XDP on it", fix);
        }
        if self.is_claimed {
            let fix = "stop it, or give this one another interface";
            return Finding::fail(CHECK, "another router is using it", fix);
        }
        let is = format!("{mode} is {}", if self.actual.is_some() { "in use" } else { "expected" });
        let cause = self.forecast.iter().rfind(|it| it.leaves == mode);
        let finding = match (blamed, &self.actual, cause) {
            _ if mode == IoMode::XdpZerocopy => Finding::ok(CHECK, is),
            _ if mode == config.xdp.fastest => Finding::ok(CHECK, is + ", as the config asks"),
            (_, Some((_, reason)), _) if mode > expected => {
                let found = format!("{is}, and {expected} was expected ({reason})");
                Finding::warn(CHECK, found, "mend that if it still holds, and restart the router")
            }
            (Some(check), ..) if mode == expected => {
                Finding::warn(CHECK, is, format!("see `{check}`"))
            }
            (.., None) => Finding::ok(CHECK, is),
            _ if mode == IoMode::XdpNative && self.interface.device.features.is_none() => {
                if self.actual.is_none() {
                    let found = "before Linux 6.3 a driver does not say; `cairn status` will";
                    return Finding::ok(CHECK, found);
                }
                Finding::ok(CHECK, is)
            }
            (.., Some(Obstacle { why, remedy, .. })) => {
                let found = format!("{is}; {why}");
                match remedy {
                    Some(Remedy::Mtu(_)) => Finding::warn(CHECK, found, "see `mtu`"),
                    Some(Remedy::Queues(most)) => {
                        let fix = format!("`ethtool -L {name} combined {most}`, {STOPPED}");
                        Finding::warn(CHECK, found, fix)
                    }
                    None if mode == IoMode::XdpNative => Finding::ok(CHECK, found),
                    None => {
                        let fix = "name a NIC whose driver has XDP, and not a bond, a bridge or a VLAN \
                                   device on top; or accept it with `xdp.mode = \"generic\"`";
                        Finding::warn(CHECK, found, fix)
                    }
                }
            }
        };
        Finding { mode: Some(mode), ..finding }
    }

    fn mtu(&self, mode: IoMode) -> Finding {
        let Interface { name, mtu, .. } = &self.interface;
        // A driver that has proved to take more is believed.
        let limits = self.forecast.iter().filter(|it| it.leaves <= mode);
        match limits.rev().find(|it| matches!(it.remedy, Some(Remedy::Mtu(_)))) {
            Some(Obstacle { why, .. }) => {
                let fix = format!("`ip link set dev {name} mtu 3000`, and the same at the far end");
                Finding::warn("mtu", format!("{mtu}; {why}"), fix)
            }
            None => Finding::ok("mtu", mtu.to_string()),
        }
    }

    fn queues(&self, config: &Config) -> Finding {
        let Interface { name, queues, device, .. } = &self.interface;
        let workers = config.cpus.value.len();
        let found = format!("{queues}, with {} of frames", mebibytes(self.locked_bytes(config)));
        if *queues as usize <= workers {
            return Finding::ok("queues", found);
        }
        let name = if device.is_stacked { "EACH_NIC_BELOW" } else { name };
        let fix = format!(
            "`ethtool -L {name} combined {workers}` (or `rx {workers} tx {workers}`), {STOPPED}; \
             or add to `workers.cpus`"
        );
        Finding::warn(
            "queues",
            format!("{found}; that is more than the workers, and each polls all"),
            fix,
        )
    }

    fn vlan(&self) -> Finding {
        if let Some([why, fix]) = self.hides_tags() {
            return Finding::warn("vlan", why, fix);
        }
        let tags = match self.interface.hides_tags() {
            Some(_) => "it strips the tags, which the router turns off while it runs",
            None => "it leaves the tags in",
        };
        let filter = match self.interface.device.filters_vlans {
            true => {
                "; it filters VLANs, so the router makes it promiscuous for one without a device"
            }
            false => "",
        };
        Finding::ok("vlan", format!("{tags}{filter}"))
    }
}
