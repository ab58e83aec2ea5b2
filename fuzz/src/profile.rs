//! The tables of popularity that `cairn study chunk` reads.

use cairn_studies::chunk::Profile;

use crate::support::{accepted, folder, read};

pub fn run(bytes: &[u8]) -> Option<()> {
    let path = |folder: &tempfile::TempDir| folder.path().join("profile.csv");
    let (profile, _) = accepted(Profile::read(&path(&folder([("profile.csv", bytes)]))))?;
    assert!(profile.pieces() > 0);
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let sized = "start;size;Retention (%)\n0;1,5;100\n1,5;2;40";
    vec![read("examples/papers/audience.csv"), sized.into()]
}
