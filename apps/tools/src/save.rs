//! Fetching into a file, in a way that a later run can go on with, and fetching a folder.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use cairn_input::{OutputFile, unwritable};
use cairn_wire::NameBuf;
use futures_util::{StreamExt, stream};
use rustix::fs::OFlags;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::consumer::{Cause, Consumer, Failure};
use crate::discover::Source;
use crate::download::{Download, Progress};
use crate::metadata;

/// How often a file is begun again because it has been replaced meanwhile.
const RESTARTS: usize = 3;
/// The files of a folder that are fetched at once.
const AT_ONCE: usize = 32;
pub const MAX_LISTING: usize = 256 << 20;
const MAX_DEPTH: usize = 64;

/// What has come of a file so far, in a hidden file beside it. A second one says which version that is
/// of, how it was verified, and how long its segments are.
struct Partial {
    file: File,
    path: PathBuf,
    record: PathBuf,
    /// It is of use to a later run.
    is_kept: bool,
}

impl Drop for Partial {
    fn drop(&mut self) {
        if !self.is_kept {
            _ = [&self.record, &self.path].map(fs::remove_file);
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    String::from_iter(Sha256::digest(bytes)[..8].iter().map(|byte| format!("{byte:02x}")))
}

impl Partial {
    fn open(target: &Path) -> Result<Self> {
        let stem = format!(".cairn-{}", hex(target.file_name().unwrap_or_default().as_bytes()));
        let [path, record] =
            ["part", "version"].map(|it| target.with_file_name(format!("{stem}.{it}")));
        let old = target.metadata().ok();
        let mut options = File::options();
        options
            .write(true)
            .create(true)
            .custom_flags(OFlags::NOFOLLOW.bits() as i32)
            .mode(old.as_ref().map_or(0o666, |it| it.mode() & 0o777));
        let file = options.open(&path).map_err(|error| unwritable(target, error))?;
        // In a shared folder, another user could have put it there.
        let found = file.metadata()?;
        ensure!(
            found.uid() == rustix::process::geteuid().as_raw() && found.nlink() == 1,
            "{} is in the way; remove it",
            path.display()
        );
        ensure!(
            !matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)),
            "another `cairn get` is writing {}",
            target.display()
        );
        Ok(Self { file, path, is_kept: found.len() > 0 && record.exists(), record })
    }

    /// Keeps the whole segments that are of this version. Returns their length, and their number.
    fn resume(&mut self, version: &str) -> Result<(u64, u64)> {
        let record = fs::read_to_string(&self.record).unwrap_or_default();
        let segment_len = record.strip_prefix(version).and_then(|it| it.parse().ok()).unwrap_or(0);
        // The last is fetched again, since it may be the object's, which says so.
        let segments =
            self.file.metadata()?.len().checked_div(segment_len).unwrap_or(0).saturating_sub(1);
        if segments == 0 {
            self.forget();
        }
        self.file.set_len(segments * segment_len)?;
        self.file.seek(SeekFrom::End(0))?;
        Ok((segment_len, segments))
    }

    fn forget(&mut self) {
        _ = fs::remove_file(&self.record);
        self.is_kept = false;
    }

    async fn fill(
        &mut self,
        consumer: &Rc<Consumer>,
        source: &Source,
        report: &mut impl FnMut(&Progress),
    ) -> Result<Progress> {
        let anchors = Vec::from_iter(consumer.settings.anchors.iter().map(|it| it.wire()));
        let version = format!("{}\n{}\n", source.stem, hex(&anchors.concat()));
        let (mut segment_len, skipped) = self.resume(&version)?;
        let (mut download, resumed_bytes) =
            (Download::new(consumer, source, skipped..u64::MAX), skipped * segment_len);
        let (mut out, mut is_regular) = (
            BufWriter::with_capacity(256 << 10, self.file.try_clone()?),
            source.version().is_some(),
        );
        download.count_resumed(resumed_bytes);
        while let Some(content) = download.next().await? {
            let (len, progress) = (content.len() as u64, download.progress());
            let is_last = progress.total_segments == Some(progress.segments);
            if progress.segments == 1 && is_regular && !is_last {
                segment_len = len;
                File::create_new(&self.record)?.write_all(format!("{version}{len}").as_bytes())?;
                self.is_kept = true;
            } else if len != segment_len && !is_last && std::mem::take(&mut is_regular) {
                self.forget();
            }
            out.write_all(&content).context("cannot write the content")?;
            report(progress);
        }
        out.flush().context("cannot write the content")?;
        Ok(download.progress().clone())
    }
}

