//! The benchmark's packets as files, for a traffic generator that knows nothing of NDN.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use cairn_input::{OutputFile, unwritable};
use cairn_wire::ethernet::{Header, MIN_FRAME};
use pcap_file::pcap::{PcapPacket, PcapWriter};

use super::RemoteLink;
use super::packets::{FIRST, Packets};

/// They fit a router's default PIT and store, and Pktgen-DPDK's pool of buffers.
const NAMES: u32 = 4096;
/// Between two frames: slow enough for any router, and all within an Interest's lifetime.
const GAP: Duration = Duration::from_micros(100);

/// Writes `interests.pcap` to be sent to the first link, and `data.pcap` with their answers for the
/// second. The links are the router's.
pub fn write_pcaps(folder: &Path, links: &[RemoteLink; 2], payload: usize) -> Result<()> {
    let (ends, mut packets) = (super::remote::ends(links)?, Packets::new(payload));
    for (end, (file, asks)) in ends.iter().zip([("interests.pcap", true), ("data.pcap", false)]) {
        let header = Header { destination: end.mac, source: end.remote, vlan: None }.encode();
        let mut bytes = Vec::new();
        let mut writer = PcapWriter::new(&mut bytes)?;
        for at in 0..NAMES {
            let number = FIRST + u64::from(at);
            let packet = if asks { packets.interest(number, at) } else { packets.data(number) };
            let mut frame = [&header, packet].concat();
            frame.resize(frame.len().max(MIN_FRAME), 0);
            writer.write_packet(&PcapPacket::new(GAP * at, frame.len() as u32, frame)?)?;
        }
        fs::create_dir_all(folder).map_err(|error| unwritable(folder, error))?;
        OutputFile::save(&folder.join(file), &bytes)?;
    }
    Ok(())
}
