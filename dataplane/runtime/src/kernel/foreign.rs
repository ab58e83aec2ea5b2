//! Memory that another program owns, and may write at any moment.

use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::AtomicU16;

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::{SealFlags, fcntl_get_seals, fstat, fstatfs};

/// No reference to its bytes is ever made: they are copied, and only the copy is checked and used.
#[derive(Debug)]
pub(crate) struct ForeignMemory(MmapRaw);

impl ForeignMemory {
    /// `None` for any file whose pages could go missing, since touching one would end the process.
    pub fn map(file: BorrowedFd<'_>, len: usize) -> Option<Self> {
        let is_safe = fstatfs(file).ok()?.f_type as u64 == libc::TMPFS_MAGIC as u64
            && fcntl_get_seals(file).ok()?.contains(SealFlags::SHRINK)
            && (1..=fstat(file).ok()?.st_size as usize).contains(&len);
        is_safe.then(|| MmapOptions::new().len(len).map_raw(file.as_raw_fd()).ok().map(Self))?
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn start_of(&self, at: usize, len: usize) -> Option<*mut u8> {
        (at.checked_add(len)? <= self.len()).then(|| self.0.as_mut_ptr().wrapping_add(at))
    }

    #[inline]
    pub fn read(&self, at: usize, out: &mut [u8]) -> Option<()> {
        // SAFETY: the bytes are within the mapping, of which `out` is no part.
        unsafe {
            self.start_of(at, out.len())?.copy_to_nonoverlapping(out.as_mut_ptr(), out.len())
        };
        Some(())
    }

    #[inline]
    pub fn write(&self, at: usize, bytes: &[u8]) -> Option<()> {
        // SAFETY: as above.
        unsafe {
            self.start_of(at, bytes.len())?.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        };
        Some(())
    }

    #[inline]
    pub fn word(&self, at: usize) -> Option<&AtomicU16> {
        let word = self.start_of(at, 2)?.cast::<u16>();
        // SAFETY: it is aligned and within the mapping, which lives as long as `self`.
        word.is_aligned().then(|| unsafe { AtomicU16::from_ptr(word) })
    }
}
