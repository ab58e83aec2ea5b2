//! `cairn serve`: publishing all that a folder or an HTTP origin has, as it is asked for.
//!
//! A version that is gone gets a Nack from the network layer, which no cache keeps and no consumer
//! takes for content. Only metadata says that an object does not exist.

mod folder;
mod origin;

use std::cell::{Cell, RefCell};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::Bytes;
use cairn_client::session::{Arrival, Listener, Session};
use cairn_client::{App, interrupt};
use cairn_tools::metadata::{self, Extent, Facts, Refusal};
use cairn_tools::segments::{Packaging, Part};
use cairn_wire::tlv::types;
use cairn_wire::{Interest, LpFields, NackReason, Name, NameBuf, Packet};
use lru::LruCache;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use self::folder::Folder;
pub use self::origin::Origin;
use crate::Complaints;

/// So many versions stay open, for so long after their last use. A transfer can then end with the
/// version that it began with, although that file has been replaced.
const OPEN: NonZeroUsize = NonZeroUsize::new(512).unwrap();
const LINGER: Duration = Duration::from_secs(300);
/// The bytes of all open versions that are held in memory, such as listings.
const MAX_HELD: usize = 128 << 20;
/// Further Interests get a Congestion Nack.
const MAX_PENDING: usize = 16_384;
/// A name that leaves less room for content is too long.
const SHORTEST_SEGMENT: usize = 4200;

/// One state of a file.
pub struct Edition<C> {
    /// When it came about, in microseconds since 1970, and how coarse that is. Its version is a time
    /// within that span, so later states have higher versions.
    time: (u64, u64),
    /// What tells it from any other state of that time.
    fingerprint: Vec<u8>,
    bytes: u64,
    facts: Facts,
    content: Content<C>,
}

enum Content<C> {
    Held(Bytes),
    /// It is read through this as it is asked for.
    Behind(C),
}

/// What is published. A path is the components of a name after the prefix, and each is a file name.
#[expect(async_fn_in_trait, reason = "all runs on one thread")]
pub trait Store: 'static {
    type Handle;

    async fn latest(&self, path: &NameBuf) -> Result<Rc<Edition<Self::Handle>>, Refusal>;

    /// `Ok(None)` if that state is no longer to be had.
    async fn read(
        &self,
        path: &NameBuf,
        edition: &Edition<Self::Handle>,
        handle: &Self::Handle,
        range: Range<u64>,
    ) -> Result<Option<Bytes>, Refusal>;

    /// Frees what has not been used for a while.
    fn sweep(&self) {}
}

pub struct Options {
    pub prefix: NameBuf,
    pub segment_len: usize,
    pub packaging: Packaging,
}

/// A version, as its packets name and describe it.
struct Version<H> {
    stem: NameBuf,
    facts: Facts,
    edition: Rc<Edition<H>>,
    used: Cell<Instant>,
}

/// By path and number.
type Versions<H> = LruCache<(NameBuf, u64), Rc<Version<H>>>;

struct Server<S: Store> {
    this: Weak<Self>,
    session: Rc<Session>,
    store: S,
    options: Options,
    /// A hash of the options that shape the packets, so that other options give other versions.
    salt: u64,
    open: RefCell<Versions<S::Handle>>,
    pending: Cell<usize>,
    served: Cell<u64>,
    complaints: Complaints,
}

impl<S: Store> Listener for Server<S> {
    fn on_packet(&self, arrival: &Arrival<'_>) {
        let (Packet::Interest(interest), Some(this)) = (&arrival.packet, self.this.upgrade())
        else {
            return;
        };
        let mut fields = LpFields::default();
        fields.pit_token = arrival.fields.pit_token;
        if self.pending.get() >= MAX_PENDING {
            fields.nack = Some(NackReason::Congestion);
            return self.session.put(&fields, interest.wire());
        }
        self.pending.update(|it| it + 1);
        let wire = arrival.keep();
        tokio::task::spawn_local(async move {
            let answer = match Interest::parse(&wire) {
                Ok(interest) => this.answer(&interest).await,
                Err(_) => None,
            };
            fields.nack = answer.is_none().then_some(NackReason::NoRoute);
            this.session.put(&fields, answer.as_deref().unwrap_or(&wire));
            this.served.update(|it| it + u64::from(answer.is_some()));
            this.pending.update(|it| it - 1);
        });
    }
}

