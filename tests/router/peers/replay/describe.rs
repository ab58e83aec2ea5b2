//! What is compared of the packets that a router sends.
//!
//! A forwarded packet must match in every byte, and so must its NDNLPv2 fields, but for the
//! router's own PIT token, the sequence numbers and a congestion mark. An answer of management must
//! have the same elements in the same order, with the same values but for those in [`varies`].
//! Type numbers are the specifications', so that a wrong one in the router cannot hide here.

use std::collections::HashMap;

use cairn_wire::tlv::{Element, Elements, types};
use cairn_wire::{Fragment, LpPacket, Name};
use sha2::{Digest, Sha256};

const FRAGMENT: u32 = 80;
const SEQUENCE: u32 = 81;
pub const PIT_TOKEN: u32 = 98;
const NACK: u32 = 800;
const CONGESTION_MARK: u32 = 832;

const CONTROL_RESPONSE: u32 = 0x65;
const STATUS_TEXT: u32 = 0x67;
const CONTROL_PARAMETERS: u32 = 0x68;
const STRATEGY: u32 = 0x6b;
const EXPIRATION_PERIOD: u32 = 0x6d;
const URI: u32 = 0x72;
/// Each dataset calls its entries something else.
const ENTRY: u32 = 0x80;
const LOCAL_URI: u32 = 0x81;
/// A Route, or a NextHopRecord.
const NEXT_HOP: u32 = 0x81;
const CHANNEL: u32 = 0x82;
const FACE_EVENT: u32 = 0xc0;
/// NfdVersion, StartTimestamp, CurrentTimestamp and NPitEntries.
const MOMENTARY_STATUS: [u32; 4] = [0x80, 0x81, 0x82, 0x85];
/// NInBytes and NOutBytes, which count the bytes of texts and tokens too.
const BYTE_COUNTS: [u32; 2] = [0x94, 0x95];

const MANAGEMENT: &str = "/localhost/nfd/";

#[derive(Debug)]
pub struct Described {
    /// Its kind and name.
    pub title: String,
    /// Its elements, each as `type=value` or `type{...}`.
    pub fields: String,
    /// The PIT token of an Interest.
    pub own_token: Option<Vec<u8>>,
}

fn children(value: &[u8]) -> impl Iterator<Item = Element<'_>> {
    Elements::new(value).map(Result::unwrap)
}

fn header_fields(frame: &[u8]) -> impl Iterator<Item = Element<'_>> {
    let outer = Element::parse(frame).unwrap();
    let fields = if outer.kind == types::LP_PACKET { outer.value } else { &[] };
    children(fields).filter(|field| field.kind != FRAGMENT)
}

fn uri(name: Element<'_>) -> String {
    Name::parse(name.value).unwrap().to_string()
}

fn plain(element: Element<'_>) -> String {
    let digits: String = element.value.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{:x}={digits} ", element.kind)
}

/// `packet` may lack its end. The version of a dataset is a time, and is left out.
fn title(frame: &[u8], packet: &[u8]) -> String {
    let (kind, header, _) = cairn_wire::tlv::peek(packet).unwrap();
    let mut name = uri(Element::parse(&packet[header..]).unwrap());
    if name.starts_with(MANAGEMENT)
        && let Some((stem, segment)) = name.rsplit_once("/seg=")
        && let Some((dataset, _)) = stem.rsplit_once("/v=")
    {
        name = format!("{dataset}/v=*/seg={segment}");
    }
    match kind {
        types::DATA => format!("Data {name}"),
        _ if header_fields(frame).any(|field| field.kind == NACK) => format!("Nack {name}"),
        _ => format!("Interest {name}"),
    }
}

pub fn title_of(frame: &[u8]) -> String {
    match LpPacket::parse(frame).unwrap() {
        LpPacket { fragment: Some(Fragment { index: 1.., .. }), .. } => "continued".into(),
        LpPacket { payload, .. } => title(frame, payload),
    }
}

