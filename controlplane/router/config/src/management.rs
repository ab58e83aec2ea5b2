//! `[management]`: whose commands are obeyed.

use std::path::PathBuf;

use cairn_trust::Certificate;
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};
use crate::schema::{TrustSchema, trust_schema};

const MAX_UNPRIVILEGED_ROUTES: usize = 1 << 17;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    users: Option<Vec<Spanned<toml::Value>>>,
    keys: Option<Vec<Spanned<PathBuf>>>,
    open_registration: Option<bool>,
    #[serde(alias = "max_guest_routes")]
    max_unprivileged_routes: Key<usize>,
    trust_anchors: Vec<Spanned<PathBuf>>,
    localhost_security: Key<String>,
    localhop_security: Key<String>,
    prefix_announcement_validation: Key<String>,
}

/// Who may change what. Without `users` and `keys`, root and the router's user and group may.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Access {
    /// The users who may change anything.
    pub users: Option<Vec<u32>>,
    /// The keys that may.
    pub keys: Option<Vec<Certificate>>,
    /// Whether any application may register prefixes for its own face.
    pub open_registration: bool,
    /// Slots for the routes of those who may only register.
    pub max_guest_routes: usize,
    /// A key that one of these vouches for may register from another host.
    pub trust_anchors: Vec<Certificate>,
    /// The trust schemas for registration on this host and from others, and for announcements.
    #[doc(hidden)]
    pub localhost_security: Option<TrustSchema>,
    #[doc(hidden)]
    pub localhop_security: Option<TrustSchema>,
    #[doc(hidden)]
    pub prefix_announcement_validation: Option<TrustSchema>,
}

pub(crate) fn access(read: &Reader<'_>, keys: &Keys) -> Result<Access> {
    let certificates =
        |paths: &Vec<Spanned<PathBuf>>| paths.iter().map(|path| read.certificate(path)).collect();
    let users = |users: &Vec<_>| users.iter().map(|key| user(read, key)).collect();
    if let Some(anchor) = keys.trust_anchors.first().filter(|_| keys.localhop_security.is_some()) {
        return Err(read.error(
            anchor,
            "`localhop_security` has trust anchors of its own; keep only one of the two keys",
        ));
    }
    if let Some(key) =
        keys.localhost_security.as_ref().filter(|_| keys.open_registration == Some(true))
    {
        return Err(read.error(
            key,
            "with `open_registration = true` anybody may register; keep only one of the two keys",
        ));
    }
    let schema = |key: &Key<String>| key.as_ref().map(|it| trust_schema(read, it)).transpose();
    Ok(Access {
        localhost_security: schema(&keys.localhost_security)?,
        localhop_security: schema(&keys.localhop_security)?,
        prefix_announcement_validation: schema(&keys.prefix_announcement_validation)?,
        users: keys.users.as_ref().map(users).transpose()?,
        keys: keys.keys.as_ref().map(certificates).transpose()?,
        open_registration: keys.open_registration.unwrap_or(keys.localhost_security.is_none()),
        max_guest_routes: read
            .number(&keys.max_unprivileged_routes, 1..=1 << 30)?
            .unwrap_or(MAX_UNPRIVILEGED_ROUTES),
        trust_anchors: certificates(&keys.trust_anchors)?,
    })
}

fn user(read: &Reader<'_>, key: &Spanned<toml::Value>) -> Result<u32> {
    let found = match key.get_ref() {
        toml::Value::String(name) => uzers::get_user_by_name(name.trim()).map(|user| user.uid()),
        other => other.as_integer().and_then(|number| number.try_into().ok()),
    };
    found.ok_or_else(|| {
        read.error(key, format!("there is no user {}; write a name or a number", key.get_ref()))
    })
}
