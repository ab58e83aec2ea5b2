//! Coders joined by a network that only looks at names. The simulator's tests put engines between.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use crate::{Circuits, Coder, Coefficients};
use cairn_plan::Plan;
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, LpPacket, NameBuf, Packet};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::json;

/// Chunks differ in length, and some end in zeros.
fn original(chunk: u64) -> Vec<u8> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(chunk);
    let content =
        Vec::from_iter((0..random.random_range(0..900)).map(|_| random.random::<u8>() & 0x81));
    DataBuilder::new(name(chunk).as_name(), &content).build()
}

fn name(chunk: u64) -> NameBuf {
    "/film".parse::<NameBuf>().unwrap().with_segment(chunk)
}

#[derive(Default)]
struct Network {
    coders: BTreeMap<String, Coder>,
    stores: BTreeMap<(String, NameBuf), Vec<u8>>,
    /// A combination that two want at once crosses a link once.
    crossings: BTreeSet<(String, NameBuf)>,
    from_origin: u32,
}

impl Network {
    /// Each load is `from-to`, and holds `part` chunks, as each holder does.
    fn new(holders: &str, requesters: &str, loads: &str, part: u32, how: Coefficients) -> Self {
        let ends = Vec::from_iter(loads.split(' ').map(|load| load.split_once('-').unwrap()));
        let routers = BTreeSet::from_iter(ends.iter().flat_map(|it| [it.0, it.1]));
        let held = |router: &str| {
            if holders.contains(router) { json!({ "/film": part }) } else { json!({}) }
        };
        let plan = json!({
            "placement": BTreeMap::from_iter(routers.iter().map(|it| (it, held(it)))),
            "links": Vec::from_iter(ends.iter().map(|it| json!({ "source": it.0, "target": it.1, "cost": 1 }))),
            "origin_cost": 100,
            "deliveries": [{
                "objects": ["/film"],
                "chunks": 2 * part,
                "requesters": Vec::from_iter(requesters.split(' ')),
                "loads": Vec::from_iter(ends.iter().map(|it| json!({ "from": it.0, "to": it.1, "chunks": part }))),
            }],
        });
        let plan: Plan = serde_json::from_str(&plan.to_string()).unwrap();
        let (circuits, mut this) = (Circuits::new(&plan, how).unwrap(), Self::default());
        for (&router, seed) in routers.iter().zip(0..) {
            let (mut coder, mut assignment) =
                (Coder::new(Duration::from_secs(1), seed), plan.assignment(router).unwrap());
            coder.set_assignment(&circuits.assignment(router, &mut assignment));
            this.coders.insert(router.into(), coder);
            assert_eq!(
                assignment.objects.len() as u32,
                if holders.contains(router) { part } else { 0 }
            );
            for held in assignment.objects {
                let name = held.object.parse::<NameBuf>().unwrap().with_segment(0);
                let packet =
                    this.ask(router, &InterestBuilder::new(name.as_name()).build()).unwrap();
                this.stores.insert((router.into(), name), packet);
            }
        }
        Self { from_origin: 0, ..this }
    }

    fn ring(part: u32, how: Coefficients) -> Self {
        Self::new("v2 v3 v5", "v1 v4 v6", "v2-v1 v3-v1 v2-v4 v5-v4 v5-v6 v3-v6", part, how)
    }

    /// `None` if the coder refuses.
    fn ask(&mut self, router: &str, interest: &[u8]) -> Option<Vec<u8>> {
        let (mut sent, now) = (Vec::new(), Instant::now());
        assert!(self.coder(router).on_interest(
            &Interest::parse(interest).unwrap(),
            now,
            &mut sent
        ));
        loop {
            self.coder(router).drive(now, &mut sent);
            let (frame, _) = sent.remove(0);
            let frame = LpPacket::parse(&frame).unwrap();
            let input = match Packet::parse(&frame.fields, frame.payload).unwrap() {
                Packet::Data(data) => return Some(data.wire().into()),
                Packet::Nack(..) => return None,
                Packet::Interest(input) => input,
            };
            match self.route(router, &input).as_deref().map(|it| Data::parse(it).unwrap()) {
                Some(data) => {
                    self.coder(router).on_checked(&data, now);
                    self.coder(router).on_data(&data, now, &mut sent);
                }
                None => self.coder(router).on_nack(input.name(), now, &mut sent),
            }
        }
    }

    fn coder(&mut self, router: &str) -> &mut Coder {
        self.coders.get_mut(router).unwrap()
    }

