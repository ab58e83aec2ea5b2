#![allow(unsafe_code)]

const LINE: usize = 64;

/// Starts to bring `value` into the cache, and does not wait for it.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let first = std::ptr::from_ref(value).cast::<i8>();
    let skew = first.addr() % LINE;
    for offset in (0..skew + size_of_val(value)).step_by(LINE) {
        let _line = first.wrapping_sub(skew).wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
        unsafe {
            std::arch::x86_64::_mm_prefetch(_line, std::arch::x86_64::_MM_HINT_T0);
        }
    }
}
