use std::io::IoSlice;

use anyhow::{Context, Result};
use cairn_runtime::{Port, PortOptions, Receiver, Sender};
use cairn_steer::Steering;
use cairn_wire::ethernet::{EncodedHeader, Header};

use crate::lab::{Namespace, VethEnd};

/// As many frames as a router's worker takes at once.
const BURST: u32 = 64;

/// One end of a link, through the same XDP program and AF_XDP code as a router's.
pub(super) struct Wire {
    pub input: Input,
    pub output: Output,
    _attachment: Port,
}

pub(super) struct Input(Receiver);

pub(super) struct Output(Sender, EncodedHeader);

impl Wire {
    pub fn open(namespace: &Namespace, end: &VethEnd) -> Result<Self> {
        let (port, mut sockets) = namespace.enter(|| {
            let mut port =
                Port::new(&end.interface, Steering { key: 0, workers: 1 }, PortOptions::default())?;
            port.connect().map(|sockets| (port, sockets))
        })??;
        let without_xdp = || format!("the benchmark needs XDP, but {}", sockets.report.reason);
        let mut worker = sockets.workers.pop().with_context(without_xdp)?;
        let header = Header { destination: end.remote, source: end.mac, vlan: None }.encode();
        let input = Input(worker.receivers.swap_remove(0));
        Ok(Self { input, output: Output(worker.sender, header), _attachment: port })
    }
}

impl Input {
    /// Shows `handle` the payload of each frame of a burst.
    #[inline]
    pub fn burst(&mut self, mut handle: impl FnMut(&[u8])) {
        self.addressed_burst(|_, payload| handle(payload));
    }

    /// The same with each frame's header.
    #[inline]
    pub fn addressed_burst(&mut self, mut handle: impl FnMut(&[u8; 14], &[u8])) {
        self.0.begin_burst(BURST);
        self.0.finish_burst(|frame| _ = frame.split_first_chunk().map(|it| handle(it.0, it.1)));
    }
}

impl Output {
    #[inline]
    pub fn send(&mut self, header: &[u8], packet: &[u8]) {
        self.0.send(&[&self.1, header, packet].map(IoSlice::new));
    }

    /// Sends from the address that a frame with this header was for.
    #[inline]
    pub fn reply(&mut self, mut asked: [u8; 14], header: &[u8], packet: &[u8]) {
        asked[..12].rotate_left(6);
        self.0.send(&[&asked, header, packet].map(IoSlice::new));
    }

    #[inline]
    pub fn flush(&mut self) {
        self.0.flush();
    }
}
