//! Who runs the router, and with what privileges.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use cairn_admin::{AdminError, Client, Status};
use cairn_config::{Config, SYSTEM_CONFIG};
use rustix::thread::CapabilitySet;

use crate::{field, read};

const UNIT: &str = "cairn.service";
const PROPERTIES: &str = "LoadState,User,AmbientCapabilities,CapabilityBoundingSet,LimitMEMLOCK,\
                          LimitNOFILE,RuntimeDirectory,StateDirectory,CacheDirectory,ReadWritePaths";

/// Whether a router has this config's `run_dir` now.
pub(crate) enum Running {
    No,
    Yes(Box<Status>),
    /// One has, but does not tell the caller anything.
    Mute(AdminError),
}

/// The packaged unit, with the operator's overrides.
pub(crate) struct Service {
    pub user: String,
    /// The folders that its sandbox lets it write.
    pub writable: Vec<PathBuf>,
    privileges: Privileges,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Privileges {
    pub capabilities: CapabilitySet,
    /// The hard limit, to which the supervisor raises its own. With CAP_SYS_RESOURCE it lifts it.
    pub locked_bytes: Option<u64>,
    /// Likewise, for file descriptors.
    pub descriptors: Option<u64>,
}

pub(crate) struct Runner {
    pub running: Running,
    pub service: Option<Service>,
    pub privileges: Privileges,
    /// That of a running router's network.
    pub namespace: Option<File>,
    supervisor: Option<u32>,
}

impl Runner {
    /// The router that runs, or else the service if the config is the service's, or else the
    /// caller.
    pub fn find(config: &Config, path: Option<&Path>) -> Self {
        let running = match Client::new(&config.run_dir.value).status() {
            Ok(status) => Running::Yes(status.into()),
            Err(AdminError::NotRunning(_)) => Running::No,
            Err(error) => Running::Mute(error),
        };
        let supervisor =
            if let Running::Yes(status) = &running { supervisor(status) } else { None };
        let real = |path: &Path| path.canonicalize().ok();
        let is_packaged =
            path.and_then(real).is_some_and(|it| Some(it) == real(SYSTEM_CONFIG.as_ref()));
        let is_by_hand =
            supervisor.is_some_and(|pid| !read(format!("/proc/{pid}/cgroup")).contains(UNIT));
        let service = (is_packaged && !is_by_hand).then(Service::find).flatten();
        let privileges = match (supervisor, &service) {
            (Some(pid), _) => Privileges::of(&pid.to_string(), "CapEff"),
            // systemd can give only what it has itself, which in a container is not everything.
            (None, Some(service)) => service.privileges.within(Privileges::of("1", "CapBnd")),
            (None, None) => Privileges::of("self", "CapEff"),
        };
        let is_bound = !privileges.capabilities.contains(CapabilitySet::SYS_RESOURCE);
        let locked_bytes = privileges.locked_bytes.filter(|_| is_bound);
        let privileges = Privileges { locked_bytes, ..privileges };
        let namespace = supervisor.and_then(|pid| File::open(format!("/proc/{pid}/ns/net")).ok());
        Self { running, service, privileges, namespace, supervisor }
    }

    pub fn runs(&self) -> bool {
        !matches!(self.running, Running::No)
    }

    pub fn has(&self, capabilities: CapabilitySet) -> bool {
        self.privileges.capabilities.contains(capabilities)
    }
}

impl std::fmt::Display for Runner {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.supervisor, &self.service) {
            (Some(pid), Some(_)) => write!(out, "{UNIT}, which runs as process {pid}"),
            (Some(pid), None) => write!(out, "the router that runs as process {pid}"),
            (None, Some(_)) => write!(out, "{UNIT}"),
            (None, None) => write!(out, "a router started from this shell"),
        }
    }
}

/// A router in another PID namespace gives numbers that mean something else here.
fn supervisor(status: &Status) -> Option<u32> {
    let table = read(format!("/proc/{}/status", status.control_pid));
    let parent = field(&table, "PPid")?.parse().ok();
    parent.filter(|&pid| pid == status.supervisor.pid)
}

