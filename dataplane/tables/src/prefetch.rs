//! Hints that make memory faster, and change nothing in it.

#![allow(unsafe_code)]

use rustix::mm::{Advice, madvise};

const LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// How far a prefetch follows a lookup. The second step reads what the first has fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The place that a hash or a number picks.
    Slot,
    /// What that place points to.
    Record,
}

/// For memory that is visited at random, which spares most misses of the TLB.
pub fn prefer_huge_pages<T>(memory: &[T]) {
    let range = memory.as_ptr_range();
    let (start, end) = (range.start.addr().next_multiple_of(HUGE_PAGE), range.end.addr());
    if let Some(len @ HUGE_PAGE..) = end.checked_sub(start) {
        let start = range.start.with_addr(start).cast_mut().cast();
        // SAFETY: the range lies within `memory`, and this advice leaves its contents alone.
        _ = unsafe { madvise(start, len - len % HUGE_PAGE, Advice::LinuxHugepage) };
    }
}

/// Starts to bring `value` into the cache, and does not wait for it.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let mut line = std::ptr::from_ref(value).cast::<i8>();
    let (len, end) = (size_of_val(value), line.wrapping_add(size_of_val(value)));
    // A value that is no longer than its alignment lies in one line.
    let is_small = len <= align_of_val(value).min(LINE);
    if !is_small {
        line = line.map_addr(|at| at & !(LINE - 1));
    }
    loop {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
        unsafe {
            std::arch::x86_64::_mm_prefetch(line, std::arch::x86_64::_MM_HINT_T0);
        }
        line = line.wrapping_add(LINE);
        if is_small || line >= end {
            return;
        }
    }
}
