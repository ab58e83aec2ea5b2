//! NFD's FaceUri syntax.

use std::fmt;
use std::net::{IpAddr, SocketAddr, SocketAddrV6, ToSocketAddrs};
use std::str::FromStr;

use cairn_runtime::Interface;
use cairn_tables::Remote;
use cairn_wire::ethernet::Mac;

const DEFAULT_PORT: u16 = 6363;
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
        let malformed = || format!("`{text}` is not a face that Cairn can make; {EXAMPLES}");
        let (scheme, rest) = text.split_once("://").ok_or_else(malformed)?;
        let (scheme, rest) = (scheme.to_ascii_lowercase(), rest.trim_end_matches('/'));
        let (make, ipv4): (fn(_) -> _, _) = match scheme.as_str() {
            "ether" => {
                let mac = rest.trim_matches(['[', ']']).parse();
                return mac
                    .map(Self::Ethernet)
                    .map_err(|error| format!("{error}; correct `{text}`"));
            }
            "udp" | "udp4" | "udp6" => (Self::Udp, family(&scheme)),
            "tcp" | "tcp4" | "tcp6" => (Self::Tcp, family(&scheme)),
            _ => return Err(malformed()),
        };
        let address = socket_address(rest, ipv4)?;
        if address.ip().is_unspecified() || address.ip().is_multicast() {
            return Err(format!("`{text}` is not one host; write the peer's own address"));
        }
        Ok(make(address))
    }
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

/// A host and an optional port. `ipv4` says which family it must have, and IPv4 is preferred.
pub(crate) fn socket_address(text: &str, ipv4: Option<bool>) -> Result<SocketAddr, String> {
    address_with(text, ipv4, DEFAULT_PORT)
}

pub(crate) fn address_with(
    text: &str,
    ipv4: Option<bool>,
    usual_port: u16,
) -> Result<SocketAddr, String> {
    let malformed = || {
        format!(
            "`{text}` is not an address; write one like 192.0.2.1:{usual_port} or [::1]:{usual_port}"
        )
    };
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let found: Vec<SocketAddr> = if let Ok(address) = text.parse() {
        vec![address]
    } else if let Some(address) = link_local(text) {
        vec![address]
    } else if let Ok(ip) = bare.parse::<IpAddr>() {
        vec![(ip, usual_port).into()]
    } else {
        let (host, port) = match text.rsplit_once(':').filter(|_| bare == text) {
            Some((host, port)) => {
                (host.trim_matches(['[', ']']), port.parse().map_err(|_| malformed())?)
            }
            None => (bare, usual_port),
        };
        // The resolver would read a bare number, or three of them, as an IPv4 address.
        if host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
            return Err(malformed());
        }
        let unknown =
            |_| format!("cannot find the host `{host}`; correct it, or write its address");
        (host, port).to_socket_addrs().map_err(unknown)?.collect()
    };
    let fitting = found.into_iter().filter(|found| ipv4.is_none_or(|ipv4| ipv4 == found.is_ipv4()));
    match fitting.min_by_key(SocketAddr::is_ipv6) {
        Some(address) if address.port() != 0 => Ok(address),
        Some(_) => Err(malformed()),
        None => Err(format!("`{text}` has no address of that IP version; drop the 4 or 6")),
    }
}