impl Consumer {
    /// `target` is from [`OutputFile::check`], and is replaced only once all has come. In a folder, the
    /// file gets its version as its time, and is left for the caller to sync.
    pub async fn save(
        self: &Rc<Self>,
        mut source: Source,
        (target, in_folder): (&Path, bool),
        mut report: impl FnMut(&Progress),
    ) -> Result<Progress> {
        let (mut partial, mut restarts) = (Partial::open(target)?, 0..RESTARTS);
        let progress = loop {
            let error = match partial.fill(self, &source, &mut report).await {
                Ok(progress) => break progress,
                Err(error) => error,
            };
            match (error.downcast_ref().map(|it: &Failure| it.cause), &source.object) {
                (Some(Cause::Replaced), Some(object)) if restarts.next().is_some() => {
                    partial.forget();
                    source = self.discover(object).await?;
                }
                (Some(Cause::Silence), _) if partial.is_kept => {
                    bail!("{error}\nThe same command will go on from here.")
                }
                (Some(_), _) => {
                    partial.forget();
                    return Err(error);
                }
                (None, _) => return Err(error),
            }
        };
        if let Ok(old) = target.metadata() {
            _ = fchown(&partial.file, Some(old.uid()), Some(old.gid()));
            _ = partial.file.set_permissions(old.permissions());
        }
        let finished = match in_folder {
            true => time_of(&source).map_or(Ok(()), |time| partial.file.set_modified(time)),
            false => partial.file.sync_all(),
        };
        partial.forget();
        finished
            .and_then(|()| fs::rename(&partial.path, target))
            .map_err(|error| unwritable(target, error))?;
        Ok(progress)
    }

    /// Calls `visit` for each file under a folder, with its path there, and with `None` for each
    /// folder before what is in it. Returns the paths that failed, each with the reason.
    pub async fn walk(
        self: &Rc<Self>,
        name: &NameBuf,
        visit: impl AsyncFn(&Path, Option<(&NameBuf, Source)>) -> Result<()>,
    ) -> Vec<(PathBuf, anyhow::Error)> {
        let (mut level, mut failures) = (vec![(name.clone(), PathBuf::new())], Vec::new());
        while !level.is_empty() {
            let one = async |(name, path): &(NameBuf, PathBuf)| {
                let source = self.discover(name).await?;
                if !source.facts.is_folder {
                    return visit(path, Some((name, source))).await.map(|()| Vec::new());
                }
                ensure!(
                    path.components().count() < MAX_DEPTH,
                    "it is over {MAX_DEPTH} folders deep"
                );
                visit(path, None).await?;
                let listing = self.whole(&source, MAX_LISTING).await?;
                let entries = metadata::entries(&listing)
                    .context("its listing has a name that leads out of the folder")?;
                Ok(Vec::from_iter(entries.iter().map(|(it, _)| {
                    (name.clone().with_generic(it), path.join(OsStr::from_bytes(it)))
                })))
            };
            let mut next = Vec::new();
            let mut results = stream::iter(&level)
                .map(async |entry| (entry, one(entry).await))
                .buffer_unordered(AT_ONCE);
            let mut unreachable = 0;
            while let Some(((_, path), result)) = results.next().await {
                let cause = result
                    .as_ref()
                    .err()
                    .and_then(|it| it.downcast_ref())
                    .map(|it: &Failure| it.cause);
                unreachable = if matches!(cause, Some(Cause::Silence | Cause::NoRoute)) {
                    unreachable + 1
                } else {
                    0
                };
                match result {
                    Ok(entries) => next.extend(entries),
                    Err(error) => failures.push((path.clone(), error)),
                }
                // The producer has gone, and the rest would only fail one by one.
                if unreachable == AT_ONCE {
                    return failures;
                }
            }
            drop(results);
            level = next;
        }
        failures
    }

    /// Fetches the files that `target` does not have in their latest versions. It removes none.
    pub async fn save_folder(
        self: &Rc<Self>,
        name: &NameBuf,
        target: &Path,
        report: impl Fn(&FolderProgress),
    ) -> (FolderProgress, Vec<(PathBuf, anyhow::Error)>) {
        let (progress, began) = (
            RefCell::new(FolderProgress { name: name.to_string(), ..Default::default() }),
            Instant::now(),
        );
        let visit = async |path: &Path, file: Option<(&NameBuf, Source)>| {
            let path = target.join(path);
            let Some((_, source)) = file else {
                return Ok(fs::create_dir_all(&path).map_err(|error| unwritable(&path, error))?);
            };
            let stamp = path.metadata().ok().map(|it| (it.modified().ok(), Some(it.len())));
            if time_of(&source).is_some()
                && stamp == Some((time_of(&source), source.facts.extent.map(|it| it.bytes)))
            {
                progress.borrow_mut().unchanged += 1;
                return Ok(());
            }
            let target =
                OutputFile::check(&path)?.context("something other than a file is in its place")?;
            let bytes = self.save(source, (&target, true), |_| {}).await?.bytes;
            let it = &mut *progress.borrow_mut();
            (it.files, it.bytes) = (it.files + 1, it.bytes + bytes);
            report(it);
            Ok(())
        };
        let mut failures = self.walk(name, visit).await;
        let synced = File::open(target).and_then(|folder| Ok(rustix::fs::syncfs(folder)?));
        failures.extend(
            synced.err().filter(|_| target.exists()).map(|error| (PathBuf::new(), error.into())),
        );
        let (failed, seconds) = (failures.len() as u64, began.elapsed().as_secs_f64());
        (FolderProgress { failed, seconds, ..progress.take() }, failures)
    }
}

/// `cairn serve` makes a version from the time of the file's last change, in microseconds.
fn time_of(source: &Source) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH
        .checked_add(Duration::from_micros(source.version().filter(|&it| it < 1 << 53)?))
}

/// What `cairn get --json` prints for a folder.
#[derive(Clone, Debug, Default, Serialize)]
pub struct FolderProgress {
    pub name: String,
    /// Those that were fetched, and their bytes.
    pub files: u64,
    pub bytes: u64,
    /// Those that were there already.
    pub unchanged: u64,
    pub failed: u64,
    pub seconds: f64,
}
