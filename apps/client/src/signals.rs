//! The system calls for signals and descriptors that have no safe wrapper.

#![allow(unsafe_code)]

use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

pub(crate) fn is_ignored(signal: i32) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: without a new action the call only fills in the old one, and zeros are a valid one.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

/// Without `/proc`, only the main thread gets it.
pub(crate) fn send_to_every_thread(signal: i32) {
    let process = std::process::id() as i32;
    let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten();
    let threads = threads.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok());
    for thread in threads.chain([process]) {
        // SAFETY: the call takes no pointer, and reaches only threads of this process.
        unsafe { libc::syscall(libc::SYS_tgkill, process, thread, signal) };
    }
}

/// Whether a write would wait for the reader.
pub(crate) fn is_full(output: RawFd) -> bool {
    let mut watched = libc::pollfd { fd: output, events: libc::POLLOUT, revents: 0 };
    // SAFETY: the pointer is to one entry, as the count says.
    unsafe { libc::poll(&raw mut watched, 1, 0) == 0 }
}

/// Makes `output`, which must be open, lead where `sink` does.
pub(crate) fn redirect(output: RawFd, sink: BorrowedFd<'_>) {
    let flags = if output > libc::STDERR_FILENO { libc::O_CLOEXEC } else { 0 };
    // SAFETY: the descriptor stays open, and stays its owner's to close.
    unsafe { libc::dup3(sink.as_raw_fd(), output, flags) };
}
