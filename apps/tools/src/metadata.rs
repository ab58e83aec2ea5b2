//! The packet that names an object's latest version (RDR), and says what it is.
//!
//! Its fields after the name, and the listing of a folder, are those of ndn6-file-server, which NDNts
//! reads. Those from the content type on are Cairn's own.

use cairn_client::since_1970;
use cairn_wire::tlv::{Element, Elements, Encode, Sink, find, types};
use cairn_wire::{Data, DataBuilder, Name, NameBuf};

const SEGMENT_SIZE: u32 = 0xf500;
const SIZE: u32 = 0xf502;
const MODE: u32 = 0xf504;
const MODIFIED: u32 = 0xf50c;
const CONTENT_TYPE: u32 = 0xf520;
const STATUS: u32 = 0xf522;
const REASON: u32 = 0xf524;
const IS_INDEX: u32 = 0xf526;
const DEPTH: u32 = 0xf528;
/// The bits of a mode that tell a file's kind, and a folder's and a plain file's whole modes.
const KIND: u64 = 0o170_000;
const FOLDER: u64 = 0o040_755;
const FILE: u64 = 0o100_644;

/// It names the latest version, so caches must not keep it for long.
const FRESHNESS_MS: u64 = 10;
/// The ContentType by which a producer says that it has no such packet.
pub(crate) const NACK_CONTENT: u64 = 3;

pub const KEYWORD: &[u8] = b"metadata";
/// After a folder's name, that of its listing: names that each end in a zero byte, and a folder's in `/` before that.
pub const LISTING: &[u8] = b"ls";

/// How an object is cut into segments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    pub bytes: u64,
    /// Of all but the last. It is not zero.
    pub segment_len: u64,
}

impl Extent {
    /// An empty object has one.
    pub fn segments(self) -> u64 {
        self.bytes.div_ceil(self.segment_len).max(1)
    }

    /// The bytes of so many segments, from `first` on.
    pub fn range(self, first: u64, count: u64) -> std::ops::Range<u64> {
        let [start, end] = [first, first.saturating_add(count)]
            .map(|it| it.saturating_mul(self.segment_len).min(self.bytes));
        start..end
    }
}

/// What a producer says of an object, beside its version.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub extent: Option<Extent>,
    /// The object is then the folder's listing.
    pub is_folder: bool,
    /// In nanoseconds since 1970.
    pub modified: Option<u64>,
    pub content_type: Option<String>,
    /// It is a page whose URL ends in a slash, on which its links depend.
    pub is_index: bool,
    /// The components of the prefix that its publisher has registered.
    pub depth: Option<u64>,
}

/// A producer's word that it has no such object.
#[derive(Clone, Debug)]
pub struct Refusal {
    /// As in HTTP.
    pub status: u16,
    pub reason: String,
}

fn packet(
    object: Name<'_>,
    content: &[u8],
    finish: impl FnOnce(DataBuilder<'_>) -> Vec<u8>,
) -> Vec<u8> {
    let name = object
        .to_buf()
        .with_keyword(KEYWORD)
        .with_version(since_1970().as_millis() as u64)
        .with_segment(0);
    finish(DataBuilder::new(name.as_name(), content).freshness_ms(FRESHNESS_MS))
}

fn number(content: &[u8], kind: u32) -> Option<u64> {
    find(content, kind)?.number().ok()
}

fn text(content: &[u8], kind: u32) -> Option<String> {
    Some(String::from_utf8_lossy(find(content, kind)?.value).into())
}

impl Facts {
    /// The packet which says that `latest` is the latest version of `object`.
    pub fn packet(
        &self,
        [object, latest]: [Name<'_>; 2],
        sign: impl FnOnce(DataBuilder<'_>) -> Vec<u8>,
    ) -> Vec<u8> {
        let mut content = Vec::new();
        latest.encode(&mut content);
        if let Some(extent) = self.extent {
            let last = NameBuf::default().with_segment(extent.segments() - 1);
            content.put_element(types::FINAL_BLOCK_ID, last.as_name().as_bytes());
            content.put_number(SEGMENT_SIZE, extent.segment_len);
            content.put_number(SIZE, extent.bytes);
            content.put_number(MODE, if self.is_folder { FOLDER } else { FILE });
        }
        self.modified.inspect(|&it| content.put_number(MODIFIED, it));
        self.content_type.iter().for_each(|it| content.put_element(CONTENT_TYPE, it.as_bytes()));
        self.is_index.then(|| content.put_element(IS_INDEX, &[]));
        self.depth.inspect(|&it| content.put_number(DEPTH, it));
        packet(object, &content, sign)
    }

    /// Also returns the name of the latest version.
    pub(crate) fn read<'a>(data: &Data<'a>) -> Option<(Name<'a>, Self)> {
        let content = data.content();
        let latest = Elements::new(content)
            .next()?
            .ok()
            .filter(|it: &Element<'_>| it.kind == types::NAME)?;
        let is_folder = number(content, MODE).is_some_and(|it| it & KIND == FOLDER & KIND);
        let segment_len = number(content, SEGMENT_SIZE)
            .filter(|it| (1..=cairn_wire::MAX_PACKET as u64).contains(it));
        // Other servers give a folder's size on disk, which is not its listing's.
        let extent = number(content, SIZE).zip(segment_len).filter(|_| !is_folder);
        let extent = extent.map(|(bytes, segment_len)| Extent { bytes, segment_len });
        let facts = Self {
            extent,
            is_folder,
            modified: number(content, MODIFIED),
            content_type: text(content, CONTENT_TYPE),
            is_index: find(content, IS_INDEX).is_some(),
            depth: number(content, DEPTH),
        };
        Some((Name::parse(latest.value).ok()?, facts))
    }
}

impl Refusal {
    pub fn new(status: u16, reason: impl ToString) -> Self {
        Self { status, reason: reason.to_string().chars().take(200).collect() }
    }

    /// It takes the place of the object's metadata.
    pub fn packet(&self, object: Name<'_>) -> Vec<u8> {
        let mut content = Vec::new();
        content.put_number(STATUS, self.status.into());
        content.put_element(REASON, self.reason.as_bytes());
        packet(object, &content, |it| it.content_type(NACK_CONTENT).build())
    }

    /// `None` unless the packet is an application's Nack.
    pub(crate) fn read(data: &Data<'_>) -> Option<Self> {
        let status = number(data.content(), STATUS).filter(|it| (400..600).contains(it));
        let refusal = || {
            Self::new(
                status.unwrap_or(404) as u16,
                text(data.content(), REASON).unwrap_or_default(),
            )
        };
        (data.content_type() == NACK_CONTENT).then(refusal)
    }
}

/// The entries of a listing, each with whether it is a folder. `None` if any could lead out of it.
pub fn entries(listing: &[u8]) -> Option<Vec<(&[u8], bool)>> {
    let all = listing.split(|&byte| byte == 0).filter(|it| !it.is_empty());
    let all = all.map(|it| it.strip_suffix(b"/").map_or((it, false), |name| (name, true)));
    all.map(|it| is_file_name(it.0).then_some(it)).collect()
}

/// Whether these bytes name one entry of a folder.
pub fn is_file_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
}
