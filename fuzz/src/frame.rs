//! Ethernet, IP and UDP headers, and the XDP program's twin.

use cairn_runtime::UdpFlow;
use cairn_steer::{Flow, Steering, pit_token, steer};
use cairn_wire::ethernet::{Header, Mac};
use cairn_wire::tlv::{Element, Elements};
use cairn_wire::{LpPacket, Packet};

const STEERING: Steering = Steering { key: 0x1234_5678_9abc_def1, workers: 61 };

/// RFC 1071, two bytes at a time.
fn sum(bytes: &[u8]) -> u16 {
    let pairs = bytes.chunks(2).map(|it| u16::from_be_bytes([it[0], *it.get(1).unwrap_or(&0)]));
    pairs.fold(0, |sum, pair| sum.checked_add(pair).unwrap_or_else(|| sum.wrapping_add(pair) + 1))
}

fn pseudo_header(flow: &Flow, len: u16) -> Vec<u8> {
    [&flow.addresses[..], &[0, 17], &len.to_be_bytes()].concat()
}

fn datagram(frame: &[u8]) -> Option<&[u8]> {
    let (flow, at) = Flow::of(frame)?;
    let word = |at| frame.get(at..at + 2).map(|it| u16::from_be_bytes([it[0], it[1]]));
    let (len, checksum) = (word(at + 4)?, word(at + 6)?);
    let (whole, pseudo) = (frame.get(at..at + usize::from(len))?, pseudo_header(&flow, len));
    let is_right = sum(&[&pseudo, whole].concat()) == 0xffff
        || checksum == sum(&pseudo)
        || (checksum, flow.version) == (0, 4);
    whole.get(8..).filter(|_| is_right && (flow.version == 6 || sum(&frame[14..at]) == 0xffff))
}

pub fn run(frame: &[u8]) -> Option<()> {
    assert_eq!(UdpFlow::payload(frame), datagram(frame));
    let ethernet = Header::parse(frame).inspect(|(header, _)| {
        assert_eq!(Header::parse(&header.encode()), Some((*header, &[][..])));
    });
    assert_eq!(steer(frame, &STEERING, |_| false).is_some(), ethernet.is_some());
    let worker = steer(frame, &STEERING, |_| true)?;
    assert!(worker < STEERING.workers);
    let payload = ethernet.map(|it| it.1).or(UdpFlow::payload(frame))?;
    let link = LpPacket::parse(payload).ok()?;
    let packet = Packet::parse(&link.fields, link.payload).ok()?;
    let by_token = matches!(packet, Packet::Data(_))
        && link
            .fields
            .pit_token
            .is_some_and(|it| it.as_bytes().starts_with(&pit_token(worker as u8)));
    let by_name = worker == STEERING.owner(packet.data_name().as_bytes());
    // The program may leave to worker 0 long names, over nine link fields, and unusual encodings.
    let name = Element::parse(Element::parse(link.payload).ok()?.value).ok()?.value;
    let is_short = link.payload[1] < 253 && name.len() == usize::from(link.payload[3]);
    let fields = Elements::new(Element::parse(payload).ok()?.value).map_while(Result::ok).count();
    let is_usual = is_short && fields <= 10 && payload == link.fields.wrap(link.payload);
    assert!(by_token || by_name || (worker == 0 && !is_usual));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    let packets = crate::packet::seeds().into_iter();
    for payload in packets.filter(|it| it.len() < 300 && crate::support::packet(it).is_some()) {
        for vlan in [None, Some(7)] {
            let header = Header { destination: Mac([2; 6]), source: Mac([4; 6]), vlan };
            all.push([&header.encode(), &payload[..]].concat());
        }
        let len = (8 + payload.len() as u16).to_be_bytes();
        let mut v4 = [0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2];
        [v4[10], v4[11]] = (!sum(&v4)).to_be_bytes();
        let v6 = [&[0x60, 0, 0, 0, len[0], len[1], 17, 64][..], &[1; 32]].concat();
        for (kind, ip) in [([0x08, 0x00], &v4[..]), ([0x86, 0xdd], &v6)] {
            let mut frame = [&[2; 12][..], &kind, ip, &[0x18, 0xdb, 0x18, 0xdb], &len].concat();
            // The form that a kernel leaves for a NIC to finish, which outlives a change of
            // payload.
            let flow = Flow::of(&frame[..]).unwrap().0;
            frame.extend(sum(&pseudo_header(&flow, u16::from_be_bytes(len))).to_be_bytes());
            all.push([frame, payload.clone()].concat());
        }
    }
    all
}
