//! The files of an HTTP server, read in blocks by range requests.
//!
//! A file's version follows from its Last-Modified, ETag and length, and each block's answer has to
//! repeat those. No proxy is used, and no redirect is followed out of the origin's URL.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use bytes::{Buf, Bytes, BytesMut};
use cairn_tools::metadata::{Facts, Refusal};
use cairn_wire::NameBuf;
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::header::{self, HeaderName};
use hyper::{Method, Request, Response, StatusCode, Uri};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use percent_encoding::{percent_decode_str, percent_encode};
use tokio::sync::{Mutex, Semaphore};

use super::{Content, Edition, Store};
use crate::ESCAPED;
use crate::memo::Memo;

/// So many blocks of this size are kept, for so long: enough for the segments in them to be asked for.
const BLOCK: u64 = 512 << 10;
const BLOCKS: usize = 256;
const BLOCK_LIFE: Duration = Duration::from_secs(10);
/// How long the origin's word on a file's version is used.
const VERSION_LIFE: Duration = Duration::from_millis(500);
/// A response that has no validator or no length is read whole, up to this size, and its hash is its version.
const MAX_WHOLE: usize = 8 << 20;
/// How long metadata reports that a file's content could not be had.
const FAILURE_LIFE: Duration = Duration::from_secs(1);
/// The answers that are kept open for one file of an origin that ignores ranges.
const MAX_STREAMS: usize = 8;
const MAX_REQUESTS: usize = 64;
const MAX_REDIRECTS: usize = 5;
/// For the head of an answer, and for each piece of its body.
const PATIENCE: Duration = Duration::from_secs(10);

type Found = Result<Rc<Edition<Reading>>, Refusal>;
/// `None` if the file has changed.
type Block = Result<Option<Bytes>, Refusal>;

pub struct Origin {
    /// Its scheme and authority, and then its path. Neither ends in a slash.
    site: String,
    path: String,
    client: Client<HttpsConnector<HttpConnector>, Empty<Bytes>>,
    turns: Semaphore,
    latest: Memo<NameBuf, Found>,
    failures: Memo<NameBuf, Refusal>,
    /// By path, fingerprint and number.
    blocks: Memo<(NameBuf, Vec<u8>, u64), Block>,
}

/// How one version is read from an origin that ignores ranges: from long answers, which are kept open.
#[derive(Default)]
pub struct Reading {
    lacks_ranges: Cell<bool>,
    streams: Mutex<Vec<Stream>>,
}

/// It marks the answer for a path that ends in a slash.
#[derive(Clone)]
struct Index;

struct Stream {
    body: Incoming,
    /// What has come and has not been taken, and where in the file that starts.
    rest: Bytes,
    offset: u64,
}

fn failure(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(502, format!("the origin {why}"))
}

async fn patiently<T>(work: impl Future<Output = T>) -> Result<T, Refusal> {
    tokio::time::timeout(PATIENCE, work)
        .await
        .map_err(|_| Refusal::new(504, "the origin does not answer"))
}

fn text(response: &Response<Incoming>, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn seconds(response: &Response<Incoming>, name: HeaderName) -> Option<u64> {
    Some(
        httpdate::parse_http_date(text(response, name)?)
            .ok()?
            .duration_since(SystemTime::UNIX_EPOCH)
            .ok()?
            .as_secs(),
    )
}

/// Where in the file an answer's body starts, and the file's length.
fn place(response: &Response<Incoming>) -> Option<(u64, u64)> {
    if response.status() != StatusCode::PARTIAL_CONTENT {
        return Some((0, text(response, header::CONTENT_LENGTH)?.parse().ok()?));
    }
    let (range, bytes) =
        text(response, header::CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, bytes.parse().ok()?))
}

/// `None` unless the answer tells this state of the file from others.
fn fingerprint(response: &Response<Incoming>) -> Option<Vec<u8>> {
    let (tag, modified) =
        (response.headers().get(header::ETAG), seconds(response, header::LAST_MODIFIED));
    // Some origins leave one out of HEAD or GET, and a strong tag is enough.
    let modified = modified.filter(|_| tag.is_none_or(|it| it.as_bytes().starts_with(b"W/")));
    (tag.is_some() || modified.is_some())
        .then_some(format!("{tag:?} {modified:?} {}", place(response)?.1).into())
}

