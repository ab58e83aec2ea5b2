//! A producer's side: getting a nonce, sending an Update, and doing so again in time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_exchange::{Port, next_version};
use cairn_tables::greedy::mix;
use cairn_trust::Key;
use cairn_wire::{Data, Interest, InterestBuilder, Name, NameBuf, Nonce};

use crate::names::flat_of;
use crate::update::{self, NONCE_LIFE, Update};
use crate::{Stamp, Verdict};

const REPEAT: Duration = Duration::from_millis(250);
/// After an Update that has not worked.
const PAUSE: Duration = Duration::from_secs(1);
/// An Update is renewed so many times within its lifetime.
const RENEWALS: u32 = 3;

#[derive(Debug)]
enum State {
    Resting,
    /// It repeats an Interest until a time: the one for a nonce, or else the Update.
    Asking {
        wire: Vec<u8>,
        is_update: bool,
        until: Instant,
    },
}

/// Keeps one flat name leading to the face that it is driven on.
#[derive(Debug)]
pub struct Registrant {
    name: NameBuf,
    key: Arc<Key>,
    by_routes: bool,
    stamp: Stamp,
    state: State,
    due: Option<Instant>,
    sent: u64,
}

impl Registrant {
    /// `name` is `/greedy/<flat>`. With `by_routes`, its Interests go where the router's routes say.
    pub fn new(name: NameBuf, key: Arc<Key>, by_routes: bool) -> Self {
        let (stamp, state) = (Stamp::default(), State::Resting);
        let mut this = Self { name, key, by_routes, stamp, state, due: None, sent: 0 };
        this.arrive();
        this
    }

    /// What it registers.
    pub fn name(&self) -> &NameBuf {
        &self.name
    }

    /// The producer is on another face now.
    pub fn arrive(&mut self) {
        let since = next_version(self.stamp.time);
        (self.stamp, self.state, self.due) = (Stamp { since, time: since }, State::Resting, None);
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, port: &mut dyn Port) -> Instant {
        if let Some(due) = self.due.filter(|&due| now < due) {
            return due;
        }
        if !matches!(self.state, State::Asking { until, .. } if now < until) {
            self.stamp.time = next_version(self.stamp.time);
            let name = update::prefix().with_generic(b"ticket").with_generic(flat_of(&self.name));
            let wire = InterestBuilder::new(name.with_version(self.stamp.time).as_name()).build();
            self.state = State::Asking { wire, is_update: false, until: now + NONCE_LIFE };
        }
        self.sent += 1;
        let (mut wire, nonce) = (Vec::new(), Nonce(mix(mix(self.stamp.time) ^ self.sent) as u32));
        self.question().inspect(|interest| interest.rewrite(nonce, None, &mut wire));
        port.put(&wire);
        *self.due.insert(now + REPEAT)
    }

    fn question(&self) -> Option<Interest<'_>> {
        let State::Asking { wire, .. } = &self.state else { return None };
        Interest::parse(wire).ok()
    }

    /// Whether it waits for Data with this name.
    pub fn awaits(&self, name: Name<'_>) -> bool {
        self.question().is_some_and(|interest| interest.name() == name)
    }

    /// Returns the verdict on an Update, if this is one. Drive it afterwards.
    pub fn on_data(&mut self, data: &Data<'_>, now: Instant) -> Option<Verdict> {
        self.awaits(data.name()).then_some(())?;
        if let State::Asking { is_update: false, .. } = self.state {
            let (name, stamp, by_routes) = (self.name.clone(), self.stamp, self.by_routes);
            let wire = Update { name, stamp, nonce: data.content(), by_routes }.sign(&self.key);
            (self.state, self.due) =
                (State::Asking { wire, is_update: true, until: now + NONCE_LIFE }, None);
            return None;
        }
        let verdict = Verdict::decode(data.content())?;
        let rest = match verdict {
            Verdict::Accepted(lifetime) => {
                lifetime.clamp(REPEAT, crate::Settings::MAX_LIFETIME) / RENEWALS
            }
            _ => PAUSE,
        };
        (self.state, self.due) = (State::Resting, Some(now + rest));
        Some(verdict)
    }
}
