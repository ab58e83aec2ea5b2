use std::io::IoSlice;
use std::net::UdpSocket;

use anyhow::{Result, ensure};
use cairn_runtime::{Port, PortOptions, PortSockets, Receiver, Sender, UdpFlow};
use cairn_steer::Steering;
use cairn_tables::link::IoMode;
use cairn_wire::ethernet::{EncodedHeader, Header, Mac};

use super::side::End;
use cairn_lab::lab::Namespace;

/// As many frames as a router's worker takes at once.
const BURST: u32 = 64;

/// One end of a link, through the same XDP program and AF_XDP code as a router's.
pub(super) struct Wire {
    pub input: Input,
    pub output: Output,
    /// It gets the datagrams that come from another port than the expected one.
    strays: Option<UdpSocket>,
    sockets: PortSockets,
    _attachment: Port,
}

pub(super) struct Input {
    queues: Vec<Receiver>,
    udp: bool,
}

pub(super) struct Output {
    sender: Sender,
    header: EncodedHeader,
    udp: Option<(UdpFlow, [Mac; 2])>,
}

impl Wire {
    pub fn open(namespace: &Namespace, End { link, udp }: &End) -> Result<Self> {
        let (port, mut sockets) = namespace.enter(|| {
            let steering = Steering { key: 0, workers: 1 };
            let mut port = Port::new(&link.interface, steering, PortOptions::default())?;
            port.connect().map(|sockets| (port, sockets))
        })??;
        ensure!(!sockets.workers.is_empty(), "the benchmark needs XDP: {}", sockets.report.reason);
        let worker = sockets.workers.swap_remove(0);
        let header = Header { destination: link.remote, source: link.mac, vlan: None }.encode();
        let (mut output, mut strays) = (Output { sender: worker.sender, header, udp: None }, None);
        if let Some([local, remote]) = *udp {
            output.udp =
                Some((UdpFlow::take(&mut sockets, local, remote)?, [link.remote, link.mac]));
            strays.insert(namespace.enter(|| UdpSocket::bind(local))??).set_nonblocking(true)?;
        }
        let input = Input { queues: worker.receivers, udp: udp.is_some() };
        Ok(Self { input, output, strays, sockets, _attachment: port })
    }

    pub fn mode(&self) -> IoMode {
        self.sockets.report.io
    }

    /// Some forwarders send from a port of the kernel's choice.
    pub fn follow_sender(&mut self) -> Result<()> {
        if let (Some(strays), Some((flow, _))) = (&self.strays, &mut self.output.udp)
            && let Ok((_, sender)) = strays.recv_from(&mut [0])
        {
            *flow = UdpFlow::take(&mut self.sockets, strays.local_addr()?, sender)?;
        }
        Ok(())
    }
}

impl Input {
    /// Shows `handle` the payload of each frame of a burst.
    #[inline]
    pub fn burst(&mut self, mut handle: impl FnMut(&[u8])) {
        self.addressed_burst(|_, payload| handle(payload));
    }

    /// The same with each frame's Ethernet header.
    #[inline]
    pub fn addressed_burst(&mut self, mut handle: impl FnMut(&[u8; 14], &[u8])) {
        for queue in &mut self.queues {
            queue.begin_burst(BURST);
            queue.finish_burst(|frame| {
                if let Some((header, rest)) = frame.split_first_chunk()
                    && let Some(payload) =
                        if self.udp { UdpFlow::payload(frame) } else { Some(rest) }
                {
                    handle(header, payload);
                }
            });
        }
    }
}

impl Output {
    #[inline]
    pub fn send(&mut self, header: &[u8], packet: &[u8]) {
        let room = &mut [0; 64];
        let outer = match &self.udp {
            Some((flow, addresses)) => flow.headers(room, *addresses, [header, packet]),
            None => &self.header,
        };
        self.sender.send(&[outer, header, packet].map(IoSlice::new));
    }

    /// Sends from the address that a frame with this header was for.
    #[inline]
    pub fn reply(&mut self, mut asked: [u8; 14], header: &[u8], packet: &[u8]) {
        if self.udp.is_some() {
            return self.send(header, packet);
        }
        asked[..12].rotate_left(6);
        self.sender.send(&[&asked, header, packet].map(IoSlice::new));
    }

    #[inline]
    pub fn flush(&mut self) {
        self.sender.flush();
    }
}
