//! The router's folders, locks and sockets in the file system.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use cairn_admin as admin;
use cairn_config::{Config, Located};
use cairn_input::InputError;
use rustix::fs::Mode;
use rustix::net::sockopt::socket_type;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType, socket_with};

use crate::handover::{Holdings, Purpose};

/// A router that has just been killed may not have let go yet.
pub(crate) fn patiently<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for _ in 0..25 {
        match attempt() {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::AddrInUse) => {}
            result => return result,
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    attempt()
}

/// Who comes to a listener.
#[derive(Clone, Copy)]
pub(crate) enum Clients {
    Applications,
    /// They share memory with a worker, so only the router's user and group may.
    Memif,
}

fn bind(path: &Path, kind: SocketType) -> io::Result<UnixListener> {
    let socket = socket_with(AddressFamily::UNIX, kind, SocketFlags::CLOEXEC, None)?;
    let address = SocketAddrUnix::new(path).map_err(|_| ErrorKind::InvalidInput)?;
    rustix::net::bind(&socket, &address)?;
    rustix::net::listen(&socket, -1)?;
    Ok(socket.into())
}

/// Nobody else may get in between the making of a socket and the setting of its mode.
fn privately<T>(make: impl FnOnce() -> T) -> T {
    let mask = rustix::process::umask(Mode::from_raw_mode(0o117));
    let made = make();
    rustix::process::umask(mask);
    made
}

/// What has been made, and is removed again when this is dropped.
#[derive(Debug, Default)]
pub(crate) struct Files {
    sockets: Vec<PathBuf>,
    /// Sockets from before a restart, which stay if this config turns out not to work.
    inherited: Vec<PathBuf>,
    /// Until the router has started. One that does not start leaves nothing behind.
    folders: Vec<PathBuf>,
    /// Last, so that they are held until the sockets are gone.
    locks: Vec<File>,
}

