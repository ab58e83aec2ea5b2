//! An interface's driver, and the devices that lie above and below it.

use netlink_packet_core::NLM_F_DUMP;
use rustix::net::netlink::GENERIC;

use crate::Netlink;
use crate::interface::Ethtool;
use crate::netlink::{attribute, encode, number};

const IFLA_INFO_KIND: u16 = 1;
const IFLA_INFO_DATA: u16 = 2;
const IFLA_INFO_SLAVE_KIND: u16 = 4;
const IFLA_VLAN_ID: u16 = 1;
const IFLA_XDP_ATTACHED: u16 = 2;
/// The length of `ifinfomsg`.
const LINK_HEADER: usize = 16;
/// The kernel's `MAX_NEST_DEV`.
const MOST_LAYERS: usize = 8;

const GENL_ID_CTRL: u16 = 16;
const CTRL_CMD_GETFAMILY: u8 = 3;
const CTRL_ATTR_FAMILY_ID: u16 = 1;
const CTRL_ATTR_FAMILY_NAME: u16 = 2;
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;
const NETDEV_A_DEV_XDP_ZC_MAX_SEGS: u16 = 4;

/// What decides how an interface can be used. What the kernel does not tell is left at its default.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Device {
    /// As `ethtool -i` names it.
    pub driver: String,
    /// `None` before Linux 6.3, where only attaching a program would tell.
    pub features: Option<Features>,
    /// The queues that can send.
    pub send_queues: u32,
    /// The most receive queues that `ethtool -L` takes, or 0.
    pub most_queues: u32,
    /// The receive queues that the kernel has room for.
    pub allocated_queues: u32,
    /// The entries of the NIC's receive ring and of its send ring.
    pub rings: [u32; 2],
    /// Some XDP program is attached to it.
    pub has_program: bool,
    /// Attaching a program would give it another queue for each CPU, until the program goes.
    pub adds_queues: bool,
    /// It gets its frames from other devices, as a bond or a bridge does.
    pub is_stacked: bool,
    /// It is a port of a bridge, whose other ports need its multicast frames too.
    pub is_bridge_port: bool,
    /// It drops the frames of VLANs that have no device, unless it is promiscuous.
    pub filters_vlans: bool,
    /// Whether it strips VLAN tags is a setting.
    pub can_switch_stripping: bool,
    /// The VLAN devices on top of it: each one's VLAN and index.
    pub vlans: Vec<(u16, u32)>,
}

/// What a driver declares that it can do.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Features {
    /// It runs XDP programs.
    pub runs_programs: bool,
    /// It carries out their redirects.
    pub redirects: bool,
    /// It has AF_XDP zero-copy.
    pub zero_copy: bool,
    /// Its XDP takes packets of several buffers.
    pub multi_buffer: bool,
    /// The most frames in a packet of its zero-copy.
    pub zero_copy_chain: u32,
}

/// One link, as the kernel describes it. The netlink crates refuse a whole message for one
/// attribute that a newer or older kernel has sized otherwise, so only those that matter here are
/// read.
struct LinkAttributes(Vec<u8>);

impl LinkAttributes {
    fn ask(netlink: &Netlink, index: u32, filter: &[u8]) -> Vec<Self> {
        let request = [&[0; 4], &index.to_ne_bytes()[..], &[0; 8], filter].concat();
        let flags = if index == 0 { NLM_F_DUMP } else { 0 };
        let answers = netlink.ask_raw(libc::RTM_GETLINK, flags, &request).unwrap_or_default();
        answers.into_iter().filter(|answer| answer.len() >= LINK_HEADER).map(Self).collect()
    }

    fn index(&self) -> u32 {
        u32::from_ne_bytes(std::array::from_fn(|at| self.0[4 + at]))
    }

    fn attributes(&self) -> &[u8] {
        &self.0[LINK_HEADER..]
    }

    fn number(&self, kind: u16) -> Option<u32> {
        number(self.attributes(), kind)
    }

    fn info(&self, kind: u16) -> Option<&[u8]> {
        attribute(attribute(self.attributes(), libc::IFLA_LINKINFO)?, kind)
    }

    fn is_one_of(&self, kind: u16, names: &[&str]) -> bool {
        self.info(kind).is_some_and(|value| names.contains(&text(value)))
    }

    fn is_stacked(&self) -> bool {
        let stacked = ["bond", "team", "bridge", "openvswitch", "vlan", "macvlan", "ipvlan"];
        self.is_one_of(IFLA_INFO_KIND, &stacked)
    }

    /// Its VLAN and index, if it is a VLAN device on `parent`.
    fn vlan_on(&self, parent: u32) -> Option<(u16, u32)> {
        let is_here = attribute(self.attributes(), libc::IFLA_LINK_NETNSID).is_none();
        let is_vlan = self.is_one_of(IFLA_INFO_KIND, &["vlan"]);
        (is_vlan && is_here && self.number(libc::IFLA_LINK) == Some(parent)).then_some(())?;
        let vlan = attribute(self.info(IFLA_INFO_DATA)?, IFLA_VLAN_ID)?.try_into().ok()?;
        Some((u16::from_ne_bytes(vlan), self.index()))
    }

