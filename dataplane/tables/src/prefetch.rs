//! Hints that make memory faster, and change nothing in it.

#![allow(unsafe_code)]

use rustix::mm::{Advice, madvise};

use crate::HUGE_PAGE;

const LINE: usize = 64;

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

#[inline(always)]
fn prefetch_line(line: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch(line, std::arch::x86_64::_MM_HINT_T0);
    }
    _ = line;
}

/// Starts to bring `value` into the cache, and does not wait for it.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    let (mut line, len) = (std::ptr::from_ref(value).cast::<i8>(), size_of_val(value));
    // A value that is no longer than its alignment lies in one line.
    if len <= align_of_val(value).min(LINE) {
        return prefetch_line(line);
    }
    if align_of_val(value) >= LINE {
        return (0..len / LINE).for_each(|at| prefetch_line(line.wrapping_add(at * LINE)));
    }
    let end = line.wrapping_add(len);
    line = line.map_addr(|at| at & !(LINE - 1));
    while line < end {
        prefetch_line(line);
        line = line.wrapping_add(LINE);
    }
}

/// The same in fewer steps, for what is often long. It may fetch a line or two too many.
#[inline(always)]
pub fn prefetch_packet(packet: &[u8]) {
    let (mut line, mut left) = (packet.as_ptr().cast::<i8>(), packet.len() + LINE - 1);
    while left >= 8 * LINE {
        (0..8).for_each(|ahead| prefetch_line(line.wrapping_add(ahead * LINE)));
        (line, left) = (line.wrapping_add(8 * LINE), left - 8 * LINE);
    }
    while left > 0 {
        (0..3).for_each(|ahead| prefetch_line(line.wrapping_add(ahead * LINE)));
        (line, left) = (line.wrapping_add(3 * LINE), left.saturating_sub(3 * LINE));
    }
}
