//! What `cairn get`, `cairn dump` and the negotiation make of an unknown remote's packet.

use cairn_control::probes::is_for_talks;
use cairn_tools::naming::Convention;
use cairn_tools::probes::{dumped, stems};
use cairn_wire::tlv::Encode;
use cairn_wire::{DataBuilder, Packet};

use crate::support::{name, packet};

pub fn run(bytes: &[u8]) -> Option<()> {
    assert!(dumped(bytes).bytes().all(|byte| byte.is_ascii_graphic() || byte == b' '));
    let Packet::Data(data) = packet(bytes)? else { return None };
    let object = name("/film");
    let [told, own] = stems(&data, &object);
    // A stem is asked for again, with a segment number after it.
    told.iter().for_each(|stem| assert_eq!(stem.to_string().parse().as_ref(), Ok(stem)));
    if let Some(stem) = &own {
        let mut rest = stem.as_name().strip_prefix(object.as_name()).unwrap().components();
        assert!(rest.all(|it| Convention::of_version(it).is_some()));
        assert!(data.name().strip_prefix(stem.as_name()).unwrap().components().count() <= 1);
    }
    (is_for_talks(data.name()) || told.or(own).is_some()).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut metadata = Vec::new();
    name("/film/v=7").as_name().encode(&mut metadata);
    let packets: [(_, &[u8]); 4] = [
        ("/film/32=metadata/v=1/seg=0", &metadata),
        ("/film/v=7/seg=3", b"a chunk"),
        ("/cairn/router/a/talks/call/seq=9", b""),
        ("/cairn/router/a/talks/v=2/seq=300/seg=0", b""),
    ];
    packets.map(|(uri, content)| DataBuilder::new(name(uri).as_name(), content).build()).into()
}
