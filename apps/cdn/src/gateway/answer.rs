//! The response to one request.

use std::ops::Range;
use std::rc::Rc;

use bytes::Bytes;
use cairn_tools::consumer::{Cause, Failure};
use cairn_tools::download::Download;
use cairn_tools::get::Source;
use cairn_tools::metadata;
use cairn_wire::NameBuf;
use futures_util::stream::{self, LocalBoxStream, StreamExt};
use http_body_util::StreamBody;
use hyper::body::Frame;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use maud::{DOCTYPE, html};
use percent_encoding::percent_encode;

use super::Gateway;
use super::http::{Wanted, content_type, lists, name_of, range_of};
use crate::ESCAPED;

type Response = hyper::Response<StreamBody<LocalBoxStream<'static, Result<Frame<Bytes>, Failure>>>>;

/// How often a response is begun again because its file has been replaced before the first byte.
const RESTARTS: usize = 3;
const MAX_LISTING: usize = 16 << 20;

fn response(status: u16, headers: impl IntoIterator<Item = (HeaderName, String)>) -> Response {
    let mut response = Response::new(StreamBody::new(stream::empty().boxed_local()));
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY);
    response.headers_mut().extend(
        headers.into_iter().filter_map(|it| Some((it.0, HeaderValue::try_from(it.1).ok()?))),
    );
    response
}

fn page(status: u16, kind: &str, text: String) -> Response {
    let headers = [
        (header::CONTENT_TYPE, format!("text/{kind}; charset=utf-8")),
        (header::CONTENT_LENGTH, text.len().to_string()),
    ];
    response(status, headers)
        .map(|_| StreamBody::new(stream::iter([Ok(Frame::data(text.into()))]).boxed_local()))
}

fn refusal(status: u16, why: &str) -> Response {
    page(status, "plain", format!("{why}\n"))
}

/// The part of a download that a client has asked for.
struct Excerpt {
    download: Download,
    /// The bytes before it that are still to come, and its own.
    skip: u64,
    left: u64,
}

impl Excerpt {
    async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        let Some(content) = self.download.next().await? else { return Ok(None) };
        let start = content.len().min(std::mem::take(&mut self.skip) as usize);
        let len = self.left.min((content.len() - start) as u64);
        self.left -= len;
        Ok(Some(content.slice(start..start + len as usize)))
    }
}

