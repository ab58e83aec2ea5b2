use std::collections::VecDeque;
use std::io;

use cairn_tables::link::{DataplaneEnd, Reply};

/// Beyond one message for each face, this many may wait.
const MAX_WAITING: usize = 10_000;

/// Messages for the control process, which may be slow or dead and is never waited for.
#[derive(Debug, Default)]
pub(super) struct Outbox(VecDeque<Reply>);

impl Outbox {
    pub fn push(&mut self, message: Reply) {
        self.0.push_back(message);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether a fresh description would be much shorter than the changes that wait.
    pub fn overflows(&self, faces: usize) -> bool {
        self.0.len() > faces + MAX_WAITING
    }

    pub fn flush(&mut self, link: &DataplaneEnd) -> io::Result<()> {
        while let Some(message) = self.0.front() {
            match link.send(message, &[]) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                result => result?,
            }
            self.0.pop_front();
        }
        Ok(())
    }
}
