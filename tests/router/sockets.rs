//! Faces that need no root.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use cairn_wire::NackReason;

use crate::support::*;

pub fn towards(uri: impl std::fmt::Display) -> String {
    format!("[[face]]\nname = 'up'\nuri = '{uri}'\n[[route]]\nprefix = '/'\nface = 'up'\n")
}

/// An address that no other test uses, on a port below those that the kernel hands out.
pub fn free_address() -> SocketAddr {
    use std::sync::atomic::{AtomicU16, Ordering};
    static PORT: AtomicU16 = AtomicU16::new(20_000);
    let [_, b, c, d] = std::process::id().to_be_bytes();
    ([127, b | 0x80, c, d], PORT.fetch_add(1, Ordering::Relaxed)).into()
}

#[test]
fn a_router_with_no_keys_serves_applications() {
    let router = start("", None);
    let app = App::connect(&router);
    app.put(&interest("/nowhere"));
    assert_eq!(app.next().fields.nack, Some(NackReason::NoRoute));
    assert!(printed(command(&router, &["status"])).contains("drop_no_route"));
}

#[test]
fn unix_tcp_and_udp_consumers_reach_a_udp_producer() {
    let ((producer, upstream), listen) = (udp_host(), free_address());
    let keys =
        format!("{}listen = {{ udp = ['{listen}'], tcp = ['{listen}'] }}\n", Rig::workers(2));
    let router = start(&(keys + &towards(format_args!("udp://{upstream}"))), None);
    let (unix, tcp, (udp, _)) =
        (App::connect(&router), App::over(TcpStream::connect(listen).unwrap()), udp_host());
    udp.0.connect(listen).unwrap();
    for segment in 0..20 {
        unix.fetch(&producer, &format!("/unix/{segment}"));
        tcp.fetch(&producer, &format!("/tcp/{segment}"));
        udp.fetch(&producer, &format!("/udp/{segment}"));
    }
    assert_eq!(producer.0.peer_addr().unwrap(), listen);
    drop((unix, tcp));
    eventually("closed faces go", || {
        (router.client().status().unwrap().faces.len() == 2).then_some(())
    });
}

#[test]
fn a_stream_may_be_cut_anywhere_and_nonsense_closes_only_its_own_face() {
    let (producer, upstream) = udp_host();
    let router = start(&towards(format_args!("udp://{upstream}")), None);
    let (good, bad) = (App::connect(&router), App::connect(&router));
    bad.put(&[6, 254, 0, 1, 0, 0]);
    assert!(bad.is_closed());
    for byte in [interest("/a"), vec![5, 1, 0], interest("/b")].concat() {
        good.put(&[byte]);
        std::thread::sleep(Duration::from_micros(300));
    }
    assert_eq!([producer.next().name(), producer.next().name()], ["/a", "/b"]);
    assert_eq!(counter(&router, "drop_malformed"), 2);
}

#[test]
fn an_application_that_stops_reading_holds_up_nobody_and_is_told_of_congestion() {
    let (producer, upstream) = udp_host();
    let router = start(&towards(format_args!("udp://{upstream}")), None);
    let (stalled, other, large) =
        (App::connect(&router), App::connect(&router), data_of_len("/large", 8000));
    other.put(&interest("/large"));
    producer.answer(&producer.next(), &large);
    other.next();
    for round in 0..20 {
        stalled.put(&interest("/large").repeat(50));
        other.fetch(&producer, &format!("/other/{round}"));
    }
    eventually("the rest is dropped", || (counter(&router, "hits") == 1000).then_some(()));
    let kept = 1000 - counter(&router, "drop_send");
    let frames: Vec<_> = (0..kept).map(|_| stalled.next()).collect();
    assert!((500..1000).contains(&kept) && frames.iter().all(|frame| frame.packet == large));
    assert!(frames.iter().any(|frame| frame.fields.congestion_mark == 1));
}

