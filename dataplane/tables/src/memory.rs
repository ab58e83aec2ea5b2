//! The two kinds of shared memory. Neither has a name in any file system, and neither can be
//! shortened, which would kill a reader with SIGBUS.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Write};
use std::ops::Deref;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicU64;

use memmap2::{Mmap, MmapOptions, MmapRaw};
use rustix::fs::{
    MemfdFlags, Mode, SealFlags, fchmod, fcntl_add_seals, fcntl_get_seals, memfd_create,
};

const FIXED_SIZE: SealFlags = SealFlags::SHRINK.union(SealFlags::GROW);
const IMMUTABLE: SealFlags = FIXED_SIZE.union(SealFlags::WRITE);

/// Immutable bytes: a live router maps them, and a simulated one has no need to.
#[derive(Debug)]
pub(crate) enum Bytes {
    Heap(Vec<u8>),
    Mapped(Mmap),
}

impl Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

/// An empty file in memory, which only this user could open again through `/proc`.
pub fn memory_file(name: &str) -> io::Result<File> {
    let file = memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    fchmod(&file, Mode::RUSR | Mode::WUSR)?;
    Ok(file.into())
}

/// The same with a length, which is sealed.
pub fn fixed_file(name: &str, len: usize) -> io::Result<File> {
    let file = memory_file(name)?;
    file.set_len(len as u64)?;
    fcntl_add_seals(&file, FIXED_SIZE)?;
    Ok(file)
}

/// All of a file, whatever offset it shares with other processes.
pub fn read_whole(file: &File) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; file.metadata()?.len() as usize];
    file.read_exact_at(&mut bytes, 0)?;
    Ok(bytes)
}

pub(crate) fn seal(bytes: &[u8]) -> io::Result<OwnedFd> {
    let mut file = memory_file("cairn-table")?;
    file.write_all(bytes)?;
    fcntl_add_seals(&file, IMMUTABLE)?;
    Ok(file.into())
}

pub(crate) fn map_sealed(file: &OwnedFd) -> io::Result<Bytes> {
    if !fcntl_get_seals(file)?.contains(IMMUTABLE) {
        return Err(io::Error::other("its file is not sealed"));
    }
    // SAFETY: the seals, which cannot be removed, stop every process from writing or resizing
    // the file. Populating it now spares the workers page faults.
    Ok(Bytes::Mapped(unsafe { MmapOptions::new().populate().map_copy_read_only(file) }?))
}

/// Atomic words, zero at first, that stay shared with the children of a `fork`.
#[derive(Debug)]
pub struct SharedWords(MmapRaw);

impl SharedWords {
    /// That many words.
    pub fn new(len: usize) -> io::Result<Self> {
        let file = fixed_file("cairn-counters", len * size_of::<AtomicU64>())?;
        Ok(Self(MmapRaw::map_raw(&file)?))
    }
}

impl Deref for SharedWords {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is page-aligned, lives as long as `self`, and is reached only
        // through these atomics in every process that has it.
        unsafe {
            std::slice::from_raw_parts(
                self.0.as_ptr().cast(),
                self.0.len() / size_of::<AtomicU64>(),
            )
        }
    }
}
