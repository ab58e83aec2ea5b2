//! What the stores hold, found by asking for every chunk with Interests that may not travel.

use std::io::{BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Result, ensure};
use cairn_admin::with_socket_path;
use cairn_client::interrupt;
use cairn_model::{ObjectId, RouterId};
use cairn_wire::{InterestBuilder, LpPacket, MAX_FRAME, NameBuf, Packet, tlv};

use super::Lab;

/// Their answers fit the socket's buffers, however large.
const BATCH: usize = 128;
/// A miss gets no answer. This always does, which marks the end of a batch.
const END: &str = "/localhost/nfd/cs/info";
const PATIENCE: Duration = Duration::from_secs(20);

fn read_frame(stream: &mut impl Read) -> Result<Vec<u8>> {
    let mut frame = Vec::new();
    loop {
        let (had, size) = (frame.len(), tlv::peek(&frame).map(|(_, header, len)| header + len));
        match size.unwrap_or(had + 1) {
            size if size == had => return Ok(frame),
            size => {
                ensure!(size <= MAX_FRAME, "a router has sent something that is not NDN");
                frame.resize(size, 0);
            }
        }
        stream.read_exact(&mut frame[had..])?;
    }
}

impl Lab {
    /// The chunks of the catalogue in a router's store. Each counts there as asked for.
    pub fn stored(&self, router: RouterId) -> Result<Vec<(ObjectId, u32)>> {
        let (process, catalogue) = (self.router(router), self.scenario().catalogue());
        let entries = process.client().status()?.store.entries as usize;
        let socket = with_socket_path(&process.path(""), "nfd.sock", UnixStream::connect)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let (mut answers, end) = (BufReader::new(&socket), END.parse::<NameBuf>()?);
        let ranking = self.scenario().demand().ranking().iter();
        let mut names = ranking.flat_map(|&object| {
            (0..catalogue.chunks(object)).map(move |chunk| self.content.chunk_name(object, chunk))
        });
        let mut found = Vec::new();
        while found.len() < entries {
            interrupt::check()?;
            let ask = |name: NameBuf| {
                InterestBuilder::new(name.as_name()).hop_limit(1).lifetime_ms(1).build()
            };
            let mut batch = Vec::from_iter(names.by_ref().take(BATCH).flat_map(ask));
            if batch.is_empty() {
                break;
            }
            batch.extend(InterestBuilder::new(end.as_name()).can_be_prefix(true).build());
            (&socket).write_all(&batch)?;
            loop {
                let bytes = read_frame(&mut answers)?;
                let frame = LpPacket::parse(&bytes)?;
                match Packet::parse(&frame.fields, frame.payload)? {
                    Packet::Data(data) if data.name().strip_prefix(end.as_name()).is_some() => {
                        break;
                    }
                    Packet::Data(data) => {
                        let chunk = data.name().split_chunk().map(|it| it.1 as u32);
                        found.extend(self.content.object_of(data.name()).zip(chunk));
                    }
                    _ => {}
                }
            }
        }
        Ok(found)
    }
}