impl<S: Store> Server<S> {
    async fn answer(&self, interest: &Interest<'_>) -> Option<Vec<u8>> {
        if let Some(certificate) = self.options.packaging.certificate(interest) {
            return Some(certificate.into());
        }
        let (name, listing) =
            (interest.data_name(), NameBuf::default().with_keyword(metadata::LISTING));
        let rest = name.strip_prefix(self.options.prefix.as_name())?;
        let path =
            rest.first(rest.components().take_while(|it| it.kind() == types::GENERIC).count());
        let rest = rest.strip_prefix(path)?;
        let after_listing = rest.strip_prefix(listing.as_name());
        let (is_listing, rest) = (after_listing.is_some(), after_listing.unwrap_or(rest));
        let object = Name::known(&name.as_bytes()[..name.as_bytes().len() - rest.as_bytes().len()]);
        let (number, part) = Part::of(rest, interest)?;
        let key = (path.to_buf(), number.unwrap_or(0));
        let known = number.and_then(|_| self.open.borrow_mut().get(&key).cloned());
        let version = match known {
            Some(version) => Ok(version),
            None => self.latest(&key.0).await,
        };
        let version = version.and_then(|it| {
            (it.facts.is_folder || !is_listing)
                .then_some(it)
                .ok_or_else(|| Refusal::new(404, "it is no folder"))
        });
        let version = match version {
            Ok(version) => version,
            Err(refusal) => {
                (refusal.status >= 500)
                    .then(|| self.complaints.add(format_args!("{object}: {}", refusal.reason)));
                return number
                    .is_none()
                    .then(|| refusal.packet(object))
                    .filter(|it| it.len() <= cairn_wire::MAX_PACKET);
            }
        };
        if number.is_some_and(|number| object.to_buf().with_version(number) != version.stem) {
            return None;
        }
        version.used.set(Instant::now());
        let (range, edition) = (part.bytes(version.facts.extent?)?, &version.edition);
        let content = match &edition.content {
            _ if range.is_empty() => Bytes::new(),
            Content::Held(all) => all.slice(range.start as usize..range.end as usize),
            Content::Behind(handle) => {
                let read = self.store.read(&key.0, edition, handle, range).await;
                read.inspect_err(|it| self.complaints.add(format_args!("{object}: {}", it.reason)))
                    .ok()??
            }
        };
        self.options.packaging.packet((object, &version.stem), &version.facts, part, &content)
    }

    async fn latest(&self, path: &NameBuf) -> Result<Rc<Version<S::Handle>>, Refusal> {
        if !path.as_name().components().all(|it| metadata::is_file_name(it.value())) {
            return Err(Refusal::new(404, "no file can have this name"));
        }
        let edition = self.store.latest(path).await?;
        let ((time, span), fingerprint) = (edition.time, &edition.fingerprint);
        let number = time - time % span + xxh3_64_with_seed(fingerprint, self.salt) % span;
        let object = self.options.prefix.clone().with_name(path.as_name());
        let stem =
            if edition.facts.is_folder { object.with_keyword(metadata::LISTING) } else { object }
                .with_version(number);
        let room =
            Some(self.options.packaging.room(&stem)).filter(|&room| room >= SHORTEST_SEGMENT);
        let segment_len = room
            .ok_or_else(|| Refusal::new(414, "the name is too long"))?
            .min(self.options.segment_len) as u64;
        let facts = Facts {
            extent: Some(Extent { bytes: edition.bytes, segment_len }),
            depth: Some(self.options.prefix.as_name().components().count() as u64),
            ..edition.facts.clone()
        };
        let (mut open, is_held) =
            (self.open.borrow_mut(), matches!(edition.content, Content::Held(_)));
        let new = || Rc::new(Version { stem, facts, edition, used: Instant::now().into() });
        let version = open.get_or_insert((path.clone(), number), new).clone();
        let held = |it: &Version<S::Handle>| {
            if let Content::Held(all) = &it.edition.content { all.len() } else { 0 }
        };
        while is_held
            && open.len() > 1
            && open.iter().map(|it| held(it.1)).sum::<usize>() > MAX_HELD
        {
            open.pop_lru();
        }
        Ok(version)
    }

    fn sweep(&self) {
        let mut open = self.open.borrow_mut();
        while open.peek_lru().is_some_and(|it| it.1.used.get().elapsed() > LINGER) {
            open.pop_lru();
        }
        self.store.sweep();
    }
}

/// Answers Interests until it is interrupted, and returns how many. `ready` is called once the prefix is registered.
pub fn serve(
    app: &mut App,
    store: impl Store,
    options: Options,
    tell: fn(String),
    ready: impl FnOnce() -> Result<()>,
) -> Result<u64> {
    crate::raise_descriptor_limit();
    let key_name = options.packaging.key.as_ref().map(|key| key.certificate().key_name().clone());
    let shape = format!("{} {key_name:?} {}", options.segment_len, options.packaging.signs_each);
    // The key's name needs a route of its own only if it is not under the prefix.
    let own = key_name.filter(|it| it.as_name().strip_prefix(options.prefix.as_name()).is_none());
    let (prefixes, served) =
        (Vec::from_iter(own.into_iter().chain([options.prefix.clone()])), Cell::new(0));
    prefixes.iter().try_for_each(|prefix| app.register(prefix.as_name()))?;
    app.persist(tell);
    ready()?;
    let Err(error) = Session::run::<std::convert::Infallible>(app, async |session| {
        let server = Rc::new_cyclic(|this| Server {
            this: this.clone(),
            session: session.clone(),
            store,
            options,
            salt: xxh3_64_with_seed(shape.as_bytes(), 0),
            open: LruCache::new(OPEN).into(),
            pending: Cell::new(0),
            served: Cell::new(0),
            complaints: Complaints::new(tell),
        });
        let _subscriptions =
            Vec::from_iter(prefixes.iter().map(|it| session.subscribe(it.as_name(), &server)));
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            served.set(server.served.get());
            server.sweep();
        }
    });
    if error.is::<interrupt::Interrupted>() { Ok(served.get()) } else { Err(error) }
}
