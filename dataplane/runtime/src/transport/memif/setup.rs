//! The messages by which a memif client hands its memory and its rings to the server.

use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{OFlags, fcntl_setfl, fstatfs};

use super::rings::{Ring, Rings};
use crate::kernel::foreign::ForeignMemory;

/// A 16-bit type, and then packed fields in the host's byte order.
pub type Message = [u8; 128];

const ACK: u16 = 1;
const HELLO: u16 = 2;
const INIT: u16 = 3;
const ADD_REGION: u16 = 4;
const ADD_RING: u16 = 5;
const CONNECT: u16 = 6;
const CONNECTED: u16 = 7;
const DISCONNECT: u16 = 8;

const VERSION: u16 = 2 << 8;
const MAX_REGIONS: usize = 16;
const MAX_BYTES: usize = 1 << 30;
const MAX_LOG2_SLOTS: u8 = 14;
/// A ring's flag: it leads from the client to the server.
const INCOMING: u16 = 1;
/// The file system of an eventfd.
const ANONYMOUS_INODES: u64 = 0x0904_1934;

fn message(kind: u16, fields: &[&[u8]]) -> Message {
    let (bytes, mut message) = ([&kind.to_ne_bytes(), &*fields.concat()].concat(), [0; _]);
    message[..bytes.len()].copy_from_slice(&bytes);
    message
}

fn field<const N: usize>(message: &Message, at: usize) -> [u8; N] {
    std::array::from_fn(|byte| message[at + byte])
}

/// The server speaks first. It offers one ring each way.
pub(super) fn hello() -> Message {
    let (mut name, version) = ([0; 32], VERSION.to_ne_bytes());
    name[..5].copy_from_slice(b"cairn");
    let last_region = (MAX_REGIONS as u16 - 1).to_ne_bytes();
    message(HELLO, &[&name, &version, &version, &last_region, &[0; 4], &[MAX_LOG2_SLOTS]])
}

/// `why` has at most 95 bytes.
pub(super) fn disconnect(why: &str) -> Message {
    message(DISCONNECT, &[&[0; 4], why.as_bytes()])
}

/// What a client has handed over so far.
#[derive(Debug, Default)]
pub struct Setup {
    id: Option<u32>,
    regions: Vec<ForeignMemory>,
    incoming: Option<Ring>,
    outgoing: Option<Ring>,
}

/// The answer to a message. With the last come the number that the client gave, and its rings.
pub type Step = (Message, Option<(u32, Rings)>);

impl Setup {
    /// An error is what the client is told.
    pub fn on_message(
        &mut self,
        it: &Message,
        file: Option<OwnedFd>,
    ) -> Result<Step, &'static str> {
        let short = |at| u16::from_ne_bytes(field(it, at));
        match (short(0), self.id, file) {
            (INIT, None, _) if short(2) != VERSION => return Err("only memif 2.0 is spoken here"),
            (INIT, None, _) => self.id = Some(u32::from_ne_bytes(field(it, 4))),
            (ADD_REGION, Some(_), Some(file)) if usize::from(short(2)) == self.regions.len() => {
                let len = u64::from_ne_bytes(field(it, 4)) as usize;
                let room = MAX_BYTES - self.regions.iter().map(ForeignMemory::len).sum::<usize>();
                if self.regions.len() == MAX_REGIONS || len > room {
                    return Err("a client may have 16 regions, of 1 GiB in all");
                }
                let why =
                    "a region must be a memfd that is sealed against shrinking; turn zero-copy off";
                self.regions.push(ForeignMemory::map(file.as_fd(), len).ok_or(why)?);
            }
            (ADD_RING, Some(_), Some(interrupt)) => {
                let (log2_slots, has_private_header) = (it[12], short(13) != 0);
                if short(4) != 0 || log2_slots > MAX_LOG2_SLOTS || has_private_header {
                    return Err("a client has one ring each way, of at most 16384 slots");
                }
                // Writing to any other kind of file could hold up a worker.
                let is_eventfd =
                    fstatfs(&interrupt).is_ok_and(|it| it.f_type as u64 == ANONYMOUS_INODES);
                if !is_eventfd || fcntl_setfl(&interrupt, OFlags::NONBLOCK).is_err() {
                    return Err("an interrupt must be an eventfd");
                }
                let place = (short(6).into(), u32::from_ne_bytes(field(it, 8)) as usize);
                let ring = Ring::new(&self.regions, place, 1 << log2_slots, interrupt);
                let way =
                    if short(2) & INCOMING != 0 { &mut self.incoming } else { &mut self.outgoing };
                *way = Some(ring.ok_or("there is no ring at that place")?);
            }
            (CONNECT, Some(id), _) => {
                let Self { regions, incoming, outgoing, .. } = std::mem::take(self);
                let (incoming, outgoing) = incoming.zip(outgoing).ok_or("a ring is missing")?;
                let rings = Rings::new(regions, incoming, outgoing);
                return Ok((message(CONNECTED, &[b"cairn"]), Some((id, rings))));
            }
            _ => return Err("this message is out of place"),
        }
        Ok((message(ACK, &[]), None))
    }
}
