//! Large tables that take memory only where they are touched: private ones, and those in a memory
//! file, which outlasts the process.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::{SealFlags, SeekFrom, fcntl_get_seals, seek};
use rustix::mm::{MapFlags, ProtFlags, mmap};

/// In bytes.
pub const HUGE_PAGE: usize = 2 << 20;
/// Since Linux 6.1.
const MADV_COLLAPSE: i32 = 25;

/// A slice in mapped memory.
pub struct Mapped<T> {
    items: NonNull<[T]>,
    _mapping: Arc<MmapRaw>,
}

// SAFETY: it owns its items, as a `Box<[T]>` does.
unsafe impl<T: Send> Send for Mapped<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Mapped<T> {}

fn reserve(bytes: usize) -> io::Result<Arc<MmapRaw>> {
    Ok(Arc::new(MmapOptions::new().len(bytes.max(1)).no_reserve_swap().map_anon()?.into()))
}

impl<T: Zeroable> Mapped<T> {
    /// Private memory.
    pub fn zeroed(len: usize) -> io::Result<Self> {
        let mapping = reserve(len * size_of::<T>())?;
        Self::within(&mapping, 0, len).ok_or(io::ErrorKind::OutOfMemory.into())
    }

    fn within(mapping: &Arc<MmapRaw>, offset: usize, len: usize) -> Option<Self> {
        let start = NonNull::new(mapping.as_mut_ptr().wrapping_add(offset).cast::<T>())?;
        let items = NonNull::slice_from_raw_parts(start, len);
        start.is_aligned().then(|| Self { items, _mapping: mapping.clone() })
    }
}

impl<T> Deref for Mapped<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the items are aligned and valid, lie in the mapping, and are in no other slice.
        unsafe { self.items.as_ref() }
    }
}

impl<T> DerefMut for Mapped<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above.
        unsafe { self.items.as_mut() }
    }
}

impl<T> std::fmt::Debug for Mapped<T> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} mapped items", self.items.len())
    }
}

/// A memory file that is cut into slices from front to back. Nothing else may use the file
/// meanwhile.
#[derive(Debug)]
pub struct MappedFile {
    file: File,
    untaken: Range<usize>,
    /// What is to have huge pages and has none yet: a mapping, where that part is in it, and where
    /// in the file.
    small: Vec<(Arc<MmapRaw>, usize, Range<usize>)>,
}

impl MappedFile {
    /// The file must be sealed against shrinking, which would end this process with SIGBUS.
    pub fn new(file: File) -> io::Result<Self> {
        if !fcntl_get_seals(&file)?.contains(SealFlags::SHRINK) {
            return Err(io::Error::other("its file is not sealed"));
        }
        Ok(Self { untaken: 0..file.metadata()?.len() as usize, file, small: Vec::new() })
    }

    /// `offset` is a multiple of [`HUGE_PAGE`], behind all that was taken before. `is_huge` is for
    /// items that are first touched in their order, and then visited at random.
    pub fn take<T: Pod>(
        &mut self,
        offset: usize,
        len: usize,
        is_huge: bool,
    ) -> io::Result<Mapped<T>> {
        let bytes = len.saturating_mul(size_of::<T>());
        let end = offset.saturating_add(bytes);
        if offset < self.untaken.start || end > self.untaken.end {
            return Err(io::ErrorKind::InvalidData.into());
        }
        self.untaken.start = end;
        // Huge pages need the same alignment in memory as in the file.
        let mapping = reserve(bytes + HUGE_PAGE)?;
        let start = mapping.as_ptr().align_offset(HUGE_PAGE);
        let (access, flags) =
            (ProtFlags::READ | ProtFlags::WRITE, MapFlags::SHARED | MapFlags::FIXED);
        let address = mapping.as_mut_ptr().wrapping_add(start).cast();
        // SAFETY: this replaces a part of `mapping`, which nothing refers to yet, and ends with it.
        unsafe { mmap(address, bytes.max(1), access, flags, &self.file, offset as u64) }?;
        self.small.extend(is_huge.then(|| (mapping.clone(), start, offset..end - end % HUGE_PAGE)));
        Mapped::within(&mapping, start, len).ok_or(io::ErrorKind::InvalidData.into())
    }

    /// By default Linux gives a memory file huge pages only when it is asked for each. This asks
    /// for those that have been filled. Returns whether to call again later.
    pub fn make_huge_pages(&mut self) -> bool {
        let next_touched = |at: usize| seek(&self.file, SeekFrom::Data(at as u64)).ok();
        for (mapping, start, part) in &mut self.small {
            while next_touched(part.start + HUGE_PAGE).is_some_and(|it| it < part.end as u64) {
                let address = mapping.as_mut_ptr().wrapping_add(*start).cast();
                // SAFETY: the range lies within the mapping, and this leaves its contents alone.
                let is_made = unsafe { libc::madvise(address, HUGE_PAGE, MADV_COLLAPSE) } == 0;
                match io::Error::last_os_error().raw_os_error().filter(|_| !is_made) {
                    Some(libc::EINVAL) => return false,
                    Some(libc::EAGAIN) => break,
                    _ => (*start, part.start) = (*start + HUGE_PAGE, part.start + HUGE_PAGE),
                }
            }
        }
        self.small.retain(|(.., part)| part.len() > HUGE_PAGE);
        !self.small.is_empty()
    }
}
