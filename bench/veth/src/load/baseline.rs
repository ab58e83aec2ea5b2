//! The most that any forwarder could do with this I/O.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;

use super::packets::Packets;
use super::side::Side;
use super::wire::Wire;
use super::{Traffic, pin};

pub(super) struct Baseline {
    down: Wire,
    up: Wire,
    packets: Packets,
    cpu: usize,
}

impl Baseline {
    pub fn new(side: &Side, cpu: usize, payload: usize) -> Result<Self> {
        let [down, up] = side.wires()?;
        Ok(Self { down, up, packets: Packets::new(payload), cpu })
    }

    /// Spins on its own CPU for as long as `load` runs.
    pub fn serve<T>(&mut self, traffic: Traffic, load: impl FnOnce() -> Result<T>) -> Result<T> {
        let (done, (report, started)) = (AtomicBool::new(false), std::sync::mpsc::channel());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                _ = report.send(pin(self.cpu));
                while !done.load(Relaxed) {
                    self.burst(traffic);
                }
            });
            let result = started.recv().map_err(Into::into).flatten().and_then(|()| load());
            done.store(true, Relaxed);
            result
        })
    }

    #[inline]
    fn burst(&mut self, traffic: Traffic) {
        let Self { down, up, packets, .. } = self;
        match traffic {
            Traffic::Hit => down
                .input
                .addressed_burst(|header, frame| packets.answer(header, frame, &mut down.output)),
            _ => {
                down.input.burst(|frame| up.output.send(&[], frame));
                up.input.burst(|frame| down.output.send(&[], frame));
            }
        }
        down.output.flush();
        up.output.flush();
    }
}
