//! The control process's loop.

use std::convert::Infallible;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use cairn_config::Config;
use cairn_tables::link::ControlEnd;
use cairn_tables::{
    FaceId, Image, NameHasher, RouteWriter, SharedCounters, TableError, coordinates_image,
};
use cairn_wire::{LpPacket, MAX_FRAME, Packet};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::admin::{Caller, Command, Server};
use crate::dataplane::{Dataplane, Event};
use crate::face::ControlFace;
use crate::placement::{Filler, Neighbours, Placement, SavedShare};
use crate::report;

/// No more packets than this are read before the other sockets have a turn.
const PACKETS: usize = 256;

/// All that a control process is made from. Its working folder must be the state folder, to
/// which it may have no other way once it has given up its privileges.
#[derive(Debug)]
pub struct Agent {
    /// The router's settings.
    pub config: Config,
    /// The data plane's hash.
    pub hasher: NameHasher,
    /// Carries tables and reports.
    pub link: ControlEnd,
    /// Carries the packets of [`FaceId::CONTROL`].
    pub face: OwnedFd,
    /// Where commands come in.
    pub admin: UnixListener,
    /// The workers' counters.
    pub counters: Arc<SharedCounters>,
}

fn state_folder() -> &'static Path {
    Path::new(".")
}

/// What waits for the workers to see a change.
enum Waiter {
    Caller(Caller),
    /// Nothing is pinned that comes before its plan.
    Fill,
}

/// The tables that the workers have an older form of.
#[derive(Default, PartialEq)]
struct Stale {
    routes: bool,
    plan: bool,
    coordinates: bool,
}

struct Control {
    config: Config,
    hasher: NameHasher,
    counters: Arc<SharedCounters>,
    dataplane: Dataplane<Waiter>,
    face: ControlFace,
    admin: Server,
    routes: RouteWriter,
    placement: Option<Placement>,
    neighbours: Neighbours,
    filler: Filler,
    stale: Stale,
}

impl Agent {
    /// Runs for as long as the process does.
    pub fn run(self) -> io::Result<Infallible> {
        let Self { config, hasher, link, face, admin, counters } = self;
        let seed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        let (neighbours, mut routes) = (Neighbours::new(&config), RouteWriter::new(hasher));
        for (prefix, hop) in config.routes.iter().cloned().chain(neighbours.routes()) {
            routes.add(&prefix, hop).map_err(io::Error::other)?;
        }
        let saved = SavedShare::load(state_folder());
        let placement =
            saved.and_then(|saved| saved.map(|share| Placement::new(&share, &config)).transpose());
        let placement = placement.unwrap_or_else(|error| {
            tracing::warn!(
                "the plan saved in {} is not in force: {error}",
                config.state_dir.value.display()
            );
            None
        });
        let mut control = Control {
            dataplane: Dataplane::new(link, seed)?,
            face: ControlFace::new(face, seed),
            admin: Server::start(admin)?,
            filler: Filler::default(),
            stale: Stale::default(),
            config,
            hasher,
            counters,
            routes,
            placement,
            neighbours,
        };
        loop {
            control.turn()?;
        }
    }
}

