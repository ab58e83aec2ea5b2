//! Many transfers at once over one [`App`], as tasks of one thread.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::convert::Infallible;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::Bytes;
use cairn_wire::tlv::{Encode, Sink, types};
use cairn_wire::{InterestBuilder, LpFields, Name, NameBuf, Nonce, Packet, PitToken};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tokio::io::unix::AsyncFd;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, sleep_until};

use crate::app::SLICE;
use crate::{App, interrupt};

/// A forwarder answers from its store at once, and drops what does not fit its queue to this
/// application: 4 MiB in Cairn. So all transfers together have only so many recent Interests unanswered.
const BUDGET: usize = 384;
/// An Interest that is unanswered after one or two of these has gone upstream, and no longer counts.
const EPOCH: Duration = Duration::from_millis(10);
/// While more than this waits to be sent, nothing more is read.
const MAX_OUTPUT: usize = 4 << 20;

/// A packet that has come.
pub struct Arrival<'a> {
    pub fields: LpFields,
    pub packet: Packet<'a>,
    pub now: Instant,
    copy: OnceCell<Bytes>,
}

impl Arrival<'_> {
    /// The packet, which all who keep it share.
    pub fn keep(&self) -> Bytes {
        let wire = match &self.packet {
            Packet::Data(data) => data.wire(),
            Packet::Interest(interest) | Packet::Nack(interest, _) => interest.wire(),
        };
        self.copy.get_or_init(|| Bytes::copy_from_slice(wire)).clone()
    }
}

