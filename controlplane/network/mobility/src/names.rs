//! Flat names, and whose they are.

use cairn_tables::greedy::is_greedy;
use cairn_wire::tlv::types;
use cairn_wire::{Component, Name, NameBuf};

/// The most bytes of a flat name.
pub const MAX_FLAT: usize = 512;

pub(crate) fn under_greedy(flat: &[u8]) -> NameBuf {
    NameBuf::default().with_generic(b"greedy").with_generic(flat)
}

pub(crate) fn flat_of(greedy: &NameBuf) -> &[u8] {
    greedy.as_name().components().nth(1).map_or(&[], Component::value)
}

fn flatten(name: Name<'_>) -> Vec<u8> {
    let text = |it: Component<'_>| match it.kind() {
        types::GENERIC => it.value().to_vec(),
        _ => Name::parse(it.wire()).unwrap_or_default().to_string()[1..].into(),
    };
    Vec::from_iter(name.components().map(text)).join(&b'/')
}

/// The `/greedy/<flat>` that a name starts with, or else the one whose flat name is the components
/// of `name` with slashes between them. `None` if that would be empty or too long.
pub fn greedy_name(name: Name<'_>) -> Option<NameBuf> {
    let flat = match name.components().nth(1).filter(|_| is_greedy(name)) {
        Some(flat) => (flat.kind() == types::GENERIC).then(|| flat.value().to_vec())?,
        None => flatten(name),
    };
    (1..=MAX_FLAT).contains(&flat.len()).then(|| under_greedy(&flat))
}

/// Whether `/greedy/<flat>` stands for an identity, or for a name under it.
pub fn owns(identity: Name<'_>, greedy: &NameBuf) -> bool {
    // What follows a flat name is no part of it, and must not widen the identity.
    let is_within = is_greedy(identity) && identity.components().count() > 2;
    let own = greedy_name(identity).filter(|_| !is_within);
    let rest = own.and_then(|own| flat_of(greedy).strip_prefix(flat_of(&own)));
    identity.is_empty() || matches!(rest, Some([] | [b'/', ..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_owns_its_own_flat_name_and_those_under_it() {
        let name = |uri: &str| uri.parse::<NameBuf>().unwrap();
        let greedy = |uri: &str| greedy_name(name(uri).as_name()).unwrap();
        assert_eq!(greedy("/ann/notes/v=3"), name("/greedy/ann%2Fnotes%2Fv%3D3"));
        assert_eq!(greedy("/greedy/ann/notes"), greedy("/ann"));
        let owned = ["/ann", "/ann/notes", "/anne", "/an", "/bob/ann"]
            .map(|uri| owns(name("/ann").as_name(), &greedy(uri)));
        assert_eq!(owned, [true, true, false, false, false]);
        assert!(!owns(name("/greedy/bob/phone").as_name(), &greedy("/bob/secret")));
    }
}
