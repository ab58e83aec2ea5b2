//! The control process's loop.

use std::convert::Infallible;
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use cairn_config::Config;
use cairn_tables::link::{ControlEnd, Outcome};
use cairn_tables::{
    Counter, FaceEvent, FaceId, Image, NameHasher, SharedCounters, TableError, coordinates_image,
    members_image,
};
use cairn_wire::{Interest, LpPacket, MAX_FRAME, NameBuf, Packet};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::admin::{Answer, Caller, Command, Server};
use crate::dataplane::{Dataplane, Event};
use crate::face::ControlFace;
use crate::ledger::Ledger;
use crate::management::commands::{self, Step};
use crate::management::{self, Management, Parameters, Response, Router, Verb};
use crate::placement::Planned;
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
    /// Two files, empty at first, that each control process leaves to the next.
    pub journal: [File; 2],
    /// The user and the group that started the router.
    pub owner: (u32, u32),
    /// When they did.
    pub started: SystemTime,
}

/// Who gets the answer to a command.
enum Asker {
    Application(NameBuf),
    Caller(Caller),
}

/// What waits for the workers to see a change.
enum Waiter {
    Status(Caller),
    Response(Asker, Response),
    /// An Interest from a face that the data plane had not told of yet.
    Early(Vec<u8>, FaceId),
}

struct Control {
    config: Config,
    hasher: NameHasher,
    counters: Arc<SharedCounters>,
    owner: (u32, u32),
    started_ms: u64,
    dataplane: Dataplane<Waiter, (Asker, Verb, Parameters)>,
    face: ControlFace,
    admin: Server,
    ledger: Ledger,
    management: Management,
    planned: Planned,
    /// The data plane may have no tables at all.
    bare: bool,
}

impl Agent {
    /// Runs for as long as the process does.
    pub fn run(self) -> io::Result<Infallible> {
        let Self { config, hasher, link, face, admin, counters, journal, owner, started } = self;
        let since_1970 =
            |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let seed = since_1970(SystemTime::now()).as_nanos() as u64;
        let planned = Planned::load(&config, seed as u32);
        let own = management::prefixes(&config).map(|prefix| (prefix, FaceId::CONTROL));
        let mut control = Control {
            ledger: Ledger::open(&config, hasher, own.chain(planned.neighbours.routes()), journal)?,
            dataplane: Dataplane::new(link, seed)?,
            face: ControlFace::new(face, seed),
            admin: Server::start(admin)?,
            management: Management::default(),
            started_ms: since_1970(started).as_millis() as u64,
            bare: true,
            config,
            hasher,
            counters,
            owner,
            planned,
        };
        loop {
            control.turn()?;
        }
    }
}

impl Control {
    fn split(&mut self) -> (&mut Management, Router<'_>) {
        let Self { config, ledger, dataplane, counters, face, owner, started_ms, .. } = self;
        let (faces, owner, started_ms) = (&dataplane.faces, *owner, *started_ms);
        (&mut self.management, Router { config, ledger, faces, counters, face, owner, started_ms })
    }

    fn turn(&mut self) -> io::Result<()> {
        while let Some(event) = self.dataplane.next_event()? {
            self.on_event(event)?;
        }
        let mut watched = 1;
        let mut limit = None;
        if self.dataplane.is_described() {
            (watched, limit) = (3, self.work()?);
        }
        let mut sockets = [
            PollFd::new(&self.dataplane, PollFlags::IN),
            PollFd::new(&self.face, PollFlags::IN),
            PollFd::new(&self.admin, PollFlags::IN),
        ];
        _ = poll(
            &mut sockets[..watched],
            limit.and_then(|limit| Timespec::try_from(limit).ok()).as_ref(),
        );
        Ok(())
    }

    /// Returns how long there is nothing to do, unless something comes.
    fn work(&mut self) -> io::Result<Option<Duration>> {
        for (command, caller) in self.admin.commands() {
            self.on_command(command, caller)?;
        }
        let mut buffer = [0; MAX_FRAME];
        for _ in 0..PACKETS {
            let Some(frame) = self.face.receive(&mut buffer) else { break };
            self.on_frame(frame)?;
        }
        let expiry = self.ledger.expire()?.map(Duration::from_millis);
        let changed = self.bare
            || self.ledger.rib.is_stale()
            || self.ledger.settings_are_stale
            || self.planned.stale;
        if self.dataplane.is_due_a_publication(changed) {
            let images = self.images().map_err(io::Error::other)?;
            self.dataplane.publish(&images)?;
        }
        self.dataplane.send_orders()?;
        let now = Instant::now();
        let due =
            [self.planned.drive(&mut self.face, now), self.management.expire(&self.face, now)];
        Ok(due.into_iter().flatten().map(|due| due - now).chain(expiry).min())
    }

    fn on_event(&mut self, event: Event<Waiter, (Asker, Verb, Parameters)>) -> io::Result<()> {
        match event {
            Event::Described => {
                let Dataplane { pid, faces, .. } = &self.dataplane;
                self.ledger.follow(&self.config, *pid, |face| faces.contains_key(&face))?;
                self.bare = true;
                self.planned.start_over();
            }
            // The next control process starts from whole tables again.
            Event::Published(_, Some(error)) => return Err(io::Error::other(error)),
            Event::Published(waiters, None) => {
                self.planned.on_published();
                waiters.into_iter().try_for_each(|waiter| self.resume(waiter))?;
            }
            Event::Done((asker, verb, asked), outcome) => {
                if let Outcome::Erased(1..) = outcome {
                    self.planned.start_over();
                }
                let response = commands::conclude(verb, asked, outcome, &self.dataplane.faces);
                self.dataplane.after_publishing(Waiter::Response(asker, response));
            }
            Event::Face(face, event) => {
                if event == FaceEvent::Destroyed {
                    self.ledger.forget(face.id)?;
                }
                let (management, mut router) = self.split();
                management.on_face_event(&mut router, &face, event)?;
            }
        }
        Ok(())
    }

