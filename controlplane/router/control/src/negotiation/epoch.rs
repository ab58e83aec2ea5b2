//! One epoch of the negotiation: a [`Delegate`], whose messages are carried as Data.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use cairn_exchange::Outlet;
use cairn_plan::negotiation::{Agreement, Delegate};
use cairn_wire::{Data, DataBuilder, NameBuf};

use super::fetch::{Fetcher, SEGMENT};
use super::names::{Subject, prefix};

/// No more Interests for messages to come than this are kept. The others are repeated.
const MOST_WAITING: usize = 1024;
/// An epoch is not going to end if it takes this long a step, and a little more for each pair of
/// routers. Steps are not timed singly, since a router that has no part in some waits for them all.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(4), Duration::from_millis(1));
/// So many steps' worth more is allowed, for routers that begin late.
const GRACE: u32 = 8;

pub(super) struct Epoch {
    pub name: u64,
    /// In the order of their seats.
    pub routers: Vec<String>,
    prefix: NameBuf,
    /// Until every router has the agreement.
    delegate: Option<Delegate>,
    fetchers: Vec<Fetcher>,
    /// This router's messages, by step.
    told: BTreeMap<u32, Vec<u8>>,
    /// The steps and segments that were asked for before they were told.
    waiting: BTreeSet<(u32, u32)>,
    began: Instant,
}

impl Epoch {
    pub fn new(
        (name, routers): (u64, Vec<String>),
        own: NameBuf,
        delegate: Delegate,
        now: Instant,
    ) -> Self {
        let fetchers = routers.iter().map(|it| Fetcher::new(prefix(it), name, routers.len()));
        Self {
            name,
            fetchers: fetchers.collect(),
            routers,
            prefix: own,
            delegate: Some(delegate),
            told: BTreeMap::new(),
            waiting: BTreeSet::new(),
            began: now,
        }
    }

    pub fn is_over(&self) -> bool {
        self.delegate.is_none()
    }

    pub fn is_stuck(&self, now: Instant) -> bool {
        let patience = PATIENCE.0 + PATIENCE.1 * (self.routers.len() as u32).pow(2);
        self.delegate.as_ref().is_some_and(|it| now > self.began + patience * (it.step() + GRACE))
    }

    pub fn on_interest(&mut self, step: u32, segment: u32, out: &mut Outlet<'_>) {
        let Some(message) = self.told.get(&step) else {
            if self.waiting.len() < MOST_WAITING {
                self.waiting.insert((step, segment));
            }
            return;
        };
        let last = message.len().saturating_sub(1) / SEGMENT;
        if segment as usize <= last {
            let content = message.chunks(SEGMENT).nth(segment as usize).unwrap_or_default();
            let name = Subject::Message { epoch: self.name, step, segment }.name(&self.prefix);
            out.put(DataBuilder::new(name.as_name(), content).final_segment(last as u64));
        }
    }

    pub fn on_data(&mut self, prefix: &NameBuf, at: (u32, u32), data: &Data<'_>, now: Instant) {
        let seat = self.fetchers.iter().position(|fetcher| fetcher.prefix == *prefix);
        if let (Some(seat), Some(delegate)) = (seat, &mut self.delegate)
            && let Some(message) = self.fetchers[seat].on_data(at, data, now)
        {
            delegate.hear(seat, at.0, &message);
        }
    }

    /// Does one short piece of work, if there is any. Returns the agreement as it is reached.
    pub fn advance(&mut self, out: &mut Outlet<'_>) -> Option<Agreement> {
        let delegate = self.delegate.as_mut().filter(|it| it.is_ready())?;
        let message = delegate.advance();
        let (step, agreement) = (delegate.step(), delegate.take_agreement());
        if self.delegate.take_if(|it| it.is_over()).is_some() {
            tracing::info!(
                "the negotiation of {} routers ended after {step} steps",
                self.routers.len()
            );
            // Only the last can still be on its way to another router.
            self.told = self.told.pop_last().into_iter().collect();
        }
        if let Some(message) = message {
            self.told.insert(step, message);
            let waiting = std::mem::take(&mut self.waiting);
            self.waiting.extend(waiting.iter().filter(|it| it.0 == step + 1));
            for &(_, segment) in waiting.iter().filter(|it| it.0 == step) {
                self.on_interest(step, segment, out);
            }
        }
        agreement
    }

    /// Asks for the messages that are awaited, and returns when to call again.
    pub fn ask(&mut self, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        let delegate = self.delegate.as_ref()?;
        let due =
            delegate.awaited().filter_map(|it| self.fetchers[it].drive(delegate.step(), now, out));
        due.chain(delegate.is_ready().then_some(now)).min()
    }
}
