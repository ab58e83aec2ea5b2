//! `cairn gateway`: HTTP in front of NDN.
//!
//! It keeps no content. Every request goes to its router, whose store answers and which counts the
//! demand. A transfer asks for segments only as its client takes them.

mod answer;
pub mod http;

use std::cell::RefCell;
use std::convert::Infallible;
use std::net::TcpListener;
use std::num::NonZeroUsize;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use cairn_client::session::Session;
use cairn_client::{App, interrupt};
use cairn_tools::consumer::{Cause, Consumer, Failure, Settings};
use cairn_tools::get::{Source, Way};
use cairn_tools::naming::is_reserved;
use cairn_wire::NameBuf;
pub use hyper::header::HeaderValue;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use lru::LruCache;
use tokio::time::{sleep, timeout};

use crate::Complaints;
use crate::memo::Memo;

/// How long a producer's word on a file's version is used.
const VERSION_LIFE: Duration = Duration::from_secs(1);
const NAMES: usize = 8192;
const FOLDERS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
/// 32 MB, which all clients share. Beyond 128 clients, each has 32 segments.
const SEGMENTS_IN_MEMORY: usize = 4096;
/// The connections of one thread. Further clients wait to be accepted.
const MAX_CLIENTS: usize = 4096;
/// For a request's head, and for a client that has stopped reading.
const HEAD_PATIENCE: Duration = Duration::from_secs(30);
const READ_PATIENCE_MS: u32 = 300_000;
/// A longer name would leave no room in its packets.
const MAX_NAME: usize = 4000;
/// For one segment. A client cannot be told why its response ends, so that should be rare on any link.
const RETRIES: u32 = 30;
const RETRY: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Options {
    /// Only names under these are served. With none, all are.
    pub prefixes: Vec<NameBuf>,
    /// How long a response may take to begin.
    pub timeout: Duration,
    /// For Access-Control-Allow-Origin.
    pub allowed_origin: Option<HeaderValue>,
    /// Only its anchors are used.
    pub settings: Settings,
}

struct Gateway {
    options: Options,
    consumer: Rc<Consumer>,
    versions: Memo<NameBuf, Result<Rc<Source>, Failure>>,
    /// Where publishers have answered: each one's prefix, or else the folder of what was found.
    folders: RefCell<LruCache<NameBuf, ()>>,
    complaints: Complaints,
}

impl Gateway {
    fn allows(&self, name: &NameBuf) -> bool {
        let (name, prefixes) = (name.as_name(), &self.options.prefixes);
        !is_reserved(name)
            && (prefixes.is_empty()
                || prefixes.iter().any(|it| name.strip_prefix(it.as_name()).is_some()))
    }

    async fn in_time<T>(
        &self,
        name: &NameBuf,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let result = timeout(self.options.timeout, work)
            .await
            .unwrap_or_else(|_| Cause::Silence.with(format!("nobody answers for {name}")));
        result
            .inspect_err(|it| _ = (it.cause == Cause::Replaced).then(|| self.versions.forget(name)))
    }

    async fn find(&self, name: &NameBuf) -> Result<Rc<Source>, Failure> {
        match name.as_name().as_bytes().len() {
            // Any Data at all would answer for the empty name.
            0 => Cause::NoRoute.with("name a file in the path"),
            MAX_NAME.. => Cause::Refused(414).with("the name is too long"),
            _ => {
                self.versions
                    .get(name, async || self.in_time(name, self.discover(name)).await)
                    .await
            }
        }
    }

    /// No route means that there is no such name, unless a producer has been there. That one's
    /// router may be restarting, and a 404 would stay in clients' caches.
    async fn discover(&self, name: &NameBuf) -> Result<Rc<Source>, Failure> {
        let above = || {
            std::iter::successors(Some(name.as_name()), |it| Some(it.split_last()?.0))
                .filter(|it| !it.is_empty())
        };
        loop {
            match self.consumer.discover(name).await {
                Ok(mut source) => {
                    let prefix = source.facts().depth.map(|it| name.as_name().first(it as usize));
                    self.folders
                        .borrow_mut()
                        .put(prefix.or(above().nth(1)).unwrap_or(name.as_name()).to_buf(), ());
                    if !source.facts().is_folder {
                        self.consumer.measure(&mut source).await?;
                    }
                    return Ok(Rc::new(source));
                }
                Err(Failure { cause: Cause::NoRoute, .. })
                    if above().any(|it| self.folders.borrow().contains(&it.to_buf())) => {}
                Err(Failure { cause: Cause::Silence, .. }) => {}
                Err(failure) => return Err(failure),
            }
            sleep(RETRY).await;
        }
    }

    async fn accept(self: Rc<Self>, listener: TcpListener) -> Result<Infallible> {
        let (listener, clients) = (tokio::net::TcpListener::from_std(listener)?, Rc::new(()));
        loop {
            while Rc::strong_count(&clients) > MAX_CLIENTS {
                sleep(RETRY).await;
            }
            let stream = match listener.accept().await {
                Ok((stream, _)) => stream,
                Err(error) => {
                    self.complaints.add(format_args!("cannot accept a client: {error}"));
                    sleep(RETRY).await;
                    continue;
                }
            };
            _ = (
                stream.set_nodelay(true),
                rustix::net::sockopt::set_tcp_user_timeout(&stream, READ_PATIENCE_MS),
            );
            let (this, counted) = (self.clone(), clients.clone());
            tokio::task::spawn_local(async move {
                let this = &this;
                let service = service_fn(|request: hyper::Request<_>| async move {
                    Ok::<_, Infallible>(this.answer(&request.into_parts().0).await)
                });
                let mut server = http1::Builder::new();
                server.timer(TokioTimer::new()).header_read_timeout(HEAD_PATIENCE).half_close(true);
                _ = server.serve_connection(TokioIo::new(stream), service).await;
                drop(counted);
            });
        }
    }
}

/// Serves clients on this thread until it is interrupted. Several threads may share one listener.
pub fn run(app: &mut App, listener: TcpListener, options: Options, tell: fn(String)) -> Result<()> {
    crate::raise_descriptor_limit();
    listener.set_nonblocking(true)?;
    // The standard library's 128 is too few for a crowd that comes at once.
    rustix::net::listen(&listener, MAX_CLIENTS as i32)?;
    app.persist(tell);
    let settings = Settings {
        way: Way::Ordinary,
        retries: RETRIES,
        checks_digests: false,
        follows_elsewhere: false,
        segments_in_memory: SEGMENTS_IN_MEMORY,
        ..options.settings.clone()
    };
    let Err(error) = Session::run(app, async |session| {
        let (versions, folders) = (Memo::new(NAMES, VERSION_LIFE), LruCache::new(FOLDERS).into());
        let (consumer, complaints) = (Consumer::new(session, settings), Complaints::new(tell));
        Rc::new(Gateway { options, consumer, versions, folders, complaints }).accept(listener).await
    });
    if error.is::<interrupt::Interrupted>() { Ok(()) } else { Err(error) }
}
