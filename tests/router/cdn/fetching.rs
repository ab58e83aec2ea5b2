//! `cairn get`: folders, interruptions, and what other producers publish.

use std::fs;
use std::io::Read;
use std::time::Duration;

use cairn_wire::{DataBuilder, Packet};
use rustix::process::Signal;

use super::*;
use crate::tools::random_bytes;

#[test]
fn a_folder_is_fetched_and_then_only_what_has_changed() {
    let (router, source, target) = (
        start("", None),
        folder_with("large", random_bytes(500_000)),
        tempfile::tempdir().unwrap(),
    );
    ["a/b", "empty"].iter().for_each(|it| fs::create_dir_all(source.path().join(it)).unwrap());
    (0..1000).for_each(|at| {
        fs::write(source.path().join(format!("a/b/ü long enough {at}")), "x".repeat(at)).unwrap()
    });
    let _server = serve(&router, "/w", &source, &[]);
    let fetch = || {
        let report = json(command(&router, &["get", "/w", text(target.path()), "--json"]));
        printed(
            Command::new("diff").arg("-r").args([source.path(), target.path()]).output().unwrap(),
        );
        ["files", "unchanged"].map(|it| report[it].as_u64().unwrap())
    };
    assert_eq!(fetch(), [1001, 0]);
    replace(&source.path().join("large"), b"small");
    printed(command(&router, &["cache", "erase", "/"]));
    assert_eq!(fetch(), [1, 1000]);
    assert_eq!(printed(command(&router, &["get", "/w"])), "a/\nempty/\nlarge\n");
}

#[test]
fn put_and_get_ride_out_a_restart_of_their_router() {
    let (mut router, content) = (start("", None), random_bytes(30_000_000));
    let folder = folder_with("file", &content);
    let _server = ready(&router, &["put", "/file", text(&folder.path().join("file"))]);
    let (mut get, mut got) = (Background::cairn(&router, &["get", "/file"]), vec![0; 1000]);
    get.0.stdout.as_mut().unwrap().read_exact(&mut got).unwrap();
    restart(&mut router);
    get.0.stdout.as_mut().unwrap().read_to_end(&mut got).unwrap();
    assert!(got == content && get.0.wait().unwrap().success());
}

/// Runs `get` against a producer that has these packets, and returns its output.
fn get_from(router: &RouterProcess, packets: &[Vec<u8>], args: &[&str]) -> std::process::Output {
    let producer = App::connect(router);
    assert_eq!(producer.order("rib/register", "/p"), 200);
    std::thread::scope(|scope| {
        let get = scope.spawn(|| command(router, &[&["get"], args].concat()));
        while !get.is_finished() {
            let Some(frame) = producer.next_within(Duration::from_millis(10)) else { continue };
            let Packet::Interest(asked) = frame.parse() else { continue };
            let fits = |wire: &&Vec<u8>| {
                cairn_wire::Data::parse(wire)
                    .unwrap()
                    .name()
                    .strip_prefix(asked.name())
                    .is_some_and(|rest| rest.is_empty() || asked.can_be_prefix())
            };
            packets.iter().find(fits).inspect(|it| producer.answer(&frame, it));
        }
        get.join().unwrap()
    })
}

#[test]
fn a_partial_file_is_resumed_unless_it_is_of_another_version() {
    let (router, folder, content) =
        (start("", None), tempfile::tempdir().unwrap(), random_bytes(100_000));
    let packets = |version: usize| {
        let packet = |(at, piece)| {
            DataBuilder::new(name(&format!("/p/v={version}/seg={at}")).as_name(), piece)
                .final_segment(89)
                .build()
        };
        Vec::from_iter(content[version * 1000..].chunks(1000).take(90).enumerate().map(packet))
    };
    let path = folder.path().join("file");
    for (begun, ended, resumed) in [(1, 1, 49_000), (2, 3, 0)] {
        let before = fs::read(&path).ok();
        let output = get_from(
            &router,
            &packets(begun)[..50],
            &[&format!("/p/v={begun}"), text(&path), "--retries", "1"],
        );
        assert!(
            String::from_utf8_lossy(&output.stderr).contains("will go on from here")
                && fs::read(&path).ok() == before,
            "{output:?}"
        );
        let report = json(get_from(
            &router,
            &packets(ended),
            &[&format!("/p/v={ended}"), text(&path), "--json"],
        ));
        assert!(fs::read(&path).unwrap() == content[ended * 1000..][..90_000]);
        assert_eq!(
            (&report["resumed_bytes"], fs::read_dir(&folder).unwrap().count()),
            (&resumed.into(), 1)
        );
    }
}

#[test]
fn markers_and_single_packets_are_fetched_and_anything_else_is_named() {
    let router = start("", None);
    let packet = |uri: &str, content: &[u8], kind| {
        DataBuilder::new(name(uri).as_name(), content)
            .freshness_ms(10_000)
            .content_type(kind)
            .build()
    };
    // No builder writes a FinalBlockId with a marker.
    let marked = |segment: u8| {
        use cairn_wire::tlv::{Encode, Sink};
        let (mut value, mut wire) = (Vec::new(), Vec::new());
        name(&format!("/p/old/%FD%07/%00%0{segment}")).as_name().encode(&mut value);
        value.put_element(20, &[25, 1, 200, 26, 4, 8, 2, 0, 2]);
        value.put_element(21, &[b'a' + segment]);
        value.put_element(22, &[27, 1, 200]);
        value.put_element(23, &[]);
        wire.put_element(6, &value);
        wire
    };
    let others = [
        packet("/p/one", b"whole", 0),
        packet("/p/versioned/v=3", b"third", 0),
        packet("/p/gone", b"", 3),
        packet("/p/odd/x/y", b"", 0),
    ];
    let packets = [&[0, 1, 2].map(marked)[..], &others].concat();
    for (name, content) in [
        ("/p/old", "abc"),
        ("/p/old/%FD%07", "abc"),
        ("/p/one", "whole"),
        ("/p/versioned", "third"),
        ("/p/versioned/v=3", "third"),
    ] {
        assert_eq!(printed(get_from(&router, &packets, &[name])), content);
    }
    for (name, said) in
        [("/p/gone", "application's Nack"), ("/p/odd", "/p/odd/x/y came back"), ("/q", "NoRoute")]
    {
        let output = get_from(&router, &packets, &[name]);
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains(said),
            "{output:?}"
        );
    }
}

#[test]
fn a_publisher_and_a_gateway_stop_cleanly_while_their_router_is_away() {
    let (router, folder) = (start("", None), folder_with("file", ""));
    let mut both = [serve(&router, "/w", &folder, &[]), Gateway::start(&router, &[])._process];
    drop(router);
    for process in &mut both {
        process.await_line("waiting for it to come back");
        signal(process.0.id(), Signal::TERM);
        assert!(process.0.wait().unwrap().success());
    }
}
