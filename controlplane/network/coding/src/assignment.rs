//! One router's part in the coded objects of a plan.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::names::{CombinationId, Span};

/// Where a router gets one combination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Input {
    /// The producer's own packet with this place in the generation, by the routes.
    Original(u8),
    /// From its store.
    Held(CombinationId),
    /// From this neighbour, which calls it by this number.
    Mix(String, u32),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Generation {
    pub span: Span,
    /// What it sends, by number. Each input has a coefficient, and zero stands for a random one.
    pub mixes: Vec<(u32, Vec<(Input, u8)>)>,
    /// What it decodes from, if its own clients want the object.
    pub draws: Vec<Input>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CodedObject {
    pub name: String,
    /// The router that makes what this one holds.
    pub origin: String,
    pub generations: Vec<Generation>,
}

/// What one router mixes and draws. What it holds is among the objects of its ordinary assignment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CodedAssignment {
    pub(crate) objects: Vec<CodedObject>,
    /// The objects that it holds combinations of, with how many.
    pub(crate) held: Vec<(String, u32)>,
    /// The routers that make those.
    pub(crate) makers: BTreeSet<String>,
}

impl CodedAssignment {
    /// The objects that this router decodes for its clients, each with those chunks.
    pub fn decoded(&self) -> impl Iterator<Item = (&str, Range<u32>)> {
        self.objects.iter().filter_map(|object| {
            let mut drawn = object.generations.iter().filter(|it| !it.draws.is_empty());
            let first = drawn.next()?.span.chunks();
            let last = drawn.next_back().map_or(first.end, |it| it.span.chunks().end);
            Some((object.name.as_str(), first.start..last))
        })
    }

    /// The objects that it holds combinations of, each with how many.
    pub fn held(&self) -> &[(String, u32)] {
        &self.held
    }

    /// The routers that make those.
    pub fn makers(&self) -> impl Iterator<Item = &str> {
        self.makers.iter().map(String::as_str)
    }

    /// Every router that it asks for anything, some of them more than once.
    pub fn routers(&self) -> impl Iterator<Item = &str> {
        let generations = self.objects.iter().flat_map(|object| &object.generations);
        let inputs = generations.flat_map(|it| {
            it.mixes.iter().flat_map(|mix| &mix.1).map(|input| &input.0).chain(&it.draws)
        });
        let neighbours =
            inputs.filter_map(|it| if let Input::Mix(from, _) = it { Some(&**from) } else { None });
        neighbours.chain(self.makers())
    }
}