    fn route(&mut self, router: &str, interest: &Interest<'_>) -> Option<Vec<u8>> {
        let name = interest.name();
        if !name.is_coded() {
            self.from_origin += 1;
            return Some(original(name.split_chunk()?.1));
        }
        let target = str::from_utf8(name.components().nth(2)?.value()).unwrap();
        if target == router {
            return self.stores.get(&(router.into(), name.to_buf())).cloned();
        }
        self.crossings.insert((router.into(), name.to_buf()));
        self.ask(target, interest.wire())
    }

    /// How many chunks the router serves. They are the producer's, byte for byte.
    fn serves(&mut self, router: &str, chunks: u64) -> usize {
        let served = (0..chunks).filter_map(|chunk| {
            let packet = self.ask(router, &InterestBuilder::new(name(chunk).as_name()).build());
            packet.inspect(|packet| assert_eq!(*packet, original(chunk)))
        });
        served.count()
    }

    /// Rewrites the content of the one combination that a router holds.
    fn spoil(&mut self, router: &str, edit: impl FnOnce(&mut Vec<u8>)) {
        let ((_, name), packet) = self.stores.iter_mut().find(|it| it.0.0 == router).unwrap();
        let mut content = Data::parse(packet).unwrap().content().to_vec();
        edit(&mut content);
        *packet = DataBuilder::new(name.as_name(), &content).build();
    }
}

#[test]
fn the_papers_ring_carries_six_chunks_for_every_two() {
    for part in [1, 5, 16, 48] {
        let mut ring = Network::ring(part, Coefficients::Chosen);
        for router in ["v1", "v4", "v6"] {
            assert_eq!(ring.serves(router, 2 * u64::from(part)), 2 * part as usize);
        }
        assert_eq!((ring.crossings.len() as u32, ring.from_origin), (6 * part, 0));
    }
}

#[test]
fn the_butterflys_shared_link_carries_one_recoded_chunk_for_both() {
    for how in [Coefficients::Chosen, Coefficients::Random] {
        let mut net = Network::new("a b", "s t", "a-s b-t a-m b-m m-n n-s n-t", 1, how);
        assert_eq!((net.serves("s", 2), net.serves("t", 2)), (2, 2));
        assert_eq!((net.crossings.len(), net.from_origin), (7, 0));
        assert_eq!(net.crossings.iter().filter(|it| it.0 == "n").count(), 1);
        assert_eq!(net.coder("m").counts().recoded, 2);
    }
}

#[test]
fn a_dependent_or_missing_combination_costs_one_further_fetch() {
    let mut ring = Network::ring(1, Coefficients::Random);
    let twin = ring.stores.iter().find(|it| it.0.0 == "v3").unwrap().1;
    let twin = Data::parse(twin).unwrap().content().to_vec();
    ring.spoil("v2", |content| *content = twin);
    assert_eq!((ring.serves("v1", 2), ring.from_origin), (2, 1));
    ring.stores.retain(|key, _| key.0 != "v5");
    assert_eq!((ring.serves("v6", 2), ring.from_origin), (2, 2));
}

#[test]
fn no_damage_to_a_combination_brings_wrong_bytes() {
    let (mut random, mut refused) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    for round in 0..600 {
        let mut ring = Network::ring(1, Coefficients::Chosen);
        ring.spoil("v2", |content| match round {
            0..80 => content[round] ^= random.random_range(1..=255),
            80..120 => content.truncate((round - 80) * 9),
            _ => {
                let at = random.random_range(0..content.len());
                content[at] ^= random.random_range(1..=255);
            }
        });
        refused += usize::from(ring.serves("v1", 2) == 0);
        assert_eq!(ring.serves("v6", 2), 2, "it draws nothing from v2");
    }
    assert!(refused > 550, "{refused}");
}

#[test]
fn a_combination_that_must_be_fresh_is_made_of_fresh_packets() {
    let mut ring = Network::ring(1, Coefficients::Chosen);
    let ((router, name), mut sent) = (ring.stores.keys().next().unwrap().clone(), Vec::new());
    let refresh = InterestBuilder::new(name.as_name()).must_be_fresh(true).build();
    ring.coder(&router).on_interest(&Interest::parse(&refresh).unwrap(), Instant::now(), &mut sent);
    ring.coder(&router).drive(Instant::now(), &mut sent);
    assert!(Interest::parse(&sent[0].0).unwrap().must_be_fresh());
}
