//! A lab's folder, which is how commands find it.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use cairn_admin::with_socket_path;
use rustix::process::geteuid;
use serde::de::DeserializeOwned;

use super::requests::{Complaint, Order};
use super::{Door, LabReport, LinkChange, LinkReport, Load, Loaded, Subject};
use crate::Refusal;
use crate::lab::process::{self, Handle};

pub(super) const SOCKET: &str = "lab.sock";
const PID: &str = "pid";
/// With a longer one, the routers' sockets would not fit an address.
const MAX_NAME: usize = 32;
/// How long a host has to take its lab down.
const GRACE: Duration = Duration::from_secs(15);

/// The place of the lab with some name, whether it is up or not.
#[derive(Clone, Debug)]
pub struct Site {
    name: String,
    folder: PathBuf,
}

/// The folder of all this user's labs.
fn base() -> io::Result<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
    std::path::absolute(match (variable("CAIRN_LAB_DIR"), variable("XDG_RUNTIME_DIR")) {
        (Some(folder), _) => folder.join("cairn-labs"),
        _ if geteuid().is_root() => "/run/cairn-labs".into(),
        (_, Some(folder)) => folder.join("cairn-labs"),
        _ => format!("/tmp/cairn-labs-{}", geteuid().as_raw()).into(),
    })
}

impl Site {
    /// Nothing is made yet.
    pub fn new(name: &str) -> Result<Self> {
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-_".contains(it);
        if !(1..=MAX_NAME).contains(&name.len()) || !name.chars().all(is_plain) {
            let fix = format!("use up to {MAX_NAME} letters, digits, `-` and `_`");
            bail!(Refusal(format!("a lab cannot be called `{name}`; {fix}")));
        }
        let site = Self { name: name.into(), folder: base()?.join(name) };
        site.check_base()?;
        Ok(site)
    }

    /// The labs that are up, or have crashed and left their folders.
    pub fn all() -> Result<Vec<Self>> {
        let entries = fs::read_dir(base()?).into_iter().flatten().flatten();
        let mut all =
            Vec::from_iter(entries.filter_map(|it| Self::new(it.file_name().to_str()?).ok()));
        all.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(all)
    }

    /// What commands call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// It has a folder for each router, and the logs.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whoever can write there could have a lab's commands run in a place of their choosing.
    fn check_base(&self) -> Result<()> {
        let base = self.folder.parent().unwrap_or(&self.folder);
        let is_safe = |it: fs::Metadata| it.uid() == geteuid().as_raw() && it.mode() & 0o022 == 0;
        let why = format!(
            "{} is open to other users; set CAIRN_LAB_DIR to a folder of yours",
            base.display()
        );
        ensure!(base.symlink_metadata().map_or(true, is_safe), Refusal(why));
        Ok(())
    }

    /// The lock on the folder, unless a host has it.
    fn lock(&self) -> io::Result<Option<File>> {
        let folder = File::open(&self.folder)?;
        match folder.try_lock() {
            // Its last holder may have removed it in the meantime.
            Ok(()) if folder.metadata()?.ino() != self.folder.metadata()?.ino() => Ok(None),
            Ok(()) => Ok(Some(folder)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// Whether a host has it, and has not crashed.
    pub fn is_up(&self) -> bool {
        matches!(self.lock(), Ok(None))
    }

    /// Makes the folder this process's, and clears what a crashed lab has left in it.
    pub(super) fn claim(&self) -> Result<Claim> {
        let made = DirBuilder::new().recursive(true).mode(0o755).create(&self.folder);
        made.map_err(|why| {
            Refusal(format!(
                "cannot make {}: {why}; set CAIRN_LAB_DIR to a folder of yours",
                self.folder.display()
            ))
        })?;
        self.check_base()?;
        let Some(lock) = self.lock()? else {
            let fix = "take it down first, or give this one another --name";
            bail!(Refusal(format!("the lab `{}` is up already; {fix}", self.name)));
        };
        process::sweep(&self.folder)?;
        for entry in fs::read_dir(&self.folder)? {
            let path = entry?.path();
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path))?;
        }
        fs::write(self.folder.join(PID), std::process::id().to_string())?;
        Ok(Claim { site: self.clone(), _lock: lock })
    }

    fn clear(&self) -> io::Result<()> {
        process::sweep(&self.folder)?;
        fs::remove_dir_all(&self.folder)
    }

    /// Ends the lab with all that runs in it, in whatever state. Returns whether there was one.
    pub fn down(&self) -> Result<bool> {
        for attempt in 0..100 {
            match self.lock() {
                // Its processes may have outlived its folder.
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    return Ok(process::sweep(&self.folder)? + attempt > 0);
                }
                Err(error) => return Err(error.into()),
                Ok(Some(_lock)) => return Ok(self.clear().map(|()| true)?),
                Ok(None) => match self.host() {
                    Some(host) => _ = process::end(&[host], GRACE),
                    None => std::thread::sleep(Duration::from_millis(100)),
                },
            }
        }
        bail!("the lab `{}` does not end; see {}", self.name, self.folder.display())
    }

