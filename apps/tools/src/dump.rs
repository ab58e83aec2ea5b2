//! Writing a router's packets to a capture file.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
pub use cairn_client::dump::{Record, read};
use cairn_wire::ethernet::{Header, Mac};
use pcap_file::pcap::{PcapPacket, PcapWriter};

/// A capture file in which every packet is NDN over Ethernet. The router has the address
/// 02:00:00:00:00:00, and the far end of a face has its number in the last four bytes.
pub struct Pcap<W: Write>(PcapWriter<W>);

impl<W: Write> Pcap<W> {
    /// Writes the file's header.
    pub fn new(out: W) -> Result<Self> {
        Ok(Self(PcapWriter::new(out)?))
    }

    /// Writes one packet.
    pub fn write(&mut self, record: &Record<'_>) -> Result<()> {
        let [.., a, b, c, d] = record.capture.face().number().get().to_be_bytes();
        let mut ends = [Mac([2, 0, 0, 0, 0, 0]), Mac([2, 0, a, b, c, d])];
        ends.rotate_left(record.capture.is_outgoing().into());
        let frame =
            [&Header { destination: ends[0], source: ends[1], vlan: None }.encode(), record.frame]
                .concat();
        self.0.write_packet(&PcapPacket::new(
            Duration::from_nanos(record.capture.time),
            frame.len() as u32,
            &frame[..],
        )?)?;
        Ok(())
    }

    /// Passes on what has been written.
    pub fn flush(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}
