//! Each map format, as the programs that write it do.

use crate::common::{assert_near, assert_refused, assert_warned, links, map};

const EXPECTED: &str = "Köln-a:1.5 a-b:2";
const SAMPLES: [(&str, &str); 9] = [
    (
        "ndnsim",
        "# A map\nrouter\nKöln NA 1 1\na NA 1 2 0\nb\nlink\nKöln a 1Mbps 1.5\na Köln 1Mbps 1.5\na b 1Mbps 2 # x\n",
    ),
    (
        "sndlib",
        "?SNDlib native format; type: network\nMETA (\n unit = x\n)\nNODES (\n Köln\n a ( 500 2 )\n b\n)\n\
         LINKS (\n L1 ( Köln a ) 0.00 0.00 1.50 0.00 ( )\n L2 (a b) 0 0 2 0 ()\n)\nDEMANDS ( )\n",
    ),
    (
        "xml",
        r#"<network><networkStructure><nodes><node id="Köln"/><node id="a"/><node id="b"/></nodes><links>
        <link id="1"><source>Köln</source><target>a</target><routingCost>1.5</routingCost></link>
        <link id="2"><source> a </source><target>b</target><routingCost>2</routingCost></link>
        </links></networkStructure></network>"#,
    ),
    ("csv", "source,target,cost\nKöln,a,1.5\na,b,2\n"),
    ("intra", "Köln a 1.5\na Köln 1.5\na b 2\nb a 2\n"),
    (
        "conf",
        "[nodes]\nKöln: _\na: _\nb:\n[links]\nKöln:a delay=9ms\na:b cost=2\n[faces]\nA:Köln cost=1.5\n",
    ),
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
        {"source": "a", "target": "b", "cost": 2}]}"#,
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
        ("m.txt", "router\na\nb\nlink\na b 250MBps 1 0.005 20 ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.01".into()),
        ("m.txt", "router\na\nb\nlink\na b 2000000000 1 5000us 20 0.01".into()),
        // Parallel links, of which the cheapest says least.
        ("m.csv", "source,target,cost,delay,bw,loss\na,b,1,,,\nb,a,2,5,250 MB/s,\na,b,3,7,1,0.01".into()),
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
fn an_ndnsim_link_has_its_speed_its_delay_and_its_queue() {
    let text = "router\nwest NA 1 1\nmid NA 1 2\neast NA 1 3\n\nlink\nwest mid 10Mbps 2 5ms 20\n\
                mid east 1Mbps 7 30ms ns3::DropTailQueue,MaxPackets=30";
    let topology = map("m.txt", text).unwrap().0;
    let media = topology
        .links()
        .iter()
        .map(|it| [it.medium.bandwidth_mbps, it.medium.delay_ms, it.medium.queue_packets]);
    assert_eq!(links(&topology), "east-mid:7 mid-west:2");
    assert_eq!(
        Vec::from_iter(media),
        [[1.0, 30.0, 30.0], [10.0, 5.0, 20.0]].map(|it| it.map(Some))
    );
}

#[test]
fn the_demands_of_an_sndlib_map_weigh_its_clients() {
    let native = "NODES (\nP (10 50)\nQ (11 50)\nR (12 50)\n)\nLINKS (\n1 (P Q) 40 0 0 0 (10 2)\n2 (Q R) 0 0 0 0 ()\n)\n\
                  DEMANDS (\nD (P Q) 1 3.0 UNLIMITED\nE (P R) 1 1.0 UNLIMITED\n)\nADMISSIBLE_PATHS (\nD (\nP_0 ( 1 )\n)\n)";
    let node =
        |id, x| format!("<node id='{id}'><coordinates><x>{x}</x><y>50</y></coordinates></node>");
    let xml = format!(
        "<network><networkStructure><nodes coordinatesType='geographical'>{}{}{}</nodes><links>
        <link><source>P</source><target>Q</target><preInstalledModule><capacity>40</capacity></preInstalledModule>
        <additionalModules><addModule><capacity>10</capacity></addModule></additionalModules></link>
        <link><source>Q</source><target>R</target></link></links></networkStructure><demands>
        <demand><source>P</source><target>Q</target><demandValue> 3.0 </demandValue></demand>
        <demand><source>P</source><target>R</target><demandValue>1</demandValue></demand></demands></network>",
        node("P", 10), node("Q", 11), node("R", 12),
    );
    for text in [native, &xml] {
        let scenario =
            crate::common::scenario("topology.file = 'm'\ncontent.objects = 1", &[("m", text)])
                .unwrap();
        let (topology, demand) = (scenario.topology(), scenario.demand());
        assert_eq!(
            Vec::from_iter(topology.routers().map(|it| demand.fraction(it))),
            [0.5, 0.375, 0.125]
        );
        assert_eq!(
            Vec::from_iter(topology.links().iter().map(|it| it.medium.bandwidth_mbps)),
            [Some(40.0), None]
        );
        // A degree of longitude is 71.5 km there.
        assert_near(topology.links()[0].medium.delay_ms.unwrap(), 71.5 / 200.0, 0.001);
        assert_warned(scenario.warnings(), "that could be added");
    }
}

#[test]
fn whatever_a_reader_leaves_out_or_assumes_is_named() {
    let conf = "[nodes]\na: _ cache=5\nb:\nc:\n[links]\na:b delay=10 use_tbf=1\nb:c\n[faces]\na:c cost=4\n[overlay]\nx";
    let gml = "graph [ directed 1 delay_unit \"us\" node [ id 0 Country \"x\" lon 1 lat 1 ] node [ id 1 lon 2 lat 1 ] edge [ source 0 target 1 LinkLabel \"y\" ] ]";
    let json = r#"{"graph": {"demands": {"a": 1}}, "nodes": ["a", "b"], "edges": [{"from": "a", "to": "b", "capacity": 1}]}"#;
    for (name, text, expected) in [
        (
            "m.conf",
            conf,
            &[
                "`cache`",
                "`use_tbf`",
                ":6: a time without a unit",
                ":9: a face between",
                "`[overlay]`",
                ":7: a link without a cost",
            ][..],
        ),
        (
            "m.gml",
            gml,
            &["`delay_unit`", "`Country`", "`LinkLabel`", "200 km/ms", "listed one way", "costs 1"],
        ),
        ("m.json", json, &["`demands`", "`capacity`"]),
        (
            "m.xml",
            "<graph><node id='a'/><node id='b'/><edge source='a' target='b'><data key='hue'>1</data></edge></graph>",
            &["`hue`"],
        ),
        ("m.csv", "source,target,cost,port\na,b,1,7", &["`port`"]),
        ("m.cch", "1 @A -> <2> {-9}\n2 @C -> <1>", &["other networks"]),
        ("m.intra", "a b 1\nb a 2", &["merged 1 parallel"]),
        (
            "m.txt",
            "router\na\nb\nlink\na b 1Mbps 1 1ms 9kB ns3::BurstErrorModel",
            &["a queue that", "a loss that"],
        ),
    ] {
        let warnings = map(name, text).unwrap().1;
        expected.iter().for_each(|it| assert_warned(&warnings, it));
    }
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
