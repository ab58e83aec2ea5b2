//! The engine's side of the disk tier, with a map for the disk.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};

use cairn_tables::{Counter, FaceId, Holder, PlanWriter};
use cairn_wire::{Data, DataBuilder, Name, NameBuf};

use crate::tests::network::*;
use crate::{Continuation, Disk, DiskCopy, DiskFind, Message, StoredPacket};

/// Each packet with the round that has pinned it.
#[derive(Debug, Default)]
pub struct Platter {
    packets: BTreeMap<NameBuf, (Vec<u8>, DiskFind, Option<u32>)>,
    pub answers: Vec<InFlight>,
    writes: u64,
    is_failing: bool,
    is_loading: bool,
    erasures: u32,
}

#[derive(Clone, Debug)]
pub struct MapDisk(pub Arc<Mutex<Platter>>, pub [usize; 2]);

impl MapDisk {
    fn lock(&self) -> MutexGuard<'_, Platter> {
        self.0.lock().unwrap()
    }

    fn find(&self, name: Name<'_>, by_prefix: bool) -> Option<(Vec<u8>, DiskFind)> {
        let platter = self.lock();
        let (found, (packet, find, pin)) = platter.packets.range(name.to_buf()..).next()?;
        let fits = found.as_name().strip_prefix(name).is_some_and(|it| by_prefix || it.is_empty());
        let find = DiskFind { pinned: pin.is_some(), erasures: platter.erasures, ..*find };
        fits.then(|| (packet.clone(), find))
    }
}

impl Disk for MapDisk {
    fn may_answer(&self, name: Name<'_>, by_prefix: bool) -> bool {
        self.find(name, by_prefix).is_some()
    }

    fn look_up(&mut self, interest: Message<'_>, name: Name<'_>, by_prefix: bool) -> bool {
        let (found, find) = self.find(name, by_prefix).unwrap_or_default();
        let (Message { face, fields, packet, .. }, [router, worker]) = (interest, self.1);
        let (continuation, packet) = (Continuation::from_disk(find), packet.into());
        let answer = InFlight { router, worker, face, fields, continuation, packet, found };
        self.lock().answers.push(answer);
        true
    }

    fn copy(&self, name: Name<'_>, round: u32) -> Option<DiskCopy> {
        Some(match self.lock().packets.get(&name.to_buf())?.2 {
            None => DiskCopy::Unpinned,
            Some(own) if own == round => DiskCopy::Pinned,
            Some(_) => DiskCopy::OldPin,
        })
    }

    fn spill(&mut self, packet: StoredPacket<'_>, is_copy: bool) {
        if !is_copy || self.copy(Data::parse(packet.packet).unwrap().name(), 0).is_none() {
            self.write(packet, u32::MAX);
        }
    }

    fn write(&mut self, stored: StoredPacket<'_>, round: u32) -> bool {
        let (name, mut platter) =
            (Data::parse(stored.packet).unwrap().name().to_buf(), self.lock());
        let pin =
            stored.pinned.then_some(round).or(platter.packets.remove(&name).and_then(|it| it.2));
        let StoredPacket { packet, fresh_until, distance, .. } = stored;
        if !platter.is_failing {
            let find = DiskFind { fresh_until, distance, ..DiskFind::default() };
            platter.packets.insert(name, (packet.into(), find, pin));
            platter.writes += 1;
        }
        !platter.is_failing
    }

    fn pin(&mut self, name: Name<'_>, round: u32) -> bool {
        self.lock().packets.get_mut(&name.to_buf()).map(|it| it.2 = Some(round)).is_some()
    }

    fn forget(&mut self, name: Name<'_>) -> bool {
        self.lock().packets.remove(&name.to_buf());
        true
    }

    fn erasures(&self) -> u32 {
        self.lock().erasures
    }

    fn is_loading(&self) -> bool {
        self.lock().is_loading
    }

    fn holdings(&self) -> (&[AtomicU64], u64) {
        (&[], 0)
    }
}

fn router(capacity: usize) -> (Network, MapDisk) {
    let mut net = Network::single(|config| config.store_capacity = capacity);
    let disk = net.add_disk(0);
    (net, disk)
}

