//! Files that survive a restart.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;

/// The working folder is the state folder.
pub(crate) const FOLDER: &str = ".";

/// Replaces a file whole, so that a crash or a full disk leaves the old one.
pub(crate) fn save(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    let written = (|| {
        _ = fs::remove_file(&draft);
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    })();
    written.inspect_err(|_| _ = fs::remove_file(&draft))?;
    File::open(path.parent().unwrap_or(path))?.sync_all()
}

/// Reads a JSON object whose field `version` must be `format`. `None` if there is no such file.
pub(crate) fn load_json<T: DeserializeOwned>(
    folder: &Path,
    file: &str,
    format: u32,
) -> Result<Option<T>, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let bytes = match fs::read(folder.join(file)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        result => result.map_err(|error| format!("{file} cannot be read: {error}"))?,
    };
    let damaged = |error| format!("{file} is damaged: {error}");
    match serde_json::from_slice(&bytes).map_err(damaged)? {
        Versioned { version } if version == format => {
            serde_json::from_slice(&bytes).map_err(damaged)
        }
        Versioned { version } => Err(format!("{file} has the later format {version}")),
    }
}