impl Gateway {
    pub(super) async fn answer(self: &Rc<Self>, request: &Parts) -> Response {
        let mut answer = match (&request.method, name_of(request.uri.path())) {
            (&Method::GET | &Method::HEAD, Some(name)) if self.allows(&name) => {
                self.answer_for(request, &name).await
            }
            (&Method::GET | &Method::HEAD, Some(_)) => {
                refusal(403, "this gateway does not serve that name")
            }
            (&Method::GET | &Method::HEAD, None) => {
                refusal(400, "a path may have no . or .. in it")
            }
            (&Method::OPTIONS, _) => {
                response(204, [(header::ACCESS_CONTROL_ALLOW_HEADERS, "*".into())])
            }
            _ => refusal(405, "this gateway only reads"),
        };
        let is_read = [Method::GET, Method::HEAD].contains(&request.method);
        let headers = answer.headers_mut();
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        headers.extend(
            (!is_read).then(|| (header::ALLOW, HeaderValue::from_static("GET, HEAD, OPTIONS"))),
        );
        if let Some(origin) = &self.options.allowed_origin {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("*"));
        }
        answer
    }

    async fn answer_for(self: &Rc<Self>, request: &Parts, name: &NameBuf) -> Response {
        let mut restarts = 0..RESTARTS;
        let Failure { cause, message } = loop {
            match self.try_answer(request, name).await {
                Ok(answer) => return answer,
                Err(failure) if failure.cause == Cause::Replaced && restarts.next().is_some() => {}
                Err(failure) => break failure,
            }
        };
        let status = match cause {
            Cause::Refused(status) => status,
            Cause::NoRoute => 404,
            Cause::Silence => 504,
            Cause::Replaced => 503,
            Cause::Invalid => 502,
        };
        (status >= 500).then(|| self.complaints.add(&message));
        refusal(status, &message)
    }

    async fn try_answer(
        self: &Rc<Self>,
        request: &Parts,
        name: &NameBuf,
    ) -> Result<Response, Failure> {
        let is_for_folder = request.uri.path().ends_with('/');
        if is_for_folder {
            let index = name.clone().with_generic(b"index.html");
            match self.find(&index).await {
                Ok(source) if !source.facts().is_folder => {
                    return self.file(request, &index, &source).await;
                }
                Err(failure) if !matches!(failure.cause, Cause::NoRoute | Cause::Refused(404)) => {
                    return Err(failure);
                }
                _ => {}
            }
        }
        let source = self.find(name).await?;
        match (source.facts().is_folder, source.facts().is_index, is_for_folder) {
            (false, false, _) | (false, _, true) => self.file(request, name, &source).await,
            (true, _, true) => self.listing(name, &source).await,
            (.., false) => {
                // It is relative, so that it holds behind a proxy that adds a prefix.
                let last = request.uri.path().rsplit('/').next().unwrap_or_default();
                Ok(response(
                    301,
                    [
                        (header::LOCATION, format!("./{last}/")),
                        (header::CONTENT_LENGTH, "0".into()),
                    ],
                ))
            }
        }
    }

    async fn listing(&self, name: &NameBuf, source: &Source) -> Result<Response, Failure> {
        let listing = self.in_time(name, self.consumer.whole(source, MAX_LISTING)).await?;
        let Some(entries) = metadata::entries(&listing) else {
            return Cause::Invalid.with("the folder's listing is malformed");
        };
        let slash = |is_folder| if is_folder { "/" } else { "" };
        let text = html! {
            (DOCTYPE)
            title { (name.to_string()) }
            ul { @for (entry, is_folder) in entries {
                li { a href={ (percent_encode(entry, ESCAPED).to_string()) (slash(is_folder)) } { (String::from_utf8_lossy(entry)) (slash(is_folder)) } }
            } }
        };
        Ok(page(200, "html", text.into_string()))
    }

    async fn file(
        self: &Rc<Self>,
        request: &Parts,
        name: &NameBuf,
        source: &Source,
    ) -> Result<Response, Failure> {
        let (facts, asked, tag) =
            (source.facts(), &request.headers, source.version().map(|it| format!("\"{it}\"")));
        let mut headers = Vec::from_iter(tag.clone().map(|tag| (header::ETAG, tag)));
        if lists(asked, header::IF_MATCH, tag.as_deref(), false) == Some(false) {
            return Ok(refusal(412, "the file has another version"));
        }
        if lists(asked, header::IF_NONE_MATCH, tag.as_deref(), true) == Some(true) {
            return Ok(response(304, headers));
        }
        headers.push((
            header::CONTENT_TYPE,
            facts.content_type.clone().unwrap_or_else(|| content_type(name).into()),
        ));
        let (mut status, mut range) = (200, 0..u64::MAX);
        if let Some(bytes) = facts.extent.map(|it| it.bytes) {
            let is_current = asked
                .get(header::IF_RANGE)
                .is_none_or(|it| tag.as_ref().is_some_and(|tag| it == tag));
            let wanted =
                asked.get(header::RANGE).filter(|_| is_current && request.method == Method::GET);
            match wanted
                .and_then(|it| it.to_str().ok())
                .map_or(Wanted::All, |it| range_of(it, bytes))
            {
                Wanted::All => range = 0..bytes,
                Wanted::Part(part) => {
                    headers.push((
                        header::CONTENT_RANGE,
                        format!("bytes {}-{}/{bytes}", part.start, part.end - 1),
                    ));
                    (status, range) = (206, part);
                }
                Wanted::Unsatisfiable => {
                    return Ok(response(
                        416,
                        [
                            (header::CONTENT_RANGE, format!("bytes */{bytes}")),
                            (header::CONTENT_LENGTH, "0".into()),
                        ],
                    ));
                }
            }
            headers.extend([
                (header::ACCEPT_RANGES, "bytes".into()),
                (header::CONTENT_LENGTH, (range.end - range.start).to_string()),
            ]);
        }
        if request.method == Method::HEAD || range.is_empty() {
            return Ok(response(status, headers));
        }
        let body = self.body(name, source, range).await?;
        Ok(response(status, headers).map(|_| StreamBody::new(body)))
    }

    /// It waits for the first segment, since only until then can a failure have a status. A later one
    /// ends the connection before the promised length.
    async fn body(
        self: &Rc<Self>,
        name: &NameBuf,
        source: &Source,
        range: Range<u64>,
    ) -> Result<LocalBoxStream<'static, Result<Frame<Bytes>, Failure>>, Failure> {
        let len = source.facts().extent.map(|it| it.segment_len);
        let (segments, skip) = len.map_or((0..u64::MAX, 0), |len| {
            (range.start / len..range.end.div_ceil(len), range.start % len)
        });
        let mut excerpt = Excerpt {
            download: Download::new(&self.consumer, source, segments),
            skip,
            left: range.end - range.start,
        };
        let first = self.in_time(name, excerpt.next()).await?;
        let rest = stream::try_unfold((excerpt, self.clone()), async |(mut excerpt, this)| {
            let next = excerpt.next().await.inspect_err(|failure| this.complaints.add(failure))?;
            Ok(next.map(|it| (Frame::data(it), (excerpt, this))))
        });
        Ok(stream::iter(first.map(Frame::data).map(Ok)).chain(rest).boxed_local())
    }
}
