//! Giving the engines their stores: in memory that outlasts them, and with a disk behind it.

use std::fs::File;
use std::io;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

pub use cairn_disk::Settings as DiskSettings;
use cairn_disk::{DiskTier, Host, Waker};
use cairn_engine::{Engine, EngineConfig, Erasure, Message, StoreMemory};
use cairn_tables::{Counter, Counters, Reader, Tables};

use crate::dataplane::Common;
use crate::faces::View;
use crate::message_ring::{Job, Purpose};

/// A small index is rebuilt in this time, which is better spent than on misses.
const HEAD_START: Duration = Duration::from_millis(100);
/// The longest that a start or a stop waits for the disk to take what memory has.
pub(crate) const SPILLING: Duration = Duration::from_secs(5);
const HUGE_PAGE_TICK: Duration = Duration::from_millis(100);

/// Where a data plane's packets are.
#[derive(Debug, Default)]
pub struct Storage {
    /// From [`StoreMemory::create`]. Without it, the store ends with the data plane.
    pub memory: Option<File>,
    /// One that does not fit this config. Its packets are copied.
    pub earlier: Option<File>,
    /// For a disk tier.
    pub disk: Option<DiskSettings>,
}

/// The face manager's end of the disk tier.
pub(crate) struct Disk {
    pub tier: DiskTier,
    pub erased: mpsc::Receiver<(u64, io::Result<u64>)>,
}

impl Disk {
    /// Waits until more can be written. Returns whether it is still before `deadline`.
    pub fn catch_up(&self, deadline: Instant) -> bool {
        while self.tier.is_behind() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
        Instant::now() < deadline
    }
}

type Engines = Vec<(Engine, Option<Waker>)>;

impl Storage {
    /// `view` is for the disk tier.
    pub(crate) fn open(
        self,
        config: &EngineConfig,
        common: &Arc<Common>,
        view: Option<Reader<View>>,
    ) -> io::Result<(Engines, Option<Disk>)> {
        let head_start = Instant::now() + HEAD_START;
        let (mut disk, mut handles) = (None, Vec::new());
        if let Some((settings, view)) = self.disk.zip(view) {
            let (done, erased) = mpsc::channel();
            let host = DiskHost {
                common: common.clone(),
                view,
                done,
                posted: 0,
                own: Counters::default(),
            };
            let started = DiskTier::start(settings, config, host)?;
            (disk, handles) = (Some(Disk { tier: started.0, erased }), started.1);
        }
        let (memory, file) =
            self.memory.map(|it| StoreMemory::resume(it, config)).transpose()?.unzip();
        let (mut engines, mut wakers) = (Engine::in_memory(config, memory)?, Vec::new());
        for (engine, (handle, waker)) in engines.iter_mut().zip(handles) {
            engine.set_disk(Box::new(handle));
            wakers.push(waker);
        }
        match self.earlier.map(StoreMemory::open) {
            Some(Ok(earlier)) => copy(&earlier, &mut engines, disk.as_ref()),
            Some(Err(error)) => tracing::warn!("the store is not kept: {error}"),
            None => {}
        }
        if let Some(mut file) = file {
            std::thread::Builder::new().name("huge-pages".into()).spawn(move || {
                while file.make_huge_pages() {
                    std::thread::sleep(HUGE_PAGE_TICK);
                }
            })?;
        }
        while disk.as_ref().is_some_and(|it| it.tier.is_loading()) && Instant::now() < head_start {
            std::thread::sleep(Duration::from_millis(1));
        }
        // A status may be asked for before any worker has had a burst.
        for (worker, engine) in engines.iter_mut().enumerate() {
            common.counters.publish(worker, [engine.counters(), &Counters::default()]);
        }
        let mut wakers = wakers.into_iter();
        Ok((engines.into_iter().map(|engine| (engine, wakers.next())).collect(), disk))
    }
}

fn copy(earlier: &StoreMemory, engines: &mut [Engine], disk: Option<&Disk>) {
    let deadline = Instant::now() + SPILLING;
    for (count, packet) in earlier.packets().enumerate() {
        Engine::adopt(engines, packet);
        disk.filter(|_| count % 64 == 0).inspect(|disk| _ = disk.catch_up(deadline));
    }
}

/// The disk tier's way to the other threads.
struct DiskHost {
    common: Arc<Common>,
    view: Reader<View>,
    done: mpsc::Sender<(u64, io::Result<u64>)>,
    /// A bit for each worker that has been answered in this turn.
    posted: u64,
    own: Counters,
}

impl Host for DiskHost {
    fn answer(&mut self, worker: usize, message: Message<'_>) {
        let purpose = Purpose::Engine(message.face, message.fields, message.errand);
        match self.common.message_rings[worker].post(purpose, [message.packet, message.found]) {
            true => self.posted |= 1 << worker,
            false => self.own[Counter::HandOffFull] += 1,
        }
    }

    fn flush(&mut self, counters: &Counters) {
        self.common.counters.publish(self.common.face_manager() + 1, [counters, &self.own]);
        while self.posted != 0 {
            self.common.message_rings[self.posted.trailing_zeros() as usize].wake();
            self.posted &= self.posted - 1;
        }
    }

    fn tables(&mut self) -> Tables {
        self.view.pin().tables.clone()
    }

    fn erase_in_memory(&mut self, serial: u64, erasure: Erasure) {
        self.common.message_rings[0].pass(Job::Erase(serial, erasure));
    }

    fn on_erased(&mut self, serial: u64, erased: io::Result<u64>) {
        _ = self.done.send((serial, erased));
        self.common.message_rings[self.common.face_manager()].ring();
    }
}
