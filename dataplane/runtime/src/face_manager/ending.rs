//! A data plane's last work.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::FaceManager;
use crate::handover::Ending;
use crate::storage::SPILLING;
use crate::worker::Worker;

/// How long the last writes may take.
const FLUSHING: Duration = Duration::from_secs(2);

impl FaceManager {
    pub(super) fn end(mut self, ending: Ending) {
        self.common.is_ending.store(true, Relaxed);
        self.common.message_rings.iter().for_each(|message_ring| message_ring.ring());
        let stopped = self.running.drain(..).filter_map(|thread| thread.join().ok());
        let mut workers = Vec::from_iter(stopped.chain(self.unstarted.drain(..).map(|it| it.1)));
        if ending == Ending::Stop {
            self.spill(&mut workers);
        }
        let leftovers = workers.iter_mut().flat_map(Worker::leave_streams).collect();
        if let Some(supervisor) = self.supervisor.filter(|_| ending == Ending::HandOver) {
            let (description, sockets) = self.registry.leave(leftovers);
            if let Err(error) = description.send(&sockets, &supervisor) {
                tracing::error!(%error, "the connections cannot be kept");
            }
        }
        if self.disk.is_some_and(|disk| !disk.tier.flush(FLUSHING)) {
            tracing::warn!("the disk has not taken the last packets");
        }
    }

    /// The most popular packets are never evicted, so they are the ones that the disk lacks.
    fn spill(&self, workers: &mut [Worker]) {
        let (Some(disk), deadline) = (&self.disk, Instant::now() + SPILLING) else { return };
        for worker in workers {
            let mut next = Some(0);
            while let Some(from) = next.filter(|_| disk.catch_up(deadline)) {
                next = worker.engine.spill_some(from);
            }
        }
    }
}
