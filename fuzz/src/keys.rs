//! Keys and certificates, as files and as packets.

use std::sync::LazyLock;

use cairn_trust::{Certificate, Key};

use crate::support::{key, read_all};

static KEYS: LazyLock<[Key; 2]> = LazyLock::new(|| ["controller", "a"].map(key));

pub fn run(bytes: &[u8]) -> Option<()> {
    let key = str::from_utf8(bytes).ok().and_then(|text| Key::from_text(text).ok());
    if let Some(key) = &key {
        assert_eq!(Key::from_text(&key.to_text()).unwrap().to_text(), key.to_text());
    }
    let found = key.map(|it| it.certificate().clone()).or(Certificate::from_file(bytes).ok())?;
    assert_eq!(Certificate::from_file(found.to_text().as_bytes()).unwrap().wire(), found.wire());
    _ = found.has_issued(KEYS[1].certificate());
    // The anchor has issued two keys, and no change to a packet may make that three.
    let what =
        |it: &Certificate| (it.key_name().clone(), it.signature().map(|it| it.covered.concat()));
    let is_genuine = KEYS.iter().any(|key| what(key.certificate()) == what(&found));
    assert!(is_genuine || !KEYS[0].certificate().has_issued(&found));
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let packets = KEYS.iter().map(|key| key.certificate().wire().into());
    read_all("tests/fixtures/keys").into_iter().chain(packets).collect()
}
