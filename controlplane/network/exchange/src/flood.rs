//! Link state between peers.
//!
//! A router numbers the adverts in the order in which it learns them. Its hello on each peer face,
//! `/localhop/cairn/links/<router>/<face, turn>/<epoch, serial>`, asks for those after the last that
//! it has from there. The peer answers once it has any, so the next hello makes good any loss.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use cairn_tables::FaceId;
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, NameBuf};
use serde::{Deserialize, Serialize};

use crate::clones::Clones;
use crate::inspection::Absences;
use crate::{Advert, Map, Port, decode, encode, next_version};

/// A peer is down once so many of its hellos have not come.
const PATIENCE: u32 = 6;
/// An answer takes further adverts while it fits a frame.
const FRAME: usize = 1200;
/// An advert must fit a packet by itself.
const MAX_ADVERT: usize = 7800;
const MAX_ROUTERS: usize = 5000;
const MAX_NAME: usize = 255;
/// Changes that come closer together than this leave in one advert.
const HOLD: Duration = Duration::from_millis(20);

/// A life of a control process, and a place in its numbering.
type Position = (u64, u64);

#[derive(Serialize, Deserialize)]
struct News {
    router: String,
    position: Position,
    adverts: Vec<Advert>,
}

#[derive(Debug, Default)]
struct Peer {
    cost: f64,
    is_cut: bool,
    name: Option<String>,
    heard: Option<Instant>,
    next_hello: Option<Instant>,
    /// How much of its news has come.
    position: Position,
    /// Its latest hello, while that is unanswered.
    question: Option<(NameBuf, Position)>,
}

/// One router's part in the flooding of [`Advert`]s.
#[derive(Debug)]
pub struct Flood {
    /// What this router says, apart from its links, its epoch and its sequence number.
    pub own: Advert,
    hello: Duration,
    started: Instant,
    position: Position,
    turn: u64,
    peers: BTreeMap<FaceId, Peer>,
    /// Each with its serial number.
    adverts: BTreeMap<String, (Advert, u64)>,
    by_serial: BTreeMap<u64, String>,
    next_advert: Instant,
    /// Others have an advert in this router's name that is not its latest.
    is_outdone: bool,
    clones: Clones,
}

fn is_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.len()) && !name.contains(char::is_control)
}

impl Flood {
    /// Where hellos come in.
    pub fn prefix() -> NameBuf {
        NameBuf::default().with_generic(b"localhop").with_generic(b"cairn").with_generic(b"links")
    }

    /// `epoch` must differ from that of any earlier life. Each peer face comes with its cost.
    pub fn new(
        own: Advert,
        peers: impl IntoIterator<Item = (FaceId, f64)>,
        (hello, epoch): (Duration, u64),
        now: Instant,
    ) -> Self {
        let peers = peers.into_iter().map(|(face, cost)| (face, Peer { cost, ..Peer::default() }));
        let (adverts, by_serial) = Default::default();
        Self {
            own: Advert { epoch, ..own },
            hello,
            started: now,
            position: (epoch, 0),
            turn: epoch >> 40,
            peers: peers.collect(),
            adverts,
            by_serial,
            next_advert: now,
            is_outdone: false,
            clones: Clones::default(),
        }
    }

    /// Grows with each change of any advert.
    pub fn changes(&self) -> u64 {
        self.position.1
    }

    /// When a peer that has not been heard counts as down.
    pub fn known_at(&self) -> Instant {
        self.started + self.hello * PATIENCE
    }

    /// The network as it is known now.
    pub fn map(&self) -> Option<Map> {
        Map::new(&self.own.router, self.adverts.values().map(|it| &it.0))
    }

    /// The peers that are heard, each with its face and cost, the cheapest first.
    pub fn neighbours(&self) -> Vec<(&str, FaceId, f64)> {
        let heard = self.peers.iter().filter(|(_, peer)| peer.heard.is_some());
        let named = heard.filter_map(|(&face, it)| Some((it.name.as_deref()?, face, it.cost)));
        let mut all = Vec::from_iter(named);
        all.sort_by(|a, b| a.2.total_cmp(&b.2));
        all
    }

    /// Whether hellos come over a face.
    #[doc(hidden)]
    pub fn hears(&self, face: FaceId) -> bool {
        self.peers.get(&face).is_some_and(|peer| peer.heard.is_some())
    }

    /// The router that each peer face last led to, heard or not.
    #[doc(hidden)]
    pub fn last_names(&self) -> impl Iterator<Item = (FaceId, &str)> {
        self.peers.iter().filter_map(|(&face, peer)| Some((face, peer.name.as_deref()?)))
    }

