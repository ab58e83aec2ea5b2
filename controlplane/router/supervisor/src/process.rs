//! Forking, signals and privileges.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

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
/// A child that is killed while it waits for a disk that hangs may never end.
const REAPING: Duration = Duration::from_secs(2);

#[derive(Debug, PartialEq)]
pub(crate) enum Signal {
    Stop,
    Reload,
    Restart,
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
        let set = mask(
            libc::SIG_BLOCK,
            &[libc::SIGTERM, libc::SIGINT, libc::SIGCHLD, libc::SIGHUP, libc::SIGUSR2],
        )?;
        // SAFETY: the action needs no handler, the set is initialised, and the descriptor is new.
        unsafe {
            // An inherited SIG_IGN would hide each exit.
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            // A file that reaches `ulimit -f` is then an error like a full disk.
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
            match libc::signalfd(-1, &raw const set, libc::SFD_CLOEXEC | libc::SFD_NONBLOCK) {
                -1 => Err(io::Error::last_os_error()),
                descriptor => Ok(Self(OwnedFd::from_raw_fd(descriptor))),
            }
        }
    }

    /// SIGTERM and SIGINT end the process again.
    pub fn let_stop(&self) {
        _ = mask(libc::SIG_UNBLOCK, &[libc::SIGTERM, libc::SIGINT]);
    }

    /// Also returns when one of `sockets` can be read.
    pub fn wait(
        &self,
        until: Option<Instant>,
        sockets: [Option<BorrowedFd<'_>>; 2],
    ) -> Option<Signal> {
        let limit = until.map(|until| until.saturating_duration_since(Instant::now()));
        let watched = sockets.into_iter().flatten().chain([self.0.as_fd()]);
        let mut watched =
            Vec::from_iter(watched.map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN)));
        _ = poll(&mut watched, limit.and_then(|limit| limit.try_into().ok()).as_ref());
        let mut record = [0; size_of::<libc::signalfd_siginfo>()];
        rustix::io::read(&self.0, &mut record).ok()?;
        Some(match i32::from_ne_bytes(*record.first_chunk()?) {
            libc::SIGCHLD => Signal::Child,
            libc::SIGHUP => Signal::Reload,
            libc::SIGUSR2 => Signal::Restart,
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
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(REAPING))?;
    socket.send_to_addr(b"READY=1", &address).map(drop)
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

pub(crate) fn kill(pid: Pid) {
    _ = kill_process(pid, rustix::process::Signal::KILL);
}

/// A child has nothing to finish: what it saves, it saves whole.
pub(crate) fn end(pid: Pid) {
    kill(pid);
    let deadline = Instant::now() + REAPING;
    while matches!(waitpid(Some(pid), WaitOptions::NOHANG), Ok(None)) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// For a child that needs nothing of the supervisor's but `output`, and must not keep an XDP
/// program attached or a folder locked. It may drop nothing afterwards.
pub(crate) fn keep_only(output: &File) {
    let own = output.as_raw_fd() as u32;
    for (first, last) in [(3, own - 1), (own + 1, u32::MAX)] {
        // SAFETY: the caller uses no other descriptor again.
        unsafe { libc::syscall(libc::SYS_close_range, first, last, 0) };
    }
}

/// Takes a descriptor that the last program has left open for this one.
pub(crate) fn inherit(descriptor: RawFd) -> Option<OwnedFd> {
    // SAFETY: all that this program opens is closed on `exec`, and so is this once it is taken. So
    // one that is not has no owner.
    unsafe {
        let is_left = descriptor > 2 && libc::fcntl(descriptor, libc::F_GETFD) == 0;
        (is_left && libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC) == 0)
            .then(|| OwnedFd::from_raw_fd(descriptor))
    }
}

/// Leaves a descriptor open for the next program.
pub(crate) fn bequeath(descriptor: impl Into<OwnedFd>) -> RawFd {
    let descriptor = descriptor.into();
    _ = rustix::io::fcntl_setfd(&descriptor, rustix::io::FdFlags::empty());
    descriptor.into_raw_fd()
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

pub(crate) fn end_with(parent: Pid) -> io::Result<()> {
    set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
    (getppid() == Some(parent)).then_some(()).ok_or(io::Error::other("the supervisor has ended"))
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
    end_with(parent)?;
    // A thread that panics must not leave the others running without it.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    // The terminal's signals stay blocked: they reach the supervisor too, which acts on them.
    mask(libc::SIG_UNBLOCK, &[libc::SIGTERM]).map(drop)
}
