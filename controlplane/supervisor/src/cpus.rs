//! Which process runs where.

use cairn_config::{Config, allowed_cpus};
use cairn_input::InputError;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

pub(crate) fn check(config: &Config) -> Result<(), InputError> {
    // A CPU outside this process's affinity will do if the kernel lets a thread move there.
    let (before, allowed) = (sched_getaffinity(None), allowed_cpus());
    let missing = config.cpus.value.iter().find(|&&cpu| {
        let mut only = CpuSet::new();
        cpu >= CpuSet::MAX_CPU || {
            only.set(cpu);
            !allowed.contains(&cpu) && sched_setaffinity(None, &only).is_err()
        }
    });
    _ = before.and_then(|before| sched_setaffinity(None, &before));
    let Some(cpu) = missing else { return Ok(()) };
    Err(config
        .error(&config.cpus, format!("there is no CPU {cpu} to run on; choose from {allowed:?}")))
}

/// Keeps this thread, and those that it starts, off the workers' CPUs if there is any other. A
/// worker that gives way for one time slice holds up all its packets for milliseconds.
pub(crate) fn avoid_workers(config: &Config) {
    if let Ok(mut others) = sched_getaffinity(None) {
        config.cpus.value.iter().for_each(|&cpu| others.unset(cpu));
        // The kernel refuses an empty set.
        _ = sched_setaffinity(None, &others);
    }
}
