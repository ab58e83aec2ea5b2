//! A request's path and Range header at the gateway, and a folder's listing at a consumer.

use cairn_cdn::gateway::http::{Wanted, content_type, name_of, range_of};
use cairn_wire::tlv::types;

pub fn run(bytes: &[u8]) -> Option<()> {
    for (entry, _) in cairn_tools::metadata::entries(bytes).into_iter().flatten() {
        assert!(!entry.contains(&b'/') && ![&b""[..], b".", b".."].contains(&entry));
    }
    let text = str::from_utf8(bytes).ok()?;
    for size in [0, 1, 1000, u64::MAX] {
        if let Wanted::Part(range) = range_of(text, size) {
            assert!(range.start < range.end && range.end <= size);
        }
    }
    let name = name_of(text)?;
    assert!(name.as_name().components().all(|it| it.kind() == types::GENERIC));
    content_type(&name).contains('/').then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    ["/films/%C3%BC/a.m3u8", "bytes=5-999", "bytes=-1", "a\0b/\0"].map(Vec::from).into()
}
