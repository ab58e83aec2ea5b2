//! A consumer, a router and a producer in a row, joined by veth.

use std::sync::atomic::{AtomicBool, Ordering};

use cairn_lab::lab::VethEnd;
use cairn_tables::link::IoMode;

use super::{Endpoint, Host, Namespace, RouterProcess, data, interest, start, veth};

#[derive(Clone, Copy, Debug)]
pub struct Links {
    pub queues: u32,
    pub mtu: u32,
    pub vlan: Option<u16>,
}

impl Default for Links {
    fn default() -> Self {
        Self { queues: 1, mtu: 1500, vlan: None }
    }
}

pub struct Rig {
    pub consumer: Endpoint,
    pub producer: Endpoint,
    /// The router's end and the host's, of the consumer's link and of the producer's.
    pub links: [[VethEnd; 2]; 2],
    pub inside: Namespace,
    pub outside: Namespace,
    vlan: Option<u16>,
}

impl Rig {
    pub fn new(Links { queues, mtu, vlan }: Links) -> Self {
        let (inside, outside) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        let links = [(); 2].map(|()| veth([&inside, &outside], queues, mtu).unwrap());
        let [consumer, producer] =
            links.each_ref().map(|[_, end]| Endpoint::ethernet(&outside, end, vlan).unwrap());
        Self { consumer, producer, links, inside, outside, vlan }
    }

    /// `keys`, then the two faces and a default route to the producer.
    pub fn config(&self, keys: &str) -> String {
        let vlan = self.vlan.map(|vlan| format!("vlan = {vlan}\n")).unwrap_or_default();
        let [down, up] = self.links.each_ref().map(|[end, _]| end.face_keys() + &vlan);
        format!(
            "{keys}\n[[face]]\nname = 'down'\n{down}[[face]]\nname = 'up'\n{up}[[route]]\nprefix = '/'\nface = 'up'\n"
        )
    }

    /// A silent fall back to a socket would make a test of XDP pass for nothing.
    pub fn start(&self, keys: &str) -> RouterProcess {
        let router = start(&self.config(keys), Some(&self.inside));
        let face = router.client().status().unwrap().faces.remove(0);
        let excused = ["config", "MTU"].iter().any(|why| face.reason.contains(why));
        assert!(face.io != IoMode::Socket || excused, "{}", face.reason);
        router
    }

    /// Fetches new names, 32 at a time, and returns how many. One lost packet fails it.
    pub fn load_until(&self, done: &AtomicBool) -> u64 {
        let rounds = (0..100_000).take_while(|&round| round == 0 || !done.load(Ordering::Relaxed));
        rounds.fold(0, |exchanges, round| {
            (0..32).for_each(|at| self.consumer.put(&interest(&format!("/load/{round}/{at}"))));
            for asked in (0..32).map(|_| self.producer.next()) {
                self.producer.answer(&asked, &data(&asked.name()));
            }
            assert!(
                (0..32).map(|_| self.consumer.next()).all(|got| got.packet == data(&got.name()))
            );
            exchanges + 32
        })
    }

    /// The key for this many workers, on whatever CPUs there are.
    pub fn workers(count: usize) -> String {
        let cpus: Vec<_> = cairn_config::allowed_cpus().into_iter().cycle().take(count).collect();
        format!("workers.cpus = {cpus:?}\n")
    }
}
