//! The socket to the control process.

use std::io::IoSlice;

use cairn_engine::FaceInfo;
use cairn_tables::Remote;
use cairn_wire::MAX_FRAME;
use socket2::SockRef;

use super::{Connection, Endpoint, FarEnd, Way};

#[derive(Clone, Debug)]
pub(crate) struct Control;

impl Control {
    pub fn connect() -> Connection {
        let (endpoint, local_uri) = (Endpoint::Control(Self), Remote::Control.to_string());
        Connection { endpoint, info: FaceInfo::LOCAL, mtu: MAX_FRAME, local_uri, user: None }
    }
}

impl FarEnd for Control {
    fn send(&self, way: &mut Way<'_>, frame: [&[u8]; 2]) -> bool {
        SockRef::from(&way.wires.common.control_face)
            .send_vectored(&frame.map(IoSlice::new))
            .is_ok()
    }

    fn is_congested(&self, _: &mut Way<'_>, _: usize) -> bool {
        false
    }
}
