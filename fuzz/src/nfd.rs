//! The `nfd.conf` that `cairn convert` reads.

use std::path::Path;

use crate::support::{accepted, read};

pub fn run(bytes: &[u8]) -> Option<()> {
    // Such keys name files, which would be opened.
    let names_files = |text: &str| ["file", "dir", "\\"].iter().any(|it| text.contains(it));
    let text = str::from_utf8(bytes).ok().filter(|it| !names_files(&it.to_ascii_lowercase()))?;
    let converted = accepted(cairn_config::from_nfd_conf(Path::new("nfd.conf"), text))?;
    converted.text.parse::<toml::Table>().unwrap();
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    vec![read("controlplane/router/config/tests/nfd.conf")]
}
