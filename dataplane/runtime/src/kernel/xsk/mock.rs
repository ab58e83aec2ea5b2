//! The rings against models of zero-copy drivers that QEMU has no device for.
//!
//! A file in memory stands in for each socket, and the model works the kernel's end of its rings.
//! What the models do is taken from the drivers' source in Linux 7.2.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::sync::atomic::Ordering::Relaxed;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::net::xdp::{XdpDesc, XdpDescOptions, XdpRingOffset};

use super::*;
use cairn_nic::layout::Needs;

const OFFSET: XdpRingOffset =
    XdpRingOffset { producer: 0, consumer: 64, flags: Some(128), desc: 192 };
const HEADROOM: u64 = 256;
const MORE: XdpDescOptions = XdpDescOptions::XDP_PKT_CONTD;

/// The kernel's end of a queue's rings.
#[derive(Default)]
struct Ends {
    receive: Vec<(Ring<XdpDesc>, u32)>,
    send: Vec<Ring<XdpDesc>>,
    /// The fill ring and the completion ring.
    shared: Option<[Ring<u64>; 2]>,
}

impl Kernel for Ends {
    fn socket(&mut self, rings: Rings<'_>) -> io::Result<(OwnedFd, XdpMmapOffsets)> {
        let file = fixed_file("socket", 1 << 33)?.into();
        self.receive
            .push((Ring::map(&file, XDP_PGOFF_RX_RING, OFFSET, rings.receive)?, rings.receive));
        self.send.extend(
            rings.send.map(|len| Ring::map(&file, XDP_PGOFF_TX_RING, OFFSET, len)).transpose()?,
        );
        if let Some((_, [fills, completions])) = rings.umem {
            self.shared = Some([
                Ring::map(&file, XDP_UMEM_PGOFF_FILL_RING, OFFSET, fills)?,
                Ring::map(&file, XDP_UMEM_PGOFF_COMPLETION_RING, OFFSET, completions)?,
            ]);
        }
        Ok((file, XdpMmapOffsets { rx: OFFSET, tx: OFFSET, fr: OFFSET, cr: OFFSET }))
    }

    fn bind(&self, _: &OwnedFd, _: Option<&OwnedFd>) -> io::Result<()> {
        Ok(())
    }
}

/// One queue of an Intel NIC.
struct Nic {
    ends: Ends,
    queue: Arc<Queue>,
    tallies: Tallies,
    ring_len: usize,
    /// The frames in its receive ring, and those that the kernel has set free.
    posted: VecDeque<u64>,
    recycled: Vec<u64>,
    /// Sent, and not given back yet.
    in_flight: VecDeque<u64>,
    wire: Vec<Vec<u8>>,
    partial: Vec<u8>,
}

/// What became of a packet from the wire.
#[derive(Debug, PartialEq)]
enum Fate {
    Taken,
    Dropped,
    /// The queue takes nothing more, for anybody.
    QueueStopped,
}

impl Nic {
    fn new(mtu: usize, workers: u32, ring_len: u32) -> (Self, Vec<Receiver>, Vec<Sender>) {
        let device_rings = [ring_len; 2];
        let needs =
            Needs { zero_copy: true, mtu, workers, frames: 4096, device_rings, send_queue: 256 };
        let binding =
            Binding { interface: 0, queue: 0, layout: Layout::new(needs), busy_poll: false };
        let (mut ends, tallies) =
            (Ends::default(), Arc::new(Shared::new(workers as usize).unwrap()));
        let roles = Vec::from_iter((0..workers).map(|slot| Role { slot, sends: true }));
        let sockets = binding.try_open(&mut ends, &roles, &tallies).unwrap();
        let (receivers, senders): (Vec<_>, Vec<_>) =
            sockets.into_iter().map(|(receiver, sender)| (receiver, sender.unwrap())).unzip();
        let (posted, recycled, in_flight, wire, partial) = Default::default();
        let (queue, ring_len) = (receivers[0].queue.clone(), ring_len as usize);
        let nic =
            Self { ends, queue, tallies, ring_len, posted, recycled, in_flight, wire, partial };
        (nic, receivers, senders)
    }

