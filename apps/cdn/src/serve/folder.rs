//! The files under a folder.
//!
//! A file's version follows from the time of its last change (`ctime`), which no program can set
//! back, and from its inode and size. So nothing has to be remembered over a restart.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, IoSliceMut};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use cairn_tools::metadata::{Facts, Refusal};
use cairn_wire::NameBuf;
use cap_primitives::fs::{OpenOptions, OpenOptionsExt};
use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, statat};
use rustix::io::{Errno, ReadWriteFlags, preadv2};

use super::{Content, Edition, Store};
use crate::memo::Memo;

/// A file's times move in ticks, so a second change in the same tick would go unseen. A file is
/// therefore not given a version until its last change is this old.
const SETTLING: Duration = Duration::from_millis(25);
const LONGEST_WRITE: Duration = Duration::from_secs(600);
/// Longer reads are left to another thread even if they are cached.
const QUICK_READ: usize = 64 << 10;

pub struct Folder {
    root: Arc<Path>,
    /// By the folder's fingerprint.
    listings: Memo<Vec<u8>, Result<Bytes, Refusal>>,
}

/// An open file, and what it was when it was opened.
pub struct Opened(Arc<File>, Metadata);

/// The root is looked up each time, since a deployment may swap it. The rest of the path, and every
/// link on it, is kept inside: by `openat2`, or step by step where a sandbox such as systemd's forbids that.
fn open(root: &Path, path: &Path, flags: OFlags) -> io::Result<File> {
    let root =
        rustix::fs::open(root, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(flags.bits() as i32);
    let leads_out = |error: &io::Error| {
        error.kind() == ErrorKind::PermissionDenied && error.raw_os_error().is_none()
    };
    cap_primitives::fs::open(&root.into(), &Path::new(".").join(path), &options)
        .map_err(|error| if leads_out(&error) { ErrorKind::NotFound.into() } else { error })
}

fn look(root: &Path, path: &Path) -> io::Result<Metadata> {
    open(root, path, OFlags::PATH)?.metadata()
}

/// Opening a device or a pipe could wait, or do something.
fn open_plain(root: &Path, path: &Path) -> io::Result<Opened> {
    let is_plain =
        |it: Metadata| Some(it).filter(|it| it.is_file() || it.is_dir()).ok_or(ErrorKind::NotFound);
    is_plain(look(root, path)?)?;
    let file = open(root, path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY)?;
    let found = is_plain(file.metadata()?)?;
    Ok(Opened(file.into(), found))
}

fn changed(file: &Metadata) -> Duration {
    Duration::new(file.ctime().max(0) as u64, file.ctime_nsec() as u32)
}

fn modified_ns(file: &Metadata) -> u64 {
    (file.mtime().max(0) as u64)
        .saturating_mul(1_000_000_000)
        .saturating_add(file.mtime_nsec() as u64)
}

fn refusal(error: io::Error) -> Refusal {
    match Errno::from_io_error(&error) {
        _ if error.kind() == ErrorKind::NotFound => Refusal::new(404, "there is no such file"),
        Some(Errno::NOTDIR | Errno::NAMETOOLONG | Errno::LOOP | Errno::XDEV) => {
            Refusal::new(404, "there is no such file")
        }
        Some(Errno::ACCESS | Errno::PERM) => Refusal::new(403, "it may not read this file"),
        _ => Refusal::new(500, error),
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other).flatten().map_err(refusal)
}

/// Waits until the write that gave a file its time has ended. Returns whether no other has followed.
async fn settle(Opened(file, first): &Opened) -> bool {
    let age = (SystemTime::UNIX_EPOCH + changed(first)).elapsed().ok();
    if age.is_some_and(|age| age > LONGEST_WRITE) {
        return true;
    }
    if let Some(wait) = age.and_then(|age| SETTLING.checked_sub(age)) {
        tokio::time::sleep(wait).await;
    }
    let file = file.clone();
    let now = blocking(move || {
        // A write sets the time when it begins. This takes the lock that it holds until it ends.
        _ = rustix::fs::seek(&file, rustix::fs::SeekFrom::Data(0));
        file.metadata()
    });
    now.await.is_ok_and(|now| (changed(&now), now.len()) == (changed(first), first.len()))
}

/// A link to a folder can be followed, but is not listed, so that no walk goes round in circles.
fn list(root: &Path, path: &Path, folder: &File) -> io::Result<Bytes> {
    let mut names = Vec::new();
    for entry in Dir::read_from(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_bytes();
        let own = path.join(OsStr::from_bytes(name));
        let kind = match entry.file_type() {
            FileType::Unknown => statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)
                .map_or(FileType::Unknown, |it| FileType::from_raw_mode(it.st_mode)),
            known => known,
        };
        let ending: &[u8] = match kind {
            FileType::Directory if !matches!(name, b"." | b"..") => b"/\0",
            FileType::RegularFile => b"\0",
            FileType::Symlink if look(root, &own).is_ok_and(|it| it.is_file()) => b"\0",
            _ => continue,
        };
        names.push([name, ending].concat());
    }
    names.sort_unstable();
    Ok(names.concat().into())
}