    /// A crashed host's number may be another process's by now, which does not have the folder
    /// open.
    fn host(&self) -> Option<Handle> {
        let pid = fs::read_to_string(self.folder.join(PID)).ok()?.parse().ok()?;
        let (handle, folder) = (Handle::open(pid)?, self.folder.canonicalize().ok()?);
        let mut open = fs::read_dir(format!("/proc/{pid}/fd")).ok()?.flatten();
        open.any(|it| fs::read_link(it.path()).is_ok_and(|it| it == folder)).then_some(handle)
    }

    fn absence(&self) -> Result<anyhow::Error> {
        let (name, others) =
            (&self.name, Vec::from_iter(Self::all()?.into_iter().map(|it| it.name)));
        Ok(match (self.is_up(), self.folder.exists()) {
            (true, _) => anyhow::anyhow!("the lab `{name}` is starting or ending; try again"),
            (_, true) => anyhow::anyhow!(
                "the lab `{name}` has crashed; `cairn lab down --name {name}` clears it"
            ),
            _ if others.is_empty() => {
                Refusal("no lab is up; start one with `cairn lab up`".into()).into()
            }
            _ => Refusal(format!(
                "there is no lab `{name}`; give --name one of {}",
                others.join(", ")
            ))
            .into(),
        })
    }

    fn ask<T: DeserializeOwned>(&self, order: &Order) -> Result<T> {
        let Ok(mut stream) = with_socket_path(&self.folder, SOCKET, UnixStream::connect) else {
            return Err(self.absence()?);
        };
        let silent =
            || format!("the lab `{}` does not answer; `cairn lab down` clears it", self.name);
        let mut line = serde_json::to_string(order)? + "\n";
        stream.set_read_timeout(order.patience())?;
        stream.write_all(line.as_bytes()).with_context(silent)?;
        line.clear();
        BufReader::new(stream).read_line(&mut line).with_context(silent)?;
        let answer: Result<T, Complaint> = serde_json::from_str(&line).ok().with_context(silent)?;
        answer.map_err(Complaint::into_error)
    }

    /// Its routers and links.
    pub fn status(&self) -> Result<LabReport> {
        self.ask(&Order::Status)
    }

    /// The way to a router, for a program that is to run there. The lab then routes what programs
    /// register at that router.
    pub fn door(&self, router: &str) -> Result<Door> {
        self.ask(&Order::Door(router.into()))
    }

    /// Changes a link in both directions, and returns it as it then is.
    pub fn link(&self, change: LinkChange) -> Result<LinkReport> {
        self.ask(&Order::Link(change))
    }

    /// Ends a router or the controller outright.
    pub fn kill(&self, subject: Subject) -> Result<()> {
        self.ask(&Order::Kill(subject))
    }

    /// Starts one afresh.
    pub fn restart(&self, subject: Subject) -> Result<()> {
        self.ask(&Order::Restart(subject))
    }

    /// Has the scenario's clients make requests, and waits for their answers.
    pub fn load(&self, load: Load) -> Result<Loaded> {
        self.ask(&Order::Load(load))
    }
}

/// A site that this process has. Its folder, and all that runs in it, go when this is dropped.
#[derive(Debug)]
pub(super) struct Claim {
    pub site: Site,
    _lock: File,
}

impl Drop for Claim {
    fn drop(&mut self) {
        _ = self.site.clear();
    }
}
