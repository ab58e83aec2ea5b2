//! An application's connection to its forwarder.

use std::net::{SocketAddr, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use cairn_exchange::Port;
use cairn_tables::FaceId;
use cairn_wire::tlv::{self, Element, Elements, Sink, types};
use cairn_wire::{
    Interest, InterestBuilder, LpFields, LpPacket, MAX_FRAME, Name, NameBuf, Nonce, Packet,
    PitToken,
};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, recv, send};
use sha2::{Digest, Sha256};

use crate::{Presence, interrupt};

const CONTROL_PARAMETERS: u32 = 104;
/// A wait is cut into pieces of this length, between which it may be stopped.
pub(crate) const SLICE: Duration = Duration::from_millis(100);
const CONNECT_PATIENCE: Duration = Duration::from_secs(4);
/// Interests that are kept while a registration is under way.
const MAX_EARLY: usize = 4096;
const GONE: &str = "the forwarder has closed the connection";

#[doc(hidden)]
pub fn since_1970() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Signs a command with a digest, in its name, which every release of NFD accepts.
fn sign(command: NameBuf, nonce: u64) -> NameBuf {
    const INFO: [u8; 5] = [types::SIGNATURE_INFO as u8, 3, types::SIGNATURE_TYPE as u8, 1, 0];
    let time = since_1970().as_millis() as u64;
    let signed = command
        .with_generic(&time.to_be_bytes())
        .with_generic(&nonce.to_be_bytes())
        .with_generic(&INFO);
    let mut value = Vec::new();
    value.put_element(types::SIGNATURE_VALUE, &Sha256::digest(signed.as_name().as_bytes()));
    signed.with_generic(&value)
}

fn parse(frame: &[u8]) -> Option<(LpFields, Packet<'_>)> {
    let frame = LpPacket::parse(frame).ok()?;
    Some((frame.fields, Packet::parse(&frame.fields, frame.payload).ok()?))
}

/// Where a forwarder listens for applications.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub enum Transport {
    Unix(PathBuf),
    Tcp(SocketAddr),
}

impl Transport {
    fn connect(&self) -> std::io::Result<OwnedFd> {
        match self {
            Self::Unix(path) => Ok(UnixStream::connect(path)?.into()),
            Self::Tcp(address) => {
                let stream = TcpStream::connect_timeout(address, CONNECT_PATIENCE)?;
                stream.set_nodelay(true)?;
                Ok(stream.into())
            }
        }
    }
}

impl std::fmt::Display for Transport {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unix(path) => path.display().fmt(out),
            Self::Tcp(address) => write!(out, "tcp://{address}"),
        }
    }
}

/// A connection to a forwarder.
#[derive(Debug)]
pub struct App {
    socket: OwnedFd,
    transport: Transport,
    /// Those that it has registered.
    prefixes: Vec<NameBuf>,
    /// With one, it outlives its forwarder, and tells this what happens.
    tell: Option<fn(String)>,
    /// What it last told of a failure to come back.
    told: String,
    /// The bytes from `start` to `end` have been read and not handled.
    input: Vec<u8>,
    start: usize,
    end: usize,
    output: Vec<u8>,
    /// The frames of Interests that came before it began to serve.
    pub(crate) early: Vec<Vec<u8>>,
    random: Xoshiro256PlusPlus,
}

impl App {
    /// Whatever it then does ends soon after an [`interrupt`].
    pub fn connect(path: &Path) -> Result<Self> {
        Self::connect_by(&Transport::Unix(path.into()))
    }

    #[doc(hidden)]
    pub fn connect_by(transport: &Transport) -> Result<Self> {
        let socket = transport.connect().with_context(|| {
            format!("no router listens on {transport}; start one, or name its config with --config")
        })?;
        let random = Xoshiro256PlusPlus::seed_from_u64(
            since_1970().as_nanos() as u64 ^ u64::from(std::process::id()),
        );
        let (input, output, early) = (vec![0; 256 << 10], Vec::new(), Vec::new());
        let (transport, prefixes, tell, told) =
            (transport.clone(), Vec::new(), None, String::new());
        Ok(Self {
            socket,
            transport,
            prefixes,
            tell,
            told,
            input,
            start: 0,
            end: 0,
            output,
            early,
            random,
        })
    }

    /// From now on, serving and a [`crate::session::Session`] wait for a forwarder that has gone, and
    /// then register again. `tell` hears of both.
    pub fn persist(&mut self, tell: fn(String)) {
        self.tell = Some(tell);
    }

