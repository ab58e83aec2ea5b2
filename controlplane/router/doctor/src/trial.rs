//! Loading the XDP program as the router would. What that takes differs between kernels, and with
//! the number of workers, so only trying tells.

use std::io::{self, ErrorKind};

use cairn_config::Config;
use cairn_nic::{kernel_release, parse_kernel_version};
use cairn_runtime::Port;
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

use crate::runner::{Privileges, Runner};

/// With these, every kernel lets a process load it.
pub(crate) const FOR_XDP: CapabilitySet =
    CapabilitySet::BPF.union(CapabilitySet::PERFMON).union(CapabilitySet::NET_ADMIN);

#[derive(Debug, PartialEq)]
pub(crate) enum Trial {
    /// The caller has fewer privileges than the router.
    NotTried,
    Loads,
    NeedsCapabilities,
    NeedsLockedMemory,
    Fails(String),
}

impl Trial {
    pub fn run(config: &Config, runner: &Runner) -> Self {
        let Some(result) = load_with(config, runner.privileges) else { return Self::NotTried };
        let Err(error) = result else { return Self::Loads };
        let is_forbidden = Errno::from_io_error(&error) == Some(Errno::PERM);
        if error.kind() == ErrorKind::PermissionDenied && !runner.has(FOR_XDP) {
            Self::NeedsCapabilities
        } else if is_forbidden && runner.privileges.locked_bytes.is_some() && counts_maps() {
            Self::NeedsLockedMemory
        } else {
            Self::Fails(error.to_string())
        }
    }
}

/// Whether BPF maps count as locked memory.
fn counts_maps() -> bool {
    parse_kernel_version(&kernel_release()) < [5, 11]
}

/// `None` if this process cannot take on those privileges.
fn load_with(config: &Config, privileges: Privileges) -> Option<io::Result<()>> {
    // Capabilities belong to a thread.
    let load = || {
        let mut own = capabilities(None).ok()?;
        let implied = match own.permitted.contains(CapabilitySet::SYS_ADMIN) {
            true => CapabilitySet::BPF | CapabilitySet::PERFMON,
            false => CapabilitySet::empty(),
        };
        (own.permitted | implied).contains(privileges.capabilities & FOR_XDP).then_some(())?;
        own.effective = own.permitted & privileges.capabilities;
        set_capabilities(None, own).ok()?;
        Some(Port::try_program(config.engine(0).steering))
    };
    let before = getrlimit(Resource::Memlock);
    if counts_maps() {
        let current = privileges.locked_bytes;
        let maximum = current.zip(before.maximum).map(|(theirs, own)| theirs.max(own));
        setrlimit(Resource::Memlock, Rlimit { current, maximum }).ok()?;
    }
    let result = std::thread::scope(|scope| scope.spawn(load).join());
    _ = setrlimit(Resource::Memlock, before);
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
