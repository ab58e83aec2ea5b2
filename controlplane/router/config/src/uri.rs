//! NFD's FaceUri syntax, and finding the address of a host.

use std::fmt;
use std::net::{IpAddr, SocketAddr, SocketAddrV6, ToSocketAddrs};
use std::str::FromStr;

use cairn_nic::Interface;
use cairn_tables::{NamedHost, Remote};
use cairn_wire::ethernet::Mac;

pub(crate) const DEFAULT_PORT: u16 = 6363;
pub(crate) const GROUP_PORT: u16 = 56363;
const EXAMPLES: &str =
    "write one like ether://[02:00:00:00:00:01], udp://192.0.2.1 or tcp://host:6363";

/// Where a face is to lead. Parsing one looks up its host name, if it has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaceUri {
    /// `ether://[address]`
    Ethernet(Mac),
    /// `udp://`, `udp4://` or `udp6://`
    Udp(SocketAddr),
    /// `tcp://`, `tcp4://` or `tcp6://`
    Tcp(SocketAddr),
}

impl FromStr for FaceUri {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse()? {
            WrittenUri::Address(uri) => Ok(uri),
            WrittenUri::Group(_) => Err(not_one_host(text)),
            WrittenUri::Name(host) => {
                let make = if host.is_tcp { Self::Tcp } else { Self::Udp };
                look_up(&host).map(|found| make(found[0])).map_err(with_fix)
            }
        }
    }
}

/// A FaceUri whose host name has not been looked up.
pub(crate) enum WrittenUri {
    Address(FaceUri),
    Name(NamedHost),
    Group(SocketAddr),
}

impl FromStr for WrittenUri {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let malformed = || format!("`{text}` is not a face that Cairn can make; {EXAMPLES}");
        let (scheme, rest) = text.split_once("://").ok_or_else(malformed)?;
        let (scheme, rest) = (scheme.to_ascii_lowercase(), rest.trim_end_matches('/'));
        let is_tcp = match scheme.as_str() {
            "ether" => {
                let mac = rest.trim_matches(['[', ']']).parse();
                return mac
                    .map(|mac| Self::Address(FaceUri::Ethernet(mac)))
                    .map_err(|error| format!("{error}; correct `{text}`"));
            }
            "udp" | "udp4" | "udp6" => false,
            "tcp" | "tcp4" | "tcp6" => true,
            _ => return Err(malformed()),
        };
        let ipv4 = family(&scheme);
        if let Some(group) = group(rest).filter(|it| !is_tcp && ipv4 != Some(it.is_ipv6())) {
            return Ok(Self::Group(group));
        }
        match authority(rest, DEFAULT_PORT)? {
            Authority::Name(name, port) => Ok(Self::Name(NamedHost { name, port, is_tcp, ipv4 })),
            Authority::Address(address) if ipv4 == Some(address.is_ipv6()) => {
                Err(format!("`{rest}` has no address of that IP version; drop the 4 or 6"))
            }
            Authority::Address(address) if !is_one_host(address) => Err(not_one_host(text)),
            Authority::Address(address) if is_tcp => Ok(Self::Address(FaceUri::Tcp(address))),
            Authority::Address(address) => Ok(Self::Address(FaceUri::Udp(address))),
        }
    }
}

fn not_one_host(text: &str) -> String {
    format!("`{text}` is not one host; write the peer's own address")
}

/// A multicast address with an optional port. Its interface is named apart from it.
pub(crate) fn group(text: &str) -> Option<SocketAddr> {
    let Ok(Authority::Address(address)) = authority(text, GROUP_PORT) else { return None };
    (address.ip().is_multicast() && !text.contains('%')).then_some(address)
}

pub(crate) fn is_one_host(address: SocketAddr) -> bool {
    !address.ip().is_unspecified() && !address.ip().is_multicast()
}

/// The canonical form.
impl fmt::Display for FaceUri {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Ethernet(mac) => {
                Remote::Ethernet { interface: String::new(), address: mac.0, vlan: None }
            }
            Self::Udp(address) => Remote::Udp(address),
            Self::Tcp(address) => Remote::Tcp(address),
        }
        .fmt(out)
    }
}

fn family(scheme: &str) -> Option<bool> {
    scheme.ends_with(['4', '6']).then(|| scheme.ends_with('4'))
}

