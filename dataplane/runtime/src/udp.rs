//! UDP over IPv4 and IPv6, for datagrams that go past the kernel.

use std::io;
use std::net::{IpAddr, SocketAddr};

use cairn_steer::Flow;
use cairn_wire::ethernet::Mac;

use crate::PortSockets;

const ETHERNET: usize = 14;
const UDP: usize = 8;
const PROTOCOL: u8 = 17;
const HOP_LIMIT: u8 = 64;

/// The Internet checksum's sum, of bytes that may come in pieces of any length (RFC 1071).
#[derive(Clone, Copy, Default)]
struct Sum {
    total: u64,
    odd: bool,
}

impl Sum {
    #[inline(always)]
    fn add(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks();
        let sum = || words.iter().map(|&word| u64::from(u32::from_le_bytes(word))).sum::<u64>();
        let total = if words.len() < 64 { sum() } else { pulp::Arch::new().dispatch(sum) };
        let total = total + rest.iter().rfold(0, |last, &byte| last << 8 | u64::from(byte));
        // The sum is modulo 65,535, where a swap of the two bytes is a product with 256.
        let total = self.total + (total << (8 * u32::from(self.odd)));
        Self { total, odd: self.odd ^ (bytes.len() % 2 == 1) }
    }

    #[inline]
    fn fold(self) -> [u8; 2] {
        let (half, carry) = (self.total as u32).overflowing_add((self.total >> 32) as u32);
        let half = half + u32::from(carry);
        let (quarter, carry) = (half as u16).overflowing_add((half >> 16) as u16);
        (quarter + u16::from(carry)).to_le_bytes()
    }

    /// Zero would say that there is no checksum, so its other form is used.
    #[inline]
    fn checksum(self) -> [u8; 2] {
        Some(self.fold().map(|byte| !byte)).filter(|&sum| sum != [0; 2]).unwrap_or([0xff; 2])
    }
}

#[inline]
fn pseudo_header(flow: &Flow, udp_len: [u8; 2]) -> Sum {
    Sum::default().add(&flow.addresses).add(&[0, PROTOCOL, udp_len[0], udp_len[1]])
}

/// The flow of the datagrams from `remote` to `local`.
pub(crate) fn flow(remote: SocketAddr, local: SocketAddr) -> Flow {
    let octets = |at: SocketAddr| match at.ip() {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    let (both, mut addresses) = ([octets(remote), octets(local)].concat(), [0; 32]);
    addresses[..both.len()].copy_from_slice(&both);
    let ([a, b], [c, d]) = (remote.port().to_be_bytes(), local.port().to_be_bytes());
    Flow { addresses, ports: [a, b, c, d], version: if remote.is_ipv4() { 4 } else { 6 } }
}

/// The payload of a frame whose UDP header is at `udp`, if its lengths and checksums are right.
#[inline]
pub(crate) fn payload<'a>(frame: &'a [u8], flow: &Flow, udp: usize) -> Option<&'a [u8]> {
    let [.., high, low, first, second] = *frame.get(udp..)?.first_chunk::<UDP>()?;
    let datagram = frame[udp..].get(..u16::from_be_bytes([high, low]).into())?;
    let pseudo = pseudo_header(flow, [high, low]);
    let ip_is_right =
        flow.version == 6 || Sum::default().add(&frame[ETHERNET..udp]).fold() == [0xff; 2];
    // A kernel that sends over veth leaves the sum of the pseudo-header, for a NIC to finish.
    let udp_is_right = [first, second] == pseudo.fold()
        || ([first, second] == [0; 2] && flow.version == 4)
        || pseudo.add(datagram).fold() == [0xff; 2];
    datagram.get(UDP..).filter(|_| ip_is_right && udp_is_right)
}

/// The bytes of the IP and UDP headers.
pub(crate) fn overhead(flow: &Flow) -> usize {
    UDP + if flow.version == 4 { 20 } else { 40 }
}

