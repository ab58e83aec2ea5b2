//! Starting processes that end with their starter, and finding them again if they do not.

#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{
    Pid, PidfdFlags, Signal, getpid, pidfd_open, pidfd_send_signal, set_parent_process_death_signal,
};

/// In the environment of all that a lab starts, and of their children: a path in the lab's folder.
pub(crate) const MARK: &str = "CAIRN_LAB_MEMBER";
/// How long processes have to end by themselves.
const GRACE: Duration = Duration::from_secs(3);

/// Starts a command that gets SIGTERM when this thread ends. What it complains of goes to `log`.
pub(super) fn spawn(command: &mut Command, log: &Path) -> io::Result<Child> {
    command.env(MARK, log).stderr(File::options().create(true).append(true).open(log)?);
    // In a group of its own, it does not get the terminal's Ctrl-C before its owner does.
    command.stdin(Stdio::null()).process_group(0);
    // SAFETY: the closure makes two system calls, and neither allocates nor locks.
    unsafe {
        command.pre_exec(|| {
            // It would go on ignoring a signal that this process ignores.
            libc::signal(libc::SIGTERM, libc::SIG_DFL);
            Ok(set_parent_process_death_signal(Some(Signal::TERM))?)
        })
    };
    command.spawn()
}

/// Lets this process outlive its terminal and its caller. What it prints from now on goes to `log`.
pub(crate) fn detach(log: &File) -> io::Result<()> {
    rustix::process::setsid()?;
    std::env::set_current_dir("/")?;
    for stream in [libc::STDERR_FILENO, libc::STDOUT_FILENO] {
        // SAFETY: the standard streams belong to no object, and stay open.
        if unsafe { libc::dup2(log.as_raw_fd(), stream) } < 0 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

/// A process, and never a later one with the same number.
pub(crate) struct Handle(OwnedFd);

impl Handle {
    pub fn open(pid: i32) -> Option<Self> {
        pidfd_open(Pid::from_raw(pid.max(0))?, PidfdFlags::empty()).ok().map(Self)
    }

    fn ends_by(&self, deadline: Instant) -> bool {
        let left = Timespec::try_from(deadline.saturating_duration_since(Instant::now())).ok();
        poll(&mut [PollFd::new(&self.0, PollFlags::IN)], left.as_ref()) == Ok(1)
    }
}

/// Asks them to end, and kills those that have not after `grace`. Returns whether all are gone.
pub(crate) fn end(processes: &[Handle], grace: Duration) -> bool {
    [Signal::TERM, Signal::KILL].into_iter().any(|signal| {
        let deadline = Instant::now() + grace;
        for signal in [signal, Signal::CONT] {
            processes.iter().for_each(|it| _ = pidfd_send_signal(&it.0, signal));
        }
        processes.iter().all(|it| it.ends_by(deadline))
    })
}

fn is_member(pid: i32, folder: &Path) -> bool {
    let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
    let mut marks = (environment.split(|&byte| byte == 0))
        .filter_map(|entry| entry.strip_prefix(MARK.as_bytes())?.strip_prefix(b"="));
    marks.any(|path| Path::new(OsStr::from_bytes(path)).starts_with(folder))
}

/// Ends every other process that bears the mark of a lab's folder. Returns how many there were.
pub(crate) fn sweep(folder: &Path) -> io::Result<usize> {
    let mut count = 0;
    // One may start another as it ends.
    for _ in 0..10 {
        let all =
            fs::read_dir("/proc")?.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok());
        let others = all.filter(|&pid| pid != getpid().as_raw_pid() && is_member(pid, folder));
        let members = Vec::from_iter(
            others.filter_map(|pid| Handle::open(pid).filter(|_| is_member(pid, folder))),
        );
        if members.is_empty() {
            return Ok(count);
        }
        count += members.len();
        end(&members, GRACE);
    }
    Err(io::Error::other("some of its processes do not end"))
}
