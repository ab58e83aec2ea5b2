//! Making UDP multicast faces follow the interfaces and their addresses.

use std::io;
use std::net::{IpAddr, SocketAddr};

use cairn_nic::{Addressed, InterfaceRule};
use cairn_tables::{FaceId, FaceSpec, Persistency, Remote};

use super::registry::{Registry, State};
use crate::transport::{Endpoint, Multicast};

/// The UDP multicast faces that are made without being asked for one by one.
#[derive(Clone, Debug, Default)]
pub struct Groups {
    /// Each interface that these choose gets a face for each group that it has an address for.
    pub interfaces: Vec<InterfaceRule>,
    /// Their addresses.
    pub groups: Vec<SocketAddr>,
    /// See [`FaceSpec::ad_hoc`].
    pub ad_hoc: bool,
}

fn source(interface: Option<&Addressed>, name: &str, group: IpAddr) -> Result<IpAddr, String> {
    let interface =
        interface.filter(|it| it.is_running).ok_or(format!("{name} is down or gone"))?;
    let version = if group.is_ipv4() { 4 } else { 6 };
    interface.source_for(group).ok_or(format!("{name} has no IPv{version} address"))
}

impl Registry {
    fn group_faces(&self) -> Vec<(FaceId, SocketAddr, String)> {
        let specs = self.records.iter().map(|(&id, record)| (id, &record.report.spec));
        Vec::from_iter(
            specs.filter_map(|(id, it)| Some((id, it.address()?, it.interface.clone()?))),
        )
    }

    pub(super) fn follow_groups(&mut self, wanted: &Groups) {
        let known = self.group_faces();
        if known.is_empty() && wanted.interfaces.is_empty() {
            return;
        }
        let Ok(all) = Addressed::all() else { return };
        let is_chosen = |it: &Addressed| it.can_multicast && it.is_chosen_by(&wanted.interfaces);
        for interface in all.iter().filter(|it| is_chosen(it) && it.is_running) {
            for &group in wanted.groups.iter().filter(|it| interface.source_for(it.ip()).is_some())
            {
                if !known.iter().any(|it| it.1 == group && it.2 == interface.name) {
                    let mut spec = FaceSpec::new(Remote::Udp(group), Persistency::Permanent);
                    spec.interface = Some(interface.name.clone());
                    self.add(spec, false);
                }
            }
        }
        for (id, group, name) in self.group_faces() {
            let Some(record) = self.records.get_mut(&id) else { continue };
            let interface = all.iter().find(|it| it.name == name);
            if !record.report.configured {
                if !(interface.is_some_and(is_chosen) && wanted.groups.contains(&group)) {
                    self.remove(id);
                    continue;
                }
                if std::mem::replace(&mut record.report.spec.ad_hoc, wanted.ad_hoc) != wanted.ad_hoc
                    && record.announced
                {
                    self.refit(id);
                }
            }
            self.follow_group(id, (group, &name), interface);
        }
    }

    fn follow_group(
        &mut self,
        id: FaceId,
        (group, name): (SocketAddr, &str),
        interface: Option<&Addressed>,
    ) {
        let local = source(interface, name, group.ip());
        let place = interface.zip(local.as_ref().ok()).map(|(it, &local)| (it.index, local));
        if let Some(State::Up(face)) = self.records.get(&id).map(|it| &it.state) {
            if matches!(&face.endpoint, Endpoint::Multicast(it) if Some(it.place) == place) {
                return;
            }
            self.fail(
                id,
                &io::Error::other(local.clone().err().unwrap_or(format!("{name} has changed"))),
            );
        }
        match (interface, local) {
            (Some(interface), Ok(local)) => {
                self.settle(id, Multicast::connect(group, interface, local))
            }
            (_, why) => self.fail(id, &io::Error::other(why.err().unwrap_or_default())),
        }
    }
}