/// All that goes in front of `payload` on its way back along a flow. `id` numbers IPv4 packets, for
/// any router that has to fragment one.
#[inline]
pub(crate) fn headers<'a>(
    room: &'a mut [u8; 64],
    [to, from]: [Mac; 2],
    flow: &Flow,
    id: u16,
    payload: [&[u8]; 2],
) -> &'a [u8] {
    let udp_len = (UDP + payload[0].len() + payload[1].len()) as u16;
    let ([high, low], [a, b, c, d]) = (udp_len.to_be_bytes(), flow.ports);
    let udp = [c, d, a, b, high, low];
    let sum = pseudo_header(flow, [high, low]).add(&udp).add(payload[0]).add(payload[1]);
    let mut len = 0;
    // Each length is known where it is written, so that no copy is a call.
    macro_rules! put {
        ($($part:expr),*) => {{ $(
            room[len..][..$part.len()].copy_from_slice(&$part);
            len += $part.len();
        )* }};
    }
    put!(to.0, from.0);
    if flow.version == 4 {
        let ([high, low], [a, b]) = ((udp_len + 20).to_be_bytes(), id.to_be_bytes());
        let start = [0x45, 0, high, low, a, b, 0, 0, HOP_LIMIT, PROTOCOL];
        let checksum =
            Sum::default().add(&start).add(&flow.addresses[..8]).fold().map(|byte| !byte);
        put!([0x08, 0x00], start, checksum, flow.addresses[4..8], flow.addresses[..4]);
    } else {
        let start = [0x60, 0, 0, 0, high, low, PROTOCOL, HOP_LIMIT];
        put!([0x86, 0xdd], start, flow.addresses[16..], flow.addresses[..16]);
    }
    put!(udp, sum.checksum());
    &room[..len]
}

/// The datagrams between two addresses, for a program that reads and writes a port's rings itself.
#[derive(Clone, Copy, Debug)]
pub struct UdpFlow(Flow);

impl UdpFlow {
    /// Has the port's XDP program take what `remote` sends to `local`.
    pub fn take(port: &mut PortSockets, local: SocketAddr, remote: SocketAddr) -> io::Result<Self> {
        let flow = flow(remote, local);
        port.flows.as_mut().ok_or(io::ErrorKind::Unsupported)?.set(flow, true)?;
        Ok(Self(flow))
    }

    /// The payload of a frame, if it is a sound datagram.
    #[inline]
    pub fn payload(frame: &[u8]) -> Option<&[u8]> {
        Flow::of(frame).and_then(|(flow, at)| payload(frame, &flow, at))
    }

    /// All that goes in front of `payload`, in a frame to the first address from the second.
    #[inline]
    pub fn headers<'a>(
        &self,
        room: &'a mut [u8; 64],
        addresses: [Mac; 2],
        payload: [&[u8]; 2],
    ) -> &'a [u8] {
        headers(room, addresses, &self.0, 0, payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sum_is_rfc_1071s_wherever_the_bytes_are_cut() {
        let bytes = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
        for (head, tail) in (0..=8).map(|cut| bytes.split_at(cut)) {
            assert_eq!(Sum::default().add(head).add(tail).fold(), [0xdd, 0xf2]);
        }
    }

    #[test]
    fn a_long_sum_is_that_of_its_pairs_of_bytes() {
        for (len, step) in [(255, 7), (1101, 13), (8800, 0), (65_535, 251)] {
            let bytes = Vec::from_iter((0..len).map(|at: usize| !(at * step) as u8));
            let pairs = bytes
                .chunks(2)
                .map(|it| 256 * u64::from(it[0]) + it.get(1).map_or(0, |&it| u64::from(it)));
            let expected = ((pairs.sum::<u64>() - 1) % 0xffff + 1) as u16;
            assert_eq!(
                Sum::default().add(&bytes[..3]).add(&bytes[3..]).fold(),
                expected.to_be_bytes()
            );
        }
    }

    #[test]
    fn a_datagram_reads_back_and_a_damaged_one_does_not() {
        for ends in [["192.0.2.1:1", "192.0.2.2:6363"], ["[2001:db8::1]:1", "[2001:db8::2]:6363"]] {
            let [here, there] = ends.map(|end| end.parse().unwrap());
            let (room, parts) = (&mut [0; 64], [&b"odd"[..], b" and the rest"]);
            let head = headers(room, [Mac::default(); 2], &flow(there, here), 7, parts);
            let frame = [head, parts[0], parts[1], b"padding"].concat();
            let read = |frame: &[u8]| {
                Flow::of(frame)
                    .and_then(|(flow, udp)| Some((flow, payload(frame, &flow, udp)?.to_vec())))
            };
            assert_eq!(read(&frame), Some((flow(here, there), b"odd and the rest".into())));
            for at in head.len() - 16..head.len() + 16 {
                let mut damaged = frame.clone();
                damaged[at] ^= 0x10;
                assert_eq!((read(&damaged), read(&frame[..at])), (None, None));
            }
        }
    }
}