impl Stream {
    fn new(response: Response<Incoming>) -> Self {
        Self {
            offset: place(&response).map_or(0, |it| it.0),
            body: response.into_body(),
            rest: Bytes::new(),
        }
    }

    /// Those of these bytes that the body has. They must not start before its `offset`.
    async fn take(&mut self, range: Range<u64>) -> Result<Bytes, Refusal> {
        let mut taken = BytesMut::with_capacity(BLOCK.min(range.end - range.start) as usize);
        while self.offset < range.end {
            if self.rest.is_empty() {
                let Some(frame) = patiently(self.body.frame()).await? else { break };
                self.rest = frame
                    .map_err(|why| failure(format_args!("has broken off: {why}")))?
                    .into_data()
                    .unwrap_or_default();
            }
            let piece =
                self.rest.copy_to_bytes(self.rest.len().min((range.end - self.offset) as usize));
            taken.extend_from_slice(
                &piece[piece.len().min(range.start.saturating_sub(self.offset) as usize)..],
            );
            self.offset += piece.len() as u64;
        }
        Ok(taken.freeze())
    }
}

impl Origin {
    /// An error says what is wrong with the URL.
    pub fn new(url: &str) -> Result<Self, String> {
        let uri: Uri = url.parse().map_err(|why| format!("`{url}` is no URL: {why}"))?;
        let (Some(scheme @ ("http" | "https")), Some(authority)) =
            (uri.scheme_str(), uri.authority())
        else {
            return Err(format!(
                "`{url}` is no origin; write one like http://192.0.2.1:8080/files"
            ));
        };
        if uri.query().is_some() || authority.as_str().contains('@') {
            return Err("an origin's URL has no user name and no query; leave them out".into());
        }
        let mut tcp = HttpConnector::new();
        tcp.set_nodelay(true);
        tcp.enforce_http(false);
        #[expect(
            deprecated,
            reason = "it lacks post-quantum key exchange, but the other provider is a large C library"
        )]
        let crypto = std::sync::Arc::new(rustls::crypto::ring::default_provider());
        let tls = match HttpsConnectorBuilder::new().with_provider_and_native_roots(crypto.clone())
        {
            Ok(tls) => tls,
            Err(why) if scheme == "https" => {
                return Err(format!("this host trusts no certificates: {why}"));
            }
            Err(_) => {
                let config = rustls::ClientConfig::builder_with_provider(crypto)
                    .with_safe_default_protocol_versions()
                    .map_err(|why| why.to_string())?;
                HttpsConnectorBuilder::new().with_tls_config(
                    config
                        .with_root_certificates(rustls::RootCertStore::empty())
                        .with_no_client_auth(),
                )
            }
        };
        let connector = tls.https_or_http().enable_http1().wrap_connector(tcp);
        Ok(Self {
            site: format!("{scheme}://{authority}"),
            path: uri.path().trim_end_matches('/').into(),
            client: Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .build(connector),
            turns: Semaphore::new(MAX_REQUESTS),
            latest: Memo::new(1024, VERSION_LIFE),
            failures: Memo::new(1024, FAILURE_LIFE),
            blocks: Memo::new(BLOCKS, BLOCK_LIFE),
        })
    }

    /// The path and query that a redirect leads to, if that is within the origin's URL.
    fn within(&self, from: &str, location: &str) -> Option<String> {
        let target = match location.strip_prefix(&self.site) {
            Some(path) => path.into(),
            None if location.starts_with("//") || location.split('/').next()?.contains(':') => {
                return None;
            }
            None if location.starts_with('/') => location.into(),
            None => format!("{}/{location}", from.split('?').next()?.rsplit_once('/')?.0),
        };
        let plain = percent_decode_str(target.split('?').next()?).decode_utf8_lossy();
        let climbs = plain.split(['/', '\\', ';']).any(|it| it == "..");
        (!climbs && target.strip_prefix(&self.path)?.starts_with('/')).then(|| target.clone())
    }

    async fn request(
        &self,
        method: Method,
        path: &NameBuf,
        range: Option<&Range<u64>>,
    ) -> Result<Response<Incoming>, Refusal> {
        // Some servers take a backslash for a slash.
        if path.as_name().components().any(|it| it.value().contains(&b'\\')) {
            return Err(Refusal::new(404, "no file can have this name"));
        }
        let parts = Vec::from_iter(
            path.as_name().components().map(|it| percent_encode(it.value(), ESCAPED).to_string()),
        );
        let mut target = format!("{}/{}", self.path, parts.join("/"));
        for _ in 0..=MAX_REDIRECTS {
            let mut request =
                Request::builder().method(&method).uri(format!("{}{target}", self.site));
            request = request
                .header(header::ACCEPT_ENCODING, "identity")
                .header(header::USER_AGENT, concat!("cairn/", env!("CARGO_PKG_VERSION")));
            if let Some(range) = range {
                request = request
                    .header(header::RANGE, format!("bytes={}-{}", range.start, range.end - 1));
            }
            let request = request.body(Empty::new()).map_err(|why| Refusal::new(414, why))?;
            let response = patiently(self.client.request(request)).await?;
            let mut response = response.map_err(|why| {
                failure(format_args!(
                    "cannot be reached: {}",
                    anyhow::Error::from(why).root_cause()
                ))
            })?;
            if !response.status().is_redirection() {
                target.ends_with('/').then(|| response.extensions_mut().insert(Index));
                return Ok(response);
            }
            let next = text(&response, header::LOCATION).and_then(|it| self.within(&target, it));
            target = next.ok_or_else(|| failure("redirects to a place outside its URL"))?;
        }
        Err(failure("redirects too often"))
    }

    /// Also refuses what is no file's content.
    fn check(response: Response<Incoming>) -> Result<Response<Incoming>, Refusal> {
        match response.status().as_u16() {
            200 | 206
                if text(&response, header::CONTENT_ENCODING).is_some_and(|it| it != "identity") =>
            {
                Err(failure("sends it compressed"))
            }
            200 | 206 => Ok(response),
            404 | 410 => Err(Refusal::new(404, "the origin has no such file")),
            401 | 403 => Err(Refusal::new(403, "the origin forbids this file")),
            _ => Err(failure(format_args!("answers {}", response.status()))),
        }
    }

    async fn head(&self, path: &NameBuf) -> Result<Response<Incoming>, Refusal> {
        let _turn = self.turns.acquire().await;
        let response = self.request(Method::HEAD, path, None).await?;
        let lacks_head = matches!(response.status().as_u16(), 405 | 501);
        Self::check(if lacks_head {
            self.request(Method::GET, path, None).await?
        } else {
            response
        })
    }

    async fn look_up(&self, path: &NameBuf) -> Found {
        let mut response = self.head(path).await?;
        // Most validators count in seconds, so a second change in the same one would go unseen.
        if seconds(&response, header::LAST_MODIFIED)
            .is_some_and(|it| seconds(&response, header::DATE) == Some(it))
        {
            tokio::time::sleep(Duration::from_secs(1)).await;
            response = self.head(path).await?;
        }
        let (modified, mut facts) = (seconds(&response, header::LAST_MODIFIED), Facts::default());
        facts.content_type =
            text(&response, header::CONTENT_TYPE).filter(|it| it.len() < 256).map(String::from);
        facts.is_index = response.extensions().get::<Index>().is_some();
        facts.modified = modified.map(|it| it.saturating_mul(1_000_000_000));
        let untimed = (0, 1 << 52);
        if let Some((fingerprint, (_, bytes))) = fingerprint(&response).zip(place(&response)) {
            let time = modified.map_or(untimed, |it| (it * 1_000_000, 1_000_000));
            return Ok(Rc::new(Edition {
                time,
                fingerprint,
                bytes,
                facts,
                content: Content::Behind(Reading::default()),
            }));
        }
        let _turn = self.turns.acquire().await;
        let all = Stream::new(Self::check(self.request(Method::GET, path, None).await?)?)
            .take(0..MAX_WHOLE as u64 + 1)
            .await?;
        if all.len() > MAX_WHOLE {
            return Err(failure(
                "gives a large file no length, or neither an ETag nor a Last-Modified",
            ));
        }
        let (fingerprint, all) =
            (xxhash_rust::xxh3::xxh3_128(&all).to_le_bytes().into(), Bytes::copy_from_slice(&all));
        Ok(Rc::new(Edition {
            time: untimed,
            fingerprint,
            bytes: all.len() as u64,
            facts,
            content: Content::Held(all),
        }))
    }

    async fn load(
        &self,
        path: &NameBuf,
        edition: &Edition<Reading>,
        reading: &Reading,
        number: u64,
    ) -> Block {
        let range = number * BLOCK..edition.bytes.min((number + 1).saturating_mul(BLOCK));
        let mut kept =
            if reading.lacks_ranges.get() { Some(reading.streams.lock().await) } else { None };
        let _turn = self.turns.acquire().await;
        let mut nearest = kept.as_mut().and_then(|all| {
            let behind = (0..all.len()).filter(|&at| all[at].offset <= range.start);
            behind.max_by_key(|&at| all[at].offset).map(|at| all.remove(at))
        });
        let mut block = BytesMut::new();
        // An origin may send less of a range than it is asked for.
        let stream = loop {
            let rest = range.start + block.len() as u64..range.end;
            let stream = match nearest.take() {
                None => self.open(path, edition, reading, &rest).await?,
                kept => kept,
            };
            let Some(mut stream) = stream else { return Ok(None) };
            let piece = if stream.offset <= rest.start {
                stream.take(rest.clone()).await?
            } else {
                Bytes::new()
            };
            if piece.is_empty() {
                return Err(failure("sends other bytes than it was asked for"));
            }
            block.extend_from_slice(&piece);
            if piece.len() as u64 == rest.end - rest.start {
                break stream;
            }
        };
        if reading.lacks_ranges.get()
            && range.end < edition.bytes
            && let Some(mut all) = kept.or_else(|| reading.streams.try_lock().ok())
        {
            (all.len() == MAX_STREAMS).then(|| all.remove(0));
            all.push(stream);
        }
        Ok(Some(block.freeze()))
    }

    /// `None` if the file has changed.
    async fn open(
        &self,
        path: &NameBuf,
        edition: &Edition<Reading>,
        reading: &Reading,
        range: &Range<u64>,
    ) -> Result<Option<Stream>, Refusal> {
        let response = self.request(Method::GET, path, Some(range)).await?;
        let is_gone = matches!(response.status().as_u16(), 404 | 410 | 416);
        let response = if is_gone { None } else { Some(Self::check(response)?) };
        let Some(response) =
            response.filter(|it| fingerprint(it).as_ref() == Some(&edition.fingerprint))
        else {
            self.latest.forget(path);
            return Ok(None);
        };
        reading.lacks_ranges.set(response.status() == StatusCode::OK);
        Ok(Some(Stream::new(response)))
    }
}

