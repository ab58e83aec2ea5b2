//! The network as one router knows it, and as its routers say they are.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cairn_client::{App, interrupt};
use cairn_exchange::inspection::Health;
use cairn_exchange::{Fault, Savings, Severity, decode, router_prefix};
use cairn_wire::{InterestBuilder, NameBuf, Packet};
use serde::{Deserialize, Serialize};

/// So many routers are asked at once, each so often.
const AT_ONCE: usize = 64;
const TRIES: u32 = 14;
/// From this try on, a question is put that routers of earlier releases answer too.
const FIRST_FALLBACK: u32 = 8;
/// Between two tries. An answer to an earlier one still counts.
const PAUSE: Duration = Duration::from_millis(300);

/// How a router or a link is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// It is on the map, and nothing speaks against it.
    #[default]
    Up,
    /// It has dropped off the map.
    Lost,
    /// A router that is on the map, and does not answer.
    Silent,
    /// A router that reports an error, or a link whose face does.
    Faulty,
    /// Several routers have this name.
    Duplicate,
    /// This router's anchor has not issued its key.
    Untrusted,
}

/// One router of a [`Network`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouterState {
    /// From its config.
    pub name: String,
    /// See [`State`].
    pub state: State,
    /// A controller is connected to it.
    pub controller: bool,
    /// The links on the way to it. `None` if it is lost.
    pub hops: Option<u32>,
    /// How long its answer took.
    pub round_trip_ms: Option<f64>,
    /// In the last minute, if it has answered.
    pub savings: Option<Savings>,
    /// The most severe that it reports.
    pub faults: Vec<Fault>,
    /// How many more `cairn status` shows there.
    pub more_faults: usize,
}

/// One link of a [`Network`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkState {
    /// The names of its routers, in order.
    pub ends: [String; 2],
    /// See [`State`].
    pub state: State,
    /// `None` if it is lost.
    pub cost: Option<f64>,
}

/// What `cairn network --json` prints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Network {
    /// The router that was asked.
    pub here: String,
    /// By name.
    pub routers: Vec<RouterState>,
    /// Likewise.
    pub links: Vec<LinkState>,
}

impl RouterState {
    fn take(&mut self, Health { faults, more_faults, savings }: Health) {
        if self.state == State::Up && faults.iter().any(|it| it.severity == Severity::Error) {
            self.state = State::Faulty;
        }
        (self.faults, self.more_faults, self.savings) = (faults, more_faults, Some(savings));
    }
}

impl Network {
    /// Asks each router that is on the map how it is, through an application's connection.
    pub fn inquire(&mut self, app: &mut App) -> anyhow::Result<()> {
        let present = self.routers.iter().enumerate().filter(|it| it.1.state != State::Lost);
        let mut unasked = Vec::from_iter(present.map(|it| it.0));
        // The routers that have yet to answer with their tries, and the questions that are out.
        let (mut open, mut asked) =
            (HashMap::<usize, (u32, Instant)>::new(), HashMap::<NameBuf, _>::new());
        while !(unasked.is_empty() && open.is_empty()) {
            interrupt::check()?;
            let (now, first) = (Instant::now(), unasked.len().saturating_sub(AT_ONCE - open.len()));
            open.extend(unasked.drain(first..).map(|at| (at, (0, now))));
            for (at, _) in open.extract_if(|_, it| it.0 == TRIES && it.1 <= now) {
                let state = &mut self.routers[at].state;
                *state = if *state == State::Up { State::Silent } else { *state };
            }
            for (&at, (tries, due)) in open.iter_mut().filter(|it| it.1.1 <= now) {
                let (router, serial) = (&self.routers[at].name, app.random().into());
                let is_fallback = *tries >= FIRST_FALLBACK;
                let name = match is_fallback {
                    true => {
                        router_prefix(router).with_generic(b"progress").with_sequence_number(serial)
                    }
                    false => Health::prefix(router).with_version(serial),
                };
                app.express(InterestBuilder::new(name.as_name()).can_be_prefix(is_fallback));
                asked.insert(name, (at, is_fallback, now));
                (*tries, *due) = (*tries + 1, now + PAUSE);
            }
            if let Some((_, Packet::Data(data))) = app.receive(now + PAUSE / 6)?
                && let Some((at, is_fallback, since)) = asked.remove(&data.name().first(5).to_buf())
                && open.remove(&at).is_some()
            {
                let router = &mut self.routers[at];
                router.round_trip_ms = Some(since.elapsed().as_secs_f64() * 1e3);
                decode(data.content())
                    .filter(|_| !is_fallback)
                    .into_iter()
                    .for_each(|it| router.take(it));
            }
        }
        self.mark_links();
        Ok(())
    }

    fn mark_links(&mut self) {
        for router in &self.routers {
            for fault in router.faults.iter().filter(|it| it.severity == Severity::Error) {
                let mut ends =
                    [router.name.as_str(), fault.neighbour.as_deref().unwrap_or_default()];
                ends.sort_unstable();
                let links =
                    self.links.iter_mut().filter(|it| it.ends == ends && it.state == State::Up);
                links.for_each(|link| link.state = State::Faulty);
            }
        }
    }
}
