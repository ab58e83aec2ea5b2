//! memif faces, with a client written from the protocol's description.

use std::cell::Cell;
use std::fs::File;
use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
use rustix::net::{self, SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketAddrUnix};

use crate::support::*;

const SLOTS: u16 = 64;
const BUFFER: usize = 2048;
/// Where the ring to the router is, the one from it, and the buffers of each.
const RINGS: [u64; 2] = [0, 4096];
const BUFFERS: [u64; 2] = [8192, 8192 + SLOTS as u64 * BUFFER as u64];
const SIZE: u64 = 1 << 20;
const HEAD: u64 = 6;
const TAIL: u64 = 64;

struct Client {
    socket: OwnedFd,
    memory: File,
    interrupts: [OwnedFd; 2],
    /// The next slot to use in each ring.
    next: [Cell<u16>; 2],
}

impl Client {
    /// An error is the router's reason.
    fn connect(router: &RouterProcess, seals: SealFlags, ring: u64) -> Result<Self, String> {
        let socket = net::socket_with(
            net::AddressFamily::UNIX,
            net::SocketType::SEQPACKET,
            net::SocketFlags::CLOEXEC,
            None,
        )
        .unwrap();
        net::connect(&socket, &SocketAddrUnix::new(router.path("memif.sock")).unwrap()).unwrap();
        let memory =
            File::from(memfd_create("", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap());
        memory.set_len(SIZE).unwrap();
        fcntl_add_seals(&memory, seals).unwrap();
        RINGS.iter().for_each(|&at| memory.write_all_at(&0x3e31f20u32.to_ne_bytes(), at).unwrap());
        let interrupts =
            [(); 2].map(|()| eventfd(0, EventfdFlags::NONBLOCK | EventfdFlags::CLOEXEC).unwrap());
        let this = Self { socket, memory, interrupts, next: Default::default() };
        assert_eq!(this.hear()?, 2);
        this.say(3, &[&[0, 2], &7u32.to_ne_bytes()], None)?;
        this.say(4, &[&[0; 2], &SIZE.to_ne_bytes()], Some(this.memory.as_fd()))?;
        for (way, at) in [ring, RINGS[1]].into_iter().enumerate() {
            let fields = [
                &[1 - way as u8, 0, 0, 0, 0, 0][..],
                &(at as u32).to_ne_bytes(),
                &[SLOTS.ilog2() as u8],
            ];
            this.say(5, &fields, Some(this.interrupts[way].as_fd()))?;
        }
        assert_eq!(this.say(6, &[], None)?, 7);
        (0..SLOTS).for_each(|slot| this.offer(slot));
        Ok(this)
    }

    fn new(router: &RouterProcess) -> Self {
        Self::connect(router, SealFlags::SHRINK, RINGS[0]).unwrap()
    }

    fn hear(&self) -> Result<u8, String> {
        let mut message = [0; 128];
        match (rustix::io::read(&self.socket, &mut message), message[0]) {
            (Ok(128), kind @ ..8) => Ok(kind),
            _ => Err(String::from_utf8_lossy(&message[6..]).trim_end_matches('\0').into()),
        }
    }

    fn say(&self, kind: u8, fields: &[&[u8]], file: Option<BorrowedFd<'_>>) -> Result<u8, String> {
        let mut message = [&[kind, 0], &*fields.concat()].concat();
        message.resize(128, 0);
        let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut extras = SendAncillaryBuffer::new(&mut room);
        file.is_some().then(|| extras.push(SendAncillaryMessage::ScmRights(file.as_slice())));
        net::sendmsg(&self.socket, &[IoSlice::new(&message)], &mut extras, SendFlags::empty())
            .unwrap();
        self.hear()
    }

    fn read<const N: usize>(&self, at: u64) -> [u8; N] {
        let mut bytes = [0; N];
        self.memory.read_exact_at(&mut bytes, at).unwrap();
        bytes
    }

    /// Where a slot's descriptor is, and its buffer.
    fn places(way: usize, slot: u16) -> [u64; 2] {
        let slot = u64::from(slot % SLOTS);
        [RINGS[way] + 128 + 16 * slot, BUFFERS[way] + BUFFER as u64 * slot]
    }

    fn describe(&self, way: usize, slot: u16, (has_next, len, offset): (bool, usize, u64)) {
        let words = [has_next.into(), len as u32, offset as u32].map(u32::to_ne_bytes);
        self.memory.write_all_at(words.as_flattened(), Self::places(way, slot)[0]).unwrap();
    }

    fn offer(&self, slot: u16) {
        self.describe(1, slot, (false, BUFFER, Self::places(1, slot)[1]));
        self.set_head(1, slot.wrapping_add(1));
    }

    /// Through a file, two bytes are not written as one. The router is kept from seeing one
    /// without the other by having the tests send fewer than 256 buffers each way.
    fn set_head(&self, way: usize, head: u16) {
        self.memory.write_all_at(&[u8::try_from(head).unwrap()], RINGS[way] + HEAD).unwrap();
        if way == 0 && self.read(RINGS[0] + 4) == [0] {
            rustix::io::write(&self.interrupts[0], &1u64.to_ne_bytes()).unwrap();
        }
    }

    fn take_slot(&self, way: usize) -> u16 {
        self.next[way].replace(self.next[way].get() + 1)
    }
}

impl Host for Client {
    fn put(&self, frame: &[u8]) {
        for (at, piece) in frame.chunks(BUFFER).enumerate() {
            let slot = self.take_slot(0);
            let buffer = Self::places(0, slot)[1];
            self.memory.write_all_at(piece, buffer).unwrap();
            self.describe(0, slot, ((at + 1) * BUFFER < frame.len(), piece.len(), buffer));
        }
        self.set_head(0, self.next[0].get());
    }