#[test]
fn each_evicted_packet_is_written_once_and_its_hits_count() {
    let (mut net, disk) = router(4);
    for round in 0..3 {
        assert!((0..20).all(|at| net.fetch(0, 1, &format!("/{at}")) == (round == 0)));
    }
    assert!(!net.fetch(0, 1, "/19"));
    let counts = [Counter::Misses, Counter::Hits, Counter::DiskHits].map(|it| net.count(0, it));
    assert_eq!((counts, disk.lock().writes), ([20, 41, 40], 20));
}

#[test]
fn a_packet_on_the_disk_answers_only_what_it_would_in_memory() {
    let (mut net, _) = router(1);
    let push_out = |net: &mut Network| net.fetch(0, 1, "/other");
    let fresh = |nonce| interest_with("/a/1", nonce, |it| it.must_be_fresh(true));
    let full = |digest| interest(&name("/a/1").with_digest(&digest).to_string(), 5);
    net.fetch(0, 1, "/a/1");
    let asked = [
        (fresh(1), "D 1 /a/1"),
        (full(Data::parse(&data("/a/1")).unwrap().digest()), "D 1 /a/1"),
        (interest_with("/a", 2, |it| it.can_be_prefix(true)), "D 1 /a/1"),
        (interest("/a", 3), "I 9 /a"),
        (full([7; 32]), "I 9 /a/1/sha256digest=07"),
    ];
    for (interest, answer) in asked {
        push_out(&mut net);
        assert!(net.send(1, &interest).starts_with(answer), "{answer}");
    }
    net.wait(1000);
    assert_eq!(net.send(1, &fresh(4)), "I 9 /a/1");
    let newer = DataBuilder::new(name("/a/1").as_name(), b"newer").build();
    net.send(9, &newer);
    push_out(&mut net);
    assert_eq!(net.send_at(0, 1, &interest("/a/1", 6))[0].packet, newer);
}

#[test]
fn pins_beyond_half_the_memory_go_to_the_disk_unless_that_fails() {
    for (is_failing, pinned) in [(false, [4, 16]), (true, [8, 0])] {
        let (mut net, disk) = router(8);
        disk.lock().is_failing = is_failing;
        let mut plan = PlanWriter::new(net.routers[0].config.hasher);
        plan.object(name("/film").as_name(), &[(0..20, Holder::Here)]).unwrap();
        net.publish(0, plan.finish());
        // Some are cached before they are filled, in memory and on the disk.
        (8..20).for_each(|at| _ = net.fetch(0, 1, &format!("/film/seg={at}")));
        (0..20).for_each(|at| _ = net.fetch(0, FaceId::CONTROL.0, &format!("/film/seg={at}")));
        let on_disk = disk.lock().packets.values().filter(|it| it.2.is_some()).count() as u64;
        assert_eq!([net.count(0, Counter::Pinned), on_disk], pinned);
    }
}

#[test]
fn an_erased_packet_comes_back_neither_from_its_copy_nor_from_a_read_under_way() {
    let (mut net, disk) = router(1);
    ["/a", "/b", "/a"].into_iter().for_each(|uri| _ = net.fetch(0, 1, uri));
    assert!(net.erase("/a", 1) == 1 && !disk.may_answer(name("/a").as_name(), false));
    net.hold_disks = true;
    assert_eq!(net.send(1, &interest("/b", 9)), "");
    (disk.lock().erasures, net.hold_disks) = (1, false);
    assert_eq!((brief(&net.settle()), net.stored()), ("D 1 /b".into(), vec![]));
}

#[test]
fn no_interest_is_refused_for_want_of_a_route_while_the_index_is_rebuilt() {
    let mut net = Network::new(1, |_| {});
    let disk = net.add_disk(0);
    for (is_loading, answer) in [(true, ""), (false, "NoRoute 1 /a")] {
        disk.lock().is_loading = is_loading;
        assert_eq!(net.send(1, &interest("/a", is_loading.into())), answer);
    }
}

#[test]
fn an_evicted_packet_replaces_an_older_one_that_the_disk_has_come_to_have() {
    let (mut net, mut disk) = router(1);
    net.fetch(0, 1, "/a");
    // As when the index is rebuilt.
    let packet = &DataBuilder::new(name("/a").as_name(), b"older").build();
    disk.write(
        StoredPacket { packet, fresh_until: Default::default(), distance: 1, pinned: false },
        0,
    );
    assert_eq!(["/b", "/a"].map(|uri| net.fetch(0, 1, uri)), [true, false]);
}
