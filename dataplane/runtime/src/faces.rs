//! The faces as workers see them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use cairn_engine::FaceInfo;
use cairn_face::Link;
use cairn_tables::{FaceId, Tables};
use socket2::Socket;

pub(crate) use crate::face_table::FaceTable;
use crate::transport::{Bypass, Endpoint, Origin};

/// Everything that a worker reads during one burst.
#[derive(Debug)]
pub(crate) struct View {
    pub tables: Tables,
    pub faces: Arc<FaceTable>,
}

#[derive(Clone, Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub info: FaceInfo,
    /// The longest frame that its transport carries.
    pub link_mtu: usize,
    pub link: Link,
    pub endpoint: Endpoint,
    pub signals: Arc<Signals>,
}

/// What workers and the face manager tell each other about one connection of a face.
#[derive(Debug, Default)]
pub(crate) struct Signals {
    /// A frame has come since the face manager last cleared this.
    pub heard: AtomicBool,
    /// The stream has ended or makes no sense.
    pub broken: AtomicBool,
    /// The bytes of a packet that was too long, until the face manager has seen them. Otherwise 0.
    pub oversize: AtomicUsize,
    /// The next datagram is to go through the kernel, which then checks on the neighbour.
    pub doubted: AtomicBool,
}

impl Face {
    pub fn bypass(&self) -> Option<&Bypass> {
        let Endpoint::Udp(udp) = &self.endpoint else { return None };
        udp.bypass.as_ref()
    }

    /// That of a stream.
    #[inline]
    pub fn socket(&self) -> Option<&Arc<Socket>> {
        let Endpoint::Stream(stream) = &self.endpoint else { return None };
        Some(&stream.socket)
    }

    pub fn origin(&self) -> Option<Origin> {
        self.endpoint.far_end().origin()
    }

    /// Whether all its frames go through [one worker](crate::dataplane::Common::home).
    #[inline]
    pub fn has_home(&self) -> bool {
        self.link.is_stream || self.link.is_reliable
    }
}