impl Files {
    /// Opens a folder, and makes it if it is missing.
    fn folder(&mut self, path: &Path, mode: u32) -> io::Result<File> {
        let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).collect();
        for folder in missing.into_iter().rev() {
            match DirBuilder::new().mode(if folder == path { mode } else { 0o755 }).create(folder) {
                Ok(()) => self.folders.push(folder.into()),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
            }
        }
        File::open(path.join("."))
    }

    /// The same, and keeps other routers out of it. One router may lock a folder twice.
    pub fn lock(&mut self, path: &Path, mode: u32, held: &Holdings) -> io::Result<File> {
        let folder = self.folder(path, mode)?;
        let identity = |file: &File| file.metadata().ok().map(|it| (it.dev(), it.ino()));
        if self.locks.iter().all(|own| identity(own) != identity(&folder)) {
            let mut earlier = held.copies(&Purpose::Lock).map(File::from);
            let folder = earlier.find(|it| identity(it) == identity(&folder)).unwrap_or(folder);
            patiently(|| Ok(folder.try_lock()?))?;
            self.locks.push(folder);
        }
        // A copy of the locked descriptor would give the lock to whichever child has it.
        File::open(path.join("."))
    }

    /// The same for a folder that a child writes. If it is made here, it becomes that child's user's.
    pub fn lock_for(
        &mut self,
        path: &Path,
        user: Option<(u32, u32)>,
        held: &Holdings,
    ) -> io::Result<File> {
        let folder = self.lock(path, 0o700, held)?;
        if let Some((uid, gid)) = user.filter(|_| self.folders.iter().any(|made| made == path)) {
            std::os::unix::fs::fchown(&folder, Some(uid), Some(gid))?;
        }
        Ok(folder)
    }

    /// The listener that was at a path before a restart, if it still is.
    fn inherit(&mut self, path: &Path, held: &Holdings) -> Option<UnixListener> {
        path.symlink_metadata().ok().filter(|found| found.file_type().is_socket())?;
        let listener = held.copies(&Purpose::Unix(path.into())).next()?;
        self.inherited.push(path.into());
        Some(listener.into())
    }

    /// Takes `run_dir` for this router, and listens there for commands and for `cairn dump`.
    pub fn claim(
        &mut self,
        config: &Config,
        held: &Holdings,
    ) -> Result<[UnixListener; 2], InputError> {
        let run_dir = &config.run_dir.value;
        let fail = |error| unusable(config, &config.run_dir, "run_dir", &error);
        self.lock(run_dir, 0o755, held).map_err(fail)?;
        let mut listen = |socket| {
            if let Some(listener) = self.inherit(&run_dir.join(socket), held) {
                return Ok(listener);
            }
            _ = fs::remove_file(run_dir.join(socket));
            let listener =
                privately(|| admin::with_socket_path(run_dir, socket, UnixListener::bind));
            listener.and_then(|listener| {
                self.own_socket(run_dir.join(socket), 0o660).map(|()| listener)
            })
        };
        Ok([listen(admin::SOCKET).map_err(fail)?, listen(admin::DUMP_SOCKET).map_err(fail)?])
    }

    pub fn listen(
        &mut self,
        config: &Config,
        (at, clients): (&Located<PathBuf>, Clients),
        held: &Holdings,
    ) -> Result<UnixListener, InputError> {
        let (path, (key, kind, mode)) = (
            &at.value,
            match clients {
                Clients::Applications => ("socket", SocketType::STREAM, 0o666),
                Clients::Memif => ("memif", SocketType::SEQPACKET, 0o660),
            },
        );
        if let Some(listener) = self.inherit(path, held).filter(|it| socket_type(it) == Ok(kind)) {
            return Ok(listener);
        }
        let fail = |error| unusable(config, at, key, &error);
        self.folder(path.parent().unwrap_or(path), 0o755).map_err(fail)?;
        let bind = || {
            let is_socket = path.symlink_metadata().map(|found| found.file_type().is_socket());
            match (is_socket, UnixStream::connect(path)) {
                (Ok(false), _) => return Err(ErrorKind::AlreadyExists.into()),
                (_, Err(error)) if error.kind() == ErrorKind::ConnectionRefused => {
                    fs::remove_file(path)?
                }
                _ => {}
            }
            privately(|| bind(path, kind))
        };
        let listener = patiently(bind).map_err(fail)?;
        self.own_socket(path.clone(), mode).map_err(fail)?;
        Ok(listener)
    }

    fn own_socket(&mut self, path: PathBuf, mode: u32) -> io::Result<()> {
        let set = fs::set_permissions(&path, Permissions::from_mode(mode));
        self.sockets.push(path);
        set
    }

    /// The router has started.
    pub fn settle(&mut self) {
        self.folders.clear();
        self.sockets.append(&mut self.inherited);
    }

    pub fn has_socket(&self, path: &Path) -> bool {
        self.sockets.iter().any(|own| own == path)
    }

    /// For a child or a restart, whose end is not the router's. Returns the locks.
    pub fn disown(mut self) -> Vec<File> {
        self.sockets.clear();
        std::mem::take(&mut self.locks)
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        self.sockets.iter().for_each(|socket| _ = fs::remove_file(socket));
        self.folders.iter().rev().for_each(|folder| _ = fs::remove_dir(folder));
    }
}

pub(crate) fn unusable(
    config: &Config,
    at: &Located<PathBuf>,
    key: &str,
    error: &io::Error,
) -> InputError {
    let path = at.value.display();
    let message = match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::AddrInUse => {
            format!("another router is using {path}; stop it, or set another `{key}`")
        }
        ErrorKind::AlreadyExists => {
            format!("{path} is not a socket; move it, or set another `{key}`")
        }
        ErrorKind::NotADirectory if !["socket", "memif"].contains(&key) => {
            format!("{path} is not a folder; move it, or set another `{key}`")
        }
        ErrorKind::InvalidInput => {
            format!("{path} is too long for a socket; keep it under 108 bytes")
        }
        _ => format!("cannot use {path}: {error}; set `{key}` to a place that you may write"),
    };
    config.error(at, message)
}
