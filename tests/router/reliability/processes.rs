//! What the kernel says of a router's processes.

use std::fs;

use rustix::process::Signal;

use crate::support::*;

pub const DATA_PLANE: &str = "cairn-dataplane";
pub const CONTROL: &str = "cairn-control";

fn field(pid: u32, key: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix(key))?.trim().into())
}

/// A supervisor's living child. It need not be able to answer yet.
pub fn child(supervisor: u32, name: &str) -> Option<u32> {
    let all = fs::read_dir("/proc").unwrap();
    let mut all = all.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok());
    all.find(|pid| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        let rest = stat.strip_prefix(&format!("{pid} ({name}) ")).unwrap_or("Z");
        !rest.starts_with('Z') && rest.split(' ').nth(1) == Some(&supervisor.to_string())
    })
}

/// Runs `action` while every thread of a process stands still.
pub fn while_stopped(pid: u32, action: impl FnOnce()) {
    signal(pid, Signal::STOP);
    eventually("it has stopped", || {
        let mut threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
        let stat = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("stat"));
        threads.all(|it| stat(it).map_or(true, |stat| stat.contains(") T "))).then_some(())
    });
    action();
    signal(pid, Signal::CONT);
}

/// Of the three processes together.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    pids: [u32; 3],
    /// Resident, without the program's own pages, and with the journal, which nobody maps.
    pub mib: f64,
    pub descriptors: usize,
}

impl Footprint {
    pub fn of(router: &RouterProcess) -> Self {
        let [data_plane, control] =
            [DATA_PLANE, CONTROL].map(|name| eventually(name, || child(router.pid(), name)));
        let pids = [router.pid(), data_plane, control];
        let kib = |pid, key| field(pid, key).unwrap().replace(" kB", "").parse::<f64>().unwrap();
        let kib: f64 = pids.iter().map(|&pid| kib(pid, "RssAnon:") + kib(pid, "RssShmem:")).sum();
        let open = |pid| fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
        let is_journal = |file: &fs::DirEntry| {
            fs::read_link(file.path()).is_ok_and(|to| to.to_string_lossy().contains("journal"))
        };
        let journal = Vec::from_iter(open(router.pid()).filter(is_journal));
        assert_eq!(journal.len(), 2);
        let bytes: u64 = journal.iter().map(|it| fs::metadata(it.path()).unwrap().len()).sum();
        let mib = (kib + bytes as f64 / 1024.0) / 1024.0;
        Self { pids, mib, descriptors: pids.into_iter().flat_map(open).count() }
    }

    /// The same processes have at most `slack` MiB more, and no more descriptors. Returns what
    /// they have.
    pub fn assert_kept(self, router: &RouterProcess, slack: f64) -> Self {
        let now = eventually("the descriptors are closed", || {
            Some(Self::of(router)).filter(|now| now.descriptors <= self.descriptors)
        });
        assert!(now.pids == self.pids && now.mib <= self.mib + slack, "{self:?}, then {now:?}");
        now
    }
}

/// Every AF_XDP frame is back on a ring or a free list. Returns how many there are.
pub fn assert_frames_are_free(router: &RouterProcess) -> u64 {
    let mut last = None;
    eventually("all frames are free", || {
        let counters = router.client().status().unwrap().counters;
        let (free, all) = (counters["frames_free"], counters["frames"]);
        if last.replace(free) != Some(free) && free != all {
            eprintln!("{free} of {all} frames are free");
        }
        (free == all && all > 0).then_some(all)
    })
}
