//! A short-lived child for work that may take long, so that the supervisor need not wait.

use std::fs::File;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use cairn_tables::{memory_file, read_whole};
use rustix::process::{Pid, getpid};

use crate::process;

const PATIENCE: Duration = Duration::from_secs(60);

/// It is killed when this is dropped.
pub(crate) struct Helper {
    what: &'static str,
    pid: Option<Pid>,
    output: File,
    pub deadline: Instant,
}

impl Helper {
    pub fn fork(
        what: &'static str,
        work: impl FnOnce() -> Result<Vec<u8>, String>,
    ) -> io::Result<Self> {
        Self::fork_with(what, |_| work())
    }

    /// The same for work that may end in an `exec`, and write to the file itself.
    pub fn fork_with(
        what: &'static str,
        work: impl FnOnce(&File) -> Result<Vec<u8>, String>,
    ) -> io::Result<Self> {
        let (mut output, parent) = (memory_file("cairn-helper")?, getpid());
        if let pid @ Some(_) = process::fork()? {
            return Ok(Self { what, pid, output, deadline: Instant::now() + PATIENCE });
        }
        process::keep_only(&output);
        let result =
            process::end_with(parent).map_err(|why| why.to_string()).and_then(|()| work(&output));
        let written = output.write_all(result.as_deref().unwrap_or_else(|why| why.as_bytes()));
        std::process::exit(if result.is_ok() && written.is_ok() { 0 } else { process::FAILED })
    }

    /// Once it has ended: its output, which is the error if it has failed.
    pub fn outcome(&mut self) -> Option<Result<Vec<u8>, String>> {
        let Some(status) = process::ended(self.pid?) else {
            let why = || Err(format!("{} takes more than {} s", self.what, PATIENCE.as_secs()));
            return (self.deadline <= Instant::now()).then(why);
        };
        self.pid = None;
        Some(match read_whole(&self.output) {
            Ok(bytes) if status.success() => Ok(bytes),
            Ok(bytes) if !bytes.is_empty() => Err(String::from_utf8_lossy(&bytes).into()),
            _ => Err(format!("{} has failed ({status})", self.what)),
        })
    }

    /// For another child, which has only a copy of this.
    pub fn disown(mut self) {
        self.pid = None;
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.pid.inspect(|&pid| process::end(pid));
    }
}