impl Store for Origin {
    type Handle = Reading;

    async fn latest(&self, path: &NameBuf) -> Found {
        self.failures.peek(path).map_or(Ok(()), Err)?;
        self.latest.get(path, async || self.look_up(path).await).await
    }

    async fn read(
        &self,
        path: &NameBuf,
        edition: &Edition<Reading>,
        reading: &Reading,
        range: Range<u64>,
    ) -> Block {
        let mut bytes = BytesMut::with_capacity((range.end - range.start) as usize);
        for number in range.start / BLOCK..range.end.div_ceil(BLOCK) {
            let key = (path.clone(), edition.fingerprint.clone(), number);
            let block = self
                .blocks
                .get(&key, async || self.load(path, edition, reading, number).await)
                .await;
            let Ok(Some(block)) = block else {
                self.blocks.forget(&key);
                return block.inspect_err(|refusal| self.failures.put(path, refusal.clone()));
            };
            let [start, end] = [range.start, range.end]
                .map(|it| block.len().min(it.saturating_sub(number * BLOCK) as usize));
            bytes.extend_from_slice(&block[start..end]);
        }
        Ok(Some(bytes.freeze()))
    }

    fn sweep(&self) {
        self.latest.sweep();
        self.failures.sweep();
        self.blocks.sweep();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_followed_only_within_the_origins_url() {
        let origin = Origin::new("http://a:81/files/").unwrap();
        for (location, expected) in [
            ("http://a:81/files/b?c", Some("/files/b?c")),
            ("/files/dir/", Some("/files/dir/")),
            ("other", Some("/files/dir/other")),
            ("http://a:810/files/b", None),
            ("http://a:81@b/files/b", None),
            ("https://a:81/files/b", None),
            ("//b/files/b", None),
            ("/files-private/b", None),
            ("/files/%2e%2E/b", None),
            ("../../b", None),
        ] {
            assert_eq!(
                origin.within("/files/dir/a?x/y", location).as_deref(),
                expected,
                "{location}"
            );
        }
    }
}
