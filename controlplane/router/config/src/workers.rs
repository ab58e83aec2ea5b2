//! `[workers]`, and the CPUs that workers can have.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use cairn_steer::MAX_WORKERS;
use serde::Deserialize;

use crate::Config;
use crate::reader::{Key, Located, Reader, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    pub cpus: Key<Vec<usize>>,
}

pub(crate) fn cpus(read: &Reader<'_>, key: &Key<Vec<usize>>) -> Result<Located<Vec<usize>>> {
    // The last CPU is the one least likely to serve the rest of the system's interrupts.
    let Some(cpus) = key else {
        return Ok(Located { value: vec![allowed_cpus().pop().unwrap_or(0)], span: None });
    };
    if !(1..=MAX_WORKERS as usize).contains(&cpus.get_ref().len()) {
        let message = format!("a router has 1 to {MAX_WORKERS} workers; list a CPU for each");
        return Err(read.error(cpus, message));
    }
    Ok(Located { value: cpus.get_ref().clone(), span: Some(cpus.span()) })
}

/// The CPUs that this process may run on, in order.
pub fn allowed_cpus() -> Vec<usize> {
    let Ok(set) = sched_getaffinity(None) else { return vec![0] };
    (0..CpuSet::MAX_CPU).filter(|&cpu| set.is_set(cpu)).collect()
}

impl Config {
    /// The first of `workers.cpus` that this machine cannot give. One outside this process's
    /// affinity will do if the kernel lets a thread move there.
    pub fn missing_cpu(&self) -> Option<usize> {
        let (before, allowed) = (sched_getaffinity(None), allowed_cpus());
        let missing = self.cpus.value.iter().copied().find(|&cpu| {
            let mut only = CpuSet::new();
            cpu >= CpuSet::MAX_CPU || {
                only.set(cpu);
                !allowed.contains(&cpu) && sched_setaffinity(None, &only).is_err()
            }
        });
        _ = before.and_then(|before| sched_setaffinity(None, &before));
        missing
    }
}
