//! What all of a program's transfers share, and how they fail.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cairn_client::session::{Arrival, Listener, Session};
use cairn_trust::Certificate;
use cairn_wire::{Data, InterestBuilder, LpFields, NameBuf, Packet};
use tokio::sync::Notify;

use crate::discover::Way;

/// How long a single packet has to come.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);
/// An inbox keeps no more packets than this.
const MAX_WAITING: usize = 256;

/// Why an object could not be had.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// Its producer says so, with this HTTP status.
    Refused(u16),
    NoRoute,
    Silence,
    /// The version that was being fetched is gone, and there may be another.
    Replaced,
    /// What came is damaged, is not trusted, or makes no sense.
    Invalid,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub cause: Cause,
    pub message: String,
}

impl Cause {
    pub fn with<T>(self, message: impl Into<String>) -> Result<T, Failure> {
        Err(Failure { cause: self, message: message.into() })
    }
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub way: Way,
    /// How often a packet is asked for again.
    pub retries: u32,
    /// With any, only what one of them vouches for is taken.
    pub anchors: Vec<Certificate>,
    /// Without anchors, whether the segments that carry a digest are checked for damage.
    pub checks_digests: bool,
    /// Whether metadata may name a version that is not under the object's own name.
    pub follows_elsewhere: bool,
    /// How many segments all transfers together may have asked for and not passed on.
    pub segments_in_memory: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            way: Way::Better,
            retries: 15,
            anchors: Vec::new(),
            checks_digests: true,
            follows_elsewhere: true,
            segments_in_memory: 8192,
        }
    }
}

pub struct Consumer {
    pub session: Rc<Session>,
    pub(crate) settings: Settings,
    /// The certificates whose chains have been followed, the latest first.
    pub(crate) signers: RefCell<VecDeque<Certificate>>,
    pub(crate) downloads: Cell<usize>,
    /// It is more than [`PATIENCE`] while producers are that far away.
    pub(crate) patience: Cell<Duration>,
}

/// The packets that have come for a task.
#[derive(Default)]
pub(crate) struct Inbox(RefCell<VecDeque<(LpFields, Bytes)>>, Notify);

impl Listener for Inbox {
    fn on_packet(&self, arrival: &Arrival<'_>) {
        // Four bytes are the token of a download's Interest.
        let is_download = arrival.fields.pit_token.is_some_and(|it| it.as_bytes().len() == 4);
        if !is_download && self.0.borrow().len() < MAX_WAITING {
            self.0.borrow_mut().push_back((arrival.fields, arrival.keep()));
            self.1.notify_one();
        }
    }
}

impl Inbox {
    pub async fn next(&self, deadline: Instant) -> Option<(LpFields, Bytes)> {
        loop {
            if let Some(first) = self.0.borrow_mut().pop_front() {
                return Some(first);
            }
            tokio::time::timeout_at(deadline.into(), self.1.notified()).await.ok()?;
        }
    }
}

impl Consumer {
    pub fn new(session: Rc<Session>, settings: Settings) -> Rc<Self> {
        Rc::new(Self {
            session,
            settings,
            signers: RefCell::default(),
            downloads: Cell::new(0),
            patience: PATIENCE.into(),
        })
    }

    /// Fetches one packet. A Nack is followed by a pause, as silence is.
    pub(crate) async fn packet(
        &self,
        name: &NameBuf,
        hint: Option<&NameBuf>,
        can_be_prefix: bool,
    ) -> Option<Bytes> {
        let inbox = Rc::new(Inbox::default());
        let _subscription = self.session.subscribe(name.as_name(), &inbox);
        for _ in 0..=self.settings.retries {
            let interest = InterestBuilder::new(name.as_name())
                .can_be_prefix(can_be_prefix)
                .lifetime_ms(2 * self.patience.get().as_millis() as u64);
            self.session.express(hint.map_or(interest, |hint| interest.hint(hint.as_name())), None);
            let deadline = Instant::now() + self.patience.get();
            while let Some((fields, wire)) = inbox.next(deadline).await {
                if matches!(Packet::parse(&fields, &wire), Ok(Packet::Data(data)) if can_be_prefix || data.name() == name.as_name())
                {
                    return Some(wire);
                }
            }
        }
        None
    }
}

/// For a packet that has been parsed before.
pub(crate) fn parse(wire: &[u8]) -> Result<Data<'_>, Failure> {
    Data::parse(wire).or_else(|error| Cause::Invalid.with(error.to_string()))
}
