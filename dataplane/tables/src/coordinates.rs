//! Coordinates in a spanning tree, as in Prefix Embedding (Wang, *Content, Topology and
//! Cooperation in In-network Caching*, section 6.3).
//!
//! The table has one record, under the empty key: for this router and then for each neighbour, a
//! 32-bit face, a 32-bit length and the coordinate's text.

use std::fmt;
use std::str::FromStr;

use crate::image::{ImageWriter, pair};
use crate::{FaceId, Image, NameHasher, Section, TableError, Tables};

/// A place in a tree: the root is `0`, and a child adds its own number to its parent's
/// coordinate, as in `0.2.1`. It is exact at any depth and degree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coordinate(String);

impl Coordinate {
    /// Whether `text` is a coordinate. Leading zeros are refused, so equal places have equal text.
    #[inline]
    pub fn is_valid(text: &[u8]) -> bool {
        labels(text).all(|label| match label {
            [b'0'] => true,
            [b'1'..=b'9', rest @ ..] => rest.iter().all(u8::is_ascii_digit),
            _ => false,
        })
    }

    /// The hops between two places in the tree (eq. 6.1).
    #[inline]
    pub fn distance(a: &[u8], b: &[u8]) -> usize {
        let common = labels(a).zip(labels(b)).take_while(|(a, b)| a == b).count();
        labels(a).count() + labels(b).count() - 2 * common
    }
}

#[inline]
fn labels(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'.')
}

/// Some text is not a [`Coordinate`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a tree coordinate; write whole numbers joined by dots, as in \"0.2.1\"")]
pub struct CoordinateError(String);

impl FromStr for Coordinate {
    type Err = CoordinateError;

    fn from_str(text: &str) -> Result<Self, CoordinateError> {
        if Self::is_valid(text.as_bytes()) {
            Ok(Self(text.into()))
        } else {
            Err(CoordinateError(text.into()))
        }
    }
}

impl fmt::Display for Coordinate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Makes the image of a router's own coordinate and those of its neighbours.
pub fn coordinates_image<'a>(
    hasher: NameHasher,
    own: &'a Coordinate,
    neighbours: impl IntoIterator<Item = (FaceId, &'a Coordinate)>,
) -> Result<Image, TableError> {
    let mut value = Vec::new();
    for (face, Coordinate(text)) in [(FaceId::CONTROL, own)].into_iter().chain(neighbours) {
        value.extend([face.0, text.len() as u32].map(u32::to_le_bytes).as_flattened());
        value.extend(text.as_bytes());
    }
    let mut writer = ImageWriter::new(hasher);
    writer.insert(0, &[], &value);
    writer.finish(Section::Coordinates)
}

/// The neighbours' faces and coordinates, as a worker reads them.
#[derive(Clone, Debug)]
pub struct Coordinates<'a>(&'a [u8]);

impl<'a> Iterator for Coordinates<'a> {
    type Item = (FaceId, &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let ([face, len], rest) = pair(self.0)?;
        let text;
        (text, self.0) = rest.split_at_checked(len as usize)?;
        Some((FaceId(face), text))
    }
}

impl Tables {
    /// This router's coordinate and its neighbours', if it has one.
    #[inline]
    pub fn coordinates(&self) -> Option<(&[u8], Coordinates<'_>)> {
        let mut all = Coordinates(self.image(Section::Coordinates).get(0, &[])?);
        Some((all.next()?.1, all))
    }
}