    /// Takes one of those from an earlier life.
    #[doc(hidden)]
    pub fn remember(&mut self, face: FaceId, name: &str) {
        if let Some(peer) = self.peers.get_mut(&face).filter(|_| is_name(name)) {
            peer.name.get_or_insert_with(|| name.into());
        }
    }

    /// The names that several routers go by.
    #[doc(hidden)]
    pub fn duplicates(&self) -> impl Iterator<Item = &str> {
        self.clones.names()
    }

    /// A router is missing for as long as a peer face of one on `map` has lost it, or of one that is
    /// missing. So it is forgotten when its neighbours' configs drop it.
    #[doc(hidden)]
    pub fn absences(&self, map: &Map) -> Absences {
        let links_of =
            |router: &str| self.adverts.get(router).into_iter().flat_map(|it| &it.0.links);
        let (topology, mut routers, mut links) = (map.topology(), BTreeSet::new(), BTreeSet::new());
        let present = BTreeMap::from_iter(topology.routers().map(|it| (topology.name(it), it)));
        let mut unvisited = Vec::from_iter(map.adverts().iter().map(|it| it.router.as_str()));
        while let Some(router) = unvisited.pop() {
            let here = present.get(router).copied();
            for (other, cost) in links_of(router).filter(|it| it.0 != router) {
                let there = present.get(other.as_str()).copied();
                let is_up =
                    here.zip(there).is_some_and(|(a, b)| topology.link_between(a, b).is_some());
                // A link that only one end has heard of yet is new, and not lost.
                let is_lost = || {
                    cost.is_infinite()
                        || (here.is_none() && there.is_none())
                        || links_of(other).any(|it| it.0 == router && it.1.is_infinite())
                };
                if !is_up && is_lost() && routers.len() < MAX_ROUTERS {
                    links.insert([router.min(other), router.max(other)].map(String::from));
                    unvisited.extend(
                        (there.is_none() && routers.insert(other.clone())).then_some(&**other),
                    );
                }
            }
        }
        let duplicates = self.duplicates().map(String::from).collect();
        Absences { routers: Vec::from_iter(routers), links: Vec::from_iter(links), duplicates }
    }

    /// A peer that stays is not forgotten.
    pub fn set_peers(&mut self, peers: impl IntoIterator<Item = (FaceId, f64)>) {
        let mut old = std::mem::take(&mut self.peers);
        let peer = |(face, cost)| (face, Peer { cost, ..old.remove(&face).unwrap_or_default() });
        self.peers = peers.into_iter().map(peer).collect();
    }

    /// A link that has no carrier is down at once.
    pub fn set_up(&mut self, face: FaceId, up: bool) {
        if let Some(peer) = self.peers.get_mut(&face).filter(|peer| peer.is_cut == up) {
            (peer.is_cut, peer.heard, peer.next_hello) = (!up, None, None);
        }
    }

    fn hear(&mut self, face: FaceId, name: &str, now: Instant) -> Option<&mut Peer> {
        let peer = self.peers.get_mut(&face).filter(|peer| is_name(name) && !peer.is_cut)?;
        // It may have missed our hello, and should not have to wait for the next.
        if peer.heard.replace(now).is_none() {
            peer.next_hello = None;
        }
        peer.name = Some(name.into());
        Some(peer)
    }

    /// Takes a hello, which counts only from a peer.
    pub fn on_interest(&mut self, interest: &Interest<'_>, from: FaceId, now: Instant) {
        let Some(rest) = interest.name().strip_prefix(Self::prefix().as_name()) else { return };
        let mut values = rest.components().map(|it| it.value());
        let name = values.next().and_then(|name| str::from_utf8(name).ok());
        if let Some((name, position)) = name.zip(values.nth(1).and_then(decode))
            && interest.name().as_bytes().len() < 2 * MAX_NAME
            && let Some(peer) = self.hear(from, name, now)
        {
            peer.question = Some((interest.name().to_buf(), position));
        }
    }

    /// Takes the answer to a hello, likewise.
    pub fn on_data(&mut self, data: &Data<'_>, from: FaceId, now: Instant) {
        let is_news = data.name().strip_prefix(Self::prefix().as_name()).is_some();
        let Some(news) = is_news.then(|| decode::<News>(data.content())).flatten() else { return };
        let Some(peer) = self.hear(from, &news.router, now) else { return };
        if news.position.0 != peer.position.0 || news.position > peer.position {
            (peer.position, peer.next_hello) = (news.position, None);
        }
        for advert in news.adverts {
            let known = self.adverts.get(&advert.router).map(|it| &it.0);
            if advert.router == self.own.router {
                let outdoes = advert.sequence >= self.own.sequence && known != Some(&advert);
                if outdoes && known.is_some() && !self.is_outdone {
                    self.clones.on_change(&advert.router, [self.own.epoch, advert.epoch], now);
                }
                self.is_outdone |= outdoes;
                self.own.sequence = self.own.sequence.max(advert.sequence);
            } else if known.is_none_or(|known| known.sequence < advert.sequence) {
                if let Some(old) = known.map(|it| it.epoch) {
                    self.clones.on_change(&advert.router, [old, advert.epoch], now);
                }
                self.store(advert);
            }
        }
    }

