//! `cairn restart`: the supervisor becomes the binary on disk, and so keeps its process number.
//!
//! 1. The new binary is run once to check the config, and to say that it can take over. A refusal
//!    here costs nothing.
//! 2. The data plane hands over its faces and ends, and the supervisor calls `exec`.
//! 3. If the new config does not work after all, the new binary starts with the old one.

use std::ffi::{CString, OsString};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use cairn_admin::SupervisorStatus;
use cairn_config::Config;
use cairn_input::InputError;
use serde::{Deserialize, Serialize};

use crate::RunError;
use crate::handover::{Handover, VERSION};
use crate::helper::Helper;
use crate::reload::check_readable_again;
use crate::router::Router;

/// It has [`CHECK`], or the descriptor of a [`Handover`].
const VARIABLE: &str = "CAIRN_HANDOVER";
const CHECK: &str = "check";
/// The check prints this and a version, for each that it reads.
const CAN_TAKE_OVER: &str = "cairn takes over format";
const RUNNING: &str = "/proc/self/exe";

/// The binary, as whoever started the router named it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Program(OsString);

impl Program {
    /// Links are not followed, since an upgrade may point one elsewhere.
    pub fn find() -> Self {
        let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
        let named = PathBuf::from(std::env::args_os().next().unwrap_or_default());
        let folders = std::env::var_os("PATH").unwrap_or_default();
        let on_path = std::env::split_paths(&folders).map(|folder| folder.join(&named));
        let found =
            on_path.chain([named.clone()]).find(|it| identity(it) == identity(RUNNING.as_ref()));
        let path = found.map_or_else(std::env::current_exe, std::path::absolute);
        Self(path.unwrap_or(RUNNING.into()).into())
    }

    fn path(&self) -> &Path {
        self.0.as_ref()
    }
}

/// A program with this process's arguments.
fn command(path: &Path, variable: &str) -> Command {
    let (mut command, mut args) = (Command::new(path), std::env::args_os());
    command.arg0(args.next().unwrap_or_default()).args(args).env(VARIABLE, variable);
    command
}

/// Step 1.
pub(crate) fn begin_check(router: &Router) -> io::Result<Helper> {
    let path = router.lasting.program.path();
    Helper::fork_with("checking the new binary", |output: &File| {
        check_readable_again(router.config()).map_err(|why| why.to_string())?;
        let run = || {
            let mut command = command(path, CHECK);
            command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output.try_clone()?);
            Err::<Vec<u8>, _>(command.exec())
        };
        run().map_err(|error| format!("cannot run {}: {error}; put a Cairn there", path.display()))
    })
}

pub(crate) fn verdict(outcome: Result<Vec<u8>, String>, program: &Program) -> Result<(), String> {
    let unfit = || {
        format!(
            "{} cannot take over from this router; stop it, and start it again",
            program.path().display()
        )
    };
    let wanted = format!("{CAN_TAKE_OVER} {VERSION}");
    match outcome {
        Ok(output) if String::from_utf8_lossy(&output).lines().any(|line| line == wanted) => Ok(()),
        Ok(_) => Err(unfit()),
        // A release that knows nothing of this has tried to start beside the router.
        Err(output) if output.contains("another router is using") => Err(unfit()),
        Err(output) => {
            let error = output.lines().rev().find_map(|line| line.strip_prefix("error: "));
            Err(error.unwrap_or(output.trim()).chars().take(2000).collect())
        }
    }
}

/// Step 2. It returns only if not even the running binary can be started again.
pub(crate) fn exec(handover: Handover) -> io::Error {
    let program = handover.lasting.program.clone();
    let descriptor = match handover.leave() {
        Ok(descriptor) => descriptor.to_string(),
        Err(error) => return error,
    };
    let error = command(program.path(), &descriptor).exec();
    tracing::error!(%error, "cannot run {}, so the old binary carries on", program.path().display());
    command(RUNNING.as_ref(), &descriptor).exec()
}

/// Opens the router, with what the last supervisor has handed over if there was one. `None` if this
/// process was only to check that it could.
pub(crate) fn open(
    config: Result<Config, InputError>,
) -> Result<Option<(Router, SupervisorStatus)>, RunError> {
    let variable = std::env::var(VARIABLE).unwrap_or_default();
    if variable == CHECK {
        let config = config?;
        Router::check(&config)?;
        let paths = [&config.socket, &config.run_dir].map(|it| &it.value);
        serde_json::to_string(&paths).map_err(io::Error::from)?;
        println!("{CAN_TAKE_OVER} {VERSION}");
        return Ok(None);
    }
    let Ok(descriptor) = variable.parse() else {
        let (config, mut handover) = (config?, Handover::first()?);
        let path = config.path().and_then(|it| std::path::absolute(it).ok());
        handover.status.config = path.map(|it| it.display().to_string());
        handover.status.pid = std::process::id();
        return Ok(Some((Router::open(config, &mut handover)?, handover.status)));
    };
    let mut handover = Handover::take(descriptor)?;
    let name = handover.lasting.program.path().file_name().unwrap_or_default();
    _ = CString::new(name.as_encoded_bytes()).map(|name| rustix::thread::set_name(&name));
    let opened = match handover.refusal.take() {
        Some(why) => Err(why),
        None => (config.map_err(RunError::from))
            .and_then(|config| Router::open(config, &mut handover))
            .map_err(|why| why.to_string()),
    };
    conclude(&mut handover.status, opened.as_ref().map(drop).map_err(String::clone));
    let router = opened.or_else(|_| {
        let path = handover.status.config.clone().map(PathBuf::from);
        let text = handover.config_text.take().unwrap_or_default();
        Router::open(Config::recall(path.as_deref(), text)?, &mut handover)
    })?;
    Ok(Some((router, handover.status)))
}

pub(crate) fn conclude(status: &mut SupervisorStatus, verdict: Result<(), String>) {
    match &verdict {
        Ok(()) => {
            tracing::info!("the router is restarted");
            (status.restarts, status.config_error) = (status.restarts + 1, None);
        }
        Err(error) => {
            tracing::error!(error, "the restart is refused, and the old config stays");
            status.restarts_refused += 1;
        }
    }
    status.restart_error = verdict.err();
}