impl Privileges {
    /// `set` is a key of the process's `status`.
    fn of(process: &str, set: &str) -> Self {
        let [status, limits, users] =
            ["status", "limits", "uid_map"].map(|file| read(format!("/proc/{process}/{file}")));
        let bits = field(&status, set).and_then(|bits| u64::from_str_radix(bits, 16).ok());
        let mut capabilities = bits.map_or(CapabilitySet::all(), CapabilitySet::from_bits_retain);
        // These count only in the first user namespace, and so not in a rootless container.
        if users.split_whitespace().nth(2).is_some_and(|count| count != u32::MAX.to_string()) {
            capabilities -= CapabilitySet::BPF
                | CapabilitySet::PERFMON
                | CapabilitySet::IPC_LOCK
                | CapabilitySet::SYS_RESOURCE
                | CapabilitySet::SYS_ADMIN;
        }
        if capabilities.contains(CapabilitySet::SYS_ADMIN) {
            capabilities |= CapabilitySet::BPF | CapabilitySet::PERFMON;
        }
        let hard = |name| {
            limits
                .lines()
                .find_map(|line| line.strip_prefix(name))?
                .split_whitespace()
                .nth(1)?
                .parse()
                .ok()
        };
        Self {
            capabilities,
            locked_bytes: hard("Max locked memory"),
            descriptors: hard("Max open files"),
        }
    }

    fn within(self, parent: Self) -> Self {
        Self { capabilities: self.capabilities & parent.capabilities, ..self }
    }
}

impl Service {
    fn find() -> Option<Self> {
        let mut command = Command::new("systemctl");
        command.args(["show", "--property", PROPERTIES, UNIT]).stdin(Stdio::null());
        Self::from_properties(&String::from_utf8_lossy(&command.output().ok()?.stdout))
    }

    fn from_properties(text: &str) -> Option<Self> {
        let value = |key: &str| {
            let found = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
            found.unwrap_or_default()
        };
        (value("LoadState") == "loaded").then_some(())?;
        let set = |key| {
            let names = value(key).split_whitespace().filter_map(|it| it.strip_prefix("cap_"));
            CapabilitySet::from_iter(
                names.flat_map(|it| CapabilitySet::from_name(&it.to_uppercase())),
            )
        };
        let user = Some(value("User")).filter(|it| !["", "0"].contains(it)).unwrap_or("root");
        let granted =
            if user == "root" { CapabilitySet::all() } else { set("AmbientCapabilities") };
        let bases = [
            ("RuntimeDirectory", "/run"),
            ("StateDirectory", "/var/lib"),
            ("CacheDirectory", "/var/cache"),
            ("ReadWritePaths", "/"),
        ];
        let writable = bases.into_iter().flat_map(|(key, base)| {
            let paths = value(key).split_whitespace();
            paths.map(move |path| Path::new(base).join(path.trim_start_matches(['-', '+'])))
        });
        let privileges = Privileges {
            capabilities: granted & set("CapabilityBoundingSet"),
            locked_bytes: value("LimitMEMLOCK").parse().ok(),
            descriptors: value("LimitNOFILE").parse().ok(),
        };
        Some(Self { user: user.into(), writable: writable.collect(), privileges })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_service_has_the_ambient_capabilities_that_its_bounding_set_lets_through() {
        let text = "LimitMEMLOCK=8388608\nLimitNOFILE=99\nReadWritePaths=-/srv/ndn\n\
                    CapabilityBoundingSet=cap_net_admin cap_net_raw cap_perfmon\n\
                    AmbientCapabilities=cap_net_raw cap_perfmon cap_bpf\nUser=cairn\n\
                    RuntimeDirectory=cairn nfd\nStateDirectory=cairn\nLoadState=loaded\n";
        let service = Service::from_properties(text).unwrap();
        let capabilities = CapabilitySet::NET_RAW | CapabilitySet::PERFMON;
        assert_eq!(
            service.privileges,
            Privileges { capabilities, locked_bytes: Some(8 << 20), descriptors: Some(99) }
        );
        let folders = ["/run/cairn", "/run/nfd", "/var/lib/cairn", "/srv/ndn"];
        assert_eq!(service.writable, folders.map(PathBuf::from));
        let unlimited = text.replace("User=cairn", "User=").replace("8388608", "infinity");
        let capabilities = capabilities | CapabilitySet::NET_ADMIN;
        let privileges = Service::from_properties(&unlimited).unwrap().privileges;
        assert_eq!(
            privileges,
            Privileges { capabilities, locked_bytes: None, descriptors: Some(99) }
        );
        assert!(Service::from_properties(&text.replace("=loaded", "=not-found")).is_none());
    }
}
