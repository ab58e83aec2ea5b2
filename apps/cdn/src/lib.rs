//! A network of routers as a CDN: `serve` publishes a folder or an HTTP origin, and `gateway` answers
//! HTTP clients. Each runs as tasks on one thread, over one connection to its forwarder.

#![doc(hidden)]
#![forbid(unsafe_code)]

pub mod gateway;
mod memo;
pub mod serve;

use std::cell::Cell;
use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};

/// What is escaped in one part of a URL's path.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Passes on one complaint a second, so that a failing origin cannot fill the log.
struct Complaints {
    tell: fn(String),
    quiet_until: Cell<Instant>,
}

impl Complaints {
    fn new(tell: fn(String)) -> Self {
        Self { tell, quiet_until: Instant::now().into() }
    }

    fn add(&self, complaint: impl std::fmt::Display) {
        if self.quiet_until.get() <= Instant::now() {
            self.quiet_until.set(Instant::now() + Duration::from_secs(1));
            (self.tell)(format!("warning: {complaint}"));
        }
    }
}

/// Both hold a descriptor for each client or file.
fn raise_descriptor_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