    fn resume(&mut self, waiter: Waiter) -> io::Result<()> {
        match waiter {
            Waiter::Status(caller) => {
                let plan = self.planned.status(self.counters.total(Counter::Pinned));
                let Dataplane { pid, ports, faces, .. } = &self.dataplane;
                let status = report::status(
                    &self.config,
                    (*pid, ports, faces),
                    &self.counters,
                    self.ledger.store,
                    plan,
                );
                _ = caller.send(Answer::Status(status.into()));
            }
            Waiter::Response(Asker::Caller(caller), response) => {
                _ = caller.send(Answer::Managed(response.into()))
            }
            Waiter::Response(Asker::Application(name), response) => {
                management::respond(&self.face, name.as_name(), &response)
            }
            Waiter::Early(wire, face) => {
                Interest::parse(&wire)
                    .map_or(Ok(()), |interest| self.on_interest(&interest, face))?;
            }
        }
        Ok(())
    }

    fn on_command(&mut self, command: Command, caller: Caller) -> io::Result<()> {
        match command {
            Command::Status => self.dataplane.after_publishing(Waiter::Status(caller)),
            Command::Install(share) => match self.planned.install(
                &share,
                &self.config,
                self.ledger.store.capacity as usize,
            ) {
                Ok(()) => self.dataplane.after_publishing(Waiter::Status(caller)),
                Err(refusal) => _ = caller.send(Answer::Refused(refusal)),
            },
            Command::Routes => {
                _ = caller.send(Answer::Routes(report::routes(
                    &self.config,
                    &self.dataplane.faces,
                    &self.ledger,
                )))
            }
            Command::Manage(verb, asked) => {
                self.execute(Asker::Caller(caller), verb, *asked, None)?
            }
        }
        Ok(())
    }

    fn execute(
        &mut self,
        asker: Asker,
        verb: Verb,
        asked: Parameters,
        face: Option<FaceId>,
    ) -> io::Result<()> {
        match commands::execute(&mut self.split().1, verb, &asked, face)? {
            Step::Answer(response) => {
                self.dataplane.after_publishing(Waiter::Response(asker, response))
            }
            Step::Order(order) => self.dataplane.order(order, (asker, verb, asked)),
        }
        Ok(())
    }

    fn obey(&mut self, commands: Vec<management::Command>) -> io::Result<()> {
        commands.into_iter().try_for_each(|management::Command { verb, parameters, face, name }| {
            self.execute(Asker::Application(name), verb, parameters, Some(face))
        })
    }

    fn on_frame(&mut self, frame: &[u8]) -> io::Result<()> {
        let Ok(frame) = LpPacket::parse(frame) else { return Ok(()) };
        let from = frame.fields.incoming_face.and_then(|number| FaceId::from_number(number.get()));
        match (Packet::parse(&frame.fields, frame.payload), from) {
            (Ok(Packet::Data(data)), _) => {
                self.planned.on_data(&data);
                let (management, mut router) = self.split();
                let commands = management.on_data(&mut router, &data)?;
                self.obey(commands)?;
            }
            (Ok(Packet::Nack(interest, _)), _) => self.planned.on_nack(interest.name()),
            (Ok(Packet::Interest(interest)), Some(from))
                if self.dataplane.faces.contains_key(&from) =>
            {
                self.on_interest(&interest, from)?;
            }
            (Ok(Packet::Interest(interest)), Some(from)) => {
                self.dataplane.after_publishing(Waiter::Early(interest.wire().into(), from));
            }
            _ => {}
        }
        Ok(())
    }

    fn on_interest(&mut self, interest: &Interest<'_>, from: FaceId) -> io::Result<()> {
        self.planned.neighbours.answer(interest).inspect(|data| self.face.send(data));
        let (management, mut router) = self.split();
        let Some(from) = router.faces.get(&from) else { return Ok(()) };
        let commands = management.on_interest(&mut router, interest, from)?;
        self.obey(commands)
    }

    fn images(&mut self) -> Result<Vec<Image>, TableError> {
        let (bare, mut images) = (std::mem::take(&mut self.bare), Vec::new());
        if bare || self.ledger.rib.is_stale() {
            images = self.ledger.rib.images(bare)?;
        }
        if std::mem::take(&mut self.ledger.settings_are_stale) {
            images.push(self.ledger.settings_image()?);
        }
        images.extend(self.planned.take_image(self.hasher)?);
        if let Some(own) = self.config.coordinate.as_ref().filter(|_| bare) {
            let faces = self.config.faces_by_id();
            let neighbours = faces.filter_map(|(id, face)| Some((id, face.coordinate.as_ref()?)));
            images.push(coordinates_image(self.hasher, own, neighbours)?);
        }
        if bare {
            images.push(members_image(self.hasher, self.config.members())?);
        }
        Ok(images)
    }
}