fn relative(path: &NameBuf) -> PathBuf {
    PathBuf::from_iter(path.as_name().components().map(|it| OsStr::from_bytes(it.value())))
}

impl Folder {
    /// Fails unless it can be listed.
    pub fn new(root: &Path) -> io::Result<Self> {
        let root: Arc<Path> = std::path::absolute(root)?.into();
        open_plain(&root, Path::new(""))?;
        Ok(Self { root, listings: Memo::new(4, Duration::from_secs(1)) })
    }

    async fn open(&self, path: &NameBuf) -> Result<Opened, Refusal> {
        let (root, path) = (self.root.clone(), relative(path));
        blocking(move || open_plain(&root, &path)).await
    }
}

impl Store for Folder {
    type Handle = Opened;

    async fn latest(&self, path: &NameBuf) -> Result<Rc<Edition<Opened>>, Refusal> {
        let mut opened = self.open(path).await?;
        // If it goes on changing, this version's segments are refused.
        let mut tries = 0..3;
        while !settle(&opened).await && tries.next().is_some() {
            opened = self.open(path).await?;
        }
        let Opened(file, found) = &opened;
        let marks =
            [found.ino(), found.len(), modified_ns(found), changed(found).as_nanos() as u64];
        let (time, mut fingerprint) =
            ((changed(found).as_micros() as u64, 1000), marks.map(u64::to_le_bytes).concat());
        let facts = Facts {
            is_folder: found.is_dir(),
            modified: Some(modified_ns(found)),
            ..Facts::default()
        };
        if !found.is_dir() {
            return Ok(Rc::new(Edition {
                time,
                fingerprint,
                bytes: found.len(),
                facts,
                content: Content::Behind(opened),
            }));
        }
        let (root, path, folder) = (self.root.clone(), relative(path), file.clone());
        let listing = self
            .listings
            .get(&fingerprint, async || blocking(move || list(&root, &path, &folder)).await)
            .await?;
        // What a link leads to can come and go while the folder stays as it is.
        fingerprint.extend(xxhash_rust::xxh3::xxh3_64(&listing).to_le_bytes());
        Ok(Rc::new(Edition {
            time,
            fingerprint,
            bytes: listing.len() as u64,
            facts,
            content: Content::Held(listing),
        }))
    }

    async fn read(
        &self,
        path: &NameBuf,
        _: &Edition<Opened>,
        Opened(file, first): &Opened,
        range: Range<u64>,
    ) -> Result<Option<Bytes>, Refusal> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let len = bytes.len();
        let is_cached = len <= QUICK_READ
            && preadv2(
                file,
                &mut [IoSliceMut::new(&mut bytes)],
                range.start,
                ReadWriteFlags::NOWAIT,
            ) == Ok(len);
        let read = if is_cached {
            Ok(bytes)
        } else {
            let file = file.clone();
            blocking(move || file.read_exact_at(&mut bytes, range.start).map(|()| bytes)).await
        };
        // A write changes the times before the bytes, so they are checked after the read.
        let now = file.metadata().map_err(refusal)?;
        // Being replaced changes a file's `ctime` too, and leaves its bytes as they are.
        let is_replaced = || {
            now.nlink() == 0
                || look(&self.root, &relative(path)).ok().is_none_or(|it| it.ino() != first.ino())
        };
        let is_same = (now.len(), modified_ns(&now)) == (first.len(), modified_ns(first))
            && (changed(&now) == changed(first) || is_replaced());
        is_same.then(|| read.map(Bytes::from)).transpose()
    }

    fn sweep(&self) {
        self.listings.sweep();
    }
}
