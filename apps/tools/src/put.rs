//! Publishing a file as `<name>/v=N/seg=i`, with the metadata packet that `ndnget` looks for.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use cairn_mobility::{Registrant, greedy_name};
use cairn_tables::greedy::is_greedy;
use cairn_wire::tlv::{Encode, types};
use cairn_wire::{DataBuilder, Interest, MAX_PACKET, NameBuf};

use cairn_client::since_1970;
use cairn_client::{App, Presence};

/// The metadata names the latest version, so caches must not keep it for long.
const METADATA_FRESHNESS_MS: u64 = 10;

/// The answer to an Interest for `metadata`, which says that `latest` is the latest version.
#[doc(hidden)]
pub fn metadata_packet(metadata: NameBuf, latest: &NameBuf) -> Vec<u8> {
    let name = metadata.with_version(since_1970().as_millis() as u64).with_segment(0);
    let mut content = Vec::new();
    latest.as_name().encode(&mut content);
    DataBuilder::new(name.as_name(), &content).freshness_ms(METADATA_FRESHNESS_MS).build()
}

enum Content {
    /// Read as it is asked for, while its length and time stay these.
    File(File, (u64, SystemTime)),
    Memory(Vec<u8>),
}

fn stamp(file: &File) -> Result<(u64, SystemTime)> {
    let metadata = file.metadata()?;
    Ok((metadata.len(), metadata.modified()?))
}

/// One version of one object.
pub struct Publication {
    object: NameBuf,
    version: NameBuf,
    content: Content,
    segment_len: usize,
    freshness_ms: u64,
}

impl Publication {
    /// A name that ends in no version gets the present time for one. A pipe is read to its end.
    pub fn new(
        name: NameBuf,
        mut source: File,
        segment_len: usize,
        freshness_ms: u64,
    ) -> Result<Self> {
        let (object, version) = match name.as_name().without_version() {
            Some(object) => (object.to_buf(), name),
            None => (name.clone(), name.with_version(since_1970().as_millis() as u64)),
        };
        let content = match (source.metadata()?.is_file(), stamp(&source)?) {
            (true, stamp @ (1.., _)) => Content::File(source, stamp),
            _ => {
                let mut bytes = Vec::new();
                source.read_to_end(&mut bytes)?;
                Content::Memory(bytes)
            }
        };
        let this = Self { object, version, content, segment_len, freshness_ms };
        this.check_size(&this.version).map(|()| this)
    }

    fn check_size(&self, version: &NameBuf) -> Result<()> {
        let longest = self.packet(version, u64::MAX, &vec![0; self.segment_len]).len();
        ensure!(
            longest <= MAX_PACKET,
            "with this name a segment has {longest} bytes, and {MAX_PACKET} fit; lower --size"
        );
        Ok(())
    }

    /// The name with its version.
    pub fn name(&self) -> &NameBuf {
        &self.version
    }

    /// The length of the content.
    pub fn bytes(&self) -> u64 {
        match &self.content {
            Content::File(_, (len, _)) => *len,
            Content::Memory(bytes) => bytes.len() as u64,
        }
    }

    /// How many segments there are. An empty object has one.
    pub fn segments(&self) -> u64 {
        self.bytes().div_ceil(self.segment_len as u64).max(1)
    }

    /// The name without its version.
    pub fn object(&self) -> &NameBuf {
        &self.object
    }

    fn packet(&self, version: &NameBuf, segment: u64, content: &[u8]) -> Vec<u8> {
        DataBuilder::new(version.clone().with_segment(segment).as_name(), content)
            .freshness_ms(self.freshness_ms)
            .final_segment(self.segments() - 1)
            .build()
    }

    fn segment(&self, version: &NameBuf, segment: u64) -> Result<Vec<u8>> {
        let start = segment * self.segment_len as u64;
        let len = (self.bytes() - start).min(self.segment_len as u64) as usize;
        match &self.content {
            Content::Memory(bytes) => {
                Ok(self.packet(version, segment, &bytes[start as usize..][..len]))
            }
            Content::File(file, first) => {
                let mut bytes = vec![0; len];
                let read = file.read_exact_at(&mut bytes, start);
                ensure!(
                    stamp(file)? == *first,
                    "the file has changed; publish it again, as a new version"
                );
                Ok(read.map(|()| self.packet(version, segment, &bytes))?)
            }
        }
    }

    /// `version` is its name with its version, or the greedy name that stands for that.
    fn answer(&self, version: &NameBuf, interest: &Interest<'_>) -> Result<Option<Vec<u8>>> {
        let object = version.as_name().split_last().map(|it| it.0.to_buf()).unwrap_or_default();
        let (name, metadata) = (interest.data_name(), object.with_keyword(b"metadata"));
        if interest.can_be_prefix() && name == metadata.as_name() {
            return Ok(Some(metadata_packet(metadata, version)));
        }
        let segment = match name.split_last() {
            Some((stem, last)) if stem == version.as_name() => last.number(types::SEGMENT),
            _ => {
                version.as_name().strip_prefix(name).filter(|_| interest.can_be_prefix()).map(|_| 0)
            }
        };
        segment
            .filter(|&segment| segment < self.segments())
            .map(|segment| self.segment(version, segment))
            .transpose()
    }

    /// Its name with its version under the object's flat name, if that is another.
    fn alias(&self) -> Option<NameBuf> {
        let number = self.version.as_name().strip_prefix(self.object.as_name())?;
        let flat = greedy_name(self.object.as_name()).filter(|_| !is_greedy(self.object.as_name()));
        Some(flat?.with_name(number))
    }

    /// Answers Interests until it is stopped, and returns how many. With a registrant, it does so
    /// for its flat name too, and `tell` hears what becomes of that.
    pub fn serve(
        &self,
        app: &mut App,
        (registrant, tell): (Option<Registrant>, &dyn Fn(String)),
        ready: impl FnOnce() -> Result<()>,
    ) -> Result<u64> {
        let alias = self.alias().filter(|_| registrant.is_some());
        alias.iter().try_for_each(|alias| self.check_size(alias))?;
        app.register(self.object.as_name())?;
        let presence = registrant.map(|it| Presence::begin(app, it, tell)).transpose()?;
        ready()?;
        app.serve(presence, |interest| {
            let alias = alias.as_ref().filter(|_| is_greedy(interest.name()));
            self.answer(alias.unwrap_or(&self.version), interest)
        })
    }
}
