//! Capabilities, locked memory and file descriptors, against what the config needs.

use cairn_config::Config;
use cairn_tables::link::IoMode;
use cairn_tables::{Descriptors, FaceLimits, Remote};
use rustix::thread::CapabilitySet;

use crate::interfaces::Nic;
use crate::runner::Runner;
use crate::trial::{FOR_XDP, Trial};
use crate::{Finding, field, mebibytes, places, read};

/// Why no interface can have XDP.
pub(crate) fn obstacle(runner: &Runner, trial: &Trial) -> Option<&'static str> {
    match trial {
        Trial::NeedsCapabilities => Some("capabilities"),
        Trial::NotTried if !runner.has(FOR_XDP) => Some("capabilities"),
        Trial::NeedsLockedMemory => Some("locked memory"),
        _ => None,
    }
}

fn names(set: CapabilitySet) -> String {
    Vec::from_iter(set.iter_names().map(|(name, _)| format!("CAP_{name}"))).join(" ")
}

fn grant(runner: &Runner, set: CapabilitySet) -> String {
    let names = names(set);
    match runner.service {
        Some(_) => format!(
            "with `systemctl edit cairn`, add {names} to AmbientCapabilities= and \
             CapabilityBoundingSet=, and restart it"
        ),
        None => format!("start the router as root or as the packaged service, or grant it {names}"),
    }
}

pub(crate) fn capabilities(
    config: &Config,
    runner: &Runner,
    trial: &Trial,
    has_interfaces: bool,
) -> Finding {
    const CHECK: &str = "capabilities";
    let first_free = read("/proc/sys/net/ipv4/ip_unprivileged_port_start").trim().parse();
    let reserved = 1..first_free.unwrap_or(1024);
    let (mut vital, mut useful) = (CapabilitySet::empty(), CapabilitySet::empty());
    vital.set(CapabilitySet::NET_RAW, has_interfaces);
    let has_low_port = places::listeners(config).any(|(_, it)| reserved.contains(&it.port()));
    vital.set(CapabilitySet::NET_BIND_SERVICE, has_low_port);
    useful.set(FOR_XDP, has_interfaces && config.xdp.fastest != IoMode::Socket);
    // Some kernels load the program with fewer. Attaching it needs no more than loading it does.
    if *trial == Trial::Loads {
        useful &= runner.privileges.capabilities;
    }
    let missing = (vital | useful) - runner.privileges.capabilities;
    if (vital | useful).is_empty() {
        Finding::ok(CHECK, "none are needed")
    } else if missing.is_empty() {
        Finding::ok(CHECK, names(vital | useful))
    } else if missing.intersects(vital) {
        Finding::fail(CHECK, format!("it lacks {}", names(missing)), grant(runner, missing))
    } else {
        Finding::warn(CHECK, format!("XDP also needs {}", names(missing)), grant(runner, missing))
    }
}

/// Interfaces take their memory in turn, and one that finds too little left does without XDP.
pub(crate) fn locked_memory(
    config: &Config,
    runner: &Runner,
    trial: &Trial,
    nics: &mut [&mut Nic],
) -> Finding {
    const CHECK: &str = "locked memory";
    const LESS: &str = "lower `xdp.frames`, or the number of queues";
    let is_exempt = runner.has(CapabilitySet::IPC_LOCK);
    let limit = runner.privileges.locked_bytes.filter(|_| !is_exempt);
    let (mut needed, mut left) = (0, limit.unwrap_or(u64::MAX));
    for nic in nics {
        needed += nic.locked_bytes(config);
        if nic.locked_bytes(config) > left {
            // Its frames are twice as large.
            nic.rule_out_zero_copy();
        }
        match left.checked_sub(nic.locked_bytes(config)) {
            Some(rest) => left = rest,
            None => nic.rule_out_xdp(CHECK),
        }
    }
    let kibibytes = |text: &str| text.strip_suffix(" kB")?.parse::<u64>().ok();
    let free = field(&read("/proc/meminfo"), "MemAvailable").and_then(kibibytes).map(|it| it << 10);
    let needs = format!("AF_XDP needs {}", mebibytes(needed));
    match (limit, free) {
        _ if needed == 0 => Finding::ok(CHECK, "none is needed"),
        _ if *trial == Trial::NeedsLockedMemory => {
            let found = "before Linux 5.11 the XDP program counts against the limit, whatever the \
                         capabilities, and it does not fit";
            let fix = match runner.service {
                Some(_) => "with `systemctl edit cairn`, set LimitMEMLOCK=infinity",
                None => "`ulimit -l unlimited`",
            };
            Finding::warn(CHECK, found, fix)
        }
        (Some(limit), _) if limit < needed => {
            let raise = match runner.service {
                Some(_) => {
                    format!("with `systemctl edit cairn`, set LimitMEMLOCK={}K", needed >> 10)
                }
                None => format!("grant CAP_IPC_LOCK, or raise `ulimit -Hl` to {}", needed >> 10),
            };
            let found = format!("{needs}, and the limit is {}", mebibytes(limit));
            Finding::warn(CHECK, found, format!("{raise}; or {LESS}"))
        }
        (_, Some(free)) if free < needed && !runner.runs() => {
            Finding::fail(CHECK, format!("{needs}, and {} is free", mebibytes(free)), LESS)
        }
        (Some(limit), _) => Finding::ok(CHECK, format!("{needs} of {}", mebibytes(limit))),
        (None, _) => Finding::ok(CHECK, format!("{needs}, and there is no limit")),
    }
}

/// Each application and each TCP face takes one.
pub(crate) fn descriptors(config: &Config, runner: &Runner, nics: &[&mut Nic]) -> Finding {
    const CHECK: &str = "file descriptors";
    /// What the supervisor opens for any config, and for each interface beside its AF_XDP sockets.
    const OWN: [usize; 2] = [24, 16];
    let Some(limit) = runner.privileges.descriptors else {
        return Finding::ok(CHECK, "there is no limit");
    };
    let (workers, listeners) = (config.cpus.value.len(), places::listeners(config).count());
    let ports = nics.iter().map(|nic| OWN[1] + 2 * workers * (nic.queue_count() + 1));
    let own = OWN[0] + listeners + 2 * workers + ports.sum::<usize>();
    let shared = Descriptors { limit: limit as usize }.for_connections(config.disk.is_some());
    let dialled =
        config.faces.iter().filter(|face| matches!(face.spec.remote, Remote::Tcp(_))).count();
    // A WebSocket takes a pair of sockets besides its own.
    let each = if config.websocket.is_empty() { usize::from(!config.tcp.is_empty()) } else { 3 };
    let accepted = each * config.limits.max_faces;
    let (room, wanted) =
        (shared.saturating_sub(own), FaceLimits::LOCAL_FACES / 4 + dialled + accepted);
    let found = format!("the limit of {limit} leaves room for about {room} connections");
    let enough = (2 * (own + wanted)).next_power_of_two();
    let fix = match runner.service {
        Some(_) => format!("with `systemctl edit cairn`, set LimitNOFILE={enough}"),
        None => format!("raise `ulimit -Hn` to {enough}"),
    };
    match room {
        0 => Finding::fail(CHECK, found, fix),
        _ if room < wanted => Finding::warn(CHECK, found, fix),
        _ => Finding::ok(CHECK, found),
    }
}
