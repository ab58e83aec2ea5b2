//! Ethernet, through AF_XDP or a packet socket.

use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::AsFd;

use cairn_engine::FaceInfo;
use cairn_wire::ethernet::{EncodedHeader, Header, MIN_FRAME, Mac};
use cairn_wire::{CommonFields, MAX_PACKET};

use super::{Connection, Endpoint, FarEnd, Origin, Way, Wires, queued_bytes};
use crate::dataplane::Common;

#[derive(Clone, Debug)]
pub(crate) struct Ethernet {
    port: usize,
    header: Header,
    encoded: EncodedHeader,
}

impl Ethernet {
    pub fn connect(
        common: &Common,
        interface: &str,
        to: Mac,
        vlan: Option<u16>,
    ) -> io::Result<Connection> {
        let mut ports = common.ports.iter().enumerate();
        let (port, sockets) =
            ports.find(|(_, port)| port.interface.name == interface).ok_or_else(|| {
                let fix = format!(
                    "the router does not use {interface}; list it in `interfaces` under [xdp]"
                );
                io::Error::new(ErrorKind::Unsupported, fix)
            })?;
        let mut info = FaceInfo::REMOTE;
        if to.is_group() {
            sockets.socket.join(to)?;
            info.multi_access = true;
        }
        let header = Header { destination: to, source: sockets.mac, vlan };
        let endpoint = Endpoint::Ethernet(Self { port, header, encoded: header.encode() });
        let mtu = sockets.interface.mtu.min(MAX_PACKET);
        Ok(Connection { endpoint, info, mtu, local_uri: format!("dev://{interface}"), user: None })
    }

    /// Writes the headers and the packet straight into a frame of AF_XDP's. Returns false if the
    /// link service has anything to do: to fragment it, or to mark it.
    #[inline(always)]
    pub fn send_whole(
        &self,
        wires: &mut Wires,
        mtu: usize,
        fields: &CommonFields,
        packet: &[u8],
    ) -> bool {
        let Some(sender) = &mut wires.senders[self.port] else { return false };
        !sender.is_congested()
            && sender.send_in_place(|frame| self.write_frame(frame, mtu, fields, packet))
    }

    #[inline(always)]
    fn write_frame(
        &self,
        frame: &mut [u8],
        mtu: usize,
        fields: &CommonFields,
        packet: &[u8],
    ) -> Option<usize> {
        *frame.first_chunk_mut()? = self.encoded.padded();
        let payload = frame.get_mut(self.encoded.len()..)?;
        let header = fields.write_header(packet.len(), payload.first_chunk_mut()?);
        let len = Some(header + packet.len()).filter(|&len| len <= mtu)?;
        payload.get_mut(header..len)?.copy_from_slice(packet);
        let end = self.encoded.len() + len;
        if end < MIN_FRAME {
            frame.get_mut(end..MIN_FRAME)?.fill(0);
        }
        Some(end.max(MIN_FRAME))
    }
}

impl FarEnd for Ethernet {
    #[inline]
    fn send(&self, way: &mut Way<'_>, frame: [&[u8]; 2]) -> bool {
        way.send_on_port(self.port, &self.encoded, frame)
    }

    #[inline]
    fn is_congested(&self, way: &mut Way<'_>, threshold: usize) -> bool {
        way.is_port_congested(self.port, threshold)
    }

    fn origin(&self) -> Option<Origin> {
        let Header { destination: address, vlan, .. } = self.header;
        Some(Origin::Ethernet { port: self.port, vlan, address })
    }

    fn port(&self) -> Option<usize> {
        Some(self.port)
    }
}

impl Way<'_> {
    #[inline]
    pub(super) fn send_on_port(
        &mut self,
        port: usize,
        headers: &[u8],
        [header, payload]: [&[u8]; 2],
    ) -> bool {
        let short = MIN_FRAME.saturating_sub(headers.len() + header.len() + payload.len());
        let frame = [headers, header, payload, &[0; MIN_FRAME][..short]].map(IoSlice::new);
        match &mut self.wires.senders[port] {
            Some(sender) => sender.send(&frame),
            None => self.wires.common.ports[port].socket.send(&frame).is_ok(),
        }
    }

    #[inline]
    pub(super) fn is_port_congested(&mut self, port: usize, threshold: usize) -> bool {
        let Wires { common, senders, queues, .. } = self.wires;
        match &senders[port] {
            Some(sender) => sender.is_congested(),
            None => queued_bytes(queues, common.ports[port].socket.as_fd(), self.now) > threshold,
        }
    }
}
