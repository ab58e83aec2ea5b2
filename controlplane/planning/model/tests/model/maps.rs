//! Each map format, as the programs that write it do.

use crate::common::{assert_near, assert_refused, assert_warned, links, map};

const EXPECTED: &str = "Köln-a:1.5 a-b:2";
const SAMPLES: [(&str, &str); 6] = [
    ("csv", "source,target,cost\nKöln,a,1.5\na,b,2\n"),
    ("intra", "Köln a 1.5\na Köln 1.5\na b 2\nb a 2\n"),
    ("conf", "[nodes]\nKöln: _\na: _ radius=1\nb:\n[links]\nKöln:a delay=1.5ms\na:b delay=2ms\n"),
    (
        "graphml",
        r#"<?xml version="1.0"?>
        <graphml><key id="d0" for="node" attr.name="label"/>
        <key id="d1" for="edge" attr.name="weight"><default>2</default></key>
        <graph edgedefault="undirected">
        <node id="0"><data key="d0">Köln</data></node><node id="a"/><node id="b"/>
        <edge source="0" target="a"><data key="d1">1.5</data></edge>
        <edge source="a" target="b"/></graph></graphml>"#,
    ),
    (
        "gml",
        r#"Creator "x" graph [
        node [ id 0 label "Köln" ] node [ id 1 label "a" graphics [ x 1 ] ] node [ id 2 label "b" ]
        edge [ source 0 target 1 weight 1.5 ] edge [ source 1 target 2 weight 2.E0 ] ]"#,
    ),
    (
        "json",
        r#"{"graph": {"stats": {}}, "nodes": [{"id": 7, "name": "Köln"}, {"id": "a"}, {"id": "b"}],
        "edges": [{"source": 7, "target": "a", "cost": 1.5},
        {"source": "a", "target": "b", "cost": 2, "ecmp_fwd": {"uni": 1}}]}"#,
    ),
];

#[test]
fn every_format_gives_the_same_map_however_it_is_saved() {
    for (extension, text) in SAMPLES {
        let marked = format!("\u{feff}{text}");
        let forms: [Vec<u8>; 7] = [
            text.into(),
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(|it| it as u8).collect(),
            text.replace('\n', " \r\n\r\n").into(),
            text.replace(' ', "\t").into(),
        ];
        for bytes in forms {
            for extension in [extension, &extension.to_uppercase(), "txt"] {
                let (topology, warnings) = map(&format!("m.{extension}"), &bytes).unwrap();
                assert_eq!((links(&topology).as_str(), &warnings[..]), (EXPECTED, &[][..]));
            }
        }
    }
}

#[test]
fn each_dialect_is_understood() {
    for (name, text, expected) in [
        ("m.csv", "Our links\n\nSource node;Target node;Metric\n;;\nKöln ; a;1,5\na;b;2", EXPECTED),
        ("m.csv", "from\tto\tLatency (s)\nKöln\ta\t0.0015\na\tb\t2 ms", EXPECTED),
        ("m.csv", "source,target,port\na,b,7", "a-b:1"),
        (
            "m.cch",
            "1 @A,+B + bb\t(2) &1 -> <2> {-9} =x r0\n2 @C (1) -> <1> =y! r1\n-9 =z r1\n#end",
            "1-2:1",
        ),
        ("m.intra", "A,+X1 B,+Y2 3\nB,+Y2 A,+X1 2,5", "A,+X1-B,+Y2:2.5"),
        (
            "m.conf",
            "[NODES]\nA: _\n[switches]\ns\n[links]\na:s _\t; slow\n[faces]\na:x cost=4",
            "A-s:1",
        ),
        ("m.conf", "[nodes]\na:\nb:\n[links]\na : b bw=10 Mbps delay = \"500us\" # x", "a-b:0.5"),
        (
            "m.gml",
            "graph [ node [ id 0 label \"&#252;&amp;\" ] node [ id 1 label \"A&T\" ] edge [ source 0 target 1 ] ]",
            "A&T-ü&:1",
        ),
        (
            "m.json",
            r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": "b"}]}"#,
            "a-b:1",
        ),
        (
            "m.json",
            r#"{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": 1}]}"#,
            "a-b:1",
        ),
        (
            "m.json",
            r#"{"nodes": [{"id": 1}, {"id": 2}, {"id": 0}], "links": [{"source": 0, "target": 1}]}"#,
            "0-1:1",
        ),
        (
            "m.json",
            r#"{"nodes": ["a", [0, 1]], "edges": [{"from": "a", "to": [0,1], "delay_ms": 3}]}"#,
            "[0,1]-a:3",
        ),
        (
            "m.json",
            r#"{"nodes": [{"id": "\"NaN", "pos": [NaN, -Infinity]}, "b"], "edges": [{"source": "\"NaN", "target": "b"}]}"#,
            "\"NaN-b:1",
        ),
        (
            "m.graphml",
            r#"<graphml><graph><node id="0"><data key="d6"><y:ShapeNode><y:NodeLabel>a &amp; b<y:Model/></y:NodeLabel></y:ShapeNode></data></node>
            <node id="1"><data key="label"> <![CDATA[c&<]]></data></node>
            <edge source="0" target="1"><data key="cost">4<!-- ms --></data></edge></graph></graphml>"#,
            "a & b-c&<:4",
        ),
    ] {
        assert_eq!(links(&map(name, text).unwrap().0), expected, "{text}");
    }
}

