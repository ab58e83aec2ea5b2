//! The commands that there are, and the parameters that each takes.

use cairn_wire::tlv::types::NAME;
use serde::{Deserialize, Serialize};

use crate::codec::*;

/// A command of NFD's management protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the specification's commands")]
pub enum Verb {
    CreateFace,
    UpdateFace,
    DestroyFace,
    Register,
    Unregister,
    AddNextHop,
    RemoveNextHop,
    ConfigureStore,
    Erase,
    SetStrategy,
    UnsetStrategy,
}

const FACE_OPTIONS: [u32; 6] = [FLAGS, MASK, PERSISTENCY, MARKING_INTERVAL, MARKING_THRESHOLD, MTU];

impl Verb {
    #[doc(hidden)]
    pub fn named(module: &[u8], verb: &[u8]) -> Option<Self> {
        Some(match (module, verb) {
            (b"faces", b"create") => Self::CreateFace,
            (b"faces", b"update") => Self::UpdateFace,
            (b"faces", b"destroy") => Self::DestroyFace,
            (b"rib", b"register") => Self::Register,
            (b"rib", b"unregister") => Self::Unregister,
            (b"fib", b"add-nexthop") => Self::AddNextHop,
            (b"fib", b"remove-nexthop") => Self::RemoveNextHop,
            (b"cs", b"config") => Self::ConfigureStore,
            (b"cs", b"erase") => Self::Erase,
            (b"strategy-choice", b"set") => Self::SetStrategy,
            (b"strategy-choice", b"unset") => Self::UnsetStrategy,
            _ => return None,
        })
    }

    #[doc(hidden)]
    pub fn is_registration(self) -> bool {
        matches!(self, Self::Register | Self::Unregister)
    }

    /// Whether each field that it needs is there, and none that it does not know.
    #[doc(hidden)]
    pub fn accepts(self, parameters: &Parameters) -> bool {
        let (required, optional): (&[u32], &[u32]) = match self {
            Self::CreateFace => (&[URI], &[LOCAL_URI]),
            Self::UpdateFace => (&[], &[FACE_ID]),
            Self::DestroyFace => (&[FACE_ID], &[]),
            Self::Register => (&[NAME], &[FACE_ID, ORIGIN, COST, FLAGS, EXPIRATION_PERIOD]),
            Self::Unregister => (&[NAME], &[FACE_ID, ORIGIN]),
            Self::AddNextHop => (&[NAME], &[FACE_ID, COST]),
            Self::RemoveNextHop => (&[NAME], &[FACE_ID]),
            Self::ConfigureStore => (&[], &[CAPACITY, FLAGS, MASK]),
            Self::Erase => (&[NAME], &[COUNT]),
            Self::SetStrategy => (&[NAME, STRATEGY], &[]),
            Self::UnsetStrategy => (&[NAME], &[]),
        };
        let for_faces: &[u32] =
            if matches!(self, Self::CreateFace | Self::UpdateFace) { &FACE_OPTIONS } else { &[] };
        let (known, present) = ([required, optional, for_faces].concat(), parameters.present());
        let sensible = match self {
            Self::DestroyFace => parameters.face_id != Some(0),
            Self::Erase => parameters.count != Some(0),
            Self::UnsetStrategy => {
                parameters.name.as_ref().is_none_or(|Uri(name)| !name.as_name().is_empty())
            }
            Self::Register => parameters.origin.is_none_or(|origin| origin <= u16::MAX.into()),
            _ => true,
        };
        sensible
            && required.iter().all(|field| present.contains(field))
            && present.iter().all(|field| known.contains(field))
            && (!known.contains(&MASK) || parameters.flags.is_some() == parameters.mask.is_some())
    }
}
