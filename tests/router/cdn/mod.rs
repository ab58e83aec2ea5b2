//! Real content from end to end: `serve`, `gateway`, `get` and pins, with curl, nginx and a browser.

mod fetching;
mod gateway;
mod pins;
mod video;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::harness::skip;
use crate::support::*;

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// Starts a subcommand, and returns the JSON with which it says that it is ready.
fn ready(router: &RouterProcess, args: &[&str]) -> (Background, Value) {
    let mut process = Background::cairn(router, &[args, &["--json"]].concat());
    let lines = BufReader::new(process.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
    let report = String::from_iter(lines.take_while(|it| it != "}")) + "}";
    (process, serde_json::from_str(&report).unwrap())
}

pub fn serve(
    router: &RouterProcess,
    prefix: &str,
    source: impl AsRef<Path>,
    more: &[&str],
) -> Background {
    ready(router, &[&["serve", prefix, text(source.as_ref())], more].concat()).0
}

struct Gateway {
    url: String,
    _process: Background,
}

struct Reply {
    /// 0 if the transfer broke off.
    status: u16,
    head: String,
    body: Vec<u8>,
}

impl Reply {
    fn header(&self, name: &str) -> &str {
        self.head
            .lines()
            .find_map(|it| it.strip_prefix(name)?.strip_prefix(": "))
            .unwrap_or_default()
    }
}

impl Gateway {
    fn start(router: &RouterProcess, more: &[&str]) -> Self {
        needs_installed(&["curl"]);
        let (_process, report) = ready(router, &[&["gateway", "--listen", "0"], more].concat());
        Self { url: report["url"].as_str().unwrap().into(), _process }
    }

    fn curl(&self, path: &str, options: &[&str]) -> Reply {
        let escape = |it: u8| {
            if it.is_ascii() && it != b' ' {
                char::from(it).to_string()
            } else {
                format!("%{it:02X}")
            }
        };
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--include", "--path-as-is", "--noproxy", "*", "--max-time", "60"])
            .args(options);
        let output = curl
            .arg(self.url.clone() + &String::from_iter(path.bytes().map(escape)))
            .output()
            .unwrap();
        let end = output.stdout.windows(4).position(|it| it == b"\r\n\r\n").map_or(0, |at| at + 4);
        let head = String::from_utf8_lossy(&output.stdout[..end]).into_owned();
        let status = if output.status.success() { head[9..12].parse().unwrap() } else { 0 };
        Reply { status, head, body: output.stdout[end..].into() }
    }

    #[track_caller]
    fn assert_has(&self, path: &str, content: &[u8]) {
        let reply = self.curl(path, &[]);
        assert!(
            reply.status == 200 && reply.body == content,
            "{path}: {} {:.200}",
            reply.head,
            reply.body.escape_ascii().to_string()
        );
    }
}

/// As deployments do it.
fn replace(path: &Path, content: &[u8]) {
    std::fs::write(path.with_extension("new"), content).unwrap();
    std::fs::rename(path.with_extension("new"), path).unwrap();
}

fn restart(router: &mut RouterProcess) {
    router.restart(CAIRN.as_ref(), None).unwrap();
    router.ready().unwrap();
}

/// Routers in a row, whose routes all lead to the first.
fn row<const N: usize>() -> [RouterProcess; N] {
    let mut route = String::new();
    [(); N].map(|()| {
        let address = crate::sockets::free_address();
        let router = start(&format!("listen.udp = ['{address}']\n{route}"), None);
        route = crate::sockets::towards(format_args!("udp://{address}"));
        router
    })
}
