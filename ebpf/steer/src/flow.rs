//! UDP datagrams that a router may take past the kernel.

use crate::Bytes;

const IPV4: [u8; 2] = [0x08, 0x00];
const IPV6: [u8; 2] = [0x86, 0xdd];
const UDP: u8 = 17;
/// Where the IP header starts.
const IP: usize = 14;

/// The two ends of a UDP face, as a datagram that comes in names them. It is the key of the XDP
/// program's map of faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Flow {
    /// The sender's address and then the receiver's. Those of IPv4 are followed by zeros.
    pub addresses: [u8; 32],
    /// The sender's port and then the receiver's, big-endian.
    pub ports: [u8; 4],
    /// 4 or 6.
    pub version: u8,
}

impl Flow {
    /// The flow of an Ethernet frame, and where its UDP header starts. Fragments, and packets with
    /// IP options or extension headers, have none: they are the kernel's to put together.
    #[inline(always)]
    pub fn of<B: Bytes + ?Sized>(frame: &B) -> Option<(Self, usize)> {
        let (mut addresses, version, udp) = ([0; 32], 6, IP + 40);
        let (version, udp) = match frame.read(IP - 2)? {
            IPV4 => {
                let [first, .., flags, offset, _, protocol] = frame.read::<10>(IP)?;
                if first != 0x45 || flags & 0x3f != 0 || offset != 0 || protocol != UDP {
                    return None;
                }
                *addresses.first_chunk_mut()? = frame.read::<8>(IP + 12)?;
                (4, IP + 20)
            }
            IPV6 if frame.read(IP + 6)? == [UDP] => {
                addresses = frame.read(IP + 8)?;
                (version, udp)
            }
            _ => return None,
        };
        Some((Self { addresses, ports: frame.read(udp)?, version }, udp))
    }
}
