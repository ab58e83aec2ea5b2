//! The messages between the control process and the data plane's main thread.
//!
//! They cross a sequenced-packet socket, so a message and its files arrive whole or not at all,
//! whenever the sender dies. The supervisor keeps both ends open for the next process.

use std::io::{self, IoSlice, IoSliceMut};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::io::retry_on_intr;
use rustix::net::{
    AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketFlags, SocketType, recvmsg, sendmsg, socketpair,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use crate::compat::link_names::*;
use crate::{ContentsQuery, FaceEvent, FaceId, FaceReport, FaceSpec};

const MAX_MESSAGE: usize = 64 << 10;
#[doc(hidden)]
pub const MAX_FILES: usize = 64;
const FILES_SPACE: usize = rustix::cmsg_space!(ScmRights(MAX_FILES));

/// From the control process.
#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Asks for [`Reply::Running`].
    Describe,
    /// Asks that the sealed snapshots sent with this message take effect together.
    Publish {
        /// The data plane that they are for. Its successor, which finds the message waiting,
        /// ignores it.
        pid: u32,
        /// Comes back in the reply.
        serial: u64,
        /// How many snapshots there are. A receiver that is out of descriptors gets fewer.
        images: usize,
    },
    /// Asks for something that ends in [`Reply::Done`].
    Order {
        /// As above.
        pid: u32,
        /// Comes back in the reply.
        serial: u64,
        /// What to do.
        order: Order,
    },
}

/// All that the control process may send.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize)]
pub enum ControlMessage {
    /// Gives a face that has a host name another address, or none, and changes nothing else. It is
    /// answered like a [`Request::Order`]. A face that leads there already ends, unless it is
    /// configured: then the outcome is [`Outcome::Exists`].
    Move { pid: u32, serial: u64, face: FaceId, to: Option<SocketAddr> },
    /// Unpins the stored packets under a prefix. It is answered like an [`Order::Erase`] that finds
    /// none.
    Unpin { pid: u32, serial: u64, prefix: String },
    /// Lists the store. The answer goes to the stream that is sent with this message.
    List(ContentsQuery),
    #[serde(untagged)]
    Request(Request),
}

/// What only the data plane can do.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// Make a face.
    Create(FaceSpec),
    /// Make a face of the config, connected or not. One that leads there already becomes it.
    Configure(FaceSpec),
    /// Change who may have a face by coming to a listener, and end the faces of the others.
    Admit {
        /// The subnets that peers may come from. `None` allows all.
        allow: Option<Vec<String>>,
        /// A datagram face that a peer has made ends after this much silence.
        idle_timeout: Duration,
    },
    /// Change a face in all but its far end.
    Update(FaceId, FaceSpec),
    /// End a face.
    Destroy(FaceId),
    /// Remove stored packets.
    Erase {
        /// What their names start with, as a URI.
        prefix: String,
        /// The most to remove.
        limit: u64,
    },
}

/// How an [`Order`] has ended.
#[derive(Debug, Serialize, Deserialize)]
pub enum Outcome {
    /// This face is as ordered, or has ended meanwhile.
    Face(FaceId),
    /// It has been carried out, and there is no more to say.
    Done,
    /// This face leads there already.
    Exists(FaceId),
    /// So many packets were removed.
    Erased(u64),
    /// This router cannot ever do it, for this reason.
    Unsupported(String),
    /// It did not work this time, for this reason.
    Failed(String),
}

/// From the data plane.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    /// Sent when asked, at start-up, and to a reader that has fallen far behind. It voids what was
    /// said of faces before, and a [`Reply::Face`] follows for each that exists.
    Running {
        /// The data plane's process.
        pid: u32,
        /// How it uses each interface.
        ports: Vec<PortReport>,
        /// How many faces there are.
        faces: usize,
    },
    /// A face has begun, changed or ended. It is sent before any packet of a new face is read.
    Face(Box<FaceReport>, Option<FaceEvent>),
    /// An order has been carried out, and the workers see its effect.
    Done {
        /// From the request.
        serial: u64,
        /// What came of it.
        outcome: Outcome,
    },
    /// No worker uses the replaced tables any longer; or the new ones were refused.
    Published {
        /// From the request.
        serial: u64,
        /// Why the old tables are still in force.
        error: Option<String>,
    },
}

