//! The router of a recording, set up in the same way for its replay.
//!
//! It has a namespace of its own, so the addresses and ports in recorded commands are always free.
//! It takes one event at a time, so it gives its faces the numbers that recorded commands name.

use std::net::{TcpListener, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use cairn_lab::lab::VethEnd;
use cairn_tables::Traffic;
use cairn_wire::LpPacket;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::support::*;

/// Where the router of [`Scene::Nfdc`] listens.
pub const LISTEN: &str = "127.0.0.1:6363";
/// Where it can make a UDP or TCP face to.
pub const FAR: &str = "127.0.0.1:7000";
/// The router's address on its link to the neighbour.
const ROUTER: &str = "10.0.0.1";
/// The neighbour's, as the router sees it.
pub const NEIGHBOUR: &str = "10.0.0.2";
/// That of the UDP faces of [`Scene::NfdUdp`].
pub const UDP_MTU: u32 = 1400;

#[derive(Clone, Copy, PartialEq)]
pub enum Scene {
    Nfdc,
    Tools,
    NfdEthernet,
    NfdUdp,
    Nlsr,
}

impl Scene {
    pub fn file(self) -> String {
        let stem = match self {
            Self::Nfdc => "nfdc",
            Self::Tools => "ndn-tools",
            Self::NfdEthernet => "nfd-ethernet",
            Self::NfdUdp => "nfd-udp",
            Self::Nlsr => "nlsr",
        };
        format!("tests/fixtures/peers/{stem}.txt")
    }

    fn config(self, link: &VethEnd) -> String {
        let (interface, listen) = (&link.interface, "listen.udp = ['0.0.0.0:6363']");
        let to_nfd = "[[route]]\nprefix = '/nfd'\nface = 'nfd'\n[[face]]\nname = 'nfd'";
        match self {
            Self::Nfdc => format!("listen.udp = ['{LISTEN}']"),
            Self::Tools => String::new(),
            // NFD has to ignore the fields that a router sends to its own kind.
            Self::NfdEthernet => {
                format!("store.strategy = 'cachedbit'\n{to_nfd}\n{}peer = true", link.face_keys())
            }
            Self::NfdUdp => format!(
                "{listen}\n{to_nfd}\nuri = 'udp://{NEIGHBOUR}'\ninterface = '{interface}'\nmtu = {UDP_MTU}"
            ),
            // Whether sync Data is still fresh in a store would depend on the replay's speed.
            Self::Nlsr => format!("{listen}\nstore.capacity = 0\nxdp.interfaces = ['{interface}']"),
        }
    }

    /// A host on a veth end that speaks the scene's link protocol, if the scene has a neighbour.
    pub fn port(self, side: &Namespace, end: &VethEnd, [here, there]: [&str; 2]) -> Option<Port> {
        Some(Port::Link(match self {
            Self::Nfdc | Self::Tools => return None,
            Self::NfdEthernet => Endpoint::ethernet(side, end, None).unwrap(),
            Self::NfdUdp | Self::Nlsr => {
                ip(side, &format!("address add {here}/24 dev {}", end.interface));
                let socket = side.enter(|| UdpSocket::bind((here, 6363))).unwrap().unwrap();
                socket.connect((there, 6363)).unwrap();
                socket.set_nonblocking(true).unwrap();
                Endpoint::Udp(socket)
            }
        }))
    }
}

pub enum Port {
    App(App),
    Link(Endpoint),
}

impl Port {
    pub fn is_ready(&self) -> bool {
        poll(&mut [PollFd::new(self, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
    }

    pub fn take_if_ready(&self) -> Option<Vec<u8>> {
        match self {
            Self::App(app) => self.is_ready().then(|| app.take(PATIENCE)).flatten(),
            Self::Link(link) => link.receive(),
        }
    }
}

impl AsFd for Port {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::App(app) => app.0.as_fd(),
            Self::Link(link) => link.as_fd(),
        }
    }
}

impl Host for Port {
    /// A program may have ended by the time that its answer comes.
    fn put(&self, frame: &[u8]) {
        match self {
            Self::App(app) => _ = std::io::Write::write_all(&mut &app.0, frame),
            Self::Link(link) => _ = link.send(frame),
        }
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        match self {
            Self::App(app) => app.take(patience),
            Self::Link(link) => link.take(patience),
        }
    }
}

pub struct Stage {
    pub router: RouterProcess,
    /// Where the router's link leads.
    pub outside: Namespace,
    _far: TcpListener,
}

impl Stage {
    /// Also returns the neighbour's end of the link.
    pub fn new(scene: Scene) -> (Self, Option<Port>) {
        needs_root!();
        let [inside, outside] = [(); 2].map(|()| Namespace::new().unwrap());
        let [near, far] = veth([&inside, &outside], 1, 1500).unwrap();
        ip(&inside, "link set lo up");
        ip(&inside, &format!("address add {ROUTER}/24 dev {}", near.interface));
        let neighbour = scene.port(&outside, &far, [NEIGHBOUR, ROUTER]);
        let _far = inside.enter(|| TcpListener::bind(FAR)).unwrap().unwrap();
        (Self { router: start(&scene.config(&near), Some(&inside)), outside, _far }, neighbour)
    }

    /// The packets that the router has received on each face.
    fn received(&self) -> Vec<(u64, Traffic)> {
        let faces = self.router.client().status().unwrap().faces.into_iter();
        faces.map(|it| (it.id, it.received)).collect()
    }

    /// Returns once the router's faces, or what they have received, show the effect of `action`.
    fn await_effect<T>(&self, action: impl FnOnce() -> T) -> T {
        let (before, result) = (self.received(), action());
        eventually("the router notices an event", || (self.received() != before).then_some(()));
        result
    }

    pub fn connect(&self) -> Port {
        self.await_effect(|| Port::App(App::connect(&self.router)))
    }

    pub fn disconnect(&self, port: Port) {
        self.await_effect(|| drop(port));
    }

    /// Returns once the router has the frame's packet, so that the next one cannot overtake it.
    pub fn deliver(&self, port: &Port, frame: &[u8]) {
        match LpPacket::parse(frame).unwrap().fragment {
            Some(piece) if piece.index + 1 < piece.count => port.put(frame),
            _ => self.await_effect(|| port.put(frame)),
        }
    }
}
