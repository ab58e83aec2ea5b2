use std::io::Read;
use std::process::{Child, Command, Stdio};

use super::{CAIRN, RouterProcess};

/// A process that is killed when this is dropped.
pub struct Background(pub Child);

impl Background {
    /// A subcommand on a router, with its output in pipes.
    pub fn cairn(router: &RouterProcess, args: &[&str]) -> Self {
        let mut command = Command::new(CAIRN);
        command.args(args).arg("--config").arg(router.path("router.toml"));
        Self(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }

    /// Reads standard error up to the end of a line.
    pub fn await_line(&mut self, line: &str) {
        let mut seen = Vec::new();
        while !seen.ends_with(format!("{line}\n").as_bytes()) {
            assert_eq!(self.0.stderr.as_mut().unwrap().take(1).read_to_end(&mut seen).unwrap(), 1);
        }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
