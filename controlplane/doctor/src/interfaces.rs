//! Each interface: its link, its MTU, its queues, and the mode that the router gets on it.

use cairn_config::Config;
use cairn_runtime::{Interface, Port};
use cairn_tables::Remote;
use cairn_tables::link::IoMode;
use netlink_packet_route::link::XdpAttached;

use crate::driver::{self, Features};
use crate::runner::{Runner, Running};
use crate::{Finding, mebibytes};

/// A driver's XDP keeps a frame in one page, with 590 bytes of headers and of its own.
const MAX_NATIVE_MTU: usize = 3506;

pub(crate) struct Nic {
    interface: Interface,
    features: Option<Features>,
    /// Another program has XDP on it.
    is_taken: bool,
    /// Another router uses it, in whatever mode.
    is_claimed: bool,
    /// The running router's mode, and its own word on why.
    actual: Option<(IoMode, String)>,
    /// The check that rules out XDP.
    obstacle: Option<&'static str>,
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
    pub fn find(name: &str, config: &Config, runner: &Runner) -> Result<Self, Finding> {
        let Ok(interface) = Interface::find(name) else {
            let fix = format!("create it, or name another (here: {})", ethernet_interfaces());
            return Err(Finding::fail("link", "there is no such interface", fix));
        };
        if interface.mac.is_none() {
            return Err(Finding::fail("link", "it is not Ethernet", "cross it with a udp:// face"));
        }
        let (features, attached) =
            (driver::features(interface.index), driver::attached(interface.index));
        let faces =
            if let Running::Yes(status) = &runner.running { &status.faces[..] } else { &[] };
        let face = faces.iter().find(|face| face.local_uri.strip_prefix("dev://") == Some(name));
        // One that only UDP uses has no face to tell by.
        let is_own = runner.runs() && config.interfaces.iter().any(|it| it.value == name);
        let actual = match (face, attached.filter(|_| is_own)) {
            (Some(face), _) => Some((face.io, face.reason.clone())),
            (None, Some(XdpAttached::SocketBuffer)) => Some((IoMode::XdpGeneric, String::new())),
            (None, Some(_)) => Some((
                best_of_driver(features).max(config.xdp.fastest).min(IoMode::XdpNative),
                String::new(),
            )),
            (None, None) => None,
        };
        let is_taken = attached.is_some() && actual.is_none();
        let is_claimed = !is_own && actual.is_none() && driver::is_claimed(interface.index);
        Ok(Self { interface, features, is_taken, is_claimed, actual, obstacle: None })
    }

    pub fn rule_out_xdp(&mut self, check: &'static str) {
        self.obstacle.get_or_insert(check);
    }

    /// What XDP on it would lock.
    pub fn locked_bytes(&self, config: &Config) -> u64 {
        let bytes = config.xdp.locked_bytes(&self.interface, config.cpus.value.len() as u32);
        bytes.filter(|_| config.xdp.fastest != IoMode::Socket).unwrap_or(0)
    }

    /// The fastest mode that the driver and the config allow.
    fn best(&self, config: &Config) -> IoMode {
        best_of_driver(self.features).max(config.xdp.fastest)
    }

    /// The fastest that the MTU does.
    fn best_of_mtu(&self) -> IoMode {
        match self.interface.mtu {
            mtu if mtu > Port::MAX_XDP_MTU => IoMode::Socket,
            mtu if mtu > MAX_NATIVE_MTU => IoMode::XdpGeneric,
            _ => IoMode::XdpZerocopy,
        }
    }

