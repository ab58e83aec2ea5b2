//! Containers of a fixed capacity that never allocate once they are made. They reserve address
//! space and touch it as they fill, so an idle router is small.

mod arena;
mod heap;
mod index;
mod list;
mod pool;
mod sweep;
mod wheel;

pub(crate) use arena::{Arena, Block};
use cairn_tables::Aligned;
pub(crate) use heap::Heap;
pub(crate) use index::{Cell, Found, Index};
pub(crate) use list::{Links, List};
pub(crate) use pool::{Handed, Pool};
pub(crate) use sweep::Sweep;
pub(crate) use wheel::Wheel;

/// An item's place in a [`Pool`].
pub(crate) type Slot = u32;

/// With fewer items than this, huge pages would waste more memory than they save time.
const LARGE: usize = 3 << 18;

pub(crate) fn wants_huge_pages(items: usize) -> bool {
    items >= LARGE
}

pub(crate) fn advise<T>(items: &[T]) {
    if wants_huge_pages(items.len()) {
        cairn_tables::prefer_huge_pages(items);
    }
}

/// Zeros that are visited at random.
pub(crate) fn table<T: bytemuck::Zeroable>(len: usize) -> Vec<T> {
    let items = bytemuck::zeroed_vec(len);
    advise(&items);
    items
}

/// The same for items that each start a cache line.
pub(crate) fn aligned_table<T: bytemuck::Pod>(len: usize) -> Aligned<T> {
    let items = Aligned::zeroed(len);
    advise(bytemuck::cast_slice::<T, u64>(&items));
    items
}

/// A hash of a name's hash and a number. Its high bits depend on all bits of both.
#[inline]
pub(crate) fn combine(hash: u64, number: u32) -> u64 {
    (hash ^ u64::from(number)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
