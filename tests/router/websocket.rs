//! WebSocket faces, with a client written from RFC 6455, and with a browser.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::sockets::free_address;
use crate::support::*;

const TEXT: u8 = 0x81;
const BINARY: u8 = 0x82;
const CLOSE: u8 = 0x88;

struct Client(TcpStream);

impl Client {
    /// `None` if the router hangs up. The key and its answer are the RFC's example.
    fn connect(address: SocketAddr) -> Option<Self> {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = "GET /any/path?x HTTP/1.1\r\nHost: a\r\nOrigin: https://elsewhere.example\r\n\
            Upgrade: websocket\r\nConnection: keep-alive, Upgrade\r\nSec-WebSocket-Version: 13\r\n\
            Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n";
        stream.write_all(request.as_bytes()).ok()?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            let mut byte = [0];
            stream.read_exact(&mut byte).ok()?;
            head.push(byte[0].into());
        }
        assert!(head.contains(" 101 ") && head.contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="), "{head}");
        Some(Self(stream))
    }

    fn send(&self, first: u8, payload: &[u8]) {
        let (mut frame, mask) = (vec![first, 0x80 | 127], [1, 2, 3, 4]);
        frame.extend((payload.len() as u64).to_be_bytes().into_iter().chain(mask));
        frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask));
        _ = (&self.0).write_all(&frame);
    }

    fn read(&self, len: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; len];
        (&self.0).read_exact(&mut bytes).ok().map(|()| bytes)
    }

    fn message(&self) -> Option<(u8, Vec<u8>)> {
        let head = self.read(2)?;
        let len = match head[1] {
            126 => u16::from_be_bytes(self.read(2)?.try_into().unwrap()),
            len => len.into(),
        };
        Some((head[0], self.read(len.into())?))
    }
}

impl Host for Client {
    fn put(&self, frame: &[u8]) {
        self.send(BINARY, frame);
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        self.0.set_read_timeout(Some(patience)).unwrap();
        std::iter::from_fn(|| self.message()).find(|it| it.0 == BINARY).map(|it| it.1)
    }
}

/// A router, and an application that has registered `/a` there.
fn listening(keys: &str) -> (RouterProcess, App, SocketAddr) {
    let address = free_address();
    let config = format!("listen.websocket = ['{address}']\n{keys}\n");
    let router = start(&(config + &Rig::workers(2)), None);
    let producer = App::connect(&router);
    assert_eq!(producer.order("rib/register", "/a"), 200);
    (router, producer, address)
}

fn websocket_faces(router: &RouterProcess) -> usize {
    printed(command(router, &["face", "list", "--json"]))
        .matches("\"uri\": \"wsclient://127.")
        .count()
}

#[test]
fn a_client_on_loopback_fetches_and_is_not_local() {
    let (router, producer, address) = listening("");
    assert_eq!(producer.order("rib/register", "/localhost/secret"), 200);
    let client = Client::connect(address).unwrap();
    client.put(&interest("/localhost/secret"));
    client.put(&interest("/localhost/nfd/status/general"));
    client.fetch(&producer, "/a/1");
    let in_two = interest("/a/1");
    client.send(BINARY & 0x7f, &in_two[..3]);
    client.send(0x80, &in_two[3..]);
    assert_eq!(client.next().packet, data("/a/1"));
    assert_eq!(websocket_faces(&router), 1);
    client.send(CLOSE, &[]);
    assert_eq!(client.message(), Some((CLOSE, Vec::new())));
    eventually("its face ends", || (websocket_faces(&router) == 0).then_some(()));
}

#[test]
fn bad_messages_are_counted_and_dropped() {
    let (router, producer, address) = listening("");
    let (client, packet) = (Client::connect(address).unwrap(), interest("/a/bad"));
    let too_long = data_of_len("/a/long", 20_000);
    for bad in [&[][..], &packet[..9], &packet.repeat(2), &too_long, &[5, 1, 0]] {
        client.put(bad);
    }
    client.send(TEXT, b"hello");
    client.fetch(&producer, "/a/good");
    client.put(&vec![0; 100_000]);
    TcpStream::connect(address).unwrap().write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    eventually("each is counted", || (counter(&router, "drop_malformed") == 8).then_some(()));
    eventually("both faces end", || (websocket_faces(&router) == 0).then_some(()));
}

#[test]
fn a_client_that_stops_reading_holds_up_nobody_and_then_gets_whole_packets() {
    let (router, producer, address) = listening("");
    let [slow, other] = [(); 2].map(|()| Client::connect(address).unwrap());
    for at in 0..2000 {
        slow.put(&interest(&format!("/a/{at}")));
        let asked = producer.next();
        producer.answer(&asked, &data_of_len(&asked.name(), 8000));
    }
    other.fetch(&producer, "/a/other");
    let got = std::iter::from_fn(|| slow.next_within(Duration::from_secs(1)));
    let got = got.inspect(|it| assert!(it.packet == data_of_len(&it.name(), 8000))).count();
    assert!((500..2000).contains(&got), "{got}");
    slow.fetch(&producer, "/a/again");
    assert_eq!(counter(&router, "drop_malformed"), 0);
}

#[test]
fn the_limits_of_remote_faces_apply() {
    let (router, _, address) = listening("listen.max_faces = 1");
    let _first = Client::connect(address).unwrap();
    assert!(Client::connect(address).is_none());
    eventually("it is counted", || (counter(&router, "drop_face_refused") == 1).then_some(()));
    let (_router, _, address) = listening("listen.allow = ['192.0.2.0/24']");
    assert!(Client::connect(address).is_none());
}

#[test]
fn a_restart_ends_the_connection_and_takes_the_next() {
    let (router, producer, address) = listening("");
    let before = Client::connect(address).unwrap();
    before.fetch(&producer, "/a/1");
    printed(command(&router, &["restart"]));
    (&before.0).read_to_end(&mut Vec::new()).expect("the connection ends");
    Client::connect(address).unwrap().fetch_stored("/a/1");
}

#[test]
fn a_browser_fetches() {
    let (browser, (router, producer, address)) = (Browser::start(), listening(""));
    let packet = data_of_len("/a/1", 8000);
    let consumer = App::connect(&router);
    consumer.put(&interest("/a/1"));
    producer.answer(&producer.next(), &packet);
    consumer.next();
    let page = folder_with("page.html", "");
    browser.open(&format!("file://{}/page.html", page.path().display()));
    let got = browser.evaluate(&format!(
        "new Promise((done, fail) => {{
            const socket = Object.assign(new WebSocket('ws://{address}/ws/'), {{
                binaryType: 'arraybuffer',
                onopen: () => socket.send(new Uint8Array({:?})),
                onmessage: message => done([...new Uint8Array(message.data)]),
                onerror: fail,
            }});
        }})",
        interest("/a/1")
    ));
    assert!(serde_json::from_value::<Vec<u8>>(got).unwrap() == packet);
}
