//! A place in one tree, as the path to it from the root.
//!
//! The path is written in legs, each a step to some child and then a run of steps to child 0. With
//! the largest subtree as child 0, a tree of n routers needs at most 1 + log₂ n legs at any depth.

/// A child's number and the length of the run, each in 16 bits.
pub(super) type Leg = [u8; 4];

#[inline]
pub(super) fn read(&[a, b, c, d]: &Leg) -> [u32; 2] {
    [[a, b], [c, d]].map(|bytes| u16::from_le_bytes(bytes).into())
}

/// The way from a tree's root to a router. The default is the root itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coordinate(pub(super) Vec<Leg>);

impl Default for Coordinate {
    fn default() -> Self {
        Self(vec![[0; 4]])
    }
}

impl Coordinate {
    /// That of the child with this number.
    #[must_use]
    pub fn child(&self, number: u16) -> Self {
        let mut legs = self.0.clone();
        match (number.to_le_bytes(), legs.last_mut()) {
            ([0, 0], Some([.., low, high])) => {
                [*low, *high] = u16::from_le_bytes([*low, *high]).saturating_add(1).to_le_bytes();
            }
            ([low, high], _) => legs.push([low, high, 0, 0]),
        }
        Self(legs)
    }
}

/// The part of a path that lies below some router on it.
#[derive(Clone, Copy)]
pub(super) struct Descent<'a> {
    /// The steps to child 0 that come before the legs.
    pub run: u32,
    pub legs: &'a [Leg],
}

/// The ways down to two routers from their deepest common ancestor.
#[inline]
pub(super) fn diverge<'a>(one: &'a [Leg], other: &'a [Leg]) -> [Descent<'a>; 2] {
    let same = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    match [&one[same..], &other[same..]] {
        [[a, one @ ..], [b, other @ ..]] if read(a)[0] == read(b)[0] => {
            let (a, b) = (read(a)[1], read(b)[1]);
            [(a, one), (b, other)].map(|(run, legs)| Descent { run: run - a.min(b), legs })
        }
        both => both.map(|legs| Descent { run: 0, legs }),
    }
}

/// The hops between two routers in the tree (eq. 6.1).
#[inline]
pub(super) fn hops(one: &[Leg], other: &[Leg]) -> u32 {
    let length = |it: Descent<'_>| it.legs.iter().fold(it.run, |sum, leg| sum + 1 + read(leg)[1]);
    diverge(one, other).map(length).iter().sum()
}
