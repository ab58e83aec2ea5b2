//! One WebSocket connection. Each binary message is one frame.

use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use cairn_wire::{MAX_FRAME, tlv};
use tungstenite::error::ProtocolError;
use tungstenite::handshake::MidHandshake;
use tungstenite::handshake::server::{NoCallback, ServerHandshake};
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Bytes, Error, HandshakeError, Message, WebSocket};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// As in NFD. It also keeps a reverse proxy from closing a quiet connection.
const PING_AFTER: Duration = Duration::from_secs(10);
const DEAD_AFTER: Duration = Duration::from_secs(30);
/// A longer message ends the connection. One that is only too long for a frame is dropped.
const MAX_MESSAGE: usize = 64 << 10;
/// What one tunnel may read, from the client and from the worker, before the others have a turn.
const READ: usize = 16 << 10;
const MESSAGES: usize = 64;

/// What a tunnel needs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// To be pumped again.
    Busy,
    /// A change in one of its sockets.
    Waiting,
    /// To be dropped, which ends its face.
    Ended,
}

/// Lets a connection read only so much at a time: the library would otherwise go on for as long as
/// the pieces of one message keep coming.
struct Rationed<S> {
    socket: S,
    left: usize,
}

impl<S: Read> Read for Rationed<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.socket.read(buffer).inspect(|&len| self.left = self.left.saturating_sub(len))
    }
}

impl<S: Write> Write for Rationed<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.flush()
    }
}

enum Stage<S: Read + Write> {
    Accepted(S),
    Handshake(MidHandshake<ServerHandshake<S, NoCallback>>),
    Open(WebSocket<S>),
    Ended,
}

/// Moves frames between a client and a worker's stream. Neither socket may block. It reads no more
/// from one side while the other is full, so its memory is bounded.
pub struct Tunnel<Client: Read + Write, Worker> {
    stage: Stage<Rationed<Client>>,
    worker: Worker,
    /// The rest of a frame for the worker.
    inward: Bytes,
    /// The start of a frame from it.
    outward: Vec<u8>,
    heard: Instant,
    pinged: Instant,
    /// Messages that are not one frame, and breaches of the protocol.
    pub bad_frames: u64,
}

impl<Client: Read + Write, Worker: Read + Write> Tunnel<Client, Worker> {
    /// It begins with the client's handshake.
    pub fn new(client: Client, worker: Worker, now: Instant) -> Self {
        // The handshake has a limit of its own.
        let stage = Stage::Accepted(Rationed { socket: client, left: usize::MAX });
        let (inward, outward, bad_frames) = Default::default();
        Self { stage, worker, inward, outward, heard: now, pinged: now, bad_frames }
    }

    /// Moves a bounded amount in each direction.
    pub fn pump(&mut self, now: Instant) -> Progress {
        let moved = self.shake_hands().and_then(|()| {
            let inward = unless_blocked(self.move_inward(now))?;
            Ok(unless_blocked(self.move_outward())? | inward)
        });
        match moved {
            Ok(true) => Progress::Busy,
            Ok(false) => Progress::Waiting,
            Err(error) => {
                let has_only_left = matches!(
                    error,
                    Error::Io(_)
                        | Error::ConnectionClosed
                        | Error::AlreadyClosed
                        | Error::Protocol(
                            ProtocolError::ResetWithoutClosingHandshake
                                | ProtocolError::HandshakeIncomplete
                                | ProtocolError::SendAfterClosing
                        )
                );
                self.bad_frames += u64::from(!has_only_left);
                self.hang_up();
                Progress::Ended
            }
        }
    }

    /// Closes the connection, and tells the client if there is room.
    pub fn hang_up(&mut self) {
        if let Stage::Open(mut socket) = std::mem::replace(&mut self.stage, Stage::Ended) {
            _ = socket.close(None);
        }
    }

    /// Pings a quiet client. Returns whether it has been heard from in time.
    pub fn keep_alive(&mut self, now: Instant) -> bool {
        let silence = now - self.heard;
        let Stage::Open(socket) = &mut self.stage else { return silence < HANDSHAKE_TIMEOUT };
        if now - self.pinged >= PING_AFTER {
            self.pinged = now;
            _ = socket.send(Message::Ping(Bytes::new()));
        }
        silence < DEAD_AFTER
    }

    fn shake_hands(&mut self) -> Result<(), Error> {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ)
            .write_buffer_size(READ)
            .max_write_buffer_size(16 * READ)
            .max_message_size(Some(MAX_MESSAGE))
            .max_frame_size(Some(MAX_MESSAGE));
        let outcome = match std::mem::replace(&mut self.stage, Stage::Ended) {
            Stage::Accepted(client) => tungstenite::accept_with_config(client, Some(config)),
            Stage::Handshake(begun) => begun.handshake(),
            Stage::Open(socket) => Ok(socket),
            Stage::Ended => return Err(Error::AlreadyClosed),
        };
        self.stage = match outcome {
            Ok(socket) => Stage::Open(socket),
            Err(HandshakeError::Interrupted(begun)) => Stage::Handshake(begun),
            Err(HandshakeError::Failure(error)) => return Err(error),
        };
        Ok(())
    }

    /// Returns whether there may be more.
    fn move_inward(&mut self, now: Instant) -> Result<bool, Error> {
        let Stage::Open(socket) = &mut self.stage else { return Ok(false) };
        socket.get_mut().left = READ;
        for _ in 0..MESSAGES {
            while !self.inward.is_empty() {
                let written = self.worker.write(&self.inward)?;
                self.inward = self.inward.slice(written..);
            }
            let message = match socket.read() {
                Err(error) if is_blocked(&error) => return Ok(socket.get_ref().left == 0),
                result => result?,
            };
            self.heard = now;
            match message {
                Message::Binary(bytes) if frame_len(&bytes) == Some(bytes.len()) => {
                    self.inward = bytes
                }
                Message::Binary(_) | Message::Text(_) => self.bad_frames += 1,
                _ => {}
            }
        }
        Ok(true)
    }

    /// Likewise.
    fn move_outward(&mut self) -> Result<bool, Error> {
        let Stage::Open(socket) = &mut self.stage else { return Ok(false) };
        socket.flush()?;
        let mut buffer = [0; READ];
        match self.worker.read(&mut buffer)? {
            0 => return Err(Error::ConnectionClosed),
            len => self.outward.extend(&buffer[..len]),
        }
        let mut rest = &self.outward[..];
        while let Some((frame, after)) = frame_len(rest).and_then(|len| rest.split_at_checked(len))
        {
            // A message that the socket has no room for is kept until the next flush.
            unless_blocked(socket.write(Message::binary(frame.to_vec())).map(|()| false))?;
            rest = after;
        }
        self.outward.drain(..self.outward.len() - rest.len());
        Ok(true)
    }
}

/// The length of the frame that starts here, if a frame can be so long.
fn frame_len(bytes: &[u8]) -> Option<usize> {
    let (_, header, value) = tlv::peek(bytes).ok()?;
    header.checked_add(value).filter(|&len| len <= MAX_FRAME)
}

fn is_blocked(error: &Error) -> bool {
    matches!(error, Error::Io(error) if error.kind() == ErrorKind::WouldBlock)
}

fn unless_blocked(has_more: Result<bool, Error>) -> Result<bool, Error> {
    has_more.or_else(|error| if is_blocked(&error) { Ok(false) } else { Err(error) })
}
