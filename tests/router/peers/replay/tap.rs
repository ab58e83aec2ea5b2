//! Stands between a router and real programs, and records what passes.
//!
//! It gives the router one frame at a time, and waits for all that follows from it. So the
//! recording has an order that a replay can keep.

use std::collections::BTreeMap;
use std::os::unix::net::UnixListener;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use super::recording::{Event, Link, Recording};
use super::stage::{Port, Stage};
use crate::support::*;

/// A router that has been silent for this long has done with an event.
const SILENCE: Duration = Duration::from_millis(30);

pub struct Ends {
    pub router: Port,
    pub peer: Port,
}

pub struct Tap<'a> {
    pub stage: &'a Stage,
    /// What applications take for the router's socket.
    pub listener: UnixListener,
    pub links: BTreeMap<Link, Ends>,
    pub recording: Recording,
}

impl Tap<'_> {
    /// Relays until the sender of `running` is dropped.
    pub fn run(mut self, running: Receiver<()>) -> Recording {
        self.listener.set_nonblocking(true).unwrap();
        let mut apps = (1..).map(Link::App);
        while running.try_recv() == Err(TryRecvError::Empty) {
            self.relay_from_router();
            if let Some(link) = self.links.iter().find(|it| it.1.peer.is_ready()).map(|it| *it.0) {
                self.relay_from_peer(link);
            } else if let Ok((stream, _)) = self.listener.accept() {
                let (link, peer) = (apps.next().unwrap(), Port::App(App(stream)));
                self.links.insert(link, Ends { router: self.stage.connect(), peer });
                self.recording.push(link, Event::Open);
            }
        }
        self.relay_from_router();
        self.recording
    }

    fn relay_from_peer(&mut self, link: Link) {
        let ends = &self.links[&link];
        if let Some(frame) = ends.peer.take_if_ready() {
            self.stage.deliver(&ends.router, &frame);
            self.recording.push(link, Event::ToRouter(frame));
        } else if link != Link::Neighbour {
            self.stage.disconnect(self.links.remove(&link).unwrap().router);
            self.recording.push(link, Event::Close);
        }
    }

    fn relay_from_router(&mut self) {
        let mut is_silent = false;
        while !is_silent {
            std::thread::sleep(SILENCE);
            is_silent = true;
            for (&link, ends) in &self.links {
                while let Some(frame) = ends.router.take_if_ready() {
                    ends.peer.put(&frame);
                    self.recording.push(link, Event::FromRouter(frame));
                    is_silent = false;
                }
            }
        }
    }
}
