//! The content store's disk tier: a log of packets in a folder, and an index of it in memory.
//!
//! | Thread | Does | May wait for the disk |
//! | --- | --- | --- |
//! | Each worker | Reads the index, and puts requests on its ring (`handle`) | No |
//! | `disk` | Writes the index, fills blocks of the log, and starts reads (`tier`) | No |
//! | `disk-write` | Writes blocks, and deletes files (`writer`) | Yes |
//! | `disk-scan` | Walks the files, to rebuild the index, to erase and to keep pins (`upkeep`) | Yes |
//!
//! The index is only advice. A packet is served after its record's checksum and name have been
//! checked.

#![doc(hidden)]

mod budget;
mod folder;
mod format;
mod handle;
mod health;
mod index;
mod lister;
mod log;
mod lookups;
mod reader;
mod scan;
#[cfg(test)]
mod tests;
mod tier;
mod upkeep;
mod writer;

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, fence};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use cairn_engine::{EngineConfig, Erasure, Message, Search, Time};
use cairn_tables::{Counters, NameHasher, Tables, common_hash};
use cairn_wire::Name;
use rustix::event::{EventfdFlags, eventfd};
use rustix::time::{ClockId, clock_gettime};

pub use self::handle::{Handle, Waker};
use self::index::{Index, Place};
pub use self::lister::Lister;
use self::tier::{Order, Tier};

/// What the config says.
#[derive(Debug)]
pub struct Settings {
    pub path: PathBuf,
    /// An unprivileged process may have no other way to it.
    pub folder: Option<File>,
    pub bytes: u64,
    pub bytes_per_day: Option<u64>,
    /// The most files of packets, each of which takes a descriptor.
    pub max_files: usize,
    /// Without it, or where the kernel has none, threads read.
    pub io_uring: bool,
}

/// What the tier needs of the data plane. Only the thread `disk` calls it.
pub trait Host: Send + 'static {
    /// Gives a worker back an Interest.
    fn answer(&mut self, worker: usize, message: Message<'_>);

    /// Ends a turn of answers, and shows the counters.
    fn flush(&mut self, counters: &Counters);

    fn tables(&mut self) -> Tables;

    /// Has the workers do their part, after which [`DiskTier::finish_erasure`] is due.
    fn erase_in_memory(&mut self, serial: u64, erasure: Erasure);

    /// An error means that the packets are gone, but may be back after a restart.
    fn on_erased(&mut self, serial: u64, erased: io::Result<u64>);
}

/// The clock of all of a router's processes. Nobody sets it.
pub fn now() -> Time {
    Time(0) + Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}

/// What all threads share. Only the thread `disk` writes it, apart from `is_asleep`.
#[derive(Debug)]
struct Shared {
    index: Index,
    /// `None` under neighbour search, whose digests are made from the index.
    hasher: Option<NameHasher>,
    /// The records before this position are gone.
    oldest: AtomicU64,
    /// Those before this one will go soon, so one that is in use is written again.
    aging: AtomicU64,
    is_loading: AtomicBool,
    may_read: AtomicBool,
    may_write: AtomicBool,
    is_over_limit: AtomicBool,
    is_behind: AtomicBool,
    erasures: AtomicU32,
    is_asleep: AtomicBool,
    eventfd: OwnedFd,
}

impl Shared {
    #[inline]
    fn key(&self, name: Name<'_>) -> u64 {
        self.hasher.map_or_else(|| common_hash(name), |it| it.hash_at_once(name.as_bytes())).max(1)
    }

    /// That of an entry which leads from a prefix to a packet under it.
    #[inline]
    fn alias_key(&self, prefix: Name<'_>) -> u64 {
        (!self.key(prefix)).max(1)
    }

    #[inline]
    fn find(&self, key: u64) -> Option<Place> {
        self.index.get(key).filter(|place| place.position >= self.oldest.load(Relaxed))
    }

    /// Whether a packet that leaves memory needs no write.
    #[inline]
    fn keeps(&self, key: u64) -> bool {
        self.find(key).is_some_and(|it| it.is_pinned() || it.position >= self.aging.load(Relaxed))
    }

    fn wake(&self) {
        // With the fence in `Tier::sleep`: either it sees the news, or we see it asleep.
        fence(SeqCst);
        if self.is_asleep.load(Relaxed) && self.is_asleep.swap(false, Relaxed) {
            self.ring();
        }
    }

    /// Ends the tier's present sleep, or its next.
    fn ring(&self) {
        _ = rustix::io::write(&self.eventfd, &1_u64.to_ne_bytes());
    }
}

/// The main thread's way to a running tier. Dropping it ends the tier's threads, and writes nothing
/// more.
#[derive(Debug)]
pub struct DiskTier {
    shared: Arc<Shared>,
    orders: mpsc::Sender<Order>,
    rings: Vec<Arc<handle::Ring>>,
}

/// The index takes no more than a quarter of the machine's memory.
fn most_packets(bytes: u64) -> usize {
    let machine = rustix::system::sysinfo();
    let memory = machine.totalram as usize * machine.mem_unit as usize;
    (bytes as usize / 64).min(memory / 4 / index::BYTES_PER_PACKET)
}

impl DiskTier {
    /// Returns at once, with a handle for each engine. The index is rebuilt in the background.
    pub fn start(
        settings: Settings,
        engine: &EngineConfig,
        host: impl Host,
    ) -> io::Result<(Self, Vec<(Handle, Waker)>)> {
        let shared = Arc::new(Shared {
            index: Index::new(most_packets(settings.bytes), engine.hasher.hash_at_once(b"disk"))?,
            hasher: (engine.caching.search() != Search::Neighbours).then_some(engine.hasher),
            oldest: 0.into(),
            aging: 0.into(),
            is_loading: true.into(),
            may_read: true.into(),
            may_write: true.into(),
            is_over_limit: false.into(),
            is_behind: false.into(),
            erasures: 0.into(),
            is_asleep: false.into(),
            eventfd: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
        });
        let (handles, inlets): (_, Vec<_>) =
            (0..engine.steering.workers).map(|_| handle::pair(&shared)).unzip();
        let rings = inlets.iter().map(|inlet| inlet.ring.clone()).collect();
        let (orders, ordered) = mpsc::channel();
        Tier::start(settings, shared.clone(), (inlets, ordered), host)?;
        Ok((Self { shared, orders, rings }, handles))
    }

    fn order(&self, order: Order) {
        _ = self.orders.send(order);
        self.shared.ring();
    }

    pub fn is_loading(&self) -> bool {
        self.shared.is_loading.load(Relaxed)
    }

    /// Whether a caller that can wait should, before it has more written.
    pub fn is_behind(&self) -> bool {
        self.shared.wake();
        self.shared.is_behind.load(Relaxed) || self.rings.iter().any(|ring| ring.is_busy())
    }

    /// From now on nothing under the prefix is read or written. [`Host::erase_in_memory`] follows.
    pub fn begin_erasure(&self, serial: u64, erasure: Erasure) {
        self.order(Order::Begin(serial, erasure));
    }

    /// [`Host::on_erased`] follows.
    pub fn finish_erasure(&self, serial: u64, erasure: Erasure) {
        self.order(Order::Finish(serial, erasure));
    }

    /// Returns whether all that has been handed in so far is safe on the disk, in that time.
    pub fn flush(&self, patience: Duration) -> bool {
        let (done, answer) = mpsc::channel();
        self.order(Order::Flush(done));
        answer.recv_timeout(patience) == Ok(true)
    }
}
