//! The CPUs that workers can have.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::Config;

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
