//! Keeping what the workers have done with traced Interests, and answering `cairn trace`.

use std::collections::VecDeque;

use cairn_config::Config;
use cairn_exchange::inspection::{TraceQuery, TraceRecord, TraceStep};
use cairn_exchange::{Port, encode};
use cairn_tables::{FaceId, FaceReport, TraceEvent};
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, Name};

use crate::face::ControlFace;
use crate::management::Faces;
use crate::report;

/// So many of the latest events are kept, and so many of one Interest are told.
const MAX_EVENTS: usize = 4096;
const MAX_STEPS: usize = 32;

#[derive(Default)]
pub(crate) struct Traces(VecDeque<(u32, TraceEvent, FaceId)>);

impl Traces {
    pub fn record(&mut self, id: u32, event: TraceEvent, face: FaceId) {
        self.0.push_back((id, event, face));
        if self.0.len() > MAX_EVENTS {
            self.0.pop_front();
        }
    }

    /// Answers a query or passes it on. Only peers and local applications may ask.
    pub fn on_query(
        &self,
        (config, faces): (&Config, &Faces),
        (query, interest, from): (TraceQuery, &Interest<'_>, &FaceReport),
        port: &mut ControlFace,
    ) {
        let next =
            query.path.get(query.hops).map(|&number| faces.get(&FaceId::from_number(number)?));
        match next {
            _ if !(from.local || from.spec.peer) => port.refuse(interest.wire()),
            None => {
                let record = encode(&self.of(query.id, config, faces));
                port.put(&DataBuilder::new(interest.name(), &record).build());
            }
            Some(Some(face)) if face.spec.peer => {
                let name = TraceQuery { hops: query.hops + 1, ..query }.name();
                port.express(InterestBuilder::new(name.as_name()), Some(face.id));
            }
            Some(_) => port.refuse(interest.wire()),
        }
    }

    fn of(&self, id: u32, config: &Config, faces: &Faces) -> TraceRecord {
        let names = report::names(config);
        let step = |&(_, event, id): &(u32, TraceEvent, FaceId)| {
            let face = faces.get(&id);
            let name = match face {
                _ if id == FaceId::CONTROL => "the control process".into(),
                Some(FaceReport { process: Some((pid, Some(program))), .. }) => {
                    format!("{program} (process {pid})")
                }
                Some(face) => report::face_name(&names, face).chars().take(60).collect(),
                None => "a face that has ended".into(),
            };
            let (is_peer, is_local) = face.map_or((false, false), |it| (it.spec.peer, it.local));
            TraceStep { event, face: name, face_id: id.number().get(), is_peer, is_local }
        };
        let steps = self.0.iter().filter(|it| it.0 == id).take(MAX_STEPS).map(step).collect();
        TraceRecord { router: config.name.clone(), steps }
    }
}

/// The name under which a query that has been passed on came here.
fn asked_as(name: Name<'_>) -> Option<TraceQuery> {
    let query = TraceQuery::of(name)?;
    Some(TraceQuery { hops: query.hops.checked_sub(1)?, ..query })
}

/// Passes back the answer to such a query. Returns whether the Data is one.
pub(crate) fn pass_back(data: &Data<'_>, port: &mut ControlFace) -> bool {
    let asked = asked_as(data.name());
    asked
        .inspect(|it| port.put(&DataBuilder::new(it.name().as_name(), data.content()).build()))
        .is_some()
}
