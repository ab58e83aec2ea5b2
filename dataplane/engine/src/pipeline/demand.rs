//! Counting what clients ask for.
//!
//! An Interest counts when it is answered. So names that nobody serves cannot draw a plan to them,
//! nor make an object seem longer than it is.

use cairn_tables::{FaceId, Prefix};
use cairn_wire::Name;

use super::Scope;
use crate::{Engine, FaceInfo};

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

impl Engine {
    /// `name` is that of the Data that `face` is sent, and the one in hand.
    #[inline]
    pub(super) fn count_demand(&self, face: FaceId, info: Option<FaceInfo>, name: Name<'_>) {
        let Some(sketch) = &self.config.sketch else { return };
        let is_client = face != FaceId::CONTROL && info.is_some_and(|info| !info.peer);
        if !is_client || Scope::of(name) != Scope::Anywhere {
            return;
        }
        let mut rules = self.config.object_rules.iter();
        let rule = rules.find(|(prefix, _)| name.strip_prefix(prefix.as_name()).is_some());
        let chunk = self.name.split_chunk(name);
        let depth = match (rule.map_or(ObjectRule::Chunks, |rule| rule.1), chunk) {
            (ObjectRule::First(count), _) => count.min(self.name.depth()),
            (ObjectRule::Chunks, Some((depth, _))) => depth,
            _ => return,
        };
        let number = chunk.filter(|it| it.0 == depth).and_then(|it| u32::try_from(it.1).ok());
        let chunks = number.map_or(0, |number| number.saturating_add(1));
        let Prefix { hash, len } = self.name.all()[depth];
        sketch.count(self.worker as usize, &name.as_bytes()[..len], hash, chunks);
    }
}
