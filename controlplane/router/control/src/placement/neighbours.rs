//! Which peer face leads to which of a plan's routers.
//!
//! A face that has a router's name is taken to lead there. Otherwise each peer is asked for its
//! name, with `/localhop/cairn/name/<asker>/seg=<face>`, for as long as the plan needs one.
//! Where there is link state, that overrides the plan's ways, and what is not on its map is not
//! asked.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_exchange::Port;
use cairn_tables::FaceId;
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, NameBuf};

const PAUSE: Duration = Duration::from_millis(500);

fn prefix() -> NameBuf {
    NameBuf::default().with_generic(b"localhop").with_generic(b"cairn").with_generic(b"name")
}

pub(crate) struct Neighbours {
    own_name: String,
    faces: HashMap<String, FaceId>,
    /// The question for each peer face.
    questions: Vec<(NameBuf, FaceId)>,
    next_round: Instant,
    /// The face towards each router of the link state, and whether those are all.
    map: (HashMap<String, FaceId>, bool),
}

impl Neighbours {
    pub fn new(config: &Config) -> Self {
        let peers = config.faces_by_id().filter(|(_, face)| face.spec.peer);
        let question =
            |id: FaceId| prefix().with_generic(config.name.as_bytes()).with_segment(id.0.into());
        Self {
            own_name: config.name.clone(),
            faces: peers.clone().map(|(id, face)| (face.name.clone(), id)).collect(),
            questions: peers.map(|(id, _)| (question(id), id)).collect(),
            next_round: Instant::now(),
            map: Default::default(),
        }
    }

    /// Keeps what it has learned of the peers that stay.
    pub fn reconfigure(&mut self, config: &Config) {
        let old = std::mem::replace(self, Self::new(config));
        let stays = |(_, face): &(_, FaceId)| self.questions.iter().any(|it| it.1 == *face);
        for (name, face) in old.faces.into_iter().filter(stays) {
            self.faces.entry(name).or_insert(face);
        }
        self.map = old.map;
    }

    /// The route on which the peers' questions come in.
    pub fn routes(&self) -> Option<(NameBuf, FaceId)> {
        (!self.questions.is_empty()).then(|| (prefix(), FaceId::CONTROL))
    }

    pub fn face(&self, neighbour: &str) -> Option<FaceId> {
        self.faces.get(neighbour).copied()
    }

    /// Takes the faces that link state gives, which lack some while it `is_young`. Returns whether
    /// this was news.
    pub fn follow(&mut self, faces: HashMap<String, FaceId>, is_young: bool) -> bool {
        std::mem::replace(&mut self.map, (faces, !is_young)) != self.map
    }

    pub fn on_map(&self) -> impl Iterator<Item = (&String, FaceId)> {
        self.map.0.iter().map(|(router, &face)| (router, face))
    }

    /// The face towards a router that a plan reaches through `neighbour`.
    pub fn towards(&self, router: &str, neighbour: &str) -> Option<FaceId> {
        self.map.0.get(router).copied().or(self.face(neighbour).filter(|_| !self.map.1))
    }

    /// Whether only knowing the neighbour's face would lead to that router.
    pub fn is_needed(&self, router: &str, neighbour: &str) -> bool {
        !self.map.1 && self.towards(router, neighbour).is_none()
    }

    /// Returns when to call again.
    pub fn ask(&mut self, port: &mut dyn Port, now: Instant) -> Instant {
        if now >= self.next_round {
            self.next_round = now + PAUSE;
            for (question, id) in &self.questions {
                let lifetime = PAUSE.as_millis() as u64;
                port.express(
                    InterestBuilder::new(question.as_name()).lifetime_ms(lifetime),
                    Some(*id),
                );
            }
        }
        self.next_round
    }

    pub fn answer(&self, interest: &Interest<'_>) -> Option<Vec<u8>> {
        interest.name().strip_prefix(prefix().as_name())?;
        Some(DataBuilder::new(interest.name(), self.own_name.as_bytes()).build())
    }

    /// Returns whether this was news.
    pub fn on_data(&mut self, data: &Data<'_>) -> bool {
        let asked = self.questions.iter().find(|(question, _)| question.as_name() == data.name());
        let (Some(&(_, face)), Ok(name)) = (asked, str::from_utf8(data.content())) else {
            return false;
        };
        self.faces.insert(name.into(), face) != Some(face)
    }
}