    fn receive_queues(&self) -> Option<u32> {
        let name = text(attribute(self.attributes(), libc::IFLA_IFNAME)?);
        Some(Ethtool::new(name).ok()?.queues()[0])
    }
}

fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap_or_default().trim_end_matches('\0')
}

impl Device {
    /// Also returns the receive queues that frames can come on.
    pub(crate) fn find(index: u32, ethtool: &Ethtool) -> (Self, u32) {
        let [mut queues, send_queues, most_queues] = ethtool.queues();
        let mut device = Self {
            driver: ethtool.driver(),
            features: features(index),
            send_queues: send_queues.max(1),
            most_queues,
            rings: ethtool.rings(),
            filters_vlans: ethtool.filters_vlans(),
            can_switch_stripping: ethtool.can_switch_stripping(),
            ..Self::default()
        };
        if let Ok(netlink) = Netlink::open(0)
            && let Some(link) = LinkAttributes::ask(&netlink, index, &[]).pop()
        {
            device.is_stacked = link.is_stacked();
            device.is_bridge_port =
                link.is_one_of(IFLA_INFO_SLAVE_KIND, &["bridge", "openvswitch"]);
            let xdp = attribute(link.attributes(), libc::IFLA_XDP).unwrap_or_default();
            device.has_program = attribute(xdp, IFLA_XDP_ATTACHED).is_some_and(|it| it != [0]);
            device.allocated_queues = link.number(libc::IFLA_NUM_RX_QUEUES).unwrap_or(1);
            let vlans = encode(libc::IFLA_LINKINFO, &encode(IFLA_INFO_KIND, b"vlan\0"));
            device.vlans = LinkAttributes::ask(&netlink, 0, &vlans)
                .iter()
                .filter_map(|it| it.vlan_on(index))
                .collect();
            if device.is_stacked {
                // A frame keeps the number of the queue that it came on below.
                let below = LinkAttributes::ask(
                    &netlink,
                    0,
                    &encode(libc::IFLA_MASTER, &index.to_ne_bytes()),
                );
                let most = below.iter().filter_map(LinkAttributes::receive_queues).max();
                queues = most.unwrap_or(1).min(device.allocated_queues);
            }
        }
        device.allocated_queues = device.allocated_queues.max(queues).max(1);
        device.adds_queues = device.driver == "virtio_net"
            && !device.has_program
            && queues + possible_cpus() <= most_queues;
        (device, queues.max(1))
    }
}

/// The CPUs that the kernel could ever have, which it lists as `0-63`.
fn possible_cpus() -> u32 {
    let list = std::fs::read_to_string("/sys/devices/system/cpu/possible").unwrap_or_default();
    let last = list.trim().rsplit(['-', ',']).next().and_then(|it| it.parse::<u32>().ok());
    last.unwrap_or(0) + 1
}

/// How deep the devices under this one go: 1 for a bond of NICs, and 2 for a VLAN device on that.
pub fn layers_below(index: u32) -> u32 {
    let links =
        Netlink::open(0).map(|netlink| LinkAttributes::ask(&netlink, 0, &[])).unwrap_or_default();
    let below = |upper: &LinkAttributes| {
        let parent = upper.number(libc::IFLA_LINK).filter(|_| upper.is_stacked());
        let index = Some(upper.index());
        links
            .iter()
            .filter(move |it| it.number(libc::IFLA_MASTER) == index || Some(it.index()) == parent)
    };
    let top = Vec::from_iter(links.iter().filter(|it| it.index() == index));
    let layers =
        std::iter::successors(Some(top), |it| Some(it.iter().copied().flat_map(below).collect()));
    layers.skip(1).take(MOST_LAYERS).take_while(|layer| !layer.is_empty()).count() as u32
}

fn features(index: u32) -> Option<Features> {
    let netlink = Netlink::of(Some(GENERIC), 0).ok()?;
    let ask = |family, command, attribute: Vec<u8>| {
        let request = [&[command, 1, 0, 0], &attribute[..]].concat();
        Some(netlink.ask_raw(family, 0, &request).ok()?.pop()?.get(4..)?.to_vec())
    };
    let family = ask(GENL_ID_CTRL, CTRL_CMD_GETFAMILY, encode(CTRL_ATTR_FAMILY_NAME, b"netdev\0"))?;
    let family = u16::from_ne_bytes(attribute(&family, CTRL_ATTR_FAMILY_ID)?.try_into().ok()?);
    let device =
        ask(family, NETDEV_CMD_DEV_GET, encode(NETDEV_A_DEV_IFINDEX, &index.to_ne_bytes()))?;
    let bits = u64::from_ne_bytes(attribute(&device, NETDEV_A_DEV_XDP_FEATURES)?.try_into().ok()?);
    let [runs_programs, redirects, zero_copy, multi_buffer] =
        [0, 1, 3, 5].map(|bit| bits >> bit & 1 == 1);
    let zero_copy_chain = number(&device, NETDEV_A_DEV_XDP_ZC_MAX_SEGS).unwrap_or(1);
    Some(Features { runs_programs, redirects, zero_copy, multi_buffer, zero_copy_chain })
}