    /// Returns the error unless the application persists.
    pub(crate) fn on_lost(&mut self, error: anyhow::Error) -> Result<()> {
        let Some(tell) = self.tell else { return Err(error) };
        tell(format!("{error:#}; waiting for it to come back"));
        Ok(())
    }

    /// One try. Returns whether it is connected, and has all its prefixes.
    pub(crate) fn reconnect(&mut self) -> bool {
        let Ok(socket) = self.transport.connect() else { return false };
        (self.socket, self.start, self.end, self.output, self.early) =
            (socket, 0, 0, Vec::new(), Vec::new());
        let result =
            self.prefixes.clone().iter().try_for_each(|prefix| self.register(prefix.as_name()));
        if interrupt::has_come() {
            return false;
        }
        let news = result
            .as_ref()
            .map_or_else(|error| format!("{error:#}; trying again"), |()| String::new());
        if std::mem::replace(&mut self.told, news.clone()) != news || result.is_ok() {
            self.tell.inspect(|tell| {
                tell(if result.is_ok() { "the forwarder is back".into() } else { news })
            });
        }
        result.is_ok()
    }

    pub(crate) fn socket(&self) -> std::io::Result<OwnedFd> {
        self.socket.try_clone()
    }

    #[doc(hidden)]
    pub fn random(&mut self) -> u32 {
        self.random.next_u32()
    }

    /// It leaves with the next wait.
    pub fn express(&mut self, interest: InterestBuilder<'_>) {
        let nonce = Nonce(self.random());
        self.output.extend(interest.nonce(nonce).build());
    }

    /// The same with a PIT token, which a forwarder returns with the answer.
    pub fn express_with_token(&mut self, interest: InterestBuilder<'_>, token: PitToken) {
        let (nonce, mut fields) = (Nonce(self.random()), LpFields::default());
        fields.pit_token = Some(token);
        self.output.extend(fields.wrap(&interest.nonce(nonce).build()));
    }

    /// Sends a packet or a frame as it is, likewise.
    pub fn put(&mut self, frame: &[u8]) {
        self.output.extend(frame);
    }

    /// The length of the next frame, if all of it has been read.
    fn buffered(&self) -> Result<Option<usize>> {
        let unread = &self.input[self.start..self.end];
        let Ok((_, header, len)) = tlv::peek(unread) else { return Ok(None) };
        ensure!(len <= MAX_FRAME, "the forwarder has sent something that is not NDN");
        Ok(Some(header + len).filter(|&len| len <= unread.len()))
    }

    /// Adds these bytes to what waits to be sent, and leaves `bytes` empty.
    pub(crate) fn take_output(&mut self, bytes: &mut Vec<u8>) {
        if self.output.is_empty() {
            std::mem::swap(&mut self.output, bytes)
        } else {
            self.output.append(bytes)
        }
    }

    /// Sends what the socket takes at once, and returns how many bytes are left.
    pub(crate) fn send_some(&mut self) -> Result<usize> {
        if !self.output.is_empty() {
            match send(&self.socket, &self.output, SendFlags::DONTWAIT | SendFlags::NOSIGNAL) {
                Ok(len) => drop(self.output.drain(..len)),
                Err(Errno::AGAIN | Errno::INTR) => {}
                Err(error) => return Err(error).context(GONE),
            }
        }
        Ok(self.output.len())
    }

    /// Sends all that waits. After an [`interrupt`], it gives up on a forwarder that does not read.
    fn flush(&mut self) -> Result<()> {
        while self.send_some()? > 0 && !interrupt::has_come() {
            _ = poll(&mut [PollFd::new(&self.socket, PollFlags::OUT)], Some(&SLICE.try_into()?));
        }
        Ok(())
    }

    /// Call it when no whole frame is left. Returns whether anything had come.
    pub(crate) fn read_some(&mut self) -> Result<bool> {
        self.input.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        match recv(&self.socket, &mut self.input[self.end..], RecvFlags::DONTWAIT) {
            Ok((len @ 1.., _)) => self.end += len,
            Err(Errno::AGAIN | Errno::INTR) => return Ok(false),
            _ => bail!(GONE),
        }
        Ok(true)
    }

