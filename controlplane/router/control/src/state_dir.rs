//! Files that survive a restart.

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, mkdirat, openat, statat};
use rustix::io::Errno;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The working folder is the state folder.
pub(crate) const FOLDER: &str = ".";
const RETRY: Duration = Duration::from_secs(1);

static LOCATION: OnceLock<Location> = OnceLock::new();

/// Where the state folder belongs. The working folder stops being it if it is removed or renamed.
struct Location {
    path: PathBuf,
    /// The folder above, for a process that may not pass through those above that.
    parent: Option<OwnedFd>,
    /// What the kernel called the working folder at the start. Asking it needs no permission.
    first: Option<PathBuf>,
}

/// From now on files are saved in whichever folder is at `path` at the time.
pub(crate) fn follow(path: &Path) {
    let identity =
        |path: &Path| statat(CWD, path, AtFlags::empty()).map(|it| (it.st_dev, it.st_ino));
    // If `path` is a symbolic link, the folder above the working one is not the link's.
    let is_in_parent = |name| identity(&Path::new("..").join(name)) == identity(FOLDER.as_ref());
    let parent = path.file_name().filter(|&name| is_in_parent(name));
    let parent = parent.and_then(|_| open_folder(CWD, "..".as_ref()).ok());
    let first = std::env::current_dir().ok();
    _ = LOCATION.set(Location { path: path.into(), parent, first });
    _ = std::env::set_current_dir(path);
}

fn open_folder(base: impl AsFd, path: &Path) -> rustix::io::Result<OwnedFd> {
    openat(base, path, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
}

/// Makes a folder the working one, and makes it first if it is missing.
fn enter(base: impl AsFd, path: &Path) -> rustix::io::Result<()> {
    let folder = match open_folder(&base, path) {
        Err(Errno::NOENT) => match mkdirat(&base, path, Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => open_folder(&base, path),
            Err(error) => Err(error),
        },
        opened => opened,
    };
    rustix::process::fchdir(folder?)
}

impl Location {
    /// An error ends in its fix.
    fn enter(&self) -> Result<(), String> {
        if let Some(parent) = self.path.parent() {
            _ = DirBuilder::new().recursive(true).mode(0o755).create(parent);
        }
        let entered =
            match (enter(CWD, &self.path), self.parent.as_ref().zip(self.path.file_name())) {
                (Err(Errno::ACCESS), Some((parent, name))) => enter(parent, name.as_ref()),
                (entered, _) => entered,
            };
        match entered {
            Ok(()) => Ok(()),
            // The supervisor has handed over a folder to which this process has no way of its own.
            Err(Errno::ACCESS) if self.is_unmoved() => Ok(()),
            Err(error) => Err(format!(
                "{error}; make a folder there that user {} may reach and write, or restart the router",
                rustix::process::geteuid().as_raw()
            )),
        }
    }

    fn is_unmoved(&self) -> bool {
        self.first.is_some() && std::env::current_dir().ok() == self.first
    }
}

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
    LOCATION.get().map_or(Ok(()), Location::enter)?;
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