    /// Runs the XDP program's own code on a socket's tally.
    fn admit(&self, worker: usize) -> bool {
        let (shared, mut plain) = (&self.tallies[worker], Tally::<u64>::default());
        (plain.redirected, plain.limit) =
            (shared.redirected.load(Relaxed), shared.limit.load(Relaxed));
        let is_admitted = plain.admit();
        shared.redirected.store(plain.redirected, Relaxed);
        shared.dropped.fetch_add(plain.dropped, Relaxed);
        is_admitted
    }

    /// Takes a packet for a worker, or for the host. Workers see it at the next `end_batch`.
    fn receive(&mut self, packet: &[u8], worker: Option<usize>) -> Fate {
        let [fill, _] = self.ends.shared.as_mut().unwrap();
        while self.posted.len() < self.ring_len {
            let fresh = || (fill.available() > 0).then(|| (fill.peek(0), fill.release(1)).0);
            let Some(frame) = self.recycled.pop().or_else(fresh) else { break };
            self.posted.push_back(frame);
        }
        // igb, igc and the 82599 give the NIC a buffer's length in whole KiB.
        let pieces = packet.chunks((self.queue.layout.frame_len - HEADROOM as usize) & !1023);
        assert!(pieces.len() == 1 || self.queue.layout.is_multi_buffer(), "a packet is cut");
        if self.posted.len() < pieces.len() {
            return Fate::QueueStopped;
        }
        let frames = Vec::from_iter(self.posted.drain(..pieces.len()));
        let Some(worker) = worker.filter(|&worker| self.admit(worker)) else {
            self.recycled.extend(frames);
            return if worker.is_some() { Fate::Dropped } else { Fate::Taken };
        };
        let (ring, len) = &mut self.ends.receive[worker];
        if ring.backlog() + frames.len() as u32 > *len {
            return Fate::QueueStopped;
        }
        for (at, (frame, piece)) in frames.iter().zip(pieces).enumerate() {
            let addr = frame + HEADROOM;
            // SAFETY: the frame is the NIC's until it is on a ring, and the piece fits it.
            unsafe { self.queue.bytes(addr, piece.len()).copy_from(piece.as_ptr(), piece.len()) };
            let options = if at + 1 < frames.len() { MORE } else { XdpDescOptions::empty() };
            ring.push(XdpDesc { addr, len: piece.len() as u32, options });
        }
        Fate::Taken
    }

    fn end_batch(&mut self) {
        self.ends.receive.iter_mut().for_each(|(ring, _)| ring.submit());
    }

    /// Sends as idpf does: it gives frames back only when less than a quarter of its ring is free.
    fn send(&mut self) {
        let [_, completion] = self.ends.shared.as_mut().unwrap();
        for ring in &mut self.ends.send {
            while ring.available() > 0 {
                if self.ring_len - self.in_flight.len() < self.ring_len / 4 {
                    self.in_flight.drain(..self.ring_len / 4).for_each(|it| completion.push(it));
                    completion.submit();
                }
                let XdpDesc { addr, len, options } = ring.peek(0);
                ring.release(1);
                let len = len as usize;
                // SAFETY: the frame is the NIC's until it is completed.
                self.partial.extend(unsafe {
                    std::slice::from_raw_parts(self.queue.bytes(addr, len), len)
                });
                self.in_flight.push_back(addr);
                if !options.contains(MORE) {
                    self.wire.push(std::mem::take(&mut self.partial));
                }
            }
        }
    }
}

fn packet(random: &mut Xoshiro256PlusPlus, mtu: usize) -> Vec<u8> {
    let len = if random.random() { mtu + 18 } else { random.random_range(60..mtu) };
    let first: u8 = random.random();
    (0..len).map(|at| first.wrapping_add((at % 251) as u8)).collect()
}