#[test]
fn a_tcp_face_connects_again_and_status_fails_until_it_has() {
    let address = free_address();
    let router = start(&towards(format_args!("tcp://{address}")), None);
    assert_eq!(command(&router, &["status"]).status.code(), Some(1));
    let (listener, consumer) = (TcpListener::bind(address).unwrap(), App::connect(&router));
    for round in 0..2 {
        let producer = App::over(listener.accept().unwrap().0);
        eventually("the face is up", || {
            command(&router, &["status"]).status.success().then_some(())
        });
        consumer.fetch(&producer, &format!("/{round}"));
    }
}

#[test]
fn peers_are_limited_by_subnet_number_and_silence() {
    let listen = free_address();
    let keys = format!(
        "[listen]\nudp = ['{listen}']\nallow = ['127.0.0.1']\nmax_faces = 1\nidle_timeout_s = 2"
    );
    let router = start(&keys, None);
    let outsider = std::net::UdpSocket::bind("127.0.0.2:0").unwrap();
    outsider.send_to(&interest("/a"), listen).unwrap();
    let [first, second] = [(); 2].map(|()| udp_host().0).map(|host| {
        host.0.connect(listen).unwrap();
        host.put(&interest("/a"));
        host
    });
    first.next();
    eventually("two are refused", || (counter(&router, "drop_face_refused") == 2).then_some(()));
    eventually("the silent face goes", || {
        router.client().status().unwrap().faces.is_empty().then_some(())
    });
    second.put(&interest("/a"));
    assert_eq!(second.next().fields.nack, Some(NackReason::NoRoute));
}

#[test]
fn a_long_pipeline_on_a_stream_loses_nothing_between_workers() {
    let (producer, upstream) = udp_host();
    let router = start(&(Rig::workers(2) + &towards(format_args!("udp://{upstream}"))), None);
    let (app, names) = (App::connect(&router), (0..20).map(|object| format!("/{object}")));
    names.clone().for_each(|uri| app.fetch(&producer, &uri));
    app.put(&names.flat_map(|uri| interest(&uri)).collect::<Vec<_>>().repeat(1000));
    assert!((0..20_000).all(|_| app.next().packet[0] == 6));
}

#[test]
fn a_crowd_of_stalled_applications_costs_a_healthy_one_nothing() {
    let (producer, upstream) = udp_host();
    let router = start(&towards(format_args!("udp://{upstream}")), None);
    let (healthy, large) = (App::connect(&router), data_of_len("/large", 8000));
    healthy.put(&interest("/large"));
    producer.answer(&producer.next(), &large);
    healthy.next();
    let crowd: Vec<_> = (0..20).map(|_| App::connect(&router)).collect();
    crowd.iter().for_each(|stalled| stalled.put(&interest("/large").repeat(500)));
    eventually("all are answered", || (counter(&router, "hits") == 10_000).then_some(()));
    let mut crowd = Some(crowd);
    for burst in [20, 400] {
        healthy.put(&interest("/large").repeat(burst));
        assert!((0..burst).all(|_| healthy.next().packet == large));
        let stalled = router.client().status().unwrap().faces.into_iter().skip(2);
        stalled.for_each(|face| {
            _ = printed(command(&router, &["face", "remove", &face.id.to_string()]))
        });
        crowd.take();
    }
}

#[test]
fn a_dump_shows_what_a_stream_was_sent() {
    use std::io::Read;
    let router = start("", None);
    let (consumer, producer) = (App::connect(&router), App::connect(&router));
    assert_eq!(producer.order("rib/register", "/a"), 200);
    let mut dump = router.client().dump().unwrap();
    dump.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
    let mut next = || {
        let mut head = [0; _];
        dump.read_exact(&mut head).ok()?;
        let record = cairn_tables::Capture::from_bytes(head);
        let mut frame = vec![0; record.len.into()];
        dump.read_exact(&mut frame).ok()?;
        Some((record.is_outgoing(), frame))
    };
    let mut number = 0;
    eventually("an Interest is shown on its way out, as bare as it went", || {
        number += 1;
        consumer.put(&interest(&format!("/a/{number}")));
        let sent = producer.take(Duration::from_secs(5))?;
        std::iter::from_fn(&mut next).find(|(is_out, frame)| *is_out && *frame == sent)
    });
}
