//! A CanBePrefix Interest that has missed its exact name, and looks for a longer one.
//!
//! It visits every engine and takes the first name in canonical order, so that the answer does not
//! depend on the number of workers. Where a store has much to sort first, the Interest waits, and
//! the sorting goes on between bursts of other packets.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use cairn_tables::Counter;
use cairn_wire::{Interest, MAX_PACKET, Name};

use super::interest::answer;
use super::{Arrival, next_stop};
use crate::containers::{Arena, Block};
use crate::io::Step;
use crate::store::{Search, Unfinished, name_of};
use crate::{Context, Engine, Io, Message, Time};

/// The steps that searches may take between two bursts. A step takes about 30 ns.
const STEPS: usize = 2048;
/// What it costs to take a waiting Interest up again, in steps.
const RESUMING: usize = 32;
const MAX_WAITING: usize = 4096;
const MAX_WAITING_BYTES: usize = 4 << 20;
/// If no search ends in this time, packets are coming faster than they can be sorted.
const PATIENCE: Duration = Duration::from_secs(2);

/// A stored packet, and its distance from its producer.
type Found<'a> = (&'a [u8], u8);

/// The searches that have run out of steps.
#[derive(Debug)]
pub(crate) struct Searches {
    /// Each with the blocks of its Interest and of what it has found so far.
    waiting: VecDeque<(Message<'static>, Block, Option<Block>)>,
    arena: Arena,
    copy: Vec<u8>,
    /// What is left of this turn's steps, while there are searches that wait.
    steps: Option<usize>,
    /// When a search that had waited last ended, or the first began to wait.
    moved_at: Time,
}

impl Searches {
    pub fn new() -> io::Result<Box<Self>> {
        let (waiting, arena) =
            (VecDeque::with_capacity(MAX_WAITING), Arena::new(MAX_WAITING_BYTES)?);
        let copy = Vec::with_capacity(2 * MAX_PACKET);
        Ok(Box::new(Self { waiting, arena, copy, steps: None, moved_at: Time(0) }))
    }

    #[inline]
    pub fn any_wait(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Returns whether there was room.
    fn hold(&mut self, message: Message<'_>, now: Time) -> bool {
        if self.steps.replace(0).is_none() {
            self.moved_at = now;
        }
        let has_room = self.waiting.len() < MAX_WAITING && now - self.moved_at < PATIENCE;
        let Some(packet) = has_room.then(|| self.arena.insert(message.packet)).flatten() else {
            return false;
        };
        let found = (!message.found.is_empty()).then(|| self.arena.insert(message.found));
        if let Some(None) = found {
            self.arena.remove(packet);
            return false;
        }
        let Message { face, fields, errand, .. } = message;
        let message = Message { face, fields, errand, packet: &[], found: &[] };
        self.waiting.push_back((message, packet, found.flatten()));
        true
    }
}

impl Engine {
    /// Looks here, and then in the `remaining` engines.
    pub(crate) fn search(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        remaining: u64,
        found: Found<'_>,
    ) {
        let mut here = None;
        if let Some(searches) = &mut self.searches {
            let fresh_at = interest.must_be_fresh().then_some(cx.now);
            let steps = searches.steps.unwrap_or(STEPS);
            let mut search = Search { prefix: interest.name().as_bytes(), fresh_at, steps };
            match self.store.first_under(&mut search) {
                Ok(first) => {
                    here = first;
                    searches.steps.iter_mut().for_each(|steps| *steps = search.steps.min(*steps));
                }
                Err(Unfinished) => {
                    let step = Step::Search { remaining, distance: found.1 };
                    let message = Message { found: found.0, ..from.message(step, interest.wire()) };
                    if searches.hold(message, cx.now) {
                        return;
                    }
                    self.count(Counter::SearchesCut);
                }
            }
        }
        let better = here
            .filter(|&at| found.0.is_empty() || name_of(self.store.packet(at)) < name_of(found.0));
        if let Some(slot) = better {
            self.store.touch(slot);
            if self.store.is_pinned(slot) {
                self.report_use(cx, from.face, interest);
            }
        }
        let (found, distance) = better.map_or(found, |slot| self.store.found(slot));
        let owner = self.config.steering.owner(interest.name().as_bytes());
        if remaining == 0 && !found.is_empty() {
            let tools = (&mut self.meter, &mut self.counters, self.marks_hits);
            answer(cx, tools, (from, interest), (found, distance));
            if self.config.sketch.is_some()
                && let Ok(name) = Name::parse(name_of(found))
            {
                self.count_demand(from.face, Some(from.info), name);
            }
            self.count_lookup(Counter::Hits, from, interest);
        } else if remaining == 0 && owner == self.worker {
            self.on_memory_miss(cx, from, interest);
        } else {
            let (next, remaining) = next_stop(remaining, owner);
            let message = from.message(Step::Search { remaining, distance }, interest.wire());
            cx.io.hand_off(next, Message { found, ..message });
            self.count(Counter::HandedOff);
        }
    }

    /// Gives the searches that wait one turn's steps. One that runs out again goes to the back.
    #[cold]
    pub(crate) fn resume_searches(&mut self, cx: &mut Context<'_, impl Io>) {
        let mut steps = STEPS;
        while let Some(searches) = self.searches.as_mut().filter(|_| steps >= RESUMING)
            && let Some((message, packet, found)) = searches.waiting.pop_front()
        {
            let (mut copy, others) = (std::mem::take(&mut searches.copy), searches.waiting.len());
            copy.clear();
            for block in [packet].into_iter().chain(found) {
                copy.extend_from_slice(searches.arena.get(block));
                searches.arena.remove(block);
            }
            searches.steps = Some(steps - RESUMING);
            let (packet, found) = copy.split_at(packet.len());
            self.take_over(cx, Message { packet, found, ..message });
            let Some(searches) = &mut self.searches else { return };
            (searches.copy, steps) = (copy, searches.steps.unwrap_or(0));
            if searches.waiting.len() == others && steps > 0 {
                searches.moved_at = cx.now;
            }
            searches.steps.take_if(|_| searches.waiting.is_empty());
        }
    }
}
