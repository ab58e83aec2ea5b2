//! Publishing a file as `<name>/v=N/seg=i`, with the metadata packet that `ndnget` looks for.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use cairn_mobility::{Registrant, greedy_name};
use cairn_tables::greedy::is_greedy;
use cairn_wire::{Interest, MAX_PACKET, NameBuf};

use cairn_client::since_1970;
use cairn_client::{App, Presence};

use crate::metadata::{Extent, Facts};
use crate::segments::{Packaging, Part};

/// The answer to an Interest for `metadata`, which says that `latest` is the latest version.
#[doc(hidden)]
pub fn metadata_packet(metadata: NameBuf, latest: &NameBuf) -> Vec<u8> {
    let object = metadata.as_name().split_last().map(|it| it.0).unwrap_or_default();
    Facts::default().packet([object, latest.as_name()], |it| it.build())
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
    packaging: Packaging,
}

impl Publication {
    /// A name that ends in no version gets the present time for one. A pipe is read to its end.
    pub fn new(name: NameBuf, source: File, segment_len: usize, freshness_ms: u64) -> Result<Self> {
        Self::packaged(
            name,
            source,
            segment_len,
            Packaging { freshness_ms, ..Packaging::default() },
        )
    }

    /// The same, perhaps with a key.
    #[doc(hidden)]
    pub fn packaged(
        name: NameBuf,
        mut source: File,
        segment_len: usize,
        packaging: Packaging,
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
        let this = Self { object, version, content, segment_len, packaging };
        this.check_size(&this.version).map(|()| this)
    }

    fn check_size(&self, version: &NameBuf) -> Result<()> {
        let longest = (MAX_PACKET + self.segment_len).saturating_sub(self.packaging.room(version));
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
        self.extent().segments()
    }

    fn extent(&self) -> Extent {
        Extent { bytes: self.bytes(), segment_len: self.segment_len as u64 }
    }

    /// The name without its version.
    pub fn object(&self) -> &NameBuf {
        &self.object
    }

    fn read(&self, range: std::ops::Range<u64>) -> Result<Vec<u8>> {
        match &self.content {
            Content::Memory(bytes) => Ok(bytes[range.start as usize..range.end as usize].into()),
            Content::File(file, first) => {
                let mut bytes = vec![0; (range.end - range.start) as usize];
                let read = file.read_exact_at(&mut bytes, range.start);
                ensure!(
                    range.is_empty() || stamp(file)? == *first,
                    "the file has changed; publish it again, as a new version"
                );
                Ok(read.map(|()| bytes)?)
            }
        }
    }

    /// `version` is its name with its version, or the greedy name that stands for that.
    fn answer(&self, version: &NameBuf, interest: &Interest<'_>) -> Result<Option<Vec<u8>>> {
        if let Some(certificate) = self.packaging.certificate(interest) {
            return Ok(Some(certificate.into()));
        }
        let Some((object, own)) = version.as_name().split_last() else { return Ok(None) };
        let asked =
            interest.data_name().strip_prefix(object).and_then(|rest| Part::of(rest, interest));
        let part = asked
            .filter(|it| it.0.is_none_or(|asked| Some(asked) == own.number(own.kind())))
            .map(|it| it.1);
        let Some((part, range)) = part.and_then(|it| Some((it, it.bytes(self.extent())?))) else {
            return Ok(None);
        };
        let facts = Facts { extent: Some(self.extent()), ..Facts::default() };
        Ok(self.packaging.packet((object, version), &facts, part, &self.read(range)?))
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
        self.packaging
            .key
            .iter()
            .try_for_each(|key| app.register(key.certificate().key_name().as_name()))?;
        app.register(self.object.as_name())?;
        let presence = registrant.map(|it| Presence::begin(app, it, tell)).transpose()?;
        ready()?;
        app.serve(presence, |interest| {
            let alias = alias.as_ref().filter(|_| is_greedy(interest.name()));
            self.answer(alias.unwrap_or(&self.version), interest)
        })
    }
}
