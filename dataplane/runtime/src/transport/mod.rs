//! What carries a face's frames. Each kind has a file, with what a face knows of its far end, how
//! that is connected, how a frame is sent there, and how one is read
//! from a descriptor of the face's own. Sockets that faces share are read in `worker/sockets.rs`.

mod control;
mod ethernet;
#[expect(missing_docs, reason = "it is public only to be fuzzed")]
pub mod memif;
mod multicast;
mod stream;
mod udp;
pub(crate) mod websocket;

use std::net::SocketAddr;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;

use cairn_engine::{FaceInfo, Time};
use cairn_face::{Faces, Link, Transport};
use cairn_tables::{FaceId, User};
use cairn_wire::ethernet::Mac;
use rustix::event::epoll::EventFlags;

pub(crate) use self::control::Control;
pub(crate) use self::ethernet::Ethernet;
use self::memif::Memif;
pub(crate) use self::multicast::Multicast;
pub(crate) use self::stream::{Stream, dial, is_connected};
pub(crate) use self::udp::{Bypass, Udp, UdpSockets};
pub(crate) use self::websocket::WebSockets;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable};
use crate::worker::{Ingress, Streams};
use crate::{Sender, kernel};

/// The far end of a face, on one kind of transport.
pub(crate) trait FarEnd {
    /// Returns whether there was room.
    fn send(&self, way: &mut Way<'_>, frame: [&[u8]; 2]) -> bool;

    /// Whether the queue in front of it is full, or longer than `threshold` bytes.
    fn is_congested(&self, way: &mut Way<'_>, threshold: usize) -> bool;

    fn as_dyn(&self) -> &dyn FarEnd
    where
        Self: Sized,
    {
        self
    }

    /// Whom its datagrams come from.
    fn origin(&self) -> Option<Origin> {
        None
    }

    /// The port that carries it, unless an ordinary socket does.
    fn port(&self) -> Option<usize> {
        None
    }

    /// What the face's home worker watches.
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// That descriptor is ready. `buffer` has room for many frames.
    fn on_ready(&self, _: &Face, _: EventFlags, _buffer: &mut [u8], _: &mut Ingress<'_, '_>) {}

    /// With one, the home worker polls the face in each burst, and is woken by this. The remaining
    /// methods are for such faces.
    fn interrupt(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Returns whether frames have come.
    fn poll(&self, _: &Face, _buffer: &mut [u8], _: &mut Ingress<'_, '_>) -> bool {
        false
    }

    /// Ends a burst.
    fn flush(&self, _now: Time) {}

    /// The worker is about to sleep. Returns whether it should look again soon.
    fn stop_polling(&self) -> bool {
        false
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Endpoint {
    Control(Control),
    Ethernet(Ethernet),
    Memif(Memif),
    Multicast(Multicast),
    Stream(Stream),
    Udp(Udp),
}

/// Calls a method of [`FarEnd`], without the cost of a dynamic call.
macro_rules! far_end {
    ($endpoint:expr, $($call:tt)*) => {
        match $endpoint {
            Endpoint::Control(it) => it.$($call)*,
            Endpoint::Ethernet(it) => it.$($call)*,
            Endpoint::Memif(it) => it.$($call)*,
            Endpoint::Multicast(it) => it.$($call)*,
            Endpoint::Stream(it) => it.$($call)*,
            Endpoint::Udp(it) => it.$($call)*,
        }
    };
}

impl Endpoint {
    /// For all but sending, which is too frequent for a dynamic call.
    #[inline]
    pub fn far_end(&self) -> &dyn FarEnd {
        far_end!(self, as_dyn())
    }

    /// Whether its far end takes each packet whole, from one worker.
    pub fn is_stream(&self) -> bool {
        matches!(self, Self::Stream(_) | Self::Memif(_))
    }
}

/// Who sent a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Origin {
    /// The sender's address, or the group that it sent to.
    Ethernet {
        port: usize,
        vlan: Option<u16>,
        address: Mac,
    },
    Udp {
        socket: usize,
        remote: SocketAddr,
    },
}

/// A new endpoint, and what follows from its kind.
pub(crate) struct Connection {
    pub endpoint: Endpoint,
    pub info: FaceInfo,
    pub mtu: usize,
    pub local_uri: String,
    pub user: Option<User>,
}

/// What one worker keeps for all transports.
pub(crate) struct Wires {
    common: Arc<Common>,
    /// For each port that uses XDP.
    pub senders: Vec<Option<Sender>>,
    pub streams: Streams,
    /// For some sockets, the burst in which their queue was last measured, and its bytes.
    queues: [(i32, Time, usize); 16],
    datagram_id: u16,
}

impl Wires {
    pub fn new(worker: usize, common: Arc<Common>, senders: Vec<Option<Sender>>) -> Self {
        let (streams, datagram_id) =
            (Streams::new(worker, common.clone()), (worker as u16).reverse_bits());
        Self { common, senders, streams, queues: Default::default(), datagram_id }
    }
}

/// The bytes that a datagram socket has yet to send. They are asked for once in a burst.
fn queued_bytes(queues: &mut [(i32, Time, usize); 16], socket: BorrowedFd<'_>, now: Time) -> usize {
    let known = &mut queues[socket.as_raw_fd() as usize % 16];
    if (known.0, known.1) != (socket.as_raw_fd(), now) {
        *known = (socket.as_raw_fd(), now, kernel::queued_bytes(socket));
    }
    known.2
}

/// The ways out of a worker, for the length of one burst.
pub(crate) struct Ways<'a> {
    pub wires: &'a mut Wires,
    pub faces: &'a FaceTable,
    pub now: Time,
}

/// One of them.
pub(crate) struct Way<'a> {
    wires: &'a mut Wires,
    faces: &'a FaceTable,
    face: &'a Face,
    now: Time,
}

impl Ways<'_> {
    #[inline]
    pub fn to<'a>(&'a mut self, face: &'a Face) -> Way<'a> {
        Way { wires: self.wires, faces: self.faces, face, now: self.now }
    }
}

impl Faces for Ways<'_> {
    fn get(&mut self, id: FaceId) -> Option<(&Link, impl Transport)> {
        let face = self.faces.get(id)?;
        Some((&face.link, self.to(face)))
    }
}

impl Transport for Way<'_> {
    #[inline]
    fn send(&mut self, frame: [&[u8]; 2]) -> bool {
        far_end!(&self.face.endpoint, send(self, frame))
    }

    #[inline]
    fn is_congested(&mut self, threshold: usize) -> bool {
        far_end!(&self.face.endpoint, is_congested(self, threshold))
    }
}
