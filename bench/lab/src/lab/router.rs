use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use cairn_admin::{AdminError, Client, Status};
use cairn_client::interrupt;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Namespace, process};

const START_PATIENCE: Duration = Duration::from_secs(60);
const PATHS: &str = "socket = \"nfd.sock\"\nrun_dir = \"run\"\nstate_dir = \"state\"\n";

/// A `cairn run` with a folder of its own. Both go when this is dropped, and the router also
/// stops when the thread that started it ends.
#[derive(Debug)]
pub struct RouterProcess {
    child: Child,
    folder: PathBuf,
    _temporary: Option<TempDir>,
}

impl RouterProcess {
    /// Starts `binary` on a config that sets no path, and does not wait for it.
    pub fn spawn(binary: &Path, config: &str, namespace: Option<&Namespace>) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("cairn-").tempdir()?;
        let mut router = Self::spawn_in(binary, folder.path(), config, namespace)?;
        router._temporary = Some(folder);
        Ok(router)
    }

    /// The same in a folder that stays.
    pub(super) fn spawn_in(
        binary: &Path,
        folder: &Path,
        config: &str,
        namespace: Option<&Namespace>,
    ) -> Result<Self> {
        fs::create_dir_all(folder)?;
        write_config(folder, config)?;
        Ok(Self {
            child: launch(binary, folder, namespace)?,
            folder: folder.into(),
            _temporary: None,
        })
    }

    /// Replaces the config, for the next start.
    pub(super) fn configure(&self, config: &str) -> Result<()> {
        write_config(&self.folder, config)
    }

    /// Ends it without warning. The kernel then ends its children.
    pub(super) fn kill(&mut self) -> Result<()> {
        self.child.kill()?;
        Ok(self.child.wait().map(drop)?)
    }

    /// Stops the router if it runs, and starts it again with the same files.
    pub fn restart(&mut self, binary: &Path, namespace: Option<&Namespace>) -> Result<()> {
        self.ask_to_stop();
        self.child.wait()?;
        self.child = launch(binary, &self.folder, namespace)?;
        Ok(())
    }

    /// Waits until the router forwards, or has given up.
    pub fn ready(&mut self) -> Result<Status> {
        let deadline = Instant::now() + START_PATIENCE;
        while Instant::now() < deadline {
            interrupt::check()?;
            match self.client().status() {
                Err(AdminError::NotRunning(_) | AdminError::Silent(..))
                    if self.child.try_wait()?.is_none() => {}
                Err(error) => bail!("a router did not start: {error}\n{}", self.log()),
                Ok(status) => return Ok(status),
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        bail!("a router did not start in time\n{}", self.log())
    }

    /// A way to its control process.
    pub fn client(&self) -> Client {
        Client::new(&self.path("run"))
    }

    /// A file in its folder, such as `router.toml` or `nfd.sock`.
    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.join(file)
    }

    /// What it has printed.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// The supervisor's process.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// The supervisor.
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// Lets many routers stop at the same time, before each is dropped.
    pub fn ask_to_stop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            _ = kill_process(Pid::from_child(&self.child), Signal::TERM);
        }
    }
}

fn write_config(folder: &Path, config: &str) -> Result<()> {
    Ok(fs::write(folder.join("router.toml"), format!("{PATHS}{config}"))?)
}

fn launch(binary: &Path, folder: &Path, namespace: Option<&Namespace>) -> Result<Child> {
    let mut command = Command::new(binary);
    command.arg("run").arg(folder.join("router.toml")).stdout(Stdio::null());
    let mut spawn = || process::spawn(&mut command, &folder.join("log"));
    Ok(match namespace {
        Some(namespace) => namespace.enter(spawn)??,
        None => spawn()?,
    })
}

impl Drop for RouterProcess {
    fn drop(&mut self) {
        self.ask_to_stop();
        _ = self.child.wait();
    }
}
