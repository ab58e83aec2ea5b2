//! Maps in every format and encoding. The first byte picks the file's extension.

use cairn_model::Topology;

use crate::support::{accepted, folder, read};

/// The last has its format guessed.
const FILES: [&str; 8] =
    ["m.csv", "m.intra", "m.cch", "m.conf", "m.graphml", "m.gml", "m.json", "m"];

pub fn check(topology: &Topology) {
    let first = topology.routers().next().unwrap();
    for router in topology.routers() {
        assert_eq!(topology.find(topology.name(router)).ok(), Some(router));
        assert!(topology.cost(first, router).is_finite(), "the map is in one piece");
    }
    for link in topology.links() {
        assert!(link.source != link.target && cairn_model::check_cost(link.cost).is_ok());
        let figures = [link.medium.delay_ms, link.medium.bandwidth_mbps, link.medium.loss];
        assert!(figures.into_iter().flatten().all(|it| it.is_finite() && it >= 0.0));
    }
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let (&format, text) = bytes.split_first()?;
    let file = FILES[usize::from(format) % FILES.len()];
    check(&accepted(Topology::read(&folder([(file, text)]).path().join(file)))?.0);
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let maps: [(u8, &[u8]); 13] = [
        (0, &read("examples/lab/slow-links.csv")),
        (0, &read("examples/video-ring/links.csv")),
        (0, b"Links\n\nfrom;to;Latency (s);Bandwidth (Gbit/s);Loss %\n\"a\";b;0,005 s;2G;1%\n"),
        (1, b"A,+X1 B,+Y2 3\nB,+Y2 A,+X1 2.5\n"),
        (2, b"1 @A,+B + bb\t(2) &1 -> <2> {-9} =x r0\n2 @C (1) -> <1> =y! r1\n-9 =z r1\n#end"),
        (3, b"[nodes]\na: _ radius=1\nb:\n[switches]\ns\n[links]\na:b delay=5ms bw=20 loss=1\nb:s _"),
        (7, b"router\na NA 1 2\nb\nlink\na b 10Mbps 2 5ms 20 ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.1"),
        (7, b"NODES (\na (1 2)\nb\n)\nLINKS (\nl (a b) 9 0 1 0 (2 3)\n)\nDEMANDS (\nd (a b) 1 5 UNLIMITED\n)"),
        (4, b"<network><networkStructure><nodes><node id='a'/><node id='b'/></nodes><links><link><source>a</source>\
            <target>b</target><routingCost>2</routingCost></link></links></networkStructure></network>"),
        (4, br#"<?xml version="1.0"?><graphml><key id="d0" for="node" attr.name="label"/>
            <key id="d1" for="edge" attr.name="weight"><default>2</default></key><graph>
            <node id="0"><data key="d0">a &amp; <![CDATA[b]]></data></node><node id="c"/>
            <edge source="0" target="c"><data key="d1">1.5<!-- ms --></data></edge></graph></graphml>"#),
        (5, br#"Creator "x" graph [ node [ id 0 label "&#252;" Longitude 5 Latitude 0 ]
            node [ id 1 graphics [ x 1 y 2 ] Longitude 5 Latitude 90 ] node [ id 2 ]
            edge [ source 0 target 1 ] edge [ source 1 target 2 dist 10 LinkSpeedRaw 2.E9 ] ]"#),
        (6, br#"{"nodes": [{"id": 7, "name": "a", "pos": [NaN, 1]}, "b", [0, 1]],
            "edges": [{"source": 7, "target": "b", "cost": 1.5}, {"from": "b", "to": [0,1]}]}"#),
        (6, br#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}"#),
    ];
    let wide = "\u{feff}source,target\r\nKöln,b".encode_utf16().flat_map(u16::to_le_bytes);
    let both = maps.iter().flat_map(|&(format, text)| [format, 7].map(|it| [&[it], text].concat()));
    both.chain([[0].into_iter().chain(wide).collect()]).collect()
}
