//! What Updates have left at a router. They lie in tables of their own, in the layout of routes,
//! so nothing that may add a route can take over a flat name.

use cairn_wire::{Name, NameBuf};

use crate::routes::Sections;
use crate::{
    FaceId, Image, NameHasher, NextHop, Prefixes, RouteWriter, Section, TableError, Tables,
};

const SECTIONS: Sections = [Section::Trails, Section::TrailChanges];

/// Where the producer of a flat name is, as seen from one router.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trail {
    /// Behind this peer.
    Peer(FaceId),
    /// On this face, since the arrival with this number. Only its low 30 bits are kept.
    Producer(FaceId, u32),
    /// At this router, where the routes lead to it.
    Routes,
    /// It has moved, and a new trail may be on its way.
    Gone,
}

/// The control process's own copy of the trails, from which it makes images.
#[derive(Debug)]
pub struct TrailWriter(RouteWriter);

impl TrailWriter {
    /// No trails.
    pub fn new(hasher: NameHasher) -> Self {
        Self(RouteWriter::of(SECTIONS, hasher))
    }

    /// Replaces or removes the trail of `/greedy/<flat>`.
    pub fn set(&mut self, name: &NameBuf, trail: Option<Trail>) {
        let hop = trail.map(|trail| match trail {
            Trail::Peer(face) => NextHop { face, cost: 0 },
            Trail::Producer(face, arrival) => NextHop { face, cost: arrival << 2 | 1 },
            Trail::Routes => NextHop { face: FaceId::CONTROL, cost: 2 },
            Trail::Gone => NextHop { face: FaceId::CONTROL, cost: 3 },
        });
        // Only a deep name is refused.
        _ = self.0.set(name, hop.into_iter().collect());
    }

    /// The images that bring the last ones up to date, or `whole` ones. Publish them together.
    pub fn images(&mut self, whole: bool) -> Result<Vec<Image>, TableError> {
        whole.then(|| self.0.start_over());
        self.0.images()
    }
}

impl Tables {
    /// The trail of `/greedy/<flat>`, or of a longer name, whose hashes are in `prefixes`.
    #[inline]
    pub fn trail(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<Trail> {
        let NextHop { face, cost } =
            self.longest_match(SECTIONS, name, prefixes)?.next_hops().next()?;
        Some(match cost & 3 {
            0 => Trail::Peer(face),
            1 => Trail::Producer(face, cost >> 2),
            2 => Trail::Routes,
            _ => Trail::Gone,
        })
    }
}
