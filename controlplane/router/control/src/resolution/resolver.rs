//! The system's resolver, on threads that nothing waits for.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Instant;

use cairn_tables::NamedHost;
use rustix::event::{EventfdFlags, eventfd};

/// A lookup cannot be cancelled, so this bounds what a hanging resolver costs.
const MAX_LOOKUPS: usize = 128;

pub(super) struct Answer {
    pub host: NamedHost,
    /// When the lookup began.
    pub asked: Instant,
    pub addresses: Result<Vec<SocketAddr>, String>,
}

/// It is readable once an answer has come.
pub(crate) struct Resolver {
    answers: (mpsc::Sender<Answer>, mpsc::Receiver<Answer>),
    eventfd: Arc<OwnedFd>,
    under_way: usize,
}

impl Resolver {
    pub(super) fn new() -> io::Result<Self> {
        let eventfd = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        Ok(Self { answers: mpsc::channel(), eventfd, under_way: 0 })
    }

    /// Returns whether the lookup has begun.
    pub(super) fn ask(&mut self, host: &NamedHost, asked: Instant) -> bool {
        let (host, answers, eventfd) = (host.clone(), self.answers.0.clone(), self.eventfd.clone());
        let look_up = move || {
            let addresses = cairn_config::look_up(&host);
            // In this order, no answer is left behind an eventfd that has been read.
            _ = answers.send(Answer { host, asked, addresses });
            _ = rustix::io::write(&eventfd, &1_u64.to_ne_bytes());
        };
        let has_begun = self.under_way < MAX_LOOKUPS
            && thread::Builder::new().name("resolver".into()).spawn(look_up).is_ok();
        self.under_way += usize::from(has_begun);
        has_begun
    }

    pub(super) fn answers(&mut self) -> Vec<Answer> {
        _ = rustix::io::read(&self.eventfd, &mut [0; 8]);
        let answers = Vec::from_iter(self.answers.1.try_iter());
        self.under_way -= answers.len();
        answers
    }
}

impl AsFd for Resolver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.eventfd.as_fd()
    }
}