/// `[address%interface]`, with an optional port.
pub fn link_local(text: &str) -> Option<SocketAddr> {
    let (host, port) = text.strip_prefix('[')?.split_once(']')?;
    let (ip, zone) = host.split_once('%')?;
    let port = if port.is_empty() { DEFAULT_PORT } else { port.strip_prefix(':')?.parse().ok()? };
    Some(SocketAddrV6::new(ip.parse().ok()?, port, 0, Interface::find(zone).ok()?.index).into())
}

/// A host and a port.
pub(crate) enum Authority {
    Address(SocketAddr),
    /// In lower case.
    Name(String, u16),
}

/// Reads a host and an optional port, and looks nothing up.
pub(crate) fn authority(text: &str, usual_port: u16) -> Result<Authority, String> {
    let malformed = || {
        format!(
            "`{text}` is not an address; write one like 192.0.2.1:{usual_port} or [::1]:{usual_port}"
        )
    };
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let with_usual_port = || Some((bare.parse::<IpAddr>().ok()?, usual_port).into());
    if let Some(address) = text.parse().ok().or_else(|| link_local(text)).or_else(with_usual_port) {
        return if address.port() == 0 {
            Err(malformed())
        } else {
            Ok(Authority::Address(address))
        };
    }
    let (host, port) = match text.rsplit_once(':').filter(|_| bare == text) {
        Some((host, port)) => {
            (host.trim_matches(['[', ']']), port.parse().map_err(|_| malformed())?)
        }
        None => (bare, usual_port),
    };
    let (ip, zone) = host.split_once('%').unzip();
    match ip.unwrap_or(host).parse::<IpAddr>() {
        _ if port == 0 => Err(malformed()),
        Ok(IpAddr::V6(ip)) if let Some(zone) = zone => {
            let missing = || format!("there is no interface `{zone}`; correct `{text}`");
            let index = zone.parse().ok().or_else(|| Some(Interface::find(zone).ok()?.index));
            Ok(Authority::Address(
                SocketAddrV6::new(ip, port, 0, index.ok_or_else(missing)?).into(),
            ))
        }
        Ok(ip) if zone.is_none() => Ok(Authority::Address((ip, port).into())),
        _ if is_host_name(host) => Ok(Authority::Name(host.to_ascii_lowercase(), port)),
        _ => Err(malformed()),
    }
}

/// What cannot ever resolve must not pass for a name that does not resolve yet.
fn is_host_name(text: &str) -> bool {
    let name = text.strip_suffix('.').unwrap_or(text);
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.chars().all(|it| it.is_alphanumeric() || ['-', '_'].contains(&it))
    };
    // The resolver would read a bare number, or three of them, as an IPv4 address.
    let is_numeric = name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    name.len() <= 253 && name.split('.').all(is_label) && !is_numeric
}

/// One address at least, with IPv4 first. It takes as long as the system's resolver does.
#[doc(hidden)]
pub fn look_up(host: &NamedHost) -> Result<Vec<SocketAddr>, String> {
    let (name, mut found) = (&host.name, addresses(&host.name, host.port)?);
    found.retain(|&address| is_one_host(address) && host.ipv4 != Some(address.is_ipv6()));
    match host.ipv4 {
        _ if !found.is_empty() => Ok(found),
        Some(ipv4) => {
            Err(format!("the host `{name}` has no IPv{} address", if ipv4 { 4 } else { 6 }))
        }
        None => Err(format!("the host `{name}` has no unicast address")),
    }
}

pub(crate) fn addresses(name: &str, port: u16) -> Result<Vec<SocketAddr>, String> {
    let found = (name, port).to_socket_addrs().map_err(|error| {
        let why = error.to_string();
        let why = why.trim_start_matches("failed to lookup address information: ");
        format!("cannot find the host `{name}` ({why})")
    })?;
    let mut found = Vec::from_iter(found);
    found.sort_by_key(SocketAddr::is_ipv6);
    Ok(found)
}

/// What is said of a lookup that has been waited for in vain.
#[doc(hidden)]
pub fn unanswered(host: &NamedHost) -> String {
    format!("cannot find the host `{}` (the resolver has not answered)", host.name)
}

pub(crate) fn with_fix(why: String) -> String {
    format!("{why}; correct it, or write its address")
}
