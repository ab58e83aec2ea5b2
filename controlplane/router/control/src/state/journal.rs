//! A log of changes that outlives the control process, in two memory files of the supervisor's.
//!
//! A file is a 64-bit epoch and then one line of JSON for each change. To shorten the log, the
//! other file is written afresh and given the next epoch last. So whenever the process dies, the
//! file with the higher epoch is whole, apart from a last line that nobody was told had worked.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use serde::Serialize;
use serde::de::DeserializeOwned;

const HEADER: u64 = 8;
/// A log shorter than this is not worth shortening.
const SLACK: u64 = 1 << 20;

pub(super) struct Journal {
    /// The one in use is the first.
    files: [File; 2],
    epoch: u64,
    len: u64,
    len_when_written: u64,
}

fn lines<'a, T: Serialize + 'a>(changes: impl IntoIterator<Item = &'a T>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for change in changes {
        serde_json::to_writer(&mut bytes, change)?;
        bytes.push(b'\n');
    }
    Ok(bytes)
}

impl Journal {
    /// Also returns what the last control process left.
    pub fn open<T: DeserializeOwned>(mut files: [File; 2]) -> io::Result<(Self, Vec<T>)> {
        let epoch = |file: &File| {
            let mut bytes = [0; HEADER as usize];
            file.read_exact_at(&mut bytes, 0).map_or(0, |()| u64::from_le_bytes(bytes))
        };
        files.sort_by_key(|file| std::cmp::Reverse(epoch(file)));
        let epoch = epoch(&files[0]);
        let mut bytes = vec![0; files[0].metadata()?.len().saturating_sub(HEADER) as usize];
        files[0].read_exact_at(&mut bytes, HEADER)?;
        bytes.truncate(
            bytes.iter().rposition(|&byte| byte == b'\n' && epoch > 0).map_or(0, |end| end + 1),
        );
        let changes = serde_json::Deserializer::from_slice(&bytes)
            .into_iter()
            .map_while(Result::ok)
            .collect();
        let len = HEADER + bytes.len() as u64;
        files[0].set_len(len)?;
        Ok((Self { files, epoch, len, len_when_written: 0 }, changes))
    }

    pub fn append<T: Serialize>(&mut self, change: &T) -> io::Result<()> {
        let line = lines([change])?;
        self.files[0].write_all_at(&line, self.len)?;
        self.len += line.len() as u64;
        Ok(())
    }

    pub fn is_long(&self) -> bool {
        self.len > 2 * self.len_when_written + SLACK
    }

    pub fn rewrite<T: Serialize>(&mut self, changes: &[T]) -> io::Result<()> {
        let (bytes, next) = (lines(changes)?, &self.files[1]);
        next.set_len(0)?;
        next.write_all_at(&bytes, HEADER)?;
        next.write_all_at(&(self.epoch + 1).to_le_bytes(), 0)?;
        self.files.reverse();
        (self.epoch, self.len) = (self.epoch + 1, HEADER + bytes.len() as u64);
        self.len_when_written = self.len;
        self.files[1].set_len(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fixture_of_version_1_opens_whole() {
        let text = include_str!("../../../../../tests/fixtures/handover/version-1/journal.jsonl");
        let changes = text.lines().map(|line| serde_json::from_str(line).unwrap());
        assert_eq!(
            lines(&Vec::<crate::state::Change>::from_iter(changes)).unwrap(),
            text.as_bytes()
        );
    }

    #[test]
    fn a_death_in_the_middle_of_any_write_leaves_what_was_complete() {
        let files = [(); 2].map(|()| tempfile::tempfile().unwrap());
        let open = || {
            Journal::open::<String>(files.each_ref().map(|file| file.try_clone().unwrap())).unwrap()
        };
        let mut journal = open().0;
        journal.rewrite(&["a"]).unwrap();
        journal.append(&"b").unwrap();
        journal.files[0].write_all_at(b"\"a torn line", journal.len).unwrap();
        journal.files[1].write_all_at(b"\"half of a rewrite\"\n", HEADER).unwrap();
        let (mut journal, changes) = open();
        assert_eq!(changes, ["a", "b"]);
        journal.append(&"c").unwrap();
        assert_eq!(open().1, ["a", "b", "c"]);
        journal.rewrite(&["d"]).unwrap();
        assert_eq!(open().1, ["d"]);
    }
}
