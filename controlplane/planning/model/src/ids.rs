//! Identifiers. Each is valid only for the topology or catalogue that gave it out.

/// A router of a [`Topology`](crate::Topology). Routers are ordered by name, `r2` before `r10`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouterId(pub(crate) u32);

impl RouterId {
    /// Its position among the routers, from 0 and without gaps.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An object of a [`Catalogue`](crate::Catalogue).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub(crate) u32);

impl ObjectId {
    /// Its position in the catalogue, from 0 and without gaps.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}