    pub fn check(&self, config: &Config) -> Vec<Finding> {
        let expected = match self.obstacle {
            Some(_) => IoMode::Socket,
            None => self.best(config).max(self.best_of_mtu()),
        };
        let mode = self.actual.as_ref().map_or(expected, |it| it.0);
        let mut findings =
            vec![self.link(), self.mode(config, mode, expected), self.mtu(config, mode)];
        if mode != IoMode::Socket {
            findings.push(self.queues(config));
            findings.extend(self.vlan(config));
        }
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

    fn mode(&self, config: &Config, mode: IoMode, expected: IoMode) -> Finding {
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
        let blamed = self.obstacle.or((self.best_of_mtu() > self.best(config)).then_some("mtu"));
        let finding = match (blamed, &self.actual) {
            _ if mode == IoMode::XdpZerocopy => Finding::ok(CHECK, is),
            _ if mode == config.xdp.fastest => Finding::ok(CHECK, is + ", as the config asks"),
            (_, Some((_, reason))) if mode > expected => {
                let found = format!("{is}, and {expected} was expected ({reason})");
                Finding::warn(CHECK, found, "mend that if it still holds, and restart the router")
            }
            (Some(check), _) if mode == expected => {
                Finding::warn(CHECK, is, format!("see `{check}`"))
            }
            (_, None) if self.features.is_none() => {
                let found = "before Linux 6.3 a driver does not say; `cairn status` will";
                return Finding::ok(CHECK, found);
            }
            _ if mode == IoMode::XdpNative && self.features.is_none() => Finding::ok(CHECK, is),
            _ if mode == IoMode::XdpNative => {
                Finding::ok(CHECK, is + "; the driver has no zero-copy")
            }
            _ => {
                let fix = "name a NIC whose driver has it, and not a bridge or a VLAN device on top; \
                           or accept it with `xdp.mode = \"generic\"`";
                Finding::warn(CHECK, is + "; the driver has no XDP", fix)
            }
        };
        Finding { mode: Some(mode), ..finding }
    }

    fn mtu(&self, config: &Config, mode: IoMode) -> Finding {
        let (Interface { name, mtu, .. }, allowed) = (&self.interface, self.best_of_mtu());
        // A driver that has proved to take more is believed.
        if allowed <= self.best(config) || mode < allowed {
            return Finding::ok("mtu", mtu.to_string());
        }
        let (what, most) = match self.best(config) {
            IoMode::XdpGeneric => ("XDP takes", Port::MAX_XDP_MTU),
            _ => ("a driver's XDP takes at most", MAX_NATIVE_MTU),
        };
        let fix = format!("`ip link set dev {name} mtu 3000`, and the same at the far end");
        Finding::warn("mtu", format!("{mtu}, and {what} {most}"), fix)
    }

    fn queues(&self, config: &Config) -> Finding {
        let (Interface { name, queues, .. }, workers) = (&self.interface, config.cpus.value.len());
        let found = format!("{queues}, with {} of frames", mebibytes(self.locked_bytes(config)));
        if *queues as usize <= workers {
            return Finding::ok("queues", found);
        }
        let fix = format!(
            "`ethtool -L {name} combined {workers}` (or `rx {workers} tx {workers}`), or add to `workers.cpus`"
        );
        Finding::warn(
            "queues",
            format!("{found}; that is more than the workers, and each polls all"),
            fix,
        )
    }

    fn vlan(&self, config: &Config) -> Option<Finding> {
        let Interface { name, strips_tags, .. } = &self.interface;
        let is_tagged = |remote: &Remote| matches!(remote, Remote::Ethernet { interface, vlan: Some(_), .. } if interface == name);
        config.faces.iter().any(|face| is_tagged(&face.spec.remote)).then(|| match strips_tags {
            true => {
                let fix = format!("`ethtool -K {name} rxvlan off`");
                Finding::warn("vlan", "it strips the tags, so XDP may not see them", fix)
            }
            false => Finding::ok("vlan", "it leaves the tags in"),
        })
    }
}

fn best_of_driver(features: Option<Features>) -> IoMode {
    match features {
        Some(Features { native: true, zero_copy: true }) => IoMode::XdpZerocopy,
        Some(Features { native: true, .. }) | None => IoMode::XdpNative,
        Some(_) => IoMode::XdpGeneric,
    }
}
