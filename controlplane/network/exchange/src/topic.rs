//! The names of the control plane.

use cairn_tables::MAX_DEPTH;
use cairn_trust::Key;
use cairn_wire::tlv::types;
use cairn_wire::{Name, NameBuf};

/// `/cairn/router/<name>`, which leads to that router's control process.
pub fn router_prefix(router: &str) -> NameBuf {
    Key::router_identity(router)
}

/// `/cairn/controller`
pub fn controller_prefix() -> NameBuf {
    Key::controller_identity().with_generic(b"controller")
}

/// Something that is published in versions.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Topic {
    /// The [`crate::Advert`]s that a router has. Only its own applications can ask.
    Map,
    /// The [`crate::Announcement`]s of this router.
    Prefixes(String),
    /// Its [`crate::Report`], made when it is asked for.
    Demand(String),
    /// Its [`crate::Progress`], likewise.
    Progress(String),
    /// Its [`crate::Load`], likewise.
    Load(String),
    /// What [`crate::Report::held`] has, likewise.
    Held(String),
    /// The controller's [`crate::Origins`].
    Origins,
    /// The controller's [`crate::Paths`] for this router.
    Ways(String),
    /// This router's assignment.
    Share(String),
}

impl Topic {
    /// What a router takes from the controller, in the order of [`crate::Progress::versions`].
    pub fn orders(router: &str) -> [Self; 3] {
        [Self::Origins, Self::Ways(router.into()), Self::Share(router.into())]
    }

    /// What the names of its packets start with.
    pub fn prefix(&self) -> NameBuf {
        let under = |prefix: NameBuf, labels: &[&str]| {
            labels.iter().fold(prefix, |name, label| name.with_generic(label.as_bytes()))
        };
        match self {
            Self::Map => under(NameBuf::default(), &["localhost", "cairn", "map"]),
            Self::Prefixes(router) => under(router_prefix(router), &["prefixes"]),
            Self::Demand(router) => under(router_prefix(router), &["demand"]),
            Self::Progress(router) => under(router_prefix(router), &["progress"]),
            Self::Load(router) => under(router_prefix(router), &["load"]),
            Self::Held(router) => under(router_prefix(router), &["held"]),
            Self::Origins => under(controller_prefix(), &["origins"]),
            Self::Ways(router) => under(controller_prefix(), &["ways", router]),
            Self::Share(router) => under(controller_prefix(), &["share", router]),
        }
    }
}

/// `/cairn/controller/route/<serial>/<name>` asks for the [`crate::Origins`] of a name.
#[derive(Debug)]
pub struct Inquiry;

impl Inquiry {
    fn prefix() -> NameBuf {
        controller_prefix().with_generic(b"route")
    }

    /// A `serial` that is never used again keeps old answers out. `None` if the name is too long.
    pub fn name(about: Name<'_>, serial: u64) -> Option<NameBuf> {
        let about = Some(about.first(MAX_DEPTH)).filter(|it| it.as_bytes().len() <= 2000)?;
        Some(Self::prefix().with_generic(&serial.to_be_bytes()).with_generic(about.as_bytes()))
    }

    /// The name that an inquiry is about.
    pub fn about(name: Name<'_>) -> Option<Name<'_>> {
        Name::parse(name.strip_prefix(Self::prefix().as_name())?.components().nth(1)?.value()).ok()
    }
}

/// `<topic>/seq=<after>` asks for a version above `after`, and `/v=<version>/seg=<i>` follows in
/// the answer. So all who wait for the same news send the same Interest.
pub(crate) struct Place {
    pub prefix: NameBuf,
    pub after: u64,
    /// The version and the segment.
    pub piece: Option<(u64, u64)>,
}

impl Place {
    pub fn of(name: Name<'_>) -> Option<Self> {
        let depth = name.components().position(|it| it.kind() == types::SEQUENCE_NUMBER)?;
        let mut rest = name.components().skip(depth);
        let after = rest.next()?.number(types::SEQUENCE_NUMBER)?;
        let piece = match (rest.next(), rest.next(), rest.next()) {
            (None, ..) => None,
            (Some(version), Some(segment), None) => {
                Some((version.number(types::VERSION)?, segment.number(types::SEGMENT)?))
            }
            _ => return None,
        };
        Some(Self { prefix: name.first(depth).to_buf(), after, piece })
    }

    pub fn name(prefix: &NameBuf, after: u64, piece: Option<(u64, u64)>) -> NameBuf {
        let stem = prefix.clone().with_sequence_number(after);
        piece.into_iter().fold(stem, |stem, (v, i)| stem.with_version(v).with_segment(i))
    }
}
