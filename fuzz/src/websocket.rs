//! What a WebSocket client sends, read in pieces. Only whole frames may reach the worker.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Instant;

use cairn_runtime::{Progress, Tunnel};
use cairn_wire::{InterestBuilder, MAX_FRAME, tlv};

use crate::support::{join, name, parts};

/// A socket that never blocks: what it has to read, and what has been written.
struct Socket<'a>(&'a RefCell<VecDeque<u8>>, &'a mut Vec<u8>);

impl Read for Socket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.borrow_mut().read(buffer)?;
        if len == 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(len) }
    }
}

impl Write for Socket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let (sent, silent, mut answered, mut passed) = Default::default();
    let (client, worker) = (Socket(&sent, &mut answered), Socket(&silent, &mut passed));
    let now = Instant::now();
    let mut tunnel = Tunnel::new(client, worker, now);
    for (_, part) in parts(bytes) {
        sent.borrow_mut().extend(part);
        let mut turns = std::iter::repeat_with(|| tunnel.pump(now));
        if turns.find(|&it| it != Progress::Busy) == Some(Progress::Ended) {
            break;
        }
    }
    drop(tunnel);
    let mut rest = &passed[..];
    while !rest.is_empty() {
        let (_, header, value) = tlv::peek(rest).unwrap();
        assert!(header + value <= MAX_FRAME);
        rest = &rest[header + value..];
    }
    (!passed.is_empty()).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let request = b"GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
        Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
    let frame = |first, payload: &[u8]| {
        [&[first, 0x80 | payload.len() as u8, 0, 0, 0, 0], payload].concat()
    };
    let packet = InterestBuilder::new(name("/a").as_name()).build();
    let (start, end) = packet.split_at(3);
    let pieces = [frame(0x02, start), frame(0x89, b"ping"), frame(0x80, end), frame(0x88, &[])];
    let after = |frames: Vec<u8>| join([(0, &request[..]), (0, &frames)]);
    vec![after(frame(0x82, &packet)), after(pieces.concat())]
}
