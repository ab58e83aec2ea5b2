//! Carrying faces from one data plane to the next, with their identifiers, and so their routes.

use std::collections::HashSet;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cairn_tables::{FaceId, FaceSpec, Remote};
use socket2::Socket;

use super::registry::{Registry, State};
use crate::handover::{Description, KeptFace, KeptFaces, Leftover};
use crate::transport::{Endpoint, Stream, Udp};

impl Registry {
    /// The workers must have stopped.
    pub(super) fn leave(mut self, leftovers: Vec<Leftover>) -> (Description, Vec<OwnedFd>) {
        let control = self.records.remove(&FaceId::CONTROL);
        let first = control.and_then(|record| record.report.first_dataplane);
        let mut description = Description::new(first.unwrap_or(std::process::id()));
        (description.unused, description.leftovers) = (self.unused.clone().into(), leftovers);
        let (mut streams, mut sockets) = (Vec::new(), Vec::new());
        for socket in self.udp.all[self.udp.listeners..].iter().flat_map(|it| it.try_clone()) {
            description.udp_sockets.push(sockets.len());
            sockets.push(socket.into());
        }
        for (id, record) in std::mem::take(&mut self.records) {
            // The state of a WebSocket or of memif ends with this process.
            if !record.announced
                || record.report.spec.websocket
                || record.report.spec.memif.is_some()
            {
                description.unused.push(id.successor());
                continue;
            }
            let mut local = None;
            match record.state {
                State::Up(face) if !face.signals.broken.load(Relaxed) => match face.endpoint {
                    Endpoint::Stream(Stream { socket }) => {
                        streams.push((description.faces.len(), socket))
                    }
                    Endpoint::Udp(Udp { socket, .. }) => {
                        local = self.udp.all[socket].local_addr().ok()
                    }
                    _ => {}
                },
                _ => {}
            }
            let (report, unknown_remote) = (record.report, record.unknown_remote);
            let (spec, configured) = (report.spec, report.configured);
            description.faces.push(KeptFace {
                id,
                spec,
                configured,
                unknown_remote,
                socket: None,
                local,
            });
        }
        // There may be no descriptors to spare for copies, so the workers' table has to let go.
        self.publish_no_faces();
        for (face, socket) in streams {
            if let Some(socket) = Arc::into_inner(socket) {
                description.faces[face].socket = Some(sockets.len());
                sockets.push(socket.into());
            }
        }
        (description, sockets)
    }

    /// Makes those of the last data plane's faces that this config has a place for.
    pub(super) fn take_over(&mut self, mut kept: KeptFaces, config: &[FaceSpec]) -> Vec<Leftover> {
        let description = match Description::read(&kept.description) {
            Ok(description) => description,
            Err(error) => {
                tracing::warn!("the connections are not kept: {error}");
                return Vec::new();
            }
        };
        let Description { first_dataplane, unused, udp_sockets, faces, mut leftovers, .. } =
            description;
        self.records
            .entry(FaceId::CONTROL)
            .and_modify(|it| it.report.first_dataplane = Some(first_dataplane));
        let mut take = |at: usize| kept.sockets.get_mut(at)?.take();
        self.udp.all.extend(
            udp_sockets.into_iter().filter_map(&mut take).map(UdpSocket::from).map(Arc::new),
        );
        let configured = HashSet::<_>::from_iter(config.iter().map(FaceSpec::far_end));
        let mut free = HashSet::<_>::from_iter(self.unused.drain(..).map(FaceId::slot));
        let mut unused = Vec::from_iter(unused.into_iter().filter(|id| free.remove(&id.slot())));
        let mut streams = HashSet::new();
        for face in faces.into_iter().filter(|face| free.remove(&face.id.slot())) {
            let (id, socket) = (face.id, face.socket.and_then(&mut take));
            streams.extend(socket.is_some().then_some(id));
            if !face.configured || configured.contains(&face.spec.far_end()) {
                self.unused = [id].into();
                self.restore(face, socket.map(Socket::from));
            }
            unused.extend((!self.records.contains_key(&id)).then(|| id.successor()));
        }
        self.unused =
            unused.into_iter().chain(free.into_iter().map(|slot| FaceId(slot as u32))).collect();
        self.set_limits(self.limits.allow.clone(), self.limits.idle_timeout);
        // None of them is new.
        self.news.clear();
        leftovers.retain(|leftover| streams.contains(&leftover.face));
        leftovers
    }

    /// Its identifier is the next to be used.
    fn restore(&mut self, face: KeptFace, socket: Option<Socket>) -> Option<()> {
        let KeptFace { id, mut spec, unknown_remote, local, .. } = face;
        let connection = match (socket, &mut spec.remote) {
            (Some(socket), remote) => {
                if let Remote::Unix { descriptor } = remote {
                    *descriptor = socket.as_raw_fd();
                }
                Stream::connect(socket)
            }
            (None, &mut Remote::Udp(remote)) if unknown_remote => {
                let mut listeners = self.udp.all[..self.udp.listeners].iter();
                self.udp.connection(listeners.position(|it| it.local_addr().ok() == local)?, remote)
            }
            (None, Remote::Ethernet { interface, .. }) => {
                let port = self.common.ports.iter().position(|it| it.interface.name == *interface);
                let is_wanted = match unknown_remote {
                    true => port.is_some_and(|port| self.common.listening[port]),
                    false => port.is_some() || self.is_absent(interface),
                };
                self.create(Some(spec).filter(|_| is_wanted)?, None).ok()?;
                self.records.get_mut(&id)?.unknown_remote = unknown_remote;
                self.unknown_remotes += usize::from(unknown_remote);
                return Some(());
            }
            (None, _) if unknown_remote => return None,
            (None, _) => return self.create(spec, None).ok().map(drop),
        };
        self.add(spec, unknown_remote)?;
        self.settle(id, connection);
        Some(())
    }
}
