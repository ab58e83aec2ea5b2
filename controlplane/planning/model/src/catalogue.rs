//! The objects that can be asked for.

use std::collections::{BTreeSet, HashMap};

use crate::laws::{Sizes, Within};
use crate::trace::{Key, Names};
use crate::{ObjectId, RouterId, Versions};

pub(crate) const MAX_OBJECTS: u32 = 10_000_000;
pub(crate) const MAX_CHUNKS: u32 = 1_000_000_000;
const NUMBERED_PREFIX: &str = "/obj/";

/// Text that cannot name an object.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "`{0}` is not an object's name; write an NDN name that starts with a slash, as in /video/intro"
)]
pub struct BadObjectName(String);

/// An object's NDN URI without the `ndn:` scheme or a final slash, so that spellings compare equal.
pub fn object_name(text: &str) -> Result<&str, BadObjectName> {
    let name = text.strip_prefix("ndn:").unwrap_or(text).trim_end_matches('/');
    if name.starts_with('/') && !name.contains("//") && !name.contains(char::is_control) {
        Ok(name)
    } else {
        Err(BadObjectName(text.to_owned()))
    }
}

/// What an object has unless a catalogue file says otherwise.
#[derive(Clone, Debug)]
pub(crate) struct Defaults {
    pub sizes: Sizes,
    pub origins: Vec<RouterId>,
}

impl Defaults {
    #[inline]
    pub fn origin(&self, object: ObjectId) -> Option<RouterId> {
        match self.origins[..] {
            [] => None,
            [only] => Some(only),
            _ => Some(self.origins[(object.0 % self.origins.len() as u32) as usize]),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub name: String,
    pub chunks: u32,
    pub origin: Option<RouterId>,
}

#[derive(Debug)]
pub(crate) enum Objects {
    Numbered {
        count: u32,
        defaults: Defaults,
    },
    Listed {
        entries: Vec<Entry>,
        ids: HashMap<String, ObjectId>,
    },
    /// `chunks` ends with the last object that the trace gives more than one.
    Traced {
        names: Names,
        chunks: Vec<u32>,
        defaults: Defaults,
    },
}

/// At least one object, each with a name, a size and an origin.
#[derive(Debug)]
pub struct Catalogue {
    pub(crate) objects: Objects,
    pub(crate) within: Option<Within>,
    pub(crate) versions: Option<Versions>,
}

impl Catalogue {
    /// `None` if chunks have no version in their names, and never change.
    #[inline]
    pub fn versions(&self) -> Option<&Versions> {
        self.versions.as_ref()
    }

    /// Every object, in the catalogue's order.
    pub fn objects(&self) -> impl ExactSizeIterator<Item = ObjectId> + Clone + use<> {
        let count = match &self.objects {
            Objects::Numbered { count, .. } => *count,
            Objects::Listed { entries, .. } => entries.len() as u32,
            Objects::Traced { names, .. } => names.len() as u32,
        };
        (0..count).map(ObjectId)
    }

    /// The object with this [`ObjectId::index`].
    #[inline]
    pub fn object(&self, index: usize) -> Option<ObjectId> {
        (index < self.objects().len()).then_some(ObjectId(index as u32))
    }

    /// The object's name, as an NDN URI.
    pub fn name(&self, object: ObjectId) -> String {
        match &self.objects {
            Objects::Numbered { .. } => format!("{NUMBERED_PREFIX}{}", object.0 + 1),
            Objects::Listed { entries, .. } => entries[object.index()].name.clone(),
            Objects::Traced { names, .. } => names.get(object.index()).to_name(),
        }
    }

    /// The object's size in chunks, which is at least one.
    #[inline]
    pub fn chunks(&self, object: ObjectId) -> u32 {
        match &self.objects {
            Objects::Numbered { defaults, .. } => defaults.sizes.of(object),
            Objects::Listed { entries, .. } => entries[object.index()].chunks,
            Objects::Traced { chunks, defaults, .. } => {
                defaults.sizes.of(object).max(chunks.get(object.index()).copied().unwrap_or(1))
            }
        }
    }

    /// Whether every request for an object wants all its chunks.
    pub fn is_wanted_whole(&self) -> bool {
        self.within.is_none()
    }

    /// The fraction of the requests for `object` that want this chunk of it.
    #[inline]
    pub fn chunk_share(&self, object: ObjectId, chunk: u32) -> f64 {
        self.within
            .as_ref()
            .map_or(1.0, |within| within.fraction(object, chunk, self.chunks(object)))
    }

    /// The routers that have an origin, in order.
    pub fn origins(&self) -> Vec<RouterId> {
        let origins: BTreeSet<_> = match &self.objects {
            Objects::Numbered { defaults, .. } | Objects::Traced { defaults, .. } => {
                defaults.origins.iter().take(self.objects().len()).copied().collect()
            }
            Objects::Listed { entries, .. } => {
                entries.iter().filter_map(|entry| entry.origin).collect()
            }
        };
        origins.into_iter().collect()
    }

    /// The router behind which the object's origin sits, or `None` if every router reaches it
    /// directly.
    pub fn origin(&self, object: ObjectId) -> Option<RouterId> {
        match &self.objects {
            Objects::Numbered { defaults, .. } | Objects::Traced { defaults, .. } => {
                defaults.origin(object)
            }
            Objects::Listed { entries, .. } => entries[object.index()].origin,
        }
    }

    /// The object with exactly this name.
    pub fn find(&self, name: &str) -> Option<ObjectId> {
        match &self.objects {
            Objects::Numbered { count, .. } => {
                let digits = name.strip_prefix(NUMBERED_PREFIX)?;
                let number: u32 = digits.parse().ok()?;
                (number <= *count && !digits.starts_with(['0', '+'])).then(|| ObjectId(number - 1))
            }
            Objects::Listed { ids, .. } => ids.get(name).copied(),
            Objects::Traced { names, .. } => names.find(Key::of_name(name)).map(ObjectId),
        }
    }
}
