//! Consumers and producers that a test drives by hand.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use cairn_wire::tlv::{Element, Encode, Sink};
use cairn_wire::{Fragment, LpFields, LpPacket, Packet, tlv};
use rustix::event::{PollFd, PollFlags, poll};

use super::{Endpoint, PATIENCE, RouterProcess, data, interest, name};

#[derive(Clone, Debug)]
pub struct Frame {
    pub fields: LpFields,
    pub fragment: Option<Fragment>,
    pub packet: Vec<u8>,
}

impl Frame {
    pub fn parse(&self) -> Packet<'_> {
        Packet::parse(&self.fields, &self.packet).unwrap()
    }

    pub fn name(&self) -> String {
        match self.parse() {
            Packet::Data(data) => data.name().to_string(),
            Packet::Interest(interest) | Packet::Nack(interest, _) => interest.name().to_string(),
        }
    }
}

pub trait Host {
    fn put(&self, frame: &[u8]);

    fn take(&self, patience: Duration) -> Option<Vec<u8>>;

    fn next_within(&self, patience: Duration) -> Option<Frame> {
        let bytes = self.take(patience)?;
        let frame = LpPacket::parse(&bytes).unwrap();
        Some(Frame { fields: frame.fields, fragment: frame.fragment, packet: frame.payload.into() })
    }

    fn next(&self) -> Frame {
        self.next_within(PATIENCE).expect("a frame comes")
    }

    /// Answers an Interest, with its token.
    fn answer(&self, interest: &Frame, data: &[u8]) {
        let mut fields = LpFields::default();
        fields.pit_token = interest.fields.pit_token;
        self.put(&fields.wrap(data));
    }

    /// Fetches a name that is not in the store.
    fn fetch(&self, producer: &impl Host, uri: &str) {
        self.put(&interest(uri));
        let asked = producer.next();
        producer.answer(&asked, &data(&asked.name()));
        assert_eq!(self.next().packet, data(uri));
    }

    /// Fetches a name that no producer is asked for.
    fn fetch_stored(&self, uri: &str) {
        self.put(&interest(uri));
        assert_eq!(self.next().packet, data(uri));
    }
}

impl Host for Endpoint {
    fn put(&self, frame: &[u8]) {
        self.send(frame).unwrap();
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        let deadline = Instant::now() + patience;
        loop {
            if let Some(frame) = self.receive() {
                return Some(frame);
            }
            let left = deadline.checked_duration_since(Instant::now())?.try_into().unwrap();
            _ = poll(&mut [PollFd::new(self, PollFlags::IN)], Some(&left));
        }
    }
}

/// A host on loopback, and its address. It answers whoever writes first.
pub fn udp_host() -> (UdpHost, SocketAddr) {
    let host = UdpHost::bind((Ipv4Addr::LOCALHOST, 0).into());
    let address = host.0.local_addr().unwrap();
    (host, address)
}

pub struct UdpHost(pub std::net::UdpSocket);

impl UdpHost {
    /// It has room for a burst that comes while the test is busy.
    pub fn bind(address: SocketAddr) -> Self {
        let socket = cairn_runtime::bind_udp(address).unwrap();
        socket.set_nonblocking(false).unwrap();
        Self(socket)
    }
}

impl Host for UdpHost {
    fn put(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        let mut buffer = [0; 1 << 14];
        self.0.set_read_timeout(Some(patience)).unwrap();
        let (len, from) = self.0.recv_from(&mut buffer).ok()?;
        self.0.connect(from).unwrap();
        Some(buffer[..len].into())
    }
}

/// It is signed as in packet format v0.2, with no real signature.
pub fn nfd_command(verb: &str, fields: &[u8]) -> Vec<u8> {
    let mut parameters = Vec::new();
    parameters.put_element(104, fields);
    let stem = name(&format!("/localhost/nfd/{verb}")).with_generic(&parameters);
    interest(&format!("{stem}/%00/%00/%16%03%1B%01%00/%17%00"))
}

pub fn status_code(answer: &Frame) -> u64 {
    let Packet::Data(data) = answer.parse() else { panic!("{answer:?}") };
    Element::parse(Element::parse(data.content()).unwrap().value).unwrap().number().unwrap()
}

/// A host on a stream.
pub struct App(pub UnixStream);

impl App {
    pub fn connect(router: &RouterProcess) -> Self {
        Self(UnixStream::connect(router.path("nfd.sock")).unwrap())
    }

    /// Reading and writing are the same for any stream socket.
    pub fn over(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        Self(OwnedFd::from(stream).into())
    }

    /// Sends a command whose one parameter is a name, and returns the status code.
    pub fn order(&self, verb: &str, prefix: &str) -> u64 {
        let mut fields = Vec::new();
        name(prefix).as_name().encode(&mut fields);
        self.order_with(verb, &fields)
    }

    pub fn order_with(&self, verb: &str, fields: &[u8]) -> u64 {
        self.put(&nfd_command(verb, fields));
        status_code(&self.next())
    }

    pub fn is_closed(&self) -> bool {
        self.0.set_read_timeout(Some(PATIENCE)).unwrap();
        match (&self.0).read(&mut [0]) {
            Ok(len) => len == 0,
            Err(error) => error.kind() == std::io::ErrorKind::ConnectionReset,
        }
    }
}

impl Host for App {
    fn put(&self, frame: &[u8]) {
        (&self.0).write_all(frame).unwrap();
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        self.0.set_read_timeout(Some(patience)).unwrap();
        let mut frame = Vec::new();
        loop {
            let missing =
                tlv::peek(&frame).map_or(1, |(_, header, len)| header + len - frame.len());
            if missing == 0 {
                return Some(frame);
            }
            (&self.0)
                .take(missing as u64)
                .read_to_end(&mut frame)
                .ok()
                .filter(|&len| len == missing)?;
        }
    }
}
