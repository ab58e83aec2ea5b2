//! The consumers and producers of a network, on one thread.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use anyhow::Result;
use cairn_model::RouterId;
use cairn_tools::interrupt;
use cairn_wire::{DataBuilder, InterestBuilder, LpFields, LpPacket, Name, NameBuf, Nonce, Packet};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::{Endpoint, Network};

const CHUNK: usize = 1024;
/// Requests under way at once. They are few, so that they seldom meet in a pending table.
const WINDOW: usize = 4;
const LIFETIME: Duration = Duration::from_millis(500);
const TRIES: u32 = 3;

/// The one right packet for a name.
fn packet(name: Name<'_>) -> Vec<u8> {
    let (mut hasher, mut content) = (DefaultHasher::new(), [0; CHUNK]);
    name.hash(&mut hasher);
    Xoshiro256PlusPlus::seed_from_u64(hasher.finish()).fill_bytes(&mut content);
    DataBuilder::new(name, &content).build()
}

struct Request {
    client: RouterId,
    name: NameBuf,
    tries: u32,
    deadline: Instant,
}

/// What has happened so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// Never answered.
    pub failed: u64,
    /// Answered with other bytes.
    pub wrong: u64,
    /// Interests that a producer has answered.
    pub produced: u64,
}

pub(crate) struct Hosts<'a> {
    network: &'a Network<'a>,
    requests: Vec<Request>,
    nonce: u32,
    pub tally: Tally,
}

impl<'a> Hosts<'a> {
    pub fn new(network: &'a Network<'a>) -> Self {
        Self { network, requests: Vec::new(), nonce: 0, tally: Tally::default() }
    }

    /// Makes each request in turn, and waits for the last answer. It gives up on a network that
    /// has stopped answering.
    pub fn fetch(&mut self, requests: impl Iterator<Item = (RouterId, NameBuf)>) -> Result<()> {
        for (client, name) in requests {
            let twin = |other: &Request| other.client == client && other.name == name;
            while self.requests.len() >= WINDOW || self.requests.iter().any(twin) {
                self.serve()?;
            }
            anyhow::ensure!(self.tally.failed < 20, "the network has stopped answering");
            self.requests.push(Request { client, name, tries: 0, deadline: Instant::now() });
        }
        while !self.requests.is_empty() {
            self.serve()?;
        }
        Ok(())
    }

    /// Sends what is due, waits a moment for frames, and handles them.
    pub fn serve(&mut self) -> Result<()> {
        interrupt::check()?;
        let (network, now) = (self.network, Instant::now());
        let given_up = |request: &mut Request| request.deadline <= now && request.tries == TRIES;
        self.tally.failed += self.requests.extract_if(.., given_up).count() as u64;
        for request in self.requests.iter_mut().filter(|request| request.deadline <= now) {
            (request.tries, request.deadline, self.nonce) =
                (request.tries + 1, now + LIFETIME, self.nonce + 1);
            let interest = InterestBuilder::new(request.name.as_name()).nonce(Nonce(self.nonce));
            _ = network.clients[&request.client]
                .send(&interest.lifetime_ms(LIFETIME.as_millis() as u64).build());
        }
        let clients = network.clients.iter().map(|(&router, endpoint)| (Some(router), endpoint));
        let hosts: Vec<_> =
            clients.chain(network.origins.iter().map(|origin| (None, origin))).collect();
        let mut watched: Vec<_> =
            hosts.iter().map(|(_, host)| PollFd::new(*host, PollFlags::IN)).collect();
        _ = poll(&mut watched, Some(&Timespec { tv_sec: 0, tv_nsec: 5_000_000 }));
        for (&(client, host), _) in
            hosts.iter().zip(&watched).filter(|(_, at)| !at.revents().is_empty())
        {
            while let Some(frame) = host.receive() {
                self.on_frame(client, host, &frame);
            }
        }
        Ok(())
    }

    fn on_frame(&mut self, client: Option<RouterId>, host: &Endpoint, frame: &[u8]) {
        let parsed = LpPacket::parse(frame)
            .and_then(|lp| Ok((lp.fields, Packet::parse(&lp.fields, lp.payload)?)));
        match parsed {
            Ok((fields, Packet::Interest(interest))) => {
                let mut answer = LpFields::default();
                answer.pit_token = fields.pit_token;
                _ = host.send(&answer.wrap(&packet(interest.name())));
                self.tally.produced += 1;
            }
            Ok((_, Packet::Data(data))) => {
                self.requests
                    .retain(|at| Some(at.client) != client || at.name.as_name() != data.name());
                self.tally.wrong += u64::from(data.wire() != packet(data.name()));
            }
            Ok((_, Packet::Nack(..))) => {}
            Err(_) => self.tally.wrong += 1,
        }
    }
}
