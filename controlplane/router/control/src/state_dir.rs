//! Files that survive a restart.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The working folder is the state folder.
pub(crate) const FOLDER: &str = ".";
const RETRY: Duration = Duration::from_secs(1);

/// What is in force though it could not be saved, and when that is tried again.
pub(crate) struct Unsaved<T>(Option<(T, Instant)>);

impl<T> Unsaved<T> {
    pub fn new(value: Option<T>) -> Self {
        Self(value.map(|value| (value, Instant::now() + RETRY)))
    }

    /// `save` returns whether it has worked. Returns when to call again.
    pub fn drive(&mut self, now: Instant, save: impl FnOnce(&T) -> bool) -> Option<Instant> {
        self.0.take_if(|(value, due)| {
            *due <= now && {
                let is_saved = save(value);
                // A large file must not take up the control process.
                *due = now + RETRY.max(now.elapsed() * 10);
                is_saved
            }
        });
        self.0.as_ref().map(|(_, due)| *due)
    }
}

/// Replaces a file whole, so that a crash or a full disk leaves the old one.
fn save(path: &Path, bytes: &[u8]) -> io::Result<()> {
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

#[derive(Deserialize)]
struct Versioned {
    version: u64,
}

fn other_format(file: &str, found: u64, format: u32) -> String {
    format!(
        "{file} has format {found}, and this Cairn reads format {format}; upgrade Cairn, or move \
         the file away"
    )
}

/// Reads a JSON object whose field `version` must be `format`. `None` if there is no such file.
pub(crate) fn load_json<T: DeserializeOwned>(
    folder: &Path,
    file: &str,
    format: u32,
) -> Result<Option<T>, String> {
    let bytes = match fs::read(folder.join(file)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        result => result.map_err(|error| format!("{file} cannot be read: {error}"))?,
    };
    let damaged = |error| format!("{file} is damaged: {error}");
    match serde_json::from_slice(&bytes).map_err(damaged)? {
        Versioned { version } if version == u64::from(format) => {
            serde_json::from_slice(&bytes).map_err(damaged)
        }
        Versioned { version } => Err(other_format(file, version, format)),
    }
}

/// Replaces such a file, unless a later release has written it. An error ends in its fix.
pub(crate) fn save_json(
    folder: &Path,
    file: &str,
    format: u32,
    value: &impl Serialize,
) -> Result<(), String> {
    let path = folder.join(file);
    if let Some(found) = later_format(&path, format) {
        return Err(other_format(file, found, format));
    }
    (serde_json::to_vec(value).map_err(io::Error::from))
        .and_then(|bytes| save(&path, &bytes))
        .map_err(|error| format!("{error}; make room there, or make it writable"))
}

fn later_format(path: &Path, format: u32) -> Option<u64> {
    // An assignment may have many megabytes, and one of this release's shows that in its first
    // bytes.
    let mut file = BufReader::new(File::open(path).ok()?);
    if file.fill_buf().ok()?.starts_with(format!("{{\"version\":{format},").as_bytes()) {
        return None;
    }
    let Versioned { version } = serde_json::from_reader(file).ok()?;
    (version > u64::from(format)).then_some(version)
}