/// Whether a value in the answer to `request`, such as `faces/list`, differs from run to run.
fn varies(request: &str, element: Element<'_>) -> bool {
    match element.kind {
        STATUS_TEXT | EXPIRATION_PERIOD => true,
        kind if request.starts_with("status/") && MOMENTARY_STATUS.contains(&kind) => true,
        kind => BYTE_COUNTS.contains(&kind),
    }
}

/// Leaves out a descriptor, a temporary folder, and a port that the kernel chose.
fn face_uri(element: Element<'_>) -> String {
    let uri = str::from_utf8(element.value).unwrap();
    let (scheme, _) = uri.split_once("://").unwrap();
    match (scheme, element.kind) {
        ("fd" | "unix", _) => format!("{scheme}://*"),
        ("tcp4", LOCAL_URI) => format!("{}:*", uri.rsplit_once(':').unwrap().0),
        _ => uri.into(),
    }
}

fn management(request: &str, value: &[u8]) -> String {
    let is_table = request.starts_with("rib/") || request.starts_with("fib/");
    let one = |element: Element<'_>| {
        let nested = || format!("{:x}{{ {}}} ", element.kind, management(request, element.value));
        match element.kind {
            kind if varies(request, element) => format!("{kind:x}=* "),
            CONTROL_RESPONSE | CONTROL_PARAMETERS | STRATEGY | ENTRY | FACE_EVENT => nested(),
            NEXT_HOP if is_table => nested(),
            CHANNEL if request.starts_with("faces/channels") => nested(),
            kind @ (URI | LOCAL_URI) if request.starts_with("faces/") => {
                format!("{kind:x}={} ", face_uri(element))
            }
            types::NAME => format!("7={} ", uri(element)),
            _ => plain(element),
        }
    };
    children(value).map(one).collect()
}

fn describe(first_frame: &[u8], packet: &[u8]) -> Described {
    let (title, mut fields, mut own_token) = (title(first_frame, packet), String::new(), None);
    for field in header_fields(first_frame) {
        match field.kind {
            CONGESTION_MARK => {}
            SEQUENCE => fields += "sequence ",
            PIT_TOKEN if title.starts_with("Interest") => {
                own_token = Some(field.value.into());
                fields += "token ";
            }
            _ => fields += &plain(field),
        }
    }
    let request = title.strip_prefix("Data ").and_then(|it| it.strip_prefix(MANAGEMENT));
    let mut signed = Sha256::new();
    for element in children(Element::parse(packet).unwrap().value) {
        fields += &match (element.kind, request) {
            (types::NAME, _) => "name ".into(),
            (types::CONTENT, Some(request)) => management(request, element.value),
            (types::SIGNATURE_VALUE, Some(_)) if *element.value == *signed.clone().finalize() => {
                "digest".into()
            }
            _ => plain(element),
        };
        signed.update(element.wire);
    }
    Described { title, fields, own_token }
}

/// The first frame and the bytes so far of each unfinished packet, by the sequence number that its
/// next fragment must have.
#[derive(Default)]
pub struct Reassembly(HashMap<u64, (Vec<u8>, Vec<u8>)>);

impl Reassembly {
    /// Returns the packet that `frame` completes.
    pub fn add(&mut self, frame: &[u8]) -> Option<Described> {
        let LpPacket { fragment, payload, .. } = LpPacket::parse(frame).unwrap();
        let Some(Fragment { sequence, index, count }) = fragment else {
            return Some(describe(frame, payload));
        };
        let (first_frame, mut packet) = match index {
            0 => (frame.into(), Vec::new()),
            _ => self.0.remove(&sequence).expect("fragments have consecutive numbers"),
        };
        packet.extend(payload);
        if index + 1 == count {
            return Some(describe(&first_frame, &packet));
        }
        self.0.insert(sequence.wrapping_add(1), (first_frame, packet));
        None
    }
}
