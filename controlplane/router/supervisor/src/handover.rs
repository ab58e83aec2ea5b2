//! What a supervisor leaves to the program that it becomes, which may be of a later release.
//!
//! The descriptors stay open across the `exec`. One more is a file of JSON that says what each is,
//! and the environment has its number.

use std::fs::File;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::fd::{OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use cairn_admin::SupervisorStatus;
use cairn_runtime::handover::KeptFaces;
use cairn_tables::{memory_file, read_whole};
use rustix::rand::{GetRandomFlags, getrandom};
use serde::{Deserialize, Serialize};

use crate::process::{bequeath, inherit};
use crate::restart::Program;

/// It also stands for the journal's format. A field that is added with a default needs no new one.
pub(crate) const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// Listeners, by what the config says.
    Udp(SocketAddr),
    Tcp(SocketAddr),
    Unix(PathBuf),
    Lock,
    Journal,
    Store,
}

#[derive(Default)]
pub(crate) struct Holdings(Vec<(Purpose, OwnedFd)>);

impl Holdings {
    pub fn add(&mut self, purpose: Purpose, descriptor: impl Into<OwnedFd>) {
        self.0.push((purpose, descriptor.into()));
    }

    pub fn retain(&mut self, is_wanted: impl Fn(&Purpose) -> bool) {
        self.0.retain(|(purpose, _)| is_wanted(purpose));
    }

    pub fn copies(&self, purpose: &Purpose) -> impl Iterator<Item = OwnedFd> {
        self.0.iter().filter(move |it| it.0 == *purpose).flat_map(|it| it.1.try_clone())
    }

    pub fn unix_paths(&self) -> impl Iterator<Item = &Path> {
        self.0
            .iter()
            .filter_map(|it| if let Purpose::Unix(path) = &it.0 { Some(&**path) } else { None })
    }

    /// One of the journal's two files, which is empty at the first start.
    pub fn journal(&self, which: usize) -> io::Result<File> {
        let held = self.copies(&Purpose::Journal).nth(which);
        held.map_or_else(|| memory_file("cairn-journal"), |it| Ok(it.into()))
    }
}

/// What is settled when a router first starts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lasting {
    /// That of its hashes, by which the store is laid out.
    pub key: u64,
    pub started: SystemTime,
    pub program: Program,
    /// It only grows.
    pub face_slots: usize,
}

/// At the first start it has no descriptor.
pub(crate) struct Handover {
    pub lasting: Lasting,
    pub status: SupervisorStatus,
    /// The config that was in force, to go back to if the new one does not work.
    pub config_text: Option<String>,
    /// Why it is known not to.
    pub refusal: Option<String>,
    pub holdings: Holdings,
    pub faces: Option<KeptFaces>,
}

#[derive(Serialize, Deserialize)]
struct Written {
    version: u32,
    lasting: Lasting,
    status: SupervisorStatus,
    config_text: Option<String>,
    refusal: Option<String>,
    holdings: Vec<(Purpose, RawFd)>,
    faces: Option<(RawFd, Vec<Option<RawFd>>)>,
}

impl Handover {
    pub fn first() -> io::Result<Self> {
        let mut key = [0; 8];
        getrandom(&mut key, GetRandomFlags::empty())?;
        let (key, started, program) = (u64::from_ne_bytes(key), SystemTime::now(), Program::find());
        let (status, config_text, refusal, holdings, faces) = Default::default();
        let lasting = Lasting { key, started, program, face_slots: 0 };
        Ok(Self { lasting, status, config_text, refusal, holdings, faces })
    }

    /// Returns the descriptor to tell the next program.
    pub fn leave(self) -> io::Result<RawFd> {
        let Self { lasting, status, config_text, refusal, holdings, faces } = self;
        let holdings =
            holdings.0.into_iter().map(|(purpose, it)| (purpose, bequeath(it))).collect();
        let faces = faces.map(|KeptFaces { description, sockets }| {
            (bequeath(description), sockets.into_iter().map(|it| it.map(bequeath)).collect())
        });
        let written =
            Written { version: VERSION, lasting, status, config_text, refusal, holdings, faces };
        let mut file = memory_file("cairn-handover")?;
        file.write_all(&serde_json::to_vec(&written)?)?;
        Ok(bequeath(file))
    }

    pub fn take(descriptor: RawFd) -> io::Result<Self> {
        let file =
            File::from(inherit(descriptor).ok_or(io::Error::other("nothing was handed over"))?);
        let Written { lasting, status, config_text, refusal, holdings, faces, .. } =
            serde_json::from_slice(&read_whole(&file)?)?;
        let holdings =
            holdings.into_iter().filter_map(|(purpose, it)| Some((purpose, inherit(it)?)));
        let faces = faces.and_then(|(description, sockets)| {
            let sockets = sockets.into_iter().map(|it| inherit(it?)).collect();
            Some(KeptFaces { description: inherit(description)?.into(), sockets })
        });
        Ok(Self {
            lasting,
            status,
            config_text,
            refusal,
            holdings: Holdings(holdings.collect()),
            faces,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fixture_of_version_1_opens_whole() {
        let text = include_str!("../../../../tests/fixtures/handover/version-1/supervisor.json");
        let written: Written = serde_json::from_str(text).unwrap();
        assert_eq!(serde_json::to_string(&written).unwrap(), text.trim());
    }
}
