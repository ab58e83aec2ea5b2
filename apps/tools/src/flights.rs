//! The segments of one transfer that have been asked for and not passed on.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cairn_client::session::{Arrival, Listener};
use cairn_wire::{NackReason, Packet};
use tokio::sync::Notify;

use crate::naming::Convention;
use crate::window::{SHORTEST_TIMEOUT, Window};

/// The longest pause after a Nack.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(crate) struct Flight {
    pub sent: Instant,
    pub deadline: Instant,
    /// Those before this try.
    pub failures: u32,
    pub refusal: Option<NackReason>,
    pub is_hinted: bool,
}

pub(crate) enum Slot {
    Flying(Flight),
    /// It is to be asked for again. How often it has failed, and whether to give it the hint.
    Lost(u32, bool),
    Arrived(Bytes),
}

pub(crate) struct Flights {
    /// The bytes of the name before the segment.
    pub stem_len: usize,
    pub convention: Convention,
    /// By segment, from `first` on.
    pub slots: VecDeque<Slot>,
    pub first: u64,
    pub flying: usize,
    pub lost: usize,
    /// How many segments the object has, once that is known.
    pub total: Option<u64>,
    pub window: Window,
    /// Which way answered last.
    pub is_hinted: bool,
    pub marks: u64,
    /// The producer is known to exist, so a Nack may mean that a router is restarting.
    pub is_patient: bool,
}

/// What the session hands a transfer's packets to.
pub(crate) struct Shared {
    pub flights: RefCell<Flights>,
    /// Signalled when a segment has come.
    pub news: Notify,
}

impl Listener for Shared {
    fn on_packet(&self, arrival: &Arrival<'_>) {
        self.flights.borrow_mut().on_packet(arrival).inspect(|()| self.news.notify_one());
    }

    fn on_reconnect(&self) {
        for slot in &mut self.flights.borrow_mut().slots {
            match slot {
                Slot::Flying(flight) => (flight.failures, flight.deadline) = (0, flight.sent),
                Slot::Lost(failures, _) => *failures = 1,
                Slot::Arrived(_) => {}
            }
        }
    }
}

impl Flights {
    #[inline]
    fn on_packet(&mut self, arrival: &Arrival<'_>) -> Option<()> {
        let rest =
            cairn_wire::Name::known(arrival.packet.data_name().as_bytes().get(self.stem_len..)?);
        let last =
            rest.components().next().filter(|it| it.wire().len() == rest.as_bytes().len())?;
        let segment = self.convention.segment(last)?;
        let slot = self.slots.get_mut(segment.checked_sub(self.first)? as usize)?;
        let (data, marked) = (
            match (&arrival.packet, &mut *slot) {
                (Packet::Data(data), Slot::Flying(_) | Slot::Lost(..)) => data,
                (Packet::Nack(_, reason), Slot::Flying(flight)) => {
                    let pause = if self.is_patient {
                        SHORTEST_TIMEOUT * (1 << flight.failures.min(8))
                    } else {
                        self.window.timeout()
                    };
                    (flight.refusal, flight.deadline) =
                        (Some(*reason), flight.sent + pause.min(LONGEST_PAUSE));
                    return None;
                }
                _ => return None,
            },
            arrival.fields.congestion_mark > 0,
        );
        if let Slot::Flying(flight) = std::mem::replace(slot, Slot::Arrived(arrival.keep())) {
            (self.flying, self.is_hinted) = (self.flying - 1, flight.is_hinted);
            // The answer to a repeated Interest may be that to any of its tries.
            (flight.failures == 0)
                .then(|| self.window.measure(arrival.now.saturating_duration_since(flight.sent)));
            if marked {
                self.window.shrink(flight.sent, arrival.now)
            } else {
                self.window.grow(arrival.now)
            }
        } else {
            self.lost -= 1;
        }
        (self.marks, self.is_patient) = (self.marks + u64::from(marked), true);
        // A segment beyond the end that it names would be dropped before it is verified.
        if self.total.is_none()
            && let Some(last) = data
                .final_block()
                .and_then(|it| self.convention.segment(it))
                .filter(|&last| last >= segment)
        {
            self.total = Some(last.saturating_add(1));
            let count = ((last - self.first).saturating_add(1)).min(self.slots.len() as u64);
            for slot in self.slots.drain(count as usize..) {
                self.flying -= usize::from(matches!(slot, Slot::Flying(_)));
                self.lost -= usize::from(matches!(slot, Slot::Lost(..)));
            }
        }
        Some(())
    }

    /// Marks the Interests whose time is up as lost. Returns the first segment's, if it is among them.
    pub fn time_out(&mut self, may_switch: bool, now: Instant) -> Option<Flight> {
        let mut first = None;
        for (at, slot) in self.slots.iter_mut().enumerate() {
            let &mut Slot::Flying(flight) = slot else { continue };
            if flight.deadline <= now {
                self.window.shrink(flight.sent, now);
                if flight.refusal.is_none() {
                    self.window.back_off(flight.sent, now);
                }
                // One silence is most likely a loss.
                let is_dead = flight.failures > 0 || flight.refusal == Some(NackReason::NoRoute);
                *slot = Slot::Lost(flight.failures + 1, flight.is_hinted ^ (is_dead && may_switch));
                (self.flying, self.lost) = (self.flying - 1, self.lost + 1);
                first = first.or((at == 0).then_some(flight));
            }
        }
        first
    }

    /// The first segment, if it has come.
    pub fn pop(&mut self) -> Option<Bytes> {
        let Some(Slot::Arrived(wire)) =
            self.slots.pop_front_if(|it| matches!(it, Slot::Arrived(_)))
        else {
            return None;
        };
        self.first += 1;
        Some(wire)
    }
}
