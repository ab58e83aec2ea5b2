//! Any other forwarder, in the baseline's place.
//!
//! The command runs in `sh`, in the subject's namespace and on its core, and has to keep running.
//! UDP comes to its port 6363, and `$FOLDER` is for its files.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

use super::generator::Generator;
use super::on_cpu;
use super::side::Side;

const START_PATIENCE: Duration = Duration::from_secs(30);
const STOP_PATIENCE: Duration = Duration::from_secs(2);

/// A shell, and the group of all that it starts.
pub(super) struct Rival {
    shell: Child,
    folder: TempDir,
}

impl Rival {
    pub fn start(script: &str, side: &Side, cpu: usize) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("cairn-").tempdir()?;
        let (log, mut command) = (File::create(folder.path().join("log"))?, Command::new("sh"));
        command.args(["-c", script]).env("FOLDER", folder.path()).process_group(0);
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        for (name, end) in ["DOWN", "UP"].into_iter().zip(&side.ends) {
            command.env(name, &end.link.interface).env(format!("{name}_URI"), end.uri());
        }
        // It takes the CPU and the namespace of the thread that starts it.
        let shell = on_cpu(cpu, || side.namespace.enter(|| command.spawn()))???;
        Ok(Self { shell, folder })
    }

    /// Waits until an Interest gets its Data.
    pub fn ready(&mut self, load: &mut Generator) -> Result<()> {
        let start = Instant::now();
        while !load.is_answered()? {
            let why = match self.shell.try_wait()? {
                Some(status) => format!("has ended ({status})"),
                None if start.elapsed() > START_PATIENCE => "does not forward /bench to $UP".into(),
                None => continue,
            };
            let log = fs::read(self.folder.path().join("log"))?;
            let tail = String::from_utf8_lossy(&log[log.len().saturating_sub(2000)..]);
            bail!("the other forwarder {why}; check the command of `--against`\n{tail}");
        }
        Ok(())
    }
}

impl Drop for Rival {
    fn drop(&mut self) {
        let (group, start) = (Pid::from_child(&self.shell), Instant::now());
        _ = kill_process_group(group, Signal::TERM);
        while matches!(self.shell.try_wait(), Ok(None)) && start.elapsed() < STOP_PATIENCE {
            std::thread::sleep(Duration::from_millis(10));
        }
        _ = kill_process_group(group, Signal::KILL);
        _ = self.shell.wait();
    }
}
