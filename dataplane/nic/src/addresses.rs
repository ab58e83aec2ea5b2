//! All interfaces with their IP addresses, and choosing among them.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use netlink_packet_core::NLM_F_DUMP;

use crate::Netlink;
use crate::netlink::attribute;

/// The lengths of `ifinfomsg` and `ifaddrmsg`, which the attributes follow.
const LINK_HEADER: usize = 16;
const ADDRESS_HEADER: usize = 8;

/// An interface, as IP sees it.
#[derive(Clone, Debug, Default)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Addressed {
    pub name: String,
    pub index: u32,
    /// It is up and has a carrier.
    pub is_running: bool,
    /// Never for loopback.
    pub can_multicast: bool,
    /// Those that packets can be sent from.
    pub addresses: Vec<IpAddr>,
}

impl Addressed {
    /// Those of this thread's namespace.
    pub fn all() -> io::Result<Vec<Self>> {
        let (netlink, mut all) = (Netlink::open(0)?, BTreeMap::new());
        let word =
            |bytes: &[u8], at: usize| u32::from_ne_bytes([0, 1, 2, 3].map(|it| bytes[at + it]));
        for link in netlink.ask_raw(libc::RTM_GETLINK, NLM_F_DUMP, &[0; LINK_HEADER])? {
            let Some((header, rest)) = link.split_at_checked(LINK_HEADER) else { continue };
            let (index, has) = (word(header, 4), |flag| word(header, 8) & flag as u32 != 0);
            let name =
                String::from_utf8_lossy(attribute(rest, libc::IFLA_IFNAME).unwrap_or_default());
            let interface = Self {
                name: name.trim_end_matches('\0').into(),
                index,
                is_running: has(libc::IFF_UP) && has(libc::IFF_LOWER_UP),
                can_multicast: has(libc::IFF_MULTICAST) && !has(libc::IFF_LOOPBACK),
                addresses: Vec::new(),
            };
            all.insert(index, interface);
        }
        for address in netlink.ask_raw(libc::RTM_GETADDR, NLM_F_DUMP, &[0; ADDRESS_HEADER])? {
            let Some((header, rest)) = address.split_at_checked(ADDRESS_HEADER) else { continue };
            let is_usable = u32::from(header[2]) & libc::IFA_F_TENTATIVE == 0
                && header[3] <= libc::RT_SCOPE_LINK;
            let bytes = attribute(rest, libc::IFA_LOCAL).or(attribute(rest, libc::IFA_ADDRESS));
            let ip = bytes.filter(|_| is_usable).and_then(|it| {
                let v4 = <[u8; 4]>::try_from(it).map(IpAddr::from);
                v4.or_else(|_| <[u8; 16]>::try_from(it).map(IpAddr::from)).ok()
            });
            all.entry(word(header, 4)).and_modify(|it: &mut Self| it.addresses.extend(ip));
        }
        Ok(all.into_values().collect())
    }

    /// The address that the kernel sends to a group on this link from.
    pub fn source_for(&self, group: IpAddr) -> Option<IpAddr> {
        let same_version = self.addresses.iter().filter(|it| it.is_ipv4() == group.is_ipv4());
        same_version
            .min_by_key(|it| !matches!(it, IpAddr::V6(it) if it.is_unicast_link_local()))
            .copied()
    }

    /// Whether some rule takes it, and none leaves it out.
    pub fn is_chosen_by(&self, rules: &[InterfaceRule]) -> bool {
        let mut matching = rules.iter().filter(|rule| match &rule.test {
            Test::Name(pattern) => pattern.matches(&self.name),
            Test::Subnet(subnet) => self.addresses.iter().any(|it| subnet.contains(it)),
        });
        matching.clone().next().is_some() && matching.all(|rule| !rule.leaves_out)
    }
}

/// A name with wildcards, or a subnet. After `!`, it leaves those interfaces out.
#[derive(Clone, Debug, PartialEq)]
pub struct InterfaceRule {
    leaves_out: bool,
    test: Test,
}

#[derive(Clone, Debug, PartialEq)]
enum Test {
    Name(glob::Pattern),
    Subnet(IpNet),
}

impl InterfaceRule {
    /// Whether it only takes away from what other rules choose.
    pub fn leaves_out(&self) -> bool {
        self.leaves_out
    }

    /// The one interface that it takes, if it has no wildcard.
    pub fn name(&self) -> Option<&str> {
        let Test::Name(pattern) = &self.test else { return None };
        Some(pattern.as_str()).filter(|it| !self.leaves_out && !it.contains(['*', '?', '[']))
    }
}

impl FromStr for InterfaceRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let rest = text.strip_prefix('!').unwrap_or(text).trim();
        let is_name =
            !rest.is_empty() && !rest.contains(['/', ':', ' ']) && rest.parse::<IpAddr>().is_err();
        let name = || glob::Pattern::new(rest).ok().filter(|_| is_name).map(Test::Name);
        let test = rest.parse().ok().map(Test::Subnet).or_else(name).ok_or_else(|| {
            format!(
                "`{text}` chooses no interface; write one like eth1, en*, 192.0.2.0/24 or !docker*"
            )
        })?;
        Ok(Self { leaves_out: text.starts_with('!'), test })
    }
}
