//! memif: frames through an application's own memory, with no system call while both sides are busy.
//!
//! The router is the server. The face manager takes each client through `setup`, and the face's home
//! worker then polls its `rings`. The socket stays open only to tell when the client has gone.

mod rings;
mod setup;

use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_engine::Time;
use cairn_tables::{Counter, Counters, Descriptors};
use cairn_wire::MAX_FRAME;
use rustix::event::epoll::EventFlags;
use rustix::io::Errno;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use socket2::Socket;

pub use self::rings::{Rings, Taken};
pub use self::setup::{Message, Setup};
use super::{Connection, Endpoint, FarEnd, Stream, Way};
use crate::faces::Face;
use crate::worker::{BURST, Ingress};

/// Each costs every burst of its worker a look.
pub(crate) const MAX_FACES: usize = 256;
/// Beyond this many clients that are setting up, the oldest is dropped.
const MAX_HANDSHAKES: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub(crate) struct Memif {
    socket: Arc<Socket>,
    rings: Arc<Rings>,
}

impl FarEnd for Memif {
    #[inline]
    fn send(&self, _: &mut Way<'_>, frame: [&[u8]; 2]) -> bool {
        self.rings.put(frame)
    }

    #[inline]
    fn is_congested(&self, _: &mut Way<'_>, _: usize) -> bool {
        self.rings.is_congested()
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.socket.as_fd())
    }

    /// The only message that may still come is a goodbye.
    fn on_ready(&self, face: &Face, _: EventFlags, _: &mut [u8], ingress: &mut Ingress<'_, '_>) {
        ingress.common.give_up(face);
    }

    fn interrupt(&self) -> Option<BorrowedFd<'_>> {
        Some(self.rings.interrupt())
    }

    #[inline]
    fn poll(&self, face: &Face, buffer: &mut [u8], ingress: &mut Ingress<'_, '_>) -> bool {
        if !self.rings.has_frames() {
            return false;
        }
        if ingress.common.is_a_worker_behind() {
            return true;
        }
        ingress.together(|ingress, burst| {
            let mut rest = buffer;
            for _ in 0..BURST {
                let Some(room) = rest.first_chunk_mut::<MAX_FRAME>() else { break };
                match self.rings.take(room) {
                    Taken::Nothing => break,
                    Taken::Frame(len) => {
                        let frame;
                        (frame, rest) = rest.split_at_mut(len);
                        ingress.frame(burst, face, frame);
                    }
                    Taken::BadFrame => ingress.count(Counter::Malformed),
                    Taken::Broken => {
                        ingress.count(Counter::Malformed);
                        return ingress.common.give_up(face);
                    }
                }
            }
        });
        self.rings.release();
        true
    }

    #[inline]
    fn flush(&self, now: Time) {
        self.rings.flush(now);
    }

    fn stop_polling(&self) -> bool {
        self.rings.arm() | self.rings.has_frames() | self.rings.will_remind_soon()
    }
}

fn tell(socket: &Socket, message: &Message) -> io::Result<usize> {
    socket.send_with_flags(message, libc::MSG_NOSIGNAL)
}

/// A client that has handed over all.
pub(crate) struct Client {
    pub socket: Socket,
    /// What it calls its interface. Several may use one number.
    pub id: u32,
    rings: Rings,
}

impl Client {
    pub fn connect(self) -> io::Result<Connection> {
        let mut connection = Stream::connect(self.socket)?;
        if let Endpoint::Stream(Stream { socket }) = connection.endpoint {
            connection.endpoint = Endpoint::Memif(Memif { socket, rings: self.rings.into() });
        }
        Ok(connection)
    }
}

/// The clients that are setting up, oldest first.
#[derive(Default)]
pub(crate) struct Handshakes(Vec<(Socket, Setup, Instant)>);

impl Handshakes {
    pub fn begin(&mut self, socket: Socket) {
        if tell(&socket, &setup::hello()).is_ok() {
            self.0.drain(..usize::from(self.0.len() == MAX_HANDSHAKES));
            self.0.push((socket, Setup::default(), Instant::now() + PATIENCE));
        }
    }

    pub fn sockets(&self) -> impl Iterator<Item = &Socket> {
        self.0.iter().map(|it| &it.0)
    }

    /// Answers one message of each client, and returns those that are done.
    pub fn advance(&mut self, has_disk: bool, counters: &mut Counters) -> Vec<Client> {
        let mut done = Vec::new();
        for (socket, mut setup, deadline) in std::mem::take(&mut self.0) {
            let (mut message, mut file) = ([0; _], None);
            let step = match receive(&socket, &mut message, &mut file) {
                Err(Errno::AGAIN) if Instant::now() < deadline => {
                    self.0.push((socket, setup, deadline));
                    continue;
                }
                Err(_) | Ok(0) => continue,
                Ok(_) if file.iter().any(|it| !Descriptors::can_spare(it, has_disk)) => {
                    Err((Counter::FaceRefused, "the router is out of file descriptors"))
                }
                Ok(len) if len != message.len() => Err((Counter::Malformed, "this is not memif")),
                Ok(_) => setup.on_message(&message, file).map_err(|why| (Counter::Malformed, why)),
            };
            match step {
                Ok((answer, _)) if tell(&socket, &answer).is_err() => {}
                Ok((_, Some((id, rings)))) => done.push(Client { socket, id, rings }),
                Ok((_, None)) => self.0.push((socket, setup, deadline)),
                Err((counter, why)) => {
                    counters[counter] += 1;
                    tracing::warn!("a memif client is refused: {why}");
                    _ = tell(&socket, &setup::disconnect(why));
                }
            }
        }
        done
    }
}

/// Returns the message's whole length.
fn receive(
    socket: &Socket,
    message: &mut Message,
    file: &mut Option<OwnedFd>,
) -> Result<usize, Errno> {
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut extras = RecvAncillaryBuffer::new(&mut room);
    let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::TRUNC;
    let received = recvmsg(socket, &mut [IoSliceMut::new(message)], &mut extras, flags)?;
    *file = extras.drain().find_map(|extra| match extra {
        RecvAncillaryMessage::ScmRights(mut files) => files.next(),
        _ => None,
    });
    Ok(received.bytes)
}
