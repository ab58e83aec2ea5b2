#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};

use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};

/// A network namespace. It lasts while this, or a process or socket in it, does.
#[derive(Debug)]
pub struct Namespace(File);

/// Takes the thread back to a namespace when it is dropped.
struct Return(Namespace);

impl Drop for Return {
    fn drop(&mut self) {
        self.0.join().expect("a thread can go back to where it came from");
    }
}

impl Namespace {
    /// A new, empty one. It needs root.
    pub fn new() -> io::Result<Self> {
        let home = Self::current()?;
        // SAFETY: only unsharing the table of descriptors is unsafe.
        unsafe { unshare_unsafe(UnshareFlags::NEWNET) }?;
        let _back = Return(home);
        Self::current()
    }

    /// A new one in which programs can reach each other.
    pub(super) fn with_loopback() -> io::Result<Self> {
        let namespace = Self::new()?;
        super::veth::bring_up(&namespace, "lo")?;
        Ok(namespace)
    }

    /// One that a file under `/proc` stands for.
    pub fn open(path: &Path) -> io::Result<Self> {
        File::open(path).map(Self)
    }

    /// Where other processes can open it, while this lasts.
    pub fn path(&self) -> PathBuf {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd()).into()
    }

    #[doc(hidden)]
    pub fn current() -> io::Result<Self> {
        Self::open(Path::new("/proc/thread-self/ns/net"))
    }

    fn join(&self) -> io::Result<()> {
        Ok(move_into_link_name_space(self.0.as_fd(), Some(LinkNameSpaceType::Network))?)
    }

    /// Runs `action` in the namespace. The sockets and processes that it makes stay there.
    pub fn enter<T>(&self, action: impl FnOnce() -> T) -> io::Result<T> {
        let home = Self::current()?;
        self.join()?;
        let _back = Return(home);
        Ok(action())
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