impl Control {
    fn turn(&mut self) -> io::Result<()> {
        while let Some(event) = self.dataplane.next_event()? {
            self.on_event(event)?;
        }
        for (command, caller) in self.admin.commands() {
            match self.obey(command) {
                Ok(()) => self.dataplane.after_publishing(Waiter::Caller(caller)),
                Err(refusal) => _ = caller.send(Err(refusal)),
            }
        }
        let mut buffer = [0; MAX_FRAME];
        for _ in 0..PACKETS {
            let Some(frame) = self.face.receive(&mut buffer) else { break };
            self.on_frame(frame);
        }
        if self.dataplane.is_due_a_publication(self.stale != Stale::default()) {
            let images = self.images().map_err(io::Error::other)?;
            self.dataplane.publish(&images)?;
        }
        let now = Instant::now();
        let fill = self.filler.drive(now, |interest| self.face.express(interest));
        let lost = self.placement.as_ref().is_some_and(|placement| {
            placement.unknown_neighbours(&self.neighbours).next().is_some()
        });
        let question = lost.then(|| self.neighbours.ask(&mut self.face, now));
        let limit = fill.into_iter().chain(question).min().map(|due| due - now);
        let mut watched = [
            PollFd::new(&self.dataplane, PollFlags::IN),
            PollFd::new(&self.face, PollFlags::IN),
            PollFd::new(&self.admin, PollFlags::IN),
        ];
        _ = poll(&mut watched, limit.and_then(|limit| Timespec::try_from(limit).ok()).as_ref());
        Ok(())
    }

    fn on_event(&mut self, event: Event<Waiter>) -> io::Result<()> {
        match event {
            Event::Described => {
                self.routes.start_over();
                self.stale = Stale { routes: true, plan: true, coordinates: true };
                self.refill();
            }
            // The next control process starts from whole tables again.
            Event::Published(_, Some(error)) => return Err(io::Error::other(error)),
            Event::Published(waiters, None) => {
                waiters.into_iter().for_each(|waiter| self.resume(waiter))
            }
        }
        Ok(())
    }

    fn refill(&mut self) {
        self.filler = Filler::default();
        self.dataplane.after_publishing(Waiter::Fill);
    }

    fn resume(&mut self, waiter: Waiter) {
        let placement = self.placement.as_ref();
        match waiter {
            Waiter::Fill if self.stale.plan => self.refill(),
            Waiter::Fill => self.filler = placement.map(Placement::filler).unwrap_or_default(),
            Waiter::Caller(caller) => {
                let plan =
                    placement.map(|placement| placement.status(&self.filler, &self.neighbours));
                _ = caller.send(Ok(report::status(
                    &self.config,
                    &self.dataplane,
                    &self.counters,
                    plan,
                )));
            }
        }
    }

    fn obey(&mut self, command: Command) -> Result<(), String> {
        let Command::Install(share) = command else { return Ok(()) };
        let placement = Placement::new(&share, &self.config)?;
        share.save(state_folder()).map_err(|error| {
            let folder = self.config.state_dir.value.display();
            format!(
                "cannot save the plan in {folder}: {error}; make room there, or make it writable"
            )
        })?;
        self.placement = Some(placement);
        self.stale.plan = true;
        self.refill();
        Ok(())
    }

    fn on_frame(&mut self, frame: &[u8]) {
        let Ok(frame) = LpPacket::parse(frame) else { return };
        match Packet::parse(&frame.fields, frame.payload) {
            Ok(Packet::Data(data)) => {
                self.filler.on_data(data.name(), Instant::now());
                self.stale.plan |= self.neighbours.on_data(&data);
            }
            Ok(Packet::Nack(interest, _)) => self.filler.on_nack(interest.name(), Instant::now()),
            Ok(Packet::Interest(interest)) => {
                self.neighbours.answer(&interest).inspect(|data| self.face.send(data));
            }
            Err(_) => {}
        }
    }

    fn images(&mut self) -> Result<Vec<Image>, TableError> {
        let stale = std::mem::take(&mut self.stale);
        let mut images = if stale.routes { self.routes.images()? } else { Vec::new() };
        if let Some(placement) = self.placement.as_ref().filter(|_| stale.plan) {
            images.push(placement.image(self.hasher, &self.neighbours)?);
        }
        if let Some(own) = self.config.coordinate.as_ref().filter(|_| stale.coordinates) {
            let faces = (0..).map(FaceId::configured).zip(&self.config.faces);
            let neighbours = faces.filter_map(|(id, face)| Some((id, face.coordinate.as_ref()?)));
            images.push(coordinates_image(self.hasher, own, neighbours)?);
        }
        Ok(images)
    }
}
