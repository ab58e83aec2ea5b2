//! Which peer face leads to which of a plan's routers.
//!
//! A face that has a router's name is taken to lead there. Otherwise each peer is asked for its
//! name, with `/localhop/cairn/name/<asker>/seg=<face>`, for as long as the plan needs one.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_tables::FaceId;
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, NameBuf};

use crate::face::ControlFace;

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
        }
    }

    /// The route on which the peers' questions come in.
    pub fn routes(&self) -> Option<(NameBuf, FaceId)> {
        (!self.questions.is_empty()).then(|| (prefix(), FaceId::CONTROL))
    }

    pub fn face(&self, neighbour: &str) -> Option<FaceId> {
        self.faces.get(neighbour).copied()
    }

    /// Returns when to call again.
    pub fn ask(&mut self, face: &mut ControlFace, now: Instant) -> Instant {
        if now >= self.next_round {
            self.next_round = now + PAUSE;
            for (question, id) in &self.questions {
                let lifetime = PAUSE.as_millis() as u64;
                face.express_on(
                    *id,
                    InterestBuilder::new(question.as_name()).lifetime_ms(lifetime),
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
