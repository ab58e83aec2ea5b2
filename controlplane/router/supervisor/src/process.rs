//! Forking, signals and privileges.

#![allow(unsafe_code)]

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, poll};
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
    Reload,
    Child,
}

pub(crate) struct Signals(OwnedFd);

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
        let set =
            mask(libc::SIG_BLOCK, &[libc::SIGTERM, libc::SIGINT, libc::SIGCHLD, libc::SIGHUP])?;
        // SAFETY: the action needs no handler, the set is initialised, and the descriptor is new.
        unsafe {
            // An inherited SIG_IGN would hide each exit.
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            match libc::signalfd(-1, &raw const set, libc::SFD_CLOEXEC | libc::SFD_NONBLOCK) {
                -1 => Err(io::Error::last_os_error()),
                descriptor => Ok(Self(OwnedFd::from_raw_fd(descriptor))),
            }
        }
    }

    /// Also returns when `socket` can be read.
    pub fn wait(&self, until: Option<Instant>, socket: Option<BorrowedFd<'_>>) -> Option<Signal> {
        let limit = until.map(|until| until.saturating_duration_since(Instant::now()));
        let watched = socket.into_iter().chain([self.0.as_fd()]);
        let mut watched =
            Vec::from_iter(watched.map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN)));
        _ = poll(&mut watched, limit.and_then(|limit| limit.try_into().ok()).as_ref());
        let mut record = [0; size_of::<libc::signalfd_siginfo>()];
        rustix::io::read(&self.0, &mut record).ok()?;
        Some(match i32::from_ne_bytes(*record.first_chunk()?) {
            libc::SIGCHLD => Signal::Child,
            libc::SIGHUP => Signal::Reload,
            _ => Signal::Stop,
        })
    }
}

/// Tells systemd, if that has started this process, that the router is there.
pub(crate) fn notify_ready() -> io::Result<()> {
    let Some(path) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match path.as_encoded_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(path)?,
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address).map(drop)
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
    // Before Linux 5.11, BPF maps count as locked memory even for root, who may lift the limit.
    _ = setrlimit(Resource::Memlock, Rlimit { current: None, maximum: None });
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