/// What takes the packets under a prefix. It must not subscribe or unsubscribe meanwhile.
pub trait Listener {
    fn on_packet(&self, arrival: &Arrival<'_>);

    /// The forwarder is back, and knows nothing of earlier Interests.
    fn on_reconnect(&self) {}
}

/// It ends when this is dropped.
pub struct Subscription(Rc<Session>, NameBuf, Weak<dyn Listener>);

impl Drop for Subscription {
    fn drop(&mut self) {
        let (mut all, key) = (self.0.listeners.borrow_mut(), self.1.as_name().as_bytes());
        let Some(listeners) = all.get_mut(key) else { return };
        listeners.retain(|it| !it.ptr_eq(&self.2));
        listeners.is_empty().then(|| all.remove(key));
    }
}

/// By the bytes of a prefix.
type Listeners = HashMap<Box<[u8]>, Vec<Weak<dyn Listener>>>;

/// What the tasks share.
pub struct Session {
    output: RefCell<Vec<u8>>,
    has_output: Notify,
    listeners: RefCell<Listeners>,
    budget: Semaphore,
    epoch: Cell<u32>,
    /// What this epoch and the last have taken of the budget.
    charged: Cell<[usize; 2]>,
    /// When the forwarder was last found missing.
    missed: Cell<Option<Instant>>,
    random: RefCell<Xoshiro256PlusPlus>,
}

impl Session {
    /// Runs `work`, and the tasks that it spawns, until it ends, the connection does, or an [`interrupt`] comes.
    pub fn run<T>(app: &mut App, work: impl AsyncFnOnce(Rc<Self>) -> Result<T>) -> Result<T> {
        let (output, has_output, listeners, epoch, charged, missed) = Default::default();
        let (budget, random) =
            (Semaphore::new(BUDGET), Xoshiro256PlusPlus::seed_from_u64(app.random().into()).into());
        let this =
            Rc::new(Self { output, has_output, listeners, budget, epoch, charged, missed, random });
        let interrupted = async {
            while !interrupt::has_come() {
                sleep(SLICE).await;
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(32)
            .build()?;
        let result = tokio::task::LocalSet::new().block_on(&runtime, async {
            tokio::select! {
                biased;
                result = work(this.clone()) => result,
                Err(error) = this.keep_connected(app) => Err(error),
                () = interrupted => Err(interrupt::Interrupted.into()),
            }
        });
        // A read from a hung disk must not keep the program from ending.
        runtime.shutdown_background();
        result
    }

    async fn keep_connected(&self, app: &mut App) -> Result<Infallible> {
        loop {
            let Err(error) = self.exchange(app).await;
            app.on_lost(error)?;
            loop {
                self.missed.set(Some(Instant::now()));
                self.output.borrow_mut().clear();
                self.budget.add_permits(self.charged.take().iter().sum());
                self.epoch.set(self.epoch.get().wrapping_add(2));
                if app.reconnect() {
                    break;
                }
                sleep(SLICE).await;
            }
            self.listeners
                .borrow()
                .values()
                .flatten()
                .filter_map(Weak::upgrade)
                .for_each(|it| it.on_reconnect());
        }
    }

    async fn exchange(&self, app: &mut App) -> Result<Infallible> {
        #[expect(deprecated, reason = "it is unsound only for a descriptor that it does not own")]
        let (socket, mut epoch_ends) = (AsyncFd::new(app.socket()?)?, None);
        self.dispatch_all(app)?;
        loop {
            let now = Instant::now();
            app.take_output(&mut self.output.borrow_mut());
            let unsent = app.send_some()?;
            epoch_ends = (self.charged.get() != [0; 2]).then(|| epoch_ends.unwrap_or(now + EPOCH));
            tokio::select! {
                biased;
                ready = socket.writable(), if unsent > 0 => {
                    let mut ready = ready?;
                    (app.send_some()? > 0).then(|| ready.clear_ready());
                }
                // Before the timer, so that an epoch ends only when all that has come has been read.
                ready = socket.readable(), if unsent < MAX_OUTPUT => {
                    let mut ready = ready?;
                    if app.read_some()? {
                        self.dispatch_all(app)?;
                        tokio::task::yield_now().await;
                    } else {
                        ready.clear_ready();
                    }
                }
                () = self.has_output.notified() => {}
                () = sleep_until(epoch_ends.unwrap_or(now).into()), if epoch_ends.is_some() => {
                    let [this, last] = self.charged.get();
                    self.budget.add_permits(last);
                    self.charged.set([0, this]);
                    self.epoch.set(self.epoch.get().wrapping_add(1));
                    epoch_ends = None;
                }
            }
        }
    }

    fn dispatch_all(&self, app: &mut App) -> Result<()> {
        let now = Instant::now();
        app.for_each_packet(|fields, packet| {
            self.dispatch(&Arrival { fields, packet, now, copy: OnceCell::new() })
        })
    }

    fn dispatch(&self, arrival: &Arrival<'_>) {
        let epoch = arrival
            .fields
            .pit_token
            .and_then(|it| it.as_bytes().try_into().ok())
            .map(u32::from_be_bytes);
        let mut charged = self.charged.get();
        if let Some(count @ 1..) =
            epoch.and_then(|it| charged.get_mut(self.epoch.get().wrapping_sub(it) as usize))
        {
            *count -= 1;
            self.charged.set(charged);
            self.budget.add_permits(1);
        }
        let (name, listeners, mut len) = (arrival.packet.data_name(), self.listeners.borrow(), 0);
        for step in name.components().map(|it| it.wire().len()).chain([0]) {
            let here = listeners.get(&name.as_bytes()[..len]).into_iter().flatten();
            here.filter_map(Weak::upgrade).for_each(|it| it.on_packet(arrival));
            len += step;
        }
    }

    pub fn subscribe(
        self: &Rc<Self>,
        prefix: Name<'_>,
        listener: &Rc<impl Listener + 'static>,
    ) -> Subscription {
        let listener: Weak<dyn Listener> = Rc::downgrade(listener) as _;
        self.listeners
            .borrow_mut()
            .entry(prefix.as_bytes().into())
            .or_default()
            .push(listener.clone());
        Subscription(self.clone(), prefix.to_buf(), listener)
    }

    pub fn random(&self) -> u64 {
        self.random.borrow_mut().next_u64()
    }

    /// How long ago the forwarder was last missing, if it ever was.
    pub fn since_outage(&self) -> Option<Duration> {
        self.missed.get().map(|at| at.elapsed())
    }

    /// Sends a packet behind these fields.
    pub fn put(&self, fields: &LpFields, packet: &[u8]) {
        let mut output = self.output.borrow_mut();
        output.is_empty().then(|| self.has_output.notify_one());
        output.extend_from_slice(&fields.header(packet.len()));
        output.extend_from_slice(packet);
    }

    /// A token of four bytes is the budget's own.
    pub fn express(&self, interest: InterestBuilder<'_>, token: Option<PitToken>) {
        let (mut fields, mut wire) =
            (LpFields::default(), Vec::with_capacity(interest.encoded_len() + 16));
        fields.pit_token = token;
        wire.put_nested(types::INTEREST, &interest.nonce(Nonce(self.random() as u32)));
        self.put(&fields, &wire);
    }

    /// Takes as much of the budget as is free, up to `most`. Each unit is for one [`Self::express_charged`].
    pub fn try_charge(&self, most: usize) -> usize {
        let count = self.budget.forget_permits(most);
        self.charged.update(|[this, last]| [this + count, last]);
        count
    }

    /// Waits for its turn, and then takes `count` units.
    pub async fn charge(&self, count: usize) {
        _ = self.budget.acquire_many(count as u32).await.map(|permits| permits.forget());
        self.charged.update(|[this, last]| [this + count, last]);
        self.has_output.notify_one();
    }

    pub fn express_charged(&self, interest: InterestBuilder<'_>) {
        self.express(interest, PitToken::new(&self.epoch.get().to_be_bytes()));
    }
}
