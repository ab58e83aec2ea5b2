//! Routers' negotiation in virtual time, over paths that lose, delay and repeat packets.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use cairn_config::Control;
use cairn_exchange::{Advert, Map, Origins, Outlet, Wanted};
use cairn_model::{RouterId, Scenario};
use cairn_plan::{Algorithm, Assignment, Plan, Source};
use cairn_tables::FaceId;
use cairn_wire::{Data, Interest, NameBuf};
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::negotiation::Negotiation;

type Packets = Vec<(Vec<u8>, Option<FaceId>)>;

pub struct Router {
    pub negotiation: Negotiation,
    pub assignment: Option<Assignment>,
    due: Option<Instant>,
    /// The routers whose Interests have arrived, and when those expire.
    pending: HashMap<NameBuf, BTreeMap<RouterId, Instant>>,
}

pub struct Network {
    pub scenario: Scenario,
    pub control: Control,
    pub routers: BTreeMap<RouterId, Router>,
    /// Of each link.
    pub loss: f64,
    /// The most that one link delays a packet.
    pub delay_us: u64,
    /// The fraction of Data whose content is damaged.
    pub damage: f64,
    pub now: Instant,
    /// How many assignments were taken.
    pub assignments: usize,
    /// Each Data packet that arrived: its name, and at which router.
    pub delivered: Vec<(NameBuf, RouterId)>,
    /// By time of arrival: from, to, and the packet.
    flying: BTreeMap<(Instant, u64), (RouterId, RouterId, Vec<u8>)>,
    pub random: Xoshiro256PlusPlus,
}

/// The objects that an assignment pins, each with its number of chunks.
pub fn pins(assignment: &Assignment) -> impl Iterator<Item = (&str, u32)> {
    assignment.objects.iter().filter_map(|it| {
        Some((it.object.as_str(), it.ranges.iter().find(|run| run.1 == Source::Here)?.0.end))
    })
}

impl Network {
    /// All routers are up, and know their demand.
    pub fn new(scenario: &Scenario, algorithm: Algorithm, radius: Option<u32>, loss: f64) -> Self {
        let mut control = Control::default();
        (control.algorithm, control.radius) = (Some(algorithm), radius);
        let mut this = Self {
            scenario: scenario.clone(),
            control,
            routers: BTreeMap::new(),
            loss,
            delay_us: 2000,
            damage: 0.0,
            now: Instant::now(),
            assignments: 0,
            delivered: Vec::new(),
            flying: BTreeMap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(1),
        };
        scenario.topology().routers().for_each(|router| this.start(router));
        this.tell_demand(|_, requests| requests);
        this
    }

    /// Starts a router, or starts it again with no memory.
    pub fn start(&mut self, router: RouterId) {
        let name = self.scenario.topology().name(router);
        let negotiation = Negotiation::new(name, &self.control, self.random.next_u64());
        self.routers.insert(
            router,
            Router { negotiation, assignment: None, due: None, pending: HashMap::new() },
        );
        self.tell_maps();
    }

    pub fn stop(&mut self, router: RouterId) {
        self.routers.remove(&router);
        self.tell_maps();
    }

    pub fn tell_maps(&mut self) {
        let (scenario, topology) = (&self.scenario, self.scenario.topology());
        let advert = |&router: &RouterId| {
            let links = topology.neighbours(router);
            let links =
                links.map(|(to, link)| (topology.name(to).into(), topology.links()[link].cost));
            let (cache, router) = (scenario.cache(router), topology.name(router).into());
            Advert { router, links: links.collect(), cache, ..Advert::default() }
        };
        let adverts = Vec::from_iter(self.routers.keys().map(advert));
        let (mut origins, catalogue) = (Origins::default(), scenario.catalogue());
        let origin = catalogue.origin(scenario.demand().ranking()[0]);
        for router in topology.routers().filter(|&it| origin.is_none_or(|origin| origin == it)) {
            origins.add("/obj".parse().unwrap(), topology.name(router), scenario.origin_cost());
        }
        for (&id, router) in &mut self.routers {
            let map = Map::new(topology.name(id), &adverts).unwrap().with_origins(origins.clone());
            router.negotiation.on_map(&map, self.now);
            router.due = Some(self.now);
        }
    }

