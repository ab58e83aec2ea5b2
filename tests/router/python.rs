//! python-ndn, as an independent implementation of the wire format.

use std::process::{Command, Stdio};

use cairn_wire::{LpFields, LpPacket, NackReason, Packet, PitToken};
use serde_json::{Value, json};

use crate::sockets::towards;
use crate::support::*;

/// The interpreter that `scripts/test` has put first on the path. Skips the test if it lacks
/// python-ndn.
pub fn python(script: &str) -> Command {
    let found = Command::new("python3").args(["-c", "import ndn"]).output();
    if !found.is_ok_and(|output| output.status.success()) {
        skip("python-ndn, which scripts/test installs");
    }
    let mut command = Command::new("python3");
    command.arg("-B").arg(format!("{ROOT}/tests/python/{script}"));
    command
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn bytes(hex: &Value) -> Vec<u8> {
    let hex = hex.as_str().unwrap();
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// What Cairn finds in a frame, in the form that `packets.py` uses.
fn describe(frame: &[u8]) -> Value {
    let LpPacket { fields, payload, .. } = LpPacket::parse(frame).unwrap();
    let mut found = match Packet::parse(&fields, payload).unwrap() {
        Packet::Data(data) => json!({
            "name": hex(data.name().as_bytes()),
            "content": hex(data.content()),
            "freshness": data.freshness_ms(),
            "digest": hex(&data.digest()),
        }),
        Packet::Interest(interest) | Packet::Nack(interest, _) => json!({
            "name": hex(interest.name().as_bytes()),
            "can_be_prefix": interest.can_be_prefix(),
            "must_be_fresh": interest.must_be_fresh(),
            "nonce": interest.nonce().map(|nonce| nonce.0),
            "lifetime": interest.lifetime_ms(),
            "hop_limit": interest.hop_limit(),
            "hints": interest.hints().map(|hint| hex(hint.as_bytes())).collect::<Vec<_>>(),
            "parameters": interest.parameters().map(hex),
        }),
    };
    let codes =
        [(NackReason::Congestion, 50), (NackReason::Duplicate, 100), (NackReason::NoRoute, 150)];
    found["nack"] =
        json!(codes.iter().find(|(reason, _)| Some(*reason) == fields.nack).map(|row| row.1));
    found["token"] = json!(fields.pit_token.map(|token| hex(token.as_bytes())));
    found
}

#[test]
fn python_ndns_packets_parse_and_come_back_through_a_router() {
    let (mut make, mut read) = (python("packets.py"), python("packets.py"));
    let (producer, upstream) = udp_host();
    let router = start(&(Rig::workers(2) + &towards(format_args!("udp://{upstream}"))), None);
    let (consumer, mut written) = (App::connect(&router), vec![interest("/ours"), data("/ours")]);
    for exchange in json(make.arg("make").output().unwrap()).as_array().unwrap() {
        let frames @ [interest, data, nack] = &[0, 1, 2].map(|at| bytes(&exchange["frames"][at]));
        assert_eq!(json!(frames.each_ref().map(|frame| describe(frame))), exchange["fields"]);
        let parsed = LpPacket::parse(nack).unwrap();
        assert_eq!(&parsed.fields.wrap(parsed.payload), nack);
        let uri = exchange["uri"].as_str().unwrap();
        // python-ndn writes an empty component as nothing, where the specification has three dots.
        if !uri.contains("//") && !uri.ends_with('/') {
            assert_eq!(hex(name(uri).as_name().as_bytes()), exchange["fields"][0]["name"]);
        }
        let mut fields = LpFields::default();
        fields.pit_token = PitToken::new(b"token");
        for answer in [nack, data] {
            consumer.put(&fields.wrap(interest));
            let (asked, mut expected) = (producer.take(PATIENCE).unwrap(), describe(interest));
            expected["hop_limit"] = json!(expected["hop_limit"].as_u64().map(|limit| limit - 1));
            expected["token"] = describe(&asked)["token"].clone();
            assert_eq!(describe(&asked), expected);
            producer.put(answer);
            let returned = consumer.take(PATIENCE).unwrap();
            assert_eq!(
                LpPacket::parse(&returned).unwrap().payload,
                LpPacket::parse(answer).unwrap().payload
            );
            written.extend([asked, returned]);
        }
    }
    let mut reader = read.arg("read").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let frames: Vec<_> = written.iter().map(|frame| hex(frame)).collect();
    std::io::Write::write_all(
        &mut reader.stdin.take().unwrap(),
        json!(frames).to_string().as_bytes(),
    )
    .unwrap();
    let ours: Vec<_> = written.iter().map(|frame| describe(frame)).collect();
    assert_eq!(json(reader.wait_with_output().unwrap()), json!(ours));
}
