//! The faces that a data plane leaves to the next, which may be of a later release.
//!
//! The supervisor holds them in between: a file of JSON that it does not read, and the sockets.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;

use base64::prelude::{BASE64_STANDARD, Engine};
use cairn_tables::link::{Channel, MAX_FILES};
use cairn_tables::{Descriptors, FaceId, FaceSpec, memory_file, read_whole};
use rustix::event::{PollFd, PollFlags, poll};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A field that is added with a default needs no new one.
const VERSION: u32 = 1;

/// How the supervisor asks a data plane to end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    /// Another follows.
    HandOver,
    /// None does, so what is only in memory goes to the disk.
    Stop,
}

/// What comes with a message to the supervisor.
#[derive(Debug, Serialize, Deserialize)]
pub enum Delivery {
    /// It has taken over what the last data plane left, so the supervisor can let go of that.
    Started,
    /// So many more sockets. A receiver that is out of descriptors gets fewer.
    Sockets(usize),
    /// Last, the file.
    Description,
}

/// The data plane's end of their link.
pub type ToSupervisor = Channel<Delivery, Ending>;

/// What is on its way from one data plane to the next.
#[derive(Debug)]
pub struct KeptFaces {
    pub description: File,
    /// The description numbers them.
    pub sockets: Vec<Option<OwnedFd>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Description {
    version: u32,
    /// See [`cairn_tables::FaceReport::first_dataplane`].
    pub first_dataplane: u32,
    /// The identifiers that come next, so that a new face gets no old one's routes.
    pub unused: Vec<FaceId>,
    /// Those that outgoing UDP faces use beside the listeners.
    pub udp_sockets: Vec<usize>,
    pub faces: Vec<KeptFace>,
    pub leftovers: Vec<Leftover>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct KeptFace {
    pub id: FaceId,
    pub spec: FaceSpec,
    pub configured: bool,
    pub unknown_remote: bool,
    /// That of a stream which is connected.
    pub socket: Option<usize>,
    /// This end of a UDP face.
    pub local: Option<SocketAddr>,
}

/// The bytes of a stream that are in the data plane.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Leftover {
    pub face: FaceId,
    #[serde(serialize_with = "encode", deserialize_with = "decode")]
    pub unread: Vec<u8>,
    #[serde(serialize_with = "encode", deserialize_with = "decode")]
    pub unsent: Vec<u8>,
}

fn encode<S: Serializer>(bytes: &[u8], out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(&BASE64_STANDARD.encode(bytes))
}

fn decode<'de, D: Deserializer<'de>>(text: D) -> Result<Vec<u8>, D::Error> {
    BASE64_STANDARD.decode(String::deserialize(text)?).map_err(serde::de::Error::custom)
}

impl Description {
    pub fn new(first_dataplane: u32) -> Self {
        let (unused, udp_sockets, faces, leftovers) = Default::default();
        Self { version: VERSION, first_dataplane, unused, udp_sockets, faces, leftovers }
    }

    fn parse(bytes: &[u8]) -> io::Result<Self> {
        let this: Self = serde_json::from_slice(bytes)?;
        let why = format!("they have format {}, and this Cairn reads {VERSION}", this.version);
        (this.version == VERSION).then_some(this).ok_or(io::Error::other(why))
    }

    pub fn read(file: &File) -> io::Result<Self> {
        Self::parse(&read_whole(file)?)
    }

    /// It waits for the supervisor, which ends a data plane that takes too long.
    pub fn send(&self, sockets: &[OwnedFd], link: &ToSupervisor) -> io::Result<()> {
        let mut file = memory_file("cairn-faces")?;
        file.write_all(&serde_json::to_vec(self)?)?;
        let file = [file.into()];
        let sockets = sockets.chunks(MAX_FILES).map(|some| (Delivery::Sockets(some.len()), some));
        for (delivery, files) in sockets.chain([(Delivery::Description, &file[..])]) {
            while let Err(error) = link.send(&delivery, files) {
                match error.raw_os_error() {
                    _ if error.kind() == ErrorKind::WouldBlock => {
                        poll(&mut [PollFd::new(link, PollFlags::OUT)], None)?;
                    }
                    // Too many of this user's descriptors are in sockets.
                    Some(libc::ETOOMANYREFS) => std::thread::yield_now(),
                    _ => return Err(error),
                }
            }
        }
        Ok(())
    }
}

/// The supervisor's end of the link to one data plane.
#[derive(Debug)]
pub struct ToDataplane {
    pub link: Channel<Ending, Delivery>,
    pub is_open: bool,
    pub has_started: bool,
    sockets: Vec<Option<OwnedFd>>,
    description: Option<File>,
}

impl ToDataplane {
    pub fn new() -> io::Result<(Self, ToSupervisor)> {
        let (link, far) = cairn_tables::link::pair()?;
        Ok((
            Self {
                link,
                is_open: true,
                has_started: false,
                sockets: Vec::new(),
                description: None,
            },
            far,
        ))
    }

    /// Takes what has come.
    pub fn receive(&mut self) {
        while self.is_open {
            match self.link.receive() {
                Ok((Delivery::Started, _)) => self.has_started = true,
                Ok((Delivery::Sockets(count), files)) => {
                    let len = self.sockets.len() + count.min(MAX_FILES);
                    let spare = |socket| Descriptors::can_spare(&socket, false).then_some(socket);
                    self.sockets.extend(files.into_iter().map(spare));
                    self.sockets.resize_with(len, || None);
                }
                Ok((Delivery::Description, mut files)) => {
                    self.description = files.pop().map(File::from)
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                // It has ended with a message unread, and what it has sent comes after this.
                Err(error) if error.kind() == ErrorKind::ConnectionReset => {}
                Err(_) => self.is_open = false,
            }
        }
    }

    /// For a data plane that has ended. `None` unless it has handed over all.
    pub fn into_kept(mut self) -> Option<KeptFaces> {
        self.receive();
        if let count @ 1.. = self.sockets.iter().filter(|socket| socket.is_none()).count() {
            tracing::warn!(
                count,
                "connections are not kept for want of file descriptors; raise `ulimit -n`"
            );
        }
        Some(KeptFaces { description: self.description?, sockets: self.sockets })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fixture_of_version_1_opens_whole() {
        let text = include_str!("../../../tests/fixtures/handover/version-1/faces.json");
        let description = Description::parse(text.as_bytes()).unwrap();
        assert_eq!(description.leftovers[1].unread, [5, 40, 7]);
        assert_eq!(serde_json::to_string(&description).unwrap(), text.trim());
        assert!(
            Description::parse(text.replace("\"version\":1", "\"version\":2").as_bytes()).is_err()
        );
    }
}