    /// Gives each router what `count` makes of the scenario's rates.
    pub fn tell_demand(&mut self, mut count: impl FnMut(&mut Xoshiro256PlusPlus, f64) -> f64) {
        let (catalogue, demand) = (self.scenario.catalogue(), self.scenario.demand());
        for (&id, router) in &mut self.routers {
            let wanted = demand.at(id).map(|(it, rate)| Wanted {
                object: catalogue.name(it),
                requests: count(&mut self.random, rate * demand.total()),
                chunks: catalogue.chunks(it),
            });
            let wanted = Vec::from_iter(wanted.filter(|it| it.requests >= 0.5));
            router.negotiation.on_demand(&wanted, self.now);
            router.due = Some(self.now);
        }
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            let timer = self.routers.iter().filter_map(|(&id, it)| Some((it.due?, id))).min();
            let arrival = self.flying.keys().next().map(|it| it.0);
            match timer.filter(|timer| arrival.is_none_or(|arrival| timer.0 < arrival)) {
                Some((at, id)) if at <= end => {
                    self.now = self.now.max(at);
                    self.wake(id, None);
                }
                None if arrival.is_some_and(|at| at <= end) => {
                    let ((at, _), (from, to, packet)) = self.flying.pop_first().unwrap();
                    self.now = at;
                    self.wake(to, Some((from, packet)));
                }
                _ => break self.now = end,
            }
        }
    }

    /// Runs until all routers are settled, and returns how long that took.
    pub fn settle(&mut self) -> Duration {
        let start = self.now;
        loop {
            self.run(Duration::from_millis(100));
            if self.routers.values().all(|router| router.negotiation.is_settled()) {
                return self.now - start;
            }
            assert!(self.now - start < Duration::from_secs(600), "the negotiation does not end");
        }
    }

    fn wake(&mut self, id: RouterId, packet: Option<(RouterId, Vec<u8>)>) {
        let (Some(router), now) = (self.routers.get_mut(&id), self.now) else { return };
        let mut sent = Packets::new();
        let mut out = Outlet::new(&mut sent, None);
        if let Some((from, packet)) = &packet {
            if let Ok(interest) = Interest::parse(packet) {
                let expires = now + Duration::from_millis(interest.lifetime_ms());
                router.pending.entry(interest.name().to_buf()).or_default().insert(*from, expires);
                router.negotiation.on_interest(&interest, &mut out);
            } else if let Ok(data) = Data::parse(packet) {
                self.delivered.push((data.name().to_buf(), id));
                router.negotiation.on_data(&data, now);
            }
        }
        router.due = router.negotiation.drive(now, &mut out);
        if let Some(assignment) = router.negotiation.take_assignment() {
            router
                .negotiation
                .on_held(pins(&assignment).map(|(it, chunks)| (it.into(), chunks)).collect());
            (router.assignment, self.assignments) = (Some(assignment), self.assignments + 1);
        }
        for (packet, _) in sent {
            let to = if let Ok(interest) = Interest::parse(&packet) {
                let name = interest.name().components().nth(2).unwrap().value();
                vec![self.scenario.topology().find(str::from_utf8(name).unwrap()).unwrap()]
            } else {
                let name = Data::parse(&packet).unwrap().name().to_buf();
                let askers = self.routers.get_mut(&id).unwrap().pending.remove(&name);
                askers.into_iter().flatten().filter(|it| it.1 > now).map(|it| it.0).collect()
            };
            to.into_iter().for_each(|to| self.send(id, to, packet.clone()));
        }
    }

    fn send(&mut self, from: RouterId, to: RouterId, mut packet: Vec<u8>) {
        let (hops, random) = (self.scenario.topology().hops(from, to), &mut self.random);
        let content = Data::parse(&packet).map_or(0..0, |data| {
            let start = data.content().as_ptr().addr().saturating_sub(packet.as_ptr().addr());
            start..start + data.content().len()
        });
        if !content.is_empty() && random.random_bool(self.damage) {
            for _ in 0..3 {
                packet[random.random_range(content.clone())] = random.random();
            }
        }
        if (0..hops).all(|_| !random.random_bool(self.loss)) {
            for copy in 0..1 + u32::from(random.random_bool(self.loss)) {
                let most = if copy > 0 { 2_000_000 } else { self.delay_us * u64::from(hops) };
                let delay = Duration::from_micros(random.random_range(0..=most));
                self.flying
                    .insert((self.now + delay, random.next_u64()), (from, to, packet.clone()));
            }
        }
    }

    /// What the routers' assignments pin.
    pub fn plan(&self) -> Plan {
        let pins = self.routers.iter().flat_map(|(&id, router)| {
            let pins = router.assignment.iter().flat_map(pins);
            pins.filter_map(move |(it, chunks)| {
                Some((id, self.scenario.catalogue().find(it)?, chunks))
            })
        });
        Plan::of_placement(&self.scenario, pins)
    }
}
