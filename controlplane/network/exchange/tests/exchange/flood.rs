use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use cairn_exchange::{Advert, Flood};
use cairn_tables::FaceId;
use cairn_wire::{Data, Interest};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const HELLO: Duration = Duration::from_millis(100);

/// A ring with chords. A router's face towards another has that one's number.
struct Network {
    links: BTreeSet<(u32, u32)>,
    routers: Vec<Option<Flood>>,
    random: Xoshiro256PlusPlus,
    now: Instant,
}

impl Network {
    fn new(size: u32, seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let ends = (0..size).flat_map(|a| [(a, (a + 1) % size), (a, random.random_range(0..size))]);
        let links = ends.filter(|(a, b)| a != b).map(|(a, b)| (a.min(b), a.max(b))).collect();
        let routers = (0..size).map(|_| None).collect();
        let mut this = Self { links, routers, random, now: Instant::now() };
        (0..size).for_each(|router| this.start(router));
        this
    }

    fn start(&mut self, router: u32) {
        let ends =
            self.links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).filter(|it| it.0 == router);
        let peers = ends.map(|(a, b)| (FaceId(b), f64::from(a + b)));
        let own =
            Advert { router: router.to_string(), certificate: vec![7; 300], ..Advert::default() };
        self.routers[router as usize] =
            Some(Flood::new(own, peers, (HELLO, self.random.random()), self.now));
    }

    fn run(&mut self, milliseconds: u32, loss: f64) {
        for _ in 0..milliseconds / 5 {
            self.now += Duration::from_millis(5);
            for from in 0..self.routers.len() as u32 {
                let mut sent = Vec::new();
                self.routers[from as usize]
                    .iter_mut()
                    .for_each(|it| _ = it.drive(self.now, &mut sent));
                for (packet, face) in sent.into_iter().filter(|_| !self.random.random_bool(loss)) {
                    // An answer goes back to the router that its name has.
                    let data = Data::parse(&packet).ok();
                    let asker = data.map(|it| it.name().components().nth(3).unwrap().value());
                    let to = face.map_or_else(
                        || str::from_utf8(asker.unwrap()).unwrap().parse().unwrap(),
                        |it| it.0,
                    );
                    let Some(router) = &mut self.routers[to as usize] else { continue };
                    match data {
                        Some(data) => router.on_data(&data, FaceId(from), self.now),
                        None => router.on_interest(
                            &Interest::parse(&packet).unwrap(),
                            FaceId(from),
                            self.now,
                        ),
                    }
                }
            }
        }
    }

    #[track_caller]
    fn assert_all_see_the_truth(&self) {
        let is_up = |router: u32| self.routers[router as usize].is_some();
        let truth =
            Vec::from_iter(self.links.iter().copied().filter(|&(a, b)| is_up(a) && is_up(b)));
        for map in self.routers.iter().flatten().map(|router| router.map().unwrap()) {
            let number = |router| map.topology().name(router).parse::<u32>().unwrap();
            let links = map.topology().links().iter().map(|link| {
                let (a, b) = (number(link.source), number(link.target));
                assert_eq!(link.cost, f64::from(a + b));
                (a.min(b), a.max(b))
            });
            assert_eq!(Vec::from_iter(BTreeSet::from_iter(links)), truth);
        }
    }
}

#[test]
fn every_router_learns_the_map_despite_loss_a_death_and_a_restart() {
    for seed in 0..4 {
        let mut network = Network::new(20, seed);
        network.run(3000, 0.1);
        network.assert_all_see_the_truth();
        network.routers[7] = None;
        network.run(2000, 0.1);
        network.assert_all_see_the_truth();
        network.start(7);
        network.start(3);
        network.run(3000, 0.1);
        network.assert_all_see_the_truth();
    }
}

#[test]
fn a_quiet_network_floods_nothing() {
    let mut network = Network::new(8, 1);
    let changes =
        |network: &Network| Vec::from_iter(network.routers.iter().flatten().map(Flood::changes));
    network.run(1000, 0.0);
    let before = changes(&network);
    network.run(5000, 0.02);
    assert_eq!(changes(&network), before);
}