    /// Takes all that has been read.
    pub(crate) fn for_each_packet(
        &mut self,
        mut each: impl FnMut(LpFields, Packet<'_>),
    ) -> Result<()> {
        self.early.drain(..).for_each(|frame| _ = parse(&frame).map(|it| each(it.0, it.1)));
        while let Some(len) = self.buffered()? {
            self.start += len;
            _ = parse(&self.input[self.start - len..self.start]).map(|it| each(it.0, it.1));
        }
        Ok(())
    }

    /// The next packet. It gives up at `deadline` or a little before, so call it in a loop.
    pub fn receive(&mut self, deadline: Instant) -> Result<Option<(LpFields, Packet<'_>)>> {
        if self.buffered()?.is_none() {
            self.flush()?;
            let patience = deadline.saturating_duration_since(Instant::now());
            // A socket's own timeout is rounded up to the kernel's tick.
            let limit = Timespec::try_from(patience.min(SLICE))?;
            if poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&limit)) == Ok(1) {
                self.read_some()?;
            }
        }
        let Some(len) = self.buffered()? else { return Ok(None) };
        self.start += len;
        Ok(parse(&self.input[self.start - len..self.start]))
    }

    /// Sends one Interest, and returns the Data unless a Nack or nothing comes.
    fn ask(&mut self, name: Name<'_>, patience: Duration) -> Result<Option<Vec<u8>>> {
        let interest = InterestBuilder::new(name).must_be_fresh(true);
        self.express(interest.lifetime_ms(patience.as_millis() as u64));
        let deadline = Instant::now() + patience;
        while Instant::now() < deadline && !interrupt::has_come() {
            match self.receive(deadline)? {
                Some((_, Packet::Data(data))) if data.name().strip_prefix(name).is_some() => {
                    return Ok(Some(data.wire().into()));
                }
                Some((_, Packet::Nack(interest, _))) if interest.name() == name => break,
                Some((fields, Packet::Interest(interest))) => {
                    let frame = fields.wrap(interest.wire());
                    self.early.extend((self.early.len() < MAX_EARLY).then_some(frame));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// Has the forwarder send this application the Interests under `prefix`.
    pub fn register(&mut self, prefix: Name<'_>) -> Result<()> {
        let mut parameters = Vec::new();
        parameters.put_nested(CONTROL_PARAMETERS, &prefix);
        let command = "/localhost/nfd/rib/register".parse::<NameBuf>()?.with_generic(&parameters);
        let command = sign(command, self.random.next_u64());
        let answer = self.ask(command.as_name(), Duration::from_secs(10))?;
        let answer = answer.context("the forwarder does not answer the registration")?;
        let response = Element::parse(cairn_wire::Data::parse(&answer)?.content())?;
        let mut fields = Elements::new(response.value).map_while(Result::ok);
        let (code, text) = (
            fields.next().and_then(|code| code.number().ok()),
            fields.next().map(|text| text.value),
        );
        ensure!(
            code == Some(200),
            "the forwarder refuses {prefix}: {}",
            text.unwrap_or_default().escape_ascii()
        );
        if self.prefixes.iter().all(|it| it.as_name() != prefix) {
            self.prefixes.push(prefix.to_buf());
        }
        Ok(())
    }

    /// Answers Interests until it is stopped, and returns how many.
    pub fn serve(
        &mut self,
        mut presence: Option<Presence<'_>>,
        mut answer: impl FnMut(&Interest<'_>) -> Result<Option<Vec<u8>>>,
    ) -> Result<u64> {
        let mut reply = |asked: LpFields, interest: &Interest<'_>| {
            let mut fields = LpFields::default();
            fields.pit_token = asked.pit_token;
            anyhow::Ok(answer(interest)?.map(|data| fields.wrap(&data)))
        };
        let mut served = 0;
        while !interrupt::has_come() {
            let frame = if let Some(early) = self.early.pop() {
                let early = LpPacket::parse(&early)?;
                reply(early.fields, &Interest::parse(early.payload)?)?
            } else {
                let due = presence.as_mut().map(|presence| presence.drive(self));
                match (self.receive(due.unwrap_or(Instant::now() + SLICE)), &mut presence) {
                    (Ok(Some((asked, Packet::Interest(interest)))), _) => reply(asked, &interest)?,
                    (Ok(Some((_, Packet::Data(data)))), Some(presence)) => {
                        presence.on_data(&data);
                        None
                    }
                    (Err(error), presence) => {
                        self.on_lost(error)?;
                        while !(interrupt::has_come() || self.reconnect()) {
                            std::thread::sleep(SLICE);
                        }
                        presence.iter_mut().for_each(Presence::on_reconnect);
                        None
                    }
                    _ => None,
                }
            };
            served += u64::from(frame.is_some());
            self.output.extend(frame.unwrap_or_default());
        }
        Ok(served)
    }
}

impl Port for App {
    fn express(&mut self, interest: InterestBuilder<'_>, _: Option<FaceId>) {
        self.express(interest);
    }

    fn put(&mut self, data: &[u8]) {
        self.put(data);
    }
}