#[test]
fn delay_bandwidth_and_loss_are_read_in_their_units() {
    let gml =
        |keys| format!("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {keys} ] ]");
    for (name, text) in [
        ("m.csv", "source,target,delay,bandwidth,loss\na,b,5,2000,0.01".into()),
        ("m.csv", "source,target,delay_us,Bandwidth (Gbit/s),Loss %\na,b,5000,2,1".into()),
        ("m.csv", "source;target;delay;bw;loss\na;b;0,005 s;2G;1%".into()),
        ("m.conf", "[nodes]\na:\nb:\n[links]\na:b delay=5ms bw=2000 loss=1".into()),
        ("m.gml", gml("dist 1000 LinkSpeedRaw 2000000000.0 loss 0.01")),
        ("m.gml", gml("latency \"5 ms\" bandwidth \"2 Gb/s\" loss \"1%\"")),
    ] {
        let medium = map(name, &text).unwrap().0.links()[0].medium;
        let found = [medium.delay_ms, medium.bandwidth_mbps, medium.loss];
        for (found, expected) in found.into_iter().zip([5.0, 2000.0, 0.01]) {
            assert_near(found.expect(&text), expected, 1e-9);
        }
    }
    assert_warned(
        &map("m.gml", gml("bandwidth \"OC-48\"")).unwrap().1,
        "m.gml:1: a length or bandwidth",
    );
}

#[test]
fn places_on_earth_give_the_delay_of_light_in_fibre() {
    let text = "graph [ node [ id 0 Longitude 5 Latitude 0 ] node [ id 1 Longitude 5 Latitude 90 ]
        edge [ source 0 target 1 ] ]";
    let link = map("m.gml", text).unwrap().0.links()[0];
    // From the equator to the pole is 10,000 km.
    assert_near(link.medium.delay_ms.unwrap(), 50.0, 0.1);
    assert_eq!(link.cost, 1.0);
}

#[test]
fn routers_that_share_a_label_go_by_their_ids() {
    let text = r#"graph [ node [ id 0 label "x" ] node [ id 1 label "x" ] node [ id 2 label "y" ]
        edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]"#;
    let topology = map("m.gml", text).unwrap().0;
    assert_eq!(links(&topology), "0-1:1 1-y:1");
    assert_eq!(topology.find("2"), topology.find("y"));
    assert!(topology.find("x").unwrap_err().to_string().ends_with("use an id: `0` or `1`"));
}

#[test]
fn a_wrong_map_is_blamed_on_its_line() {
    for (extension, text, expected) in [
        ("csv", "source,target,cost\na,b,1\na,c,-1", ":3: cost `-1` is negative"),
        ("csv", "source;target;cost\na;b;1.234", ":2: cost `1.234` could mean"),
        ("csv", "source,target,loss\na,b,2", ":2: a loss of 2"),
        ("csv", "source,target,bw\na,b,1e-9", ":2: a bandwidth of"),
        ("txt", "a, b, 1", ":1: there is no header"),
        ("intra", "a b 1\n\nb c -2", ":3: cost `-2` is negative"),
        ("intra", "a b 1\nb c", ":2: this is no link"),
        ("cch", "1 @A -> <2>\n2 @A -> <3>", ":2: unknown router `3`"),
        ("conf", "[nodes]\na:\n[links]\na:b delay=1ms", ":4: unknown router `b`"),
        ("conf", "[nodes]\na:\nb:\n[links]\na:b delay=-1ms", ":5: delay `-1ms` is negative"),
        ("conf", "[nodes]\na:\nb:\n[link]\na:b", ": the map has no links"),
        ("gml", "graph [ node [ id 0 ]\nnode [ id 0 ] ]", ":2: the router `0` is defined twice"),
        ("gml", "graph [ node [ id 0 ]\nedge [ source 0 target 1 ] ]", ":2: unknown router `1`"),
        ("gml", "graph [\nedge [\nweight -1 ] ]", ":3: weight `-1` is negative"),
        ("gml", "graph [\nnode [ id 0", ":2: `node [` is never closed"),
        (
            "xml",
            "<graphml><graph>\n<edge source='a' target='b'/></graph></graphml>",
            ":2: unknown router `a`",
        ),
        ("xml", "<graph><edge>\n<data key='cost'>-1</data>", ":2: cost `-1` is negative"),
        ("xml", "<graphml><graph/>\n<graph/></graphml>", ":2: this is a second graph"),
        (
            "json",
            "{\"nodes\": [1],\n\"edges\": [\n{\"source\": 1, \"target\": 2}]}",
            ":3: unknown router `2`",
        ),
        (
            "json",
            "{\"nodes\": [], \"edges\": [{\n\"weight\": NaN}]}",
            ":2: weight `NaN` is not a finite",
        ),
        ("json", "{\n\"nodes\": [,]}", ":2: expected value"),
        ("xlsx", "PK", ": a workbook is no map"),
    ] {
        assert_refused(map(&format!("m.{extension}"), text), &format!("m.{extension}{expected}"));
    }
}

#[test]
fn a_map_cut_short_or_missing_a_character_never_panics() {
    for (extension, text) in SAMPLES {
        let name = format!("m.{extension}");
        for (at, character) in text.char_indices() {
            let (before, after) = (&text[..at], &text[at + character.len_utf8()..]);
            _ = (map(&name, before), map(&name, [before, after].concat()));
        }
    }
}
