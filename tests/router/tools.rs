//! `cairn ping`, `put`, `get` and `dump`.

use std::io::Read;
use std::time::Duration;

use cairn_wire::ethernet::Header;
use cairn_wire::{DataBuilder, LpFields, LpPacket};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sockets::towards;
use crate::support::*;

pub fn random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Xoshiro256PlusPlus::seed_from_u64(len as u64).fill_bytes(&mut bytes);
    bytes
}

#[test]
fn ping_tells_answers_from_refusals() {
    let router = start("", None);
    let ping = || command(&router, &["ping", "/host", "-c", "3", "-i", "0.01", "--json"]);
    let refused = ping();
    assert!(
        refused.status.code() == Some(1)
            && String::from_utf8_lossy(&refused.stdout).contains("\"nacked\": 3")
    );
    let _server = Background::cairn(&router, &["ping", "/host", "--serve"]);
    await_route(&router, "/host/ping");
    assert_eq!(json(ping())["received"], 3);
}

#[test]
fn files_of_any_length_arrive_whole() {
    let router = start(&Rig::workers(2), None);
    let [source, copy] = ["source", "copy"].map(|file| router.path(file).display().to_string());
    for len in [0, 1, 8000, 8001, 5_000_000] {
        let name = format!("/file/{len}");
        std::fs::write(&source, random_bytes(len)).unwrap();
        let _server = Background::cairn(&router, &["put", &name, &source]);
        await_route(&router, &name);
        assert_eq!(json(command(&router, &["get", &name, &copy, "--json"]))["bytes"], len);
        assert!(std::fs::read(&copy).unwrap() == random_bytes(len));
        assert!(command(&router, &["get", &name]).stdout == random_bytes(len));
    }
    assert_eq!(command(&router, &["get", "/absent", &copy]).status.code(), Some(1));
    assert_eq!(std::fs::metadata(&copy).unwrap().len(), 5_000_000);
}

#[test]
fn get_survives_loss_and_marks_and_refuses_a_damaged_segment() {
    let ((producer, address), content) = (udp_host(), random_bytes(200 * 100));
    let router = start(&towards(format_args!("udp://{address}")), None);
    for (version, damaged) in [(1, None), (2, Some(77))] {
        let (stem, copy) = (format!("/file/v={version}"), router.path(&format!("copy{version}")));
        let mut get = Background::cairn(&router, &["get", &stem, copy.to_str().unwrap(), "--json"]);
        let mut count = 0;
        while get.0.try_wait().unwrap().is_none() {
            let Some(asked) = producer.next_within(Duration::from_millis(20)) else { continue };
            let segment: usize = asked.name().rsplit('=').next().unwrap().parse().unwrap();
            let Some(piece) = content.chunks(100).nth(segment) else { continue };
            let mut packet =
                DataBuilder::new(name(&asked.name()).as_name(), piece).final_segment(199).build();
            packet[60] ^= u8::from(damaged == Some(segment));
            let mut fields = LpFields::default();
            (count, fields.congestion_mark) = (count + 1, u64::from(segment == 30));
            (count % 67 != 0).then(|| producer.put(&fields.wrap(&packet)));
        }
        assert_eq!(std::fs::read(copy).ok(), damaged.is_none().then(|| content.clone()));
        let (mut report, mut error) = (String::new(), String::new());
        get.0.stdout.take().unwrap().read_to_string(&mut report).unwrap();
        get.0.stderr.take().unwrap().read_to_string(&mut error).unwrap();
        assert!(
            report.contains("\"congestion_marks\": 1") || error.contains("seg=77 is damaged"),
            "{report}{error}"
        );
    }
}

#[test]
fn dump_shows_what_xdp_takes_as_lines_and_as_pcap() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start(&Rig::workers(2));
    let file = router.path("dump.pcap");
    let mut lines = Background::cairn(&router, &["dump", "/seen", "-c", "40"]);
    let mut pcap = Background::cairn(
        &router,
        &["dump", "--face", "up", "-c", "2", "-w", file.to_str().unwrap()],
    );
    [&mut lines, &mut pcap].into_iter().for_each(|dump| dump.await_line("listening"));
    rig.consumer.fetch(&rig.producer, "/unseen");
    (0..10).for_each(|object| rig.consumer.fetch(&rig.producer, &format!("/seen/{object}")));
    let text = std::io::read_to_string(lines.0.stdout.take().unwrap()).unwrap();
    for line in [
        "in  down Interest /seen/9",
        "out up Interest /seen/9",
        "in  up Data /seen/9 7 bytes",
        "out down Data /seen/0",
    ] {
        assert!(text.contains(line) && !text.contains("unseen"), "{text}");
    }
    assert!(pcap.0.wait().unwrap().success());
    let bytes = std::fs::read(file).unwrap();
    let last = &bytes[bytes.len() - data("/unseen").len() - 12 - 14..];
    assert_eq!(LpPacket::parse(Header::parse(last).unwrap().1).unwrap().payload, data("/unseen"));
}

#[test]
fn no_application_can_send_into_a_dump() {
    let router = start("", None);
    let mut dump = Background::cairn(&router, &["dump", "/seen", "-c", "1"]);
    dump.await_line("listening");
    let (app, mut fields) = (App::connect(&router), LpFields::default());
    assert_eq!(app.order_with("faces/update", &[108, 1, 1, 112, 1, 1]), 200);
    fields.next_hop = (router.client().status().unwrap().faces[0].id - 1).try_into().ok();
    app.put(&[fields.wrap(&interest("/garble")), interest("/seen")].concat());
    eventually("the dump ends", || dump.0.try_wait().unwrap());
    assert!(
        std::io::read_to_string(dump.0.stdout.take().unwrap())
            .unwrap()
            .ends_with("Interest /seen\n")
    );
}