    fn take(&self, patience: Duration) -> Option<Vec<u8>> {
        while u16::from_ne_bytes(self.read(RINGS[1] + TAIL)) == self.next[1].get() {
            poll(
                &mut [PollFd::new(&self.interrupts[1], PollFlags::IN)],
                Some(&patience.try_into().unwrap()),
            )
            .unwrap();
            rustix::io::read(&self.interrupts[1], &mut [0; 8]).ok()?;
        }
        let mut frame = Vec::new();
        loop {
            let slot = self.take_slot(1);
            let [descriptor, buffer] = Self::places(1, slot);
            let (has_next, len) =
                (self.read(descriptor) == [1], u32::from_ne_bytes(self.read(descriptor + 4)));
            frame.extend(&self.read::<BUFFER>(buffer)[..len as usize]);
            self.offer(slot + SLOTS);
            if !has_next {
                return Some(frame);
            }
        }
    }
}

/// A router, and an application that has registered `/a` there.
fn listening() -> (RouterProcess, App) {
    let router = start(&format!("listen.memif = 'memif.sock'\n{}", Rig::workers(2)), None);
    let producer = App::connect(&router);
    assert_eq!(producer.order("rib/register", "/a"), 200);
    (router, producer)
}

fn faces(router: &RouterProcess) -> usize {
    router.client().status().unwrap().faces.iter().filter(|it| it.uri == "memif://7").count()
}

#[test]
fn clients_register_serve_and_fetch_packets_of_several_buffers() {
    let (router, _) = listening();
    assert_eq!(router.path("memif.sock").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    let [consumer, producer] = [(); 2].map(|()| Client::new(&router));
    let mut prefix = Vec::new();
    cairn_wire::tlv::Encode::encode(&name("/m").as_name(), &mut prefix);
    producer.put(&nfd_command("rib/register", &prefix));
    assert_eq!(status_code(&producer.next()), 200);
    for (at, len) in [1000, 2048, 2049, 4096, 8800].repeat(10).into_iter().enumerate() {
        let packet = data_of_len(&format!("/m/{at}"), len);
        consumer.put(&interest(&format!("/m/{at}")));
        producer.answer(&producer.next(), &packet);
        assert!(consumer.next().packet == packet, "{len}");
    }
    assert_eq!((faces(&router), counter(&router, "drop_malformed")), (2, 0));
    drop(producer);
    eventually("its face ends", || (faces(&router) == 1).then_some(()));
}

#[test]
fn bad_frames_are_counted_and_a_bad_ring_ends_the_face() {
    let (router, producer) = listening();
    let client = Client::new(&router);
    client.put(&interest("/a/bad")[..9]);
    client.put(&data_of_len("/a/long", 20_000));
    for (len, offset) in [(0, 0), (100, SIZE - 50), (u32::MAX as usize, u32::MAX.into())] {
        client.describe(0, client.take_slot(0), (false, len, offset));
    }
    client.fetch(&producer, "/a/good");
    assert_eq!(counter(&router, "drop_malformed"), 5);
    client.set_head(0, 200);
    assert!(client.hear().is_err());
    assert_eq!((faces(&router), counter(&router, "drop_malformed")), (0, 6));
}

#[test]
fn memory_that_could_end_the_router_is_refused_with_a_reason() {
    let (router, producer) = listening();
    for (seals, ring, why) in [
        (SealFlags::empty(), 0, "sealed"),
        (SealFlags::SHRINK, SIZE - 64, "no ring"),
        (SealFlags::SHRINK, 64, "no ring"),
    ] {
        assert!(Client::connect(&router, seals, ring).err().unwrap().contains(why));
    }
    Client::new(&router).fetch(&producer, "/a/1");
    assert_eq!(counter(&router, "drop_malformed"), 3);
}

#[test]
fn a_client_that_stops_reading_loses_only_its_own_packets() {
    let (router, producer) = listening();
    let [slow, other] = [(); 2].map(|()| Client::new(&router));
    for at in 0..20 {
        slow.put(&interest(&format!("/a/{at}")));
        producer.answer(&producer.next(), &data_of_len(&format!("/a/{at}"), 8000));
    }
    eventually("the rest is dropped", || (counter(&router, "drop_send") == 4).then_some(()));
    other.fetch(&producer, "/a/other");
    let got = Vec::from_iter((0..16).map(|_| slow.next()));
    assert!(got.iter().all(|it| it.packet == data_of_len(&it.name(), 8000)));
    assert!(got.iter().any(|it| it.fields.congestion_mark > 0));
}

#[test]
fn a_client_that_has_missed_an_interrupt_gets_another() {
    let (router, producer) = listening();
    let client = Client::new(&router);
    client.put(&interest("/a/1"));
    producer.answer(&producer.next(), &data("/a/1"));
    for _ in 0..2 {
        eventually("an interrupt", || rustix::io::read(&client.interrupts[1], &mut [0; 8]).ok());
    }
}

#[test]
fn a_restart_ends_the_connection_and_takes_the_next() {
    let (router, producer) = listening();
    let before = Client::new(&router);
    before.fetch(&producer, "/a/1");
    printed(command(&router, &["restart"]));
    assert!(before.hear().is_err());
    Client::new(&router).fetch_stored("/a/1");
}
