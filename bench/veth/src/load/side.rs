//! The two links of a subject or of its load: one towards the consumer, one towards the producer.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;

use super::Options;
use super::packets::Packets;
use super::wire::Wire;
use cairn_lab::lab::{Namespace, VethEnd, add_address, veth};

const PORT: u16 = 6363;
/// The range that RFC 2544 sets aside for benchmarks.
const SUBNET: [u8; 2] = [198, 18];

/// One end of a link.
pub(super) struct End {
    pub link: VethEnd,
    /// Its own address and the other end's.
    pub udp: Option<[SocketAddr; 2]>,
}

impl End {
    /// Of a face to the other end.
    pub fn uri(&self) -> String {
        match self.udp {
            Some([_, remote]) => format!("udp4://{remote}"),
            None => format!("ether://[{}]", self.link.remote),
        }
    }
}

pub(super) struct Side {
    pub namespace: Namespace,
    pub ends: [End; 2],
}

impl Side {
    /// A subject's side and its load's, in two new namespaces.
    pub fn pair(Options { udp, payload, .. }: Options) -> Result<[Self; 2]> {
        let mtu = Packets::mtu(payload, udp).max(1500) as u32;
        let namespaces = [Namespace::new()?, Namespace::new()?];
        let link = |number: u8| -> Result<[End; 2]> {
            let [one, other] = veth(namespaces.each_ref(), 1, mtu)?;
            let ips = [1, 2].map(|host| Ipv4Addr::new(SUBNET[0], SUBNET[1], number, host));
            if udp {
                add_address(&namespaces[0], &one.interface, ips[0])?;
                add_address(&namespaces[1], &other.interface, ips[1])?;
            }
            let [first, second] = ips.map(|ip| (ip, PORT).into());
            let end = |link, addresses| End { link, udp: udp.then_some(addresses) };
            Ok([end(one, [first, second]), end(other, [second, first])])
        };
        let ([down, consumer], [up, producer]) = (link(0)?, link(1)?);
        let [subject, load] = namespaces;
        Ok([
            Self { namespace: subject, ends: [down, up] },
            Self { namespace: load, ends: [consumer, producer] },
        ])
    }

    pub fn wires(&self) -> Result<[Wire; 2]> {
        let [down, up] = self.ends.each_ref().map(|end| Wire::open(&self.namespace, end));
        Ok([down?, up?])
    }

    /// The config of a router here, with more `keys` and `tables`.
    pub fn config(&self, cpu: usize, [keys, tables]: [String; 2]) -> String {
        let [down, up] = self.ends.each_ref().map(|end| {
            let interface = toml::Value::from(&*end.link.interface);
            format!("uri = '{}'\ninterface = {interface}\n", end.uri())
        });
        let listen = self.ends[0].udp.map(|_| format!("listen.udp = ['0.0.0.0:{PORT}']\n"));
        format!(
            "{keys}{}workers.cpus = [{cpu}]\n[[face]]\n{down}[[face]]\nname = 'up'\n{up}\
             [[route]]\nprefix = '/bench'\nface = 'up'\n{tables}",
            listen.unwrap_or_default()
        )
    }
}
