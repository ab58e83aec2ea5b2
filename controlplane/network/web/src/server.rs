//! A read-only HTTP server for the metrics and the controller's page.
//!
//! It runs inside processes that have other work, so callers get a fixed number of threads, bytes
//! and seconds. Each connection carries one request.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

/// One more takes the place of the oldest, so callers that say nothing shut nobody out.
const MAX_CONNECTIONS: usize = 32;
const MAX_HEAD: usize = 16 << 10;
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(5);

/// What a request is answered with.
#[derive(Clone, Debug)]
pub struct Response {
    status: &'static str,
    content_type: &'static str,
    body: Vec<u8>,
}

impl Response {
    /// A success.
    pub fn new(content_type: &'static str, body: impl Into<Vec<u8>>) -> Self {
        Self { status: "200 OK", content_type, body: body.into() }
    }

    /// For a page that exists, and cannot be made just now.
    pub fn unavailable(why: &str) -> Self {
        Self::refusal("503 Service Unavailable", why)
    }

    /// A page for Prometheus, or why there is none.
    #[doc(hidden)]
    pub fn metrics(page: Result<String, impl ToString>) -> Self {
        match page {
            Ok(page) => Self::new("text/plain; version=0.0.4; charset=utf-8", page),
            Err(error) => Self::unavailable(&error.to_string()),
        }
    }

    fn refusal(status: &'static str, why: &str) -> Self {
        Self { status, ..Self::new("text/plain; charset=utf-8", format!("{why}\n")) }
    }

    fn send(self, mut stream: &TcpStream, with_body: bool) -> io::Result<()> {
        let Self { status, content_type, body } = self;
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
             Allow: GET, HEAD\r\nCache-Control: no-store\r\nConnection: close\r\n\
             Content-Security-Policy: default-src 'self'; frame-ancestors 'none'\r\n\
             X-Content-Type-Options: nosniff\r\n\r\n",
            body.len()
        );
        stream.write_all(&[head.as_bytes(), if with_body { &body } else { &[] }].concat())
    }
}

/// Answers GET and HEAD from now on, in threads of its own. `pages` gets the path without its
/// query.
pub fn serve(
    listener: TcpListener,
    pages: impl Fn(&str) -> Option<Response> + Send + Sync + 'static,
) -> io::Result<()> {
    serve_queries(listener, move |path, _| pages(path))
}

/// The same, but `pages` gets the query too.
pub fn serve_queries(
    listener: TcpListener,
    pages: impl Fn(&str, &str) -> Option<Response> + Send + Sync + 'static,
) -> io::Result<()> {
    listener.set_nonblocking(false)?;
    let (is_local, pages) = (listener.local_addr()?.ip().is_loopback(), Arc::new(pages));
    let mut open = VecDeque::new();
    let accept = move || {
        for stream in listener.incoming() {
            make_room(&mut open);
            let pages = pages.clone();
            let started = stream.map(Arc::new).and_then(|stream| {
                open.push_back(Arc::downgrade(&stream));
                thread::Builder::new().spawn(move || talk(&stream, is_local, &*pages))
            });
            if started.is_err() {
                thread::sleep(20 * PAUSE);
            }
        }
    };
    thread::Builder::new().name("web".into()).spawn(accept).map(drop)
}

fn make_room(open: &mut VecDeque<Weak<TcpStream>>) {
    loop {
        open.retain(|stream| stream.strong_count() > 0);
        if open.len() < MAX_CONNECTIONS {
            return;
        }
        open[0].upgrade().inspect(|oldest| _ = oldest.shutdown(Shutdown::Both));
        thread::sleep(PAUSE);
    }
}

fn talk(
    mut stream: &TcpStream,
    is_local: bool,
    pages: &dyn Fn(&str, &str) -> Option<Response>,
) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let (mut head, mut len) = (vec![0; MAX_HEAD], 0);
    loop {
        let read = stream.read(&mut head[len..])?;
        len += read;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&head[..len]) {
            Ok(httparse::Status::Complete(_)) => {
                let with_body = request.method != Some("HEAD");
                return answer(&request, is_local, pages).send(stream, with_body);
            }
            Ok(httparse::Status::Partial) if read > 0 && len < MAX_HEAD => {}
            _ => return Response::refusal("400 Bad Request", "bad request").send(stream, true),
        }
    }
}

fn answer(
    request: &httparse::Request<'_, '_>,
    is_local: bool,
    pages: &dyn Fn(&str, &str) -> Option<Response>,
) -> Response {
    let mut hosts = request.headers.iter().filter(|it| it.name.eq_ignore_ascii_case("host"));
    if is_local && hosts.any(|host| may_be_rebound(&String::from_utf8_lossy(host.value))) {
        return Response::refusal(
            "403 Forbidden",
            "call this server `localhost`, or by its address",
        );
    }
    if !matches!(request.method, Some("GET" | "HEAD")) {
        return Response::refusal("405 Method Not Allowed", "this server is read-only");
    }
    let target = request.path.unwrap_or_default();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    pages(path, query).unwrap_or_else(|| Response::refusal("404 Not Found", "no such page"))
}

/// A web site can point its own name at loopback, and so read through its visitor's browser.
fn may_be_rebound(host: &str) -> bool {
    let name = match host.strip_prefix('[') {
        Some(rest) => rest.split(']').next(),
        None => host.split(':').next(),
    };
    !name.is_some_and(|it| it.eq_ignore_ascii_case("localhost") || it.parse::<IpAddr>().is_ok())
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;

    fn start() -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        serve(listener, |path| (path == "/a").then(|| Response::new("text/plain", "page")))
            .unwrap();
        address
    }

    fn ask(address: SocketAddr, request: &str) -> String {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        format!("{} {}", &answer[9..12], answer.split_once("\r\n\r\n").unwrap().1)
    }

    #[test]
    fn only_reading_under_a_local_name_is_answered() {
        let address = start();
        for (request, expected) in [
            ("GET /a?b=c HTTP/1.1\r\nHost: LocalHost:1\r\n\r\n", "200 page"),
            ("GET /a HTTP/1.1\r\nHost: [::1]:1\r\n\r\n", "200 page"),
            ("GET /a HTTP/1.1\r\nHost: localhost.example\r\n\r\n", "403 "),
            ("GET /b HTTP/1.0\r\n\r\n", "404 "),
            ("PUT /a HTTP/1.0\r\n\r\n", "405 "),
            ("\0\r\n", "400 "),
            (&"A".repeat(MAX_HEAD), "400 "),
        ] {
            assert!(ask(address, request).starts_with(expected), "{request:?}");
        }
        assert_eq!(ask(address, "HEAD /a HTTP/1.0\r\n\r\n"), "200 ");
    }

    #[test]
    fn silent_callers_lose_their_places_to_new_ones() {
        let address = start();
        let connect = |_| TcpStream::connect(address).unwrap();
        let silent = Vec::from_iter((0..2 * MAX_CONNECTIONS).map(connect));
        assert_eq!(ask(address, "GET /a HTTP/1.0\r\n\r\n"), "200 page");
        for mut stream in &silent[..=MAX_CONNECTIONS] {
            stream.set_nonblocking(true).unwrap();
            assert_eq!(stream.read(&mut [0]).unwrap(), 0);
        }
    }
}
