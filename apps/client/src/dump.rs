//! Reading a router's packets as its workers see them: whole, and whichever way they came.

use std::collections::HashMap;
use std::fmt;
use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Result, bail};
use cairn_tables::Capture;
use cairn_wire::{LpPacket, Name, Packet};

/// One packet, on one face, in one direction.
#[derive(Debug)]
#[non_exhaustive]
pub struct Record<'a> {
    /// When and where.
    pub capture: Capture,
    /// The packet with its link header.
    #[doc(hidden)]
    pub frame: &'a [u8],
}

impl<'a> Record<'a> {
    #[doc(hidden)]
    pub fn new(capture: Capture, frame: &'a [u8]) -> Self {
        Self { capture, frame }
    }

    fn packet(&self) -> Option<Packet<'a>> {
        let frame = LpPacket::parse(self.frame).ok()?;
        Packet::parse(&frame.fields, frame.payload).ok()
    }

    /// `None` if the packet is malformed.
    pub fn name(&self) -> Option<Name<'a>> {
        Some(match self.packet()? {
            Packet::Data(data) => data.name(),
            Packet::Interest(interest) | Packet::Nack(interest, _) => interest.name(),
        })
    }

    /// `Interest`, `Data`, `Nack` or `malformed`.
    pub fn kind(&self) -> &'static str {
        match self.packet() {
            Some(Packet::Interest(_)) => "Interest",
            Some(Packet::Data(_)) => "Data",
            Some(Packet::Nack(..)) => "Nack",
            None => "malformed",
        }
    }

    /// In UTC, to the microsecond.
    pub fn time(&self) -> String {
        format!(
            "{:.6}",
            jiff::Timestamp::from_nanosecond(self.capture.time.into()).unwrap_or_default()
        )
    }
}

impl fmt::Display for Record<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.kind(), self.name().unwrap_or_default())?;
        match self.packet() {
            Some(Packet::Interest(interest)) => {
                let flags = [
                    (interest.can_be_prefix(), " CanBePrefix"),
                    (interest.must_be_fresh(), " MustBeFresh"),
                ];
                flags
                    .into_iter()
                    .filter(|(set, _)| *set)
                    .try_for_each(|(_, flag)| out.write_str(flag))?;
                interest.hints().try_for_each(|hint| write!(out, " hint={hint}"))
            }
            Some(Packet::Data(data)) => write!(out, " {} bytes", data.content().len()),
            Some(Packet::Nack(_, reason)) => write!(out, " {reason:?}"),
            None => Ok(()),
        }
    }
}

/// Shows `handle` each record, and `None` in each lull, for as long as it returns true. Returns how
/// many records are known to have been missed because it was too slow.
pub fn read(
    mut socket: UnixStream,
    mut handle: impl FnMut(Option<Record<'_>>) -> Result<bool>,
) -> Result<u64> {
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let (mut buffer, mut filled, mut missed, mut last) = (vec![0; 1 << 20], 0, 0, HashMap::new());
    while handle(None)? {
        match socket.read(&mut buffer[filled..]) {
            Ok(len @ 1..) => filled += len,
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => bail!("the router has closed the connection"),
        }
        let mut unread = &buffer[..filled];
        while let Some((head, rest)) = unread.split_first_chunk()
            && let capture = Capture::from_bytes(*head)
            && let Some((frame, rest)) = rest.split_at_checked(capture.len.into())
        {
            missed += last
                .insert(capture.worker, capture.sequence)
                .map_or(0, |last| capture.sequence.saturating_sub(last + 1));
            if !handle(Some(Record { capture, frame }))? {
                return Ok(missed);
            }
            unread = rest;
        }
        let start = filled - unread.len();
        buffer.copy_within(start..filled, 0);
        filled -= start;
    }
    Ok(missed)
}
