//! The ways in for `fuzz/`, to parsers that are private.

use cairn_tables::{Capture, FaceId};
use cairn_wire::{Data, NameBuf};

use crate::dump::Record;

/// Where `cairn get` would look for the segments of `object`: if this were its metadata, and if it
/// were one of them.
pub fn stems(data: &Data<'_>, object: &NameBuf) -> [Option<NameBuf>; 2] {
    let wire = bytes::Bytes::copy_from_slice(data.wire());
    _ = (crate::metadata::Refusal::read(data), crate::metadata::entries(data.content()));
    [true, false].map(|is_metadata| {
        Some(crate::discover::found_in(data, &wire, object, is_metadata)?.0.to_buf())
    })
}

/// What `cairn dump` prints of a frame.
pub fn dumped(frame: &[u8]) -> String {
    Record::new(Capture::new(FaceId(1), false), frame).to_string()
}
