//! The folder and its segments. Everything here may wait for the disk.

use std::collections::BTreeSet;
use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::SystemTime;

use rustix::fs::{AtFlags, Dir, Mode, OFlags, StatxFlags, fcntl_setfl, openat, statx, unlinkat};

use crate::format::{DATA, NAMES, SECTOR, SegmentName};

/// No file of ours is longer, and positions have no room for one that is.
const MAX_FILE: u64 = 1 << 44;

/// An open `.data` file.
#[derive(Debug)]
pub(crate) struct DataFile {
    pub file: File,
    /// A read starts and ends at a multiple of this.
    pub align: usize,
}

#[derive(Debug)]
pub(crate) struct Segment {
    pub name: SegmentName,
    /// The position of its first byte in the log.
    pub base: u64,
    /// From its first write on.
    pub data: OnceLock<DataFile>,
}

/// A segment that an earlier process has left.
pub(crate) struct Found {
    pub name: SegmentName,
    pub data: DataFile,
    /// Of `.data` and of `.names`.
    pub lens: [u64; 2],
    pub modified: SystemTime,
}

#[derive(Debug)]
pub(crate) struct Folder {
    pub path: PathBuf,
    pub opened: Option<File>,
}

impl Folder {
    /// The folder that is at the path now, which may have been made again since the start.
    pub fn open(&self) -> io::Result<File> {
        File::open(self.path.join(".")).or_else(|error| {
            let (opened, flags) = (self.opened.as_ref().ok_or(error)?, OFlags::CLOEXEC);
            Ok(openat(opened, ".", flags, Mode::empty())?.into())
        })
    }

    pub fn file(&self, name: SegmentName, extension: &str, flags: OFlags) -> io::Result<File> {
        // A pipe of that name must not hold up the opening.
        let flags = flags | OFlags::CLOEXEC | OFlags::NOFOLLOW | OFlags::NONBLOCK;
        let file = openat(self.open()?, name.file(extension), flags, Mode::RUSR | Mode::WUSR)?;
        fcntl_setfl(&file, OFlags::empty())?;
        let file = File::from(file);
        file.metadata()?.is_file().then_some(file).ok_or(io::ErrorKind::InvalidInput.into())
    }

    /// It passes the page cache by, if the file system lets it. Memory is the store's to use.
    pub fn data_file(&self, name: SegmentName, flags: OFlags) -> io::Result<DataFile> {
        if flags.contains(OFlags::CREATE) {
            // It may have been removed.
            _ = DirBuilder::new().mode(0o700).create(&self.path);
        }
        let file = self.file(name, DATA, flags)?;
        let align = statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
            .map_or(0, |it| it.stx_dio_offset_align as usize);
        let is_direct = align <= SECTOR && fcntl_setfl(&file, OFlags::DIRECT).is_ok();
        let align = match align {
            _ if !is_direct => 1,
            0 => SECTOR,
            known => known,
        };
        Ok(DataFile { file, align })
    }

    pub fn delete(&self, name: SegmentName) -> io::Result<()> {
        // Or the space would be freed by whichever thread closes the file last.
        _ = self.file(name, DATA, OFlags::WRONLY | OFlags::TRUNC);
        [DATA, NAMES].into_iter().try_for_each(|extension| {
            match unlinkat(self.open()?, name.file(extension), AtFlags::empty()) {
                Err(rustix::io::Errno::NOENT) => Ok(()),
                result => Ok(result?),
            }
        })
    }

    pub fn probe(&self) -> io::Result<()> {
        let name = SegmentName { sequence: 0, salt: 0 };
        self.file(name, NAMES, OFlags::WRONLY | OFlags::CREATE)?;
        self.delete(name)
    }

    pub fn free_bytes(&self) -> io::Result<u64> {
        let system = rustix::fs::fstatvfs(self.open()?)?;
        Ok(system.f_bavail.saturating_mul(system.f_frsize))
    }

    /// The segments, oldest first. Files of other names are left alone.
    /// Beyond the `most` that there are descriptors for, the oldest are deleted.
    pub fn segments(&self, most: usize) -> io::Result<Vec<io::Result<Found>>> {
        let (mut with_data, mut with_names) = (BTreeSet::new(), BTreeSet::new());
        let mut later = None;
        for entry in Dir::new(self.open()?)? {
            let file = entry?.file_name().to_string_lossy().into_owned();
            match SegmentName::parse(&file) {
                Some((name, DATA)) => _ = with_data.insert(name),
                Some((name, _)) => _ = with_names.insert(name),
                None => later = later.or(SegmentName::is_of_later_format(&file).then_some(file)),
            }
        }
        if let Some(file) = later {
            tracing::warn!(
                "{} is from a later Cairn, and is not used; upgrade Cairn, or delete such files",
                self.path.join(file).display()
            );
        }
        if with_data.len() > most {
            tracing::warn!(
                "only {most} files fit the limit on descriptors, so the oldest on the disk are deleted; raise `ulimit -n`"
            );
        }
        while let Some(oldest) = (with_data.len() > most).then(|| with_data.pop_first()).flatten() {
            _ = self.delete(oldest);
        }
        with_names.difference(&with_data).for_each(|&name| _ = self.delete(name));
        let open = |name| {
            let data = self.data_file(name, OFlags::RDONLY)?;
            let names = self.file(name, NAMES, OFlags::RDONLY).and_then(|it| it.metadata());
            let found = data.file.metadata()?;
            let lens = [found.len(), names.map_or(0, |it| it.len())].map(|len| len.min(MAX_FILE));
            Ok(Found { name, data, lens, modified: found.modified()? })
        };
        Ok(with_data.into_iter().map(open).collect())
    }
}
