//! Forking, signals and privileges.

#![allow(unsafe_code)]

use std::io;
use std::mem::MaybeUninit;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Instant;

use rustix::process::{
    Gid, Pid, Resource, Rlimit, WaitOptions, getppid, getrlimit, kill_process,
    set_parent_process_death_signal, setrlimit, waitpid,
};
use rustix::thread::{
    CapabilitySet, CapabilitySets, Uid, set_capabilities, set_no_new_privs, set_thread_groups,
    set_thread_res_gid, set_thread_res_uid,
};

/// The exit status of a child that has said why it cannot go on.
pub(crate) const FAILED: i32 = 1;
/// That of one that has asked to be replaced.
pub(crate) const OUTDATED: i32 = 3;

#[derive(Debug, PartialEq)]
pub(crate) enum Signal {
    Stop,
    Child,
}

pub(crate) struct Signals(libc::sigset_t);

fn mask(how: i32, signals: &[i32]) -> io::Result<libc::sigset_t> {
    let mut set = MaybeUninit::uninit();
    // SAFETY: `sigemptyset` initialises the set, and the other calls get a pointer to it.
    unsafe {
        libc::sigemptyset(set.as_mut_ptr());
        signals.iter().for_each(|&signal| _ = libc::sigaddset(set.as_mut_ptr(), signal));
        match libc::pthread_sigmask(how, set.as_ptr(), std::ptr::null_mut()) {
            0 => Ok(set.assume_init()),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }
}

impl Signals {
    /// From now on these signals wait for [`Self::wait`].
    pub fn block() -> io::Result<Self> {
        // SAFETY: neither action needs a handler. An inherited SIG_IGN would hide each exit.
        let hang_up = unsafe {
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            libc::signal(libc::SIGHUP, libc::SIG_IGN)
        };
        // A blocked signal comes even if it is ignored, which is not what `nohup` asks for.
        let signals = [libc::SIGTERM, libc::SIGINT, libc::SIGCHLD, libc::SIGHUP];
        mask(libc::SIG_BLOCK, &signals[..if hang_up == libc::SIG_IGN { 3 } else { 4 }]).map(Self)
    }

    pub fn wait(&self, until: Option<Instant>) -> Option<Signal> {
        let limit = until.map(|until| until.saturating_duration_since(Instant::now()));
        let limit = limit.map(|limit| libc::timespec {
            tv_sec: limit.as_secs() as _,
            tv_nsec: limit.subsec_nanos() as _,
        });
        let limit = limit.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        // SAFETY: the set is initialised, and the other two pointers are null or valid.
        match unsafe { libc::sigtimedwait(&raw const self.0, std::ptr::null_mut(), limit) } {
            libc::SIGCHLD => Some(Signal::Child),
            1.. => Some(Signal::Stop),
            _ => None,
        }
    }
}

/// Returns the child's identity in the parent, and `None` in the child.
pub(crate) fn fork() -> io::Result<Option<Pid>> {
    // SAFETY: the supervisor has one thread, so the child inherits no lock that another holds.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        pid => Ok(Pid::from_raw(pid)),
    }
}

pub(crate) fn ended(pid: Pid) -> Option<ExitStatus> {
    let (_, status) = waitpid(Some(pid), WaitOptions::NOHANG).ok()??;
    Some(ExitStatus::from_raw(status.as_raw()))
}

/// A child has nothing to finish: what it saves, it saves whole.
pub(crate) fn end(pid: Pid) {
    _ = kill_process(pid, rustix::process::Signal::KILL);
    _ = waitpid(Some(pid), WaitOptions::empty());
}

/// Each face may take a descriptor, and each queue locked memory.
pub(crate) fn raise_limits() {
    for resource in [Resource::Nofile, Resource::Memlock] {
        let maximum = getrlimit(resource).maximum;
        _ = setrlimit(resource, Rlimit { current: maximum, maximum });
    }
}

/// Makes a new child powerless, and ties its life to its parent's.
pub(crate) fn confine(
    parent: Pid,
    name: &std::ffi::CStr,
    user: Option<(u32, u32)>,
) -> io::Result<()> {
    if let Some((uid, gid)) = user {
        let (uid, gid) = (Uid::from_raw(uid), Gid::from_raw(gid));
        set_thread_groups(&[])?;
        set_thread_res_gid(gid, gid, gid)?;
        set_thread_res_uid(uid, uid, uid)?;
    }
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })?;
    set_no_new_privs(true)?;
    rustix::thread::set_name(name)?;
    // A change of user would clear this, so it comes last.
    set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
    if getppid() != Some(parent) {
        return Err(io::Error::other("the supervisor has ended"));
    }
    // A thread that panics must not leave the others running without it.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    // The terminal's signals stay blocked: they reach the supervisor too, which acts on them.
    mask(libc::SIG_UNBLOCK, &[libc::SIGTERM]).map(drop)
}