/// How packets get in and out, from fastest to slowest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum IoMode {
    /// The NIC writes straight into the workers' memory.
    #[default]
    XdpZerocopy,
    /// The driver runs the XDP program, and the kernel copies each frame once.
    XdpNative,
    /// The kernel's network stack runs the XDP program.
    XdpGeneric,
    /// An ordinary socket.
    Socket,
}

impl std::fmt::Display for IoMode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// How one interface is used.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortReport {
    /// Its name.
    pub interface: String,
    /// The fastest mode that worked.
    pub io: IoMode,
    /// Why no faster one did.
    pub reason: String,
}

/// One end of the link, which sends `S` and receives `R`.
#[derive(Debug)]
pub struct Channel<S, R>(OwnedFd, PhantomData<fn(S) -> R>);

/// The control process's end.
pub type ControlEnd = Channel<Request, Reply>;
/// The data plane's end.
pub type DataplaneEnd = Channel<Reply, Request>;

/// A connected pair of sequenced-packet sockets that never block.
pub fn socket_pair() -> io::Result<(OwnedFd, OwnedFd)> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    Ok(socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None)?)
}

/// A new link.
pub fn pair<S, R>() -> io::Result<(Channel<S, R>, Channel<R, S>)> {
    let (near, far) = socket_pair()?;
    Ok((Channel(near, PhantomData), Channel(far, PhantomData)))
}

impl ControlEnd {
    #[doc(hidden)]
    pub fn send_message(&self, message: &ControlMessage) -> io::Result<()> {
        self.send_any(message, &[])
    }
}

impl DataplaneEnd {
    #[doc(hidden)]
    pub fn receive_message(&self) -> io::Result<(ControlMessage, Vec<OwnedFd>)> {
        self.receive_any()
    }
}

impl<S: Serialize, R: DeserializeOwned> Channel<S, R> {
    /// Sends a message with some files, or fails with [`io::ErrorKind::WouldBlock`].
    pub fn send(&self, message: &S, files: &[OwnedFd]) -> io::Result<()> {
        self.send_any(message, files)
    }

    /// The next message, or [`io::ErrorKind::WouldBlock`].
    pub fn receive(&self) -> io::Result<(R, Vec<OwnedFd>)> {
        self.receive_any()
    }

    #[doc(hidden)]
    pub fn send_any(&self, message: &impl Serialize, files: &[OwnedFd]) -> io::Result<()> {
        let json = serde_json::to_vec(message)?;
        let files: Vec<_> = files.iter().map(AsFd::as_fd).collect();
        let mut space = [MaybeUninit::uninit(); FILES_SPACE];
        let mut ancillary = SendAncillaryBuffer::new(&mut space);
        if !files.is_empty() && !ancillary.push(SendAncillaryMessage::ScmRights(&files)) {
            return Err(io::Error::other("too many files for one message"));
        }
        retry_on_intr(|| {
            sendmsg(&self.0, &[IoSlice::new(&json)], &mut ancillary, SendFlags::NOSIGNAL)
        })?;
        Ok(())
    }

    #[doc(hidden)]
    pub fn receive_any<M: DeserializeOwned>(&self) -> io::Result<(M, Vec<OwnedFd>)> {
        let mut json = vec![0; MAX_MESSAGE];
        let mut space = [MaybeUninit::uninit(); FILES_SPACE];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        let received = retry_on_intr(|| {
            recvmsg(
                &self.0,
                &mut [IoSliceMut::new(&mut json)],
                &mut ancillary,
                RecvFlags::CMSG_CLOEXEC,
            )
        })?;
        let mut files = Vec::new();
        for message in ancillary.drain() {
            if let RecvAncillaryMessage::ScmRights(received) = message {
                files.extend(received);
            }
        }
        Ok((serde_json::from_slice(&json[..received.bytes])?, files))
    }
}

impl<S, R> AsFd for Channel<S, R> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
