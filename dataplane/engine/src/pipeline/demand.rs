//! Counting what clients ask for.
//!
//! An Interest counts when it is answered. So names that nobody serves cannot draw a plan to them,
//! nor make an object seem longer than it is.

use std::collections::BTreeSet;

use cairn_tables::{Chunk, FaceId};
use cairn_wire::Name;

use super::Scope;
use crate::containers::Index;
use crate::{Engine, EngineConfig, FaceInfo};

/// How the names under a prefix map to objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObjectRule {
    /// The object is what comes before `seg=i` or `v=N/seg=i`. Other names are not counted.
    Chunks,
    /// It is so many components, whatever follows.
    First(usize),
    /// Nothing is counted.
    Ignore,
}

/// The positions of a config's rules, by the hash of their prefix.
#[derive(Debug)]
pub(crate) struct ObjectRules {
    index: Index,
    /// The bytes that any prefix has, in ascending order.
    lengths: Vec<usize>,
}

impl ObjectRules {
    pub fn new(config: &EngineConfig) -> Self {
        let (mut index, mut lengths) = (Index::new(config.object_rules.len()), BTreeSet::new());
        for (position, (prefix, _)) in (0..).zip(&config.object_rules) {
            index.insert(config.hasher.hash_at_once(prefix.as_name().as_bytes()), position);
            lengths.insert(prefix.as_name().as_bytes().len());
        }
        Self { index, lengths: Vec::from_iter(lengths) }
    }

    /// The first rule that is for a prefix of `name`.
    #[inline]
    fn find(&self, config: &EngineConfig, name: Name<'_>) -> Option<ObjectRule> {
        let (longest, mut len) = (*self.lengths.last()?, 0);
        let rule = |position: u32| &config.object_rules[position as usize];
        let ends = name.components().map(|it| {
            len += it.wire().len();
            len
        });
        let ends = [0].into_iter().chain(ends).take_while(|&end| end <= longest);
        let hashes = ends
            .filter(|end| self.lengths.binary_search(end).is_ok())
            .map(|end| config.hasher.hash_at_once(&name.as_bytes()[..end]));
        let positions = hashes.flat_map(|hash| self.index.find(hash));
        let first = positions.filter(|&it| name.strip_prefix(rule(it).0.as_name()).is_some()).min();
        first.map(|position| rule(position).1)
    }
}

impl Engine {
    /// `name` is that of the Data that `face` is sent.
    #[inline]
    pub(super) fn count_demand(&self, face: FaceId, info: Option<FaceInfo>, name: Name<'_>) {
        let is_client = face != FaceId::CONTROL && info.is_some_and(|info| !info.peer);
        if self.config.sketch.is_some() && is_client && Scope::of(name) == Scope::Anywhere {
            self.count_object(name, Chunk::of(self.config.hasher, name).as_ref());
        }
    }

    /// The same for content that a client is sent.
    #[inline]
    pub(super) fn count_object(&self, name: Name<'_>, chunk: Option<&Chunk>) {
        let Some(sketch) = &self.config.sketch else { return };
        let (object, hash) = match (self.shared.object_rules.find(&self.config, name), chunk) {
            (Some(ObjectRule::First(count)), _) => {
                let object = name.first(count).as_bytes();
                (object, self.config.hasher.hash_at_once(object))
            }
            (None | Some(ObjectRule::Chunks), Some(it)) => {
                (&name.as_bytes()[..it.object_len.into()], it.hash)
            }
            _ => return,
        };
        let chunk = chunk.filter(|it| usize::from(it.object_len) == object.len());
        let number = chunk.and_then(|it| u32::try_from(it.number).ok());
        sketch.count(
            self.worker as usize,
            object,
            hash,
            number.map_or(0, |it| it.saturating_add(1)),
        );
    }
}