#[test]
fn packets_of_any_length_come_whole_from_buffers_of_whole_kibibytes() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    for mtu in [1500, 3030, 3031, 9000] {
        let (mut nic, mut receivers, _) = Nic::new(mtu, 1, 512);
        for _ in 0..100 {
            let sent = Vec::from_iter((0..64).map(|_| packet(random, mtu)));
            sent.iter().for_each(|packet| assert_eq!(nic.receive(packet, Some(0)), Fate::Taken));
            nic.end_batch();
            let mut got = Vec::new();
            while receivers[0].begin_burst(random.random_range(1..80)) > 0 {
                receivers[0].finish_burst(|frame| got.push(frame.to_vec()));
            }
            assert!(got == sent, "at an MTU of {mtu}");
        }
        assert_eq!((receivers[0].redirected(), receivers[0].accounted()), (6400, 6400));
    }
}

#[test]
fn a_stalled_worker_stops_neither_the_host_nor_another_worker() {
    for (mtu, workers, ring_len) in [(1500, 1, 256), (1500, 2, 4096), (9000, 3, 2048)] {
        let (mut nic, mut receivers, _) = Nic::new(mtu, workers, ring_len);
        let (packet, mut dropped) = (vec![7; mtu], 0);
        for round in 0..300 {
            for _ in 0..60 {
                let fate = nic.receive(&packet, Some(0));
                assert_ne!(fate, Fate::QueueStopped);
                dropped += u64::from(fate == Fate::Dropped);
            }
            // It looks at its ring in the middle of a batch, and gets no further.
            (round == 3).then(|| receivers[0].end_burst());
            for to in (1..workers as usize).map(Some).chain([None]) {
                assert_eq!(nic.receive(&packet, to), Fate::Taken);
            }
            nic.end_batch();
            for receiver in &mut receivers[1..] {
                assert_eq!(receiver.begin_burst(64), 1);
                receiver.end_burst();
            }
        }
        assert!(dropped > 0 && receivers[0].dropped() == dropped);
        while receivers[0].begin_burst(64) > 0 {
            receivers[0].end_burst();
        }
        assert_eq!(receivers[0].accounted() + dropped, 300 * 60);
        assert_eq!(nic.receive(&packet, Some(0)), Fate::Taken);
    }
}

#[test]
fn a_driver_that_gives_frames_back_late_never_starves_a_sender() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(2);
    for (mtu, workers, ring_len) in [(1500, 1, 512), (1500, 2, 4096), (9000, 1, 512)] {
        let (mut nic, _, mut senders) = Nic::new(mtu, workers, ring_len);
        for round in 0..300 {
            let sender = &mut senders[round / 100 % workers as usize];
            let sent = Vec::from_iter((0..60).map(|_| packet(random, mtu)));
            for packet in &sent {
                let (head, tail) = packet.split_at(random.random_range(0..packet.len()));
                assert!(sender.send(&[head, &[], tail].map(IoSlice::new)), "round {round}");
            }
            sender.flush();
            nic.send();
            assert!(std::mem::take(&mut nic.wire) == sent && sender.waits_at().is_none());
        }
    }
}

#[test]
fn a_driver_that_sends_nothing_shows_and_a_packet_is_queued_whole_or_not_at_all() {
    let (mut nic, _, mut senders) = Nic::new(9000, 1, 512);
    let (sender, jumbo) = (&mut senders[0], [IoSlice::new(&[1; 8800])]);
    assert!(sender.send(&[IoSlice::new(&[2; 60])]));
    let queued = (0..1000).take_while(|_| sender.send(&jumbo)).count();
    assert_eq!((queued, sender.is_congested(), sender.waits_at()), (767 / 3, true, Some(0)));
    nic.send();
    assert!(nic.wire.len() == queued + 1 && nic.partial.is_empty() && sender.waits_at().is_none());
    assert!(sender.send(&jumbo));
}

#[test]
fn a_driver_that_serves_only_another_worker_is_seen_to_send() {
    let (mut nic, _, mut senders) = Nic::new(1500, 2, 512);
    let packet = [IoSlice::new(&[1; 60])];
    assert!(senders[1].send(&packet));
    senders[1].flush();
    nic.ends.send.truncate(1);
    let before = senders[1].waits_at();
    assert!((0..700).all(|_| senders[0].send(&packet)));
    senders[0].flush();
    nic.send();
    let after = senders[1].waits_at();
    assert!(before.is_some() && after.is_some() && before != after);
}
