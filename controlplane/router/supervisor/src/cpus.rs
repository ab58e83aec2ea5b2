//! Which process runs where.

use cairn_config::{Config, allowed_cpus};
use cairn_input::InputError;
use rustix::thread::{sched_getaffinity, sched_setaffinity};

pub(crate) fn check(config: &Config) -> Result<(), InputError> {
    let Some(cpu) = config.missing_cpu() else { return Ok(()) };
    let allowed = allowed_cpus();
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
