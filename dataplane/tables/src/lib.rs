//! What the control process and the data plane share.
//!
//! The control process is the only writer of routes, plan, coordinates, mobility entries and
//! settings. It builds each as an immutable [`Snapshot`], seals it in a memory file and sends that
//! over the [`link`]. The data plane maps and checks the file, and swaps it in through a
//! [`Publisher`], which workers read without locks. In the other direction each worker is the only
//! writer of its [`SharedCounters`].

mod aligned;
mod capture;
mod chunk;
mod compat;
mod contents;
mod counters;
mod face;
mod fib;
pub mod greedy;
mod hash;
mod learning;
mod limits;
pub mod link;
mod mapped;
mod members;
mod memory;
mod plan;
mod prefetch;
mod publication;
mod samples;
mod set;
mod settings;
mod shaping;
mod sketch;
mod snapshot;
#[cfg(test)]
mod tests;

#[doc(hidden)]
pub use aligned::Aligned;
pub use capture::Capture;
#[doc(hidden)]
pub use chunk::Chunk;
pub use contents::{Contents, ContentsQuery, Stored};
pub use counters::{Counter, Counters, Counts, FaceCounters, SharedCounters, Traffic};
pub use face::{FaceEvent, FaceId, FaceReport, FaceSpec, Marking, Persistency, Remote, User};
#[doc(hidden)]
pub use face::{FarEnd, NamedHost};
pub use fib::{FibEntry, FibWriter, NextHop};
pub use hash::{NameHasher, Prefix, Prefixes, common_hash, router_id};
#[doc(hidden)]
pub use learning::Learning;
#[doc(hidden)]
pub use limits::Descriptors;
pub use limits::FaceLimits;
#[doc(hidden)]
pub use mapped::{HUGE_PAGE, Mapped, MappedFile};
pub use members::members_snapshot;
pub use memory::memory_file;
#[doc(hidden)]
pub use memory::{SharedWords, fixed_file, read_whole};
pub use plan::{Fill, Holder, PlanWriter};
#[doc(hidden)]
pub use prefetch::prefetch_packet;
pub use prefetch::{Reach, prefer_huge_pages, prefetch};
pub use publication::{Pinned, Publisher, Reader};
#[doc(hidden)]
pub use samples::{Sample, SampledRequest, Samples, TraceEvent};
pub use set::{Section, Tables};
pub use settings::{StoreSettings, Strategy, settings_snapshot};
pub use shaping::{Discipline, Shaping};
pub use sketch::Sketch;
pub use snapshot::{MAX_DEPTH, Snapshot, TableError};

/// What [`publication`] is built from. Its loom test compiles it against another such module.
mod sync {
    pub(crate) use std::sync::Arc;
    pub(crate) use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering, fence};

    pub(crate) fn pause() {
        std::thread::sleep(std::time::Duration::from_micros(20));
    }
}
pub use compat::*;
