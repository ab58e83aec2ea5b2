//! What the targets share.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use cairn_input::InputError;
use cairn_tables::{NameHasher, Snapshot, Tables};
use cairn_trust::Key;
use cairn_wire::{LpPacket, MAX_PACKET, NameBuf, Packet};

/// An input with several parts has this between them, so a part can grow without a length to mend.
const SEPARATOR: &[u8] = b"\n~~\n";

/// The parts of an input. The first byte of each is a tag, whose meaning is the target's.
pub fn parts(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&tag, rest) = bytes.split_first()?;
        let end = rest.windows(SEPARATOR.len()).position(|it| it == SEPARATOR);
        bytes = end.map_or(&[], |end| &rest[end + SEPARATOR.len()..]);
        Some((tag, &rest[..end.unwrap_or(rest.len())]))
    })
}

/// The inverse of [`parts`].
pub fn join(parts: impl IntoIterator<Item = (u8, impl AsRef<[u8]>)>) -> Vec<u8> {
    Vec::from_iter(parts.into_iter().map(|(tag, it)| [&[tag], it.as_ref()].concat()))
        .join(SEPARATOR)
}

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn packet(frame: &[u8]) -> Option<Packet<'_>> {
    let frame = LpPacket::parse(frame).ok()?;
    Packet::parse(&frame.fields, frame.payload).ok()
}

/// Whatever a router sends, the next must be able to read.
#[track_caller]
pub fn sent(frame: &[u8]) -> Packet<'_> {
    packet(frame).unwrap_or_else(|| panic!("an unsound frame of {} bytes was sent", frame.len()))
}

/// An answer has its question's name, so that of a huge one is too long. The workers drop it.
#[track_caller]
pub fn answered(data: &[u8]) -> Option<Packet<'_>> {
    (data.len() <= MAX_PACKET).then(|| sent(data))
}

/// Passes on what was read. A refusal must be one line.
pub fn accepted<T>(result: Result<T, InputError>) -> Option<T> {
    result.inspect_err(|error| assert!(!error.to_string().contains(char::is_control))).ok()
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

pub fn read(path: &str) -> Vec<u8> {
    std::fs::read(in_repository(path)).unwrap()
}

/// The files in a folder of the repository, in the order of their names.
pub fn read_all(folder: &str) -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(in_repository(folder)).unwrap();
    let mut paths = Vec::from_iter(files.map(|file| file.unwrap().path()));
    paths.sort();
    Vec::from_iter(paths.iter().map(|path| std::fs::read(path).unwrap()))
}

/// That of the fixtures.
pub fn hasher() -> NameHasher {
    NameHasher::new(1)
}

/// One table of each kind. `tests/router/formats.rs` lists what is in them.
pub static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let files = read_all("tests/fixtures/tables/version-1").into_iter();
    Tables::empty(hasher()).with(files.map(|it| Snapshot::from_bytes(it).unwrap())).unwrap()
});

/// `controller` or `a`. They are the same in every run, so a finding can be repeated.
pub fn key(owner: &str) -> Key {
    Key::from_text(str::from_utf8(&read(&format!("tests/fixtures/keys/{owner}.key"))).unwrap())
        .unwrap()
}

/// A new folder with these files, in memory if the system has a place for that.
pub fn folder<'a>(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> tempfile::TempDir {
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

/// Every string and number in a TOML text, if it is one.
pub fn leaves(text: &str) -> Vec<(String, toml::Value)> {
    let mut open = Vec::from_iter(text.parse::<toml::Table>().unwrap_or_default());
    let mut leaves = Vec::new();
    while let Some((key, value)) = open.pop() {
        match value {
            toml::Value::Table(table) => open.extend(table),
            toml::Value::Array(items) => open.extend(items.into_iter().map(|it| (key.clone(), it))),
            leaf => leaves.push((key, leaf)),
        }
    }
    leaves
}

/// Whether a value in a file of `folder` could name a file elsewhere, which a target must not open.
pub fn leads_out(value: &toml::Value, folder: &Path) -> bool {
    let is_file = |path: &str| folder.join(path).metadata().is_ok_and(|it| !it.is_dir());
    value.as_str().is_some_and(|it| it.contains('/') && (is_file(it) || is_file(it.trim())))
}
