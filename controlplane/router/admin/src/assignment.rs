//! A router's assignment, as it is sent to the router and kept in its state folder.

use std::ops::Range;

use cairn_coding::{Circuits, CodedAssignment};
use cairn_plan::{Assignment, Plan, Source, UnknownRouter};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedAssignment {
    version: u32,
    pub router: String,
    pub objects: Vec<(String, Vec<Run>)>,
    /// Each other router, and the neighbour on the way to it.
    pub next_hops: Vec<(String, String)>,
    #[serde(default)]
    pub coded: CodedAssignment,
    /// The version of the last assignment from a controller. One that is no higher is a replay.
    #[serde(default)]
    pub serial: u64,
    /// If the assignment is filled from passing Data: the objects to fetch without waiting for
    /// that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(deserialize_with = "cairn_exchange::added_later")]
    pub prefetched: Option<Vec<String>>,
}

/// The first chunk, the one after the last, and the router that holds them unless this one does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run(pub u32, pub u32, pub Option<String>);

impl Run {
    pub fn chunks(&self) -> Range<u32> {
        self.0..self.1
    }
}

impl SavedAssignment {
    pub const VERSION: u32 = 1;

    pub fn new(router: &str, assignment: Assignment) -> Self {
        let run = |(Range { start, end }, source)| match source {
            Source::Here => Run(start, end, None),
            Source::Router(holder) => Run(start, end, Some(holder)),
        };
        let objects = assignment.objects.into_iter();
        let objects = objects.map(|assignment| {
            (assignment.object, assignment.ranges.into_iter().map(run).collect())
        });
        let (router, next_hops) = (router.into(), assignment.next_hops);
        let (objects, coded) = (objects.collect(), CodedAssignment::default());
        Self {
            version: Self::VERSION,
            router,
            objects,
            next_hops,
            coded,
            serial: 0,
            prefetched: None,
        }
    }

    /// `circuits` are those of the plan.
    pub fn of(
        plan: &Plan,
        circuits: Option<&Circuits>,
        router: &str,
    ) -> Result<Self, UnknownRouter> {
        let mut assignment = plan.assignment(router)?;
        let coded = circuits.map(|it| it.assignment(router, &mut assignment)).unwrap_or_default();
        Ok(Self { coded, ..Self::new(router, assignment) })
    }

    pub fn from_controller(bytes: &[u8], serial: u64) -> Result<Self, String> {
        let assignment =
            cairn_exchange::decode(bytes).filter(|it: &Self| it.version == Self::VERSION);
        Ok(Self { serial, ..assignment.ok_or("it has a later format; upgrade this router")? })
    }
}
