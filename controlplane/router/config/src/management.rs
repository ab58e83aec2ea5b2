//! `[management]`: whose commands are obeyed.

use std::io::Read;
use std::path::{Path, PathBuf};

use cairn_input::InputError;
use cairn_trust::Certificate;
use toml::Spanned;

use crate::keys;
use crate::read::{Reader, Result};

const MAX_GUEST_ROUTES: usize = 1 << 17;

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
    /// Places for the routes of those who may only register.
    pub max_guest_routes: usize,
    /// A key that one of these vouches for may register from another host.
    pub trust_anchors: Vec<Certificate>,
}

pub(crate) fn access(read: &Reader<'_>, keys: &keys::Management) -> Result<Access> {
    let certificates =
        |paths: &Vec<Spanned<PathBuf>>| paths.iter().map(|path| certificate(read, path)).collect();
    let users = |users: &Vec<_>| users.iter().map(|key| user(read, key)).collect();
    Ok(Access {
        users: keys.users.as_ref().map(users).transpose()?,
        keys: keys.keys.as_ref().map(certificates).transpose()?,
        open_registration: keys.open_registration.unwrap_or(true),
        max_guest_routes: read
            .number(&keys.max_guest_routes, 1..=1 << 30)?
            .unwrap_or(MAX_GUEST_ROUTES),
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

/// Reads a certificate in any of the forms in which tools write one.
pub fn read_certificate(path: &Path) -> std::result::Result<Certificate, InputError> {
    let (fail, mut bytes) = (|why: String| InputError::new(path, None, why), Vec::new());
    cairn_input::note_input(path);
    let opened =
        std::fs::File::open(path).and_then(|file| file.take(1 << 20).read_to_end(&mut bytes));
    opened.map_err(|error| fail(format!("{error}; check the path")))?;
    let as_text = || Certificate::from_file(cairn_input::read_text(path).ok()?.as_bytes()).ok();
    Certificate::from_file(&bytes)
        .or_else(|error| as_text().ok_or(error))
        .map_err(|error| fail(error.to_string()))
}

pub(crate) fn certificate(read: &Reader<'_>, key: &Spanned<PathBuf>) -> Result<Certificate> {
    read_certificate(&read.file(key)?).map_err(|error| read.error(key, error.to_string()))
}
