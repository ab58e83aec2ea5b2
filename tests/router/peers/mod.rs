//! Other people's NDN software, unmodified. A test runs only if its programs are on the path,
//! but those in [`replay`] need none.

mod local_network;
mod neighbour;
mod nlsr;
mod replay;
mod tools;

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::harness::skip_even_in_ci;
use crate::support::*;

/// Skips the test unless all of these are on the path.
fn needs(programs: &[&str]) {
    if let Some(program) = missing(programs) {
        skip_even_in_ci(&format!("{program} on the path"));
    }
}

/// The folder of a forwarder's `nfd.sock`, which is also the home of its applications' keys.
struct Site(PathBuf);

impl Site {
    /// Programs that start together would fight over making the key chain.
    fn new(folder: PathBuf) -> Self {
        let site = Self(folder);
        site.run("ndnsec key-gen /operator");
        site
    }

    fn of(router: &RouterProcess) -> Self {
        Self::new(router.path(""))
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(&self.0).env("HOME", &self.0);
        command
            .env("NDN_CLIENT_TRANSPORT", format!("unix://{}", self.0.join("nfd.sock").display()));
        command
    }

    fn run(&self, line: &str) -> String {
        printed(self.command(line).output().unwrap())
    }

    fn spawn(&self, line: &str, input: &[u8]) -> Background {
        let mut command = self.command(line);
        command.stderr(Stdio::null());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        Background(child)
    }

    /// Starts a producer, and waits for its prefix.
    fn serve(&self, line: &str, input: &[u8], prefix: &str) -> Background {
        let producer = self.spawn(line, input);
        eventually(prefix, || {
            self.run("nfdc fib").contains(&format!("{prefix} nexthops")).then_some(())
        });
        producer
    }

    fn assert_fetches(&self, name: &str, content: &[u8]) {
        let output = self.command(&format!("ndnget {name}")).output().unwrap();
        assert!(output.stdout == content, "{}", String::from_utf8_lossy(&output.stderr));
    }
}