    fn store(&mut self, advert: Advert) {
        let is_new = !self.adverts.contains_key(&advert.router);
        if is_new && self.adverts.len() >= MAX_ROUTERS {
            let Some(map) = self.map() else { return };
            self.adverts.retain(|router, _| map.topology().find(router).is_ok());
            self.by_serial.retain(|_, router| self.adverts.contains_key(router));
        }
        if (is_new && self.adverts.len() >= MAX_ROUTERS) || encode(&advert).len() > MAX_ADVERT {
            return;
        }
        self.position.1 += 1;
        self.by_serial.insert(self.position.1, advert.router.clone());
        let old = self.adverts.insert(advert.router.clone(), (advert, self.position.1));
        old.inspect(|old| _ = self.by_serial.remove(&old.1));
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, port: &mut dyn Port) -> Option<Instant> {
        let patience = self.hello * PATIENCE;
        self.peers.values_mut().for_each(|it| _ = it.heard.take_if(|at| *at + patience <= now));
        self.clones.expire(patience * 2, now);
        let held_until = self.advertise(now);
        for face in Vec::from_iter(self.peers.keys().copied()) {
            self.answer(face, port);
        }
        for (&face, peer) in self.peers.iter_mut().filter(|(_, peer)| !peer.is_cut) {
            if peer.next_hello.is_none_or(|due| due <= now) {
                (peer.next_hello, self.turn) = (Some(now + self.hello), self.turn + 1);
                let name = Self::prefix().with_generic(self.own.router.as_bytes());
                let name = name.with_generic(&encode(&(face.0, self.turn)));
                let name = name.with_generic(&encode(&peer.position));
                let lifetime = (self.hello * PATIENCE).as_millis() as u64;
                port.express(
                    InterestBuilder::new(name.as_name()).lifetime_ms(lifetime),
                    Some(face),
                );
            }
        }
        let due =
            self.peers.values().flat_map(|it| [it.next_hello, it.heard.map(|at| at + patience)]);
        due.flatten().chain(held_until).min()
    }

    /// Returns when to try again, if an advert is being held back.
    fn advertise(&mut self, now: Instant) -> Option<Instant> {
        // A first advert without its links would cut a router off that has only restarted.
        let is_unheard = |peer: &Peer| peer.heard.is_none() && !peer.is_cut;
        if now < self.started + self.hello && self.peers.values().any(is_unheard) {
            return Some(self.started + self.hello);
        }
        let links = self.neighbours().into_iter().map(|(name, _, cost)| (name.into(), cost));
        let lost = self.peers.values().filter(|peer| peer.heard.is_none());
        let lost = lost.filter_map(|peer| Some((peer.name.clone()?, f64::INFINITY)));
        self.own.links = links.chain(lost).collect();
        while encode(&self.own).len() > MAX_ADVERT - 10 && self.own.links.pop().is_some() {}
        let said = self.adverts.get(&self.own.router).map(|it| &it.0);
        if said == Some(&self.own) && !self.is_outdone {
            return None;
        }
        if now < self.next_advert {
            return Some(self.next_advert);
        }
        // Two routers with one name outdo each other for ever, so that must be slow.
        self.next_advert = now + if self.is_outdone { self.hello } else { HOLD };
        (self.own.sequence, self.is_outdone) = (next_version(self.own.sequence), false);
        self.store(self.own.clone());
        None
    }

    fn answer(&mut self, face: FaceId, port: &mut dyn Port) -> Option<()> {
        let (name, (epoch, serial)) = self.peers.get(&face)?.question.as_ref()?;
        let is_stranger = *epoch != self.position.0;
        let after = if is_stranger { 0 } else { *serial };
        let (mut adverts, mut position, mut size) = (Vec::new(), self.position, 0);
        for (&serial, router) in self.by_serial.range(after.saturating_add(1)..) {
            let (advert, _) = &self.adverts[router];
            size += encode(advert).len();
            if size > FRAME && !adverts.is_empty() {
                position.1 = serial - 1;
                break;
            }
            adverts.push(advert.clone());
        }
        (is_stranger || !adverts.is_empty()).then_some(())?;
        let news = encode(&News { router: self.own.router.clone(), position, adverts });
        port.put(&DataBuilder::new(name.as_name(), &news).build());
        self.peers.get_mut(&face)?.question = None;
        Some(())
    }
}
