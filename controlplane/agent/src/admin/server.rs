use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use rustix::event::{EventfdFlags, eventfd};

use super::{Answer, Command};

const MAX_COMMAND: u64 = 2 << 30;
const PATIENCE: Duration = Duration::from_secs(30);

/// Where an answer goes.
pub(crate) type Caller = mpsc::Sender<Answer>;

/// A thread talks to each caller, so that a slow one holds up nothing.
pub(crate) struct Server {
    commands: mpsc::Receiver<(Command, Caller)>,
    bell: Arc<OwnedFd>,
}

impl Server {
    pub fn start(listener: UnixListener) -> io::Result<Self> {
        let (sender, commands) = mpsc::channel();
        let bell = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let server = Self { commands, bell: bell.clone() };
        thread::Builder::new().name("admin".into()).spawn(move || {
            for stream in listener.incoming() {
                let (sender, bell) = (sender.clone(), bell.clone());
                let talk =
                    |stream| thread::Builder::new().spawn(move || serve(stream, &sender, &bell));
                if stream.and_then(talk).is_err() {
                    thread::sleep(Duration::from_millis(100));
                }
            }
        })?;
        Ok(server)
    }

    pub fn commands(&self) -> Vec<(Command, Caller)> {
        _ = rustix::io::read(&self.bell, &mut [0; 8]);
        self.commands.try_iter().collect()
    }
}

fn serve(
    mut stream: UnixStream,
    commands: &mpsc::Sender<(Command, Caller)>,
    bell: &OwnedFd,
) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut line = Vec::new();
    BufReader::new((&stream).take(MAX_COMMAND)).read_until(b'\n', &mut line)?;
    let answer = match serde_json::from_slice(&line) {
        Ok(command) => {
            let (caller, answer) = mpsc::channel();
            _ = commands.send((command, caller));
            rustix::io::write(bell, &1_u64.to_ne_bytes())?;
            answer.recv().map_err(io::Error::other)?
        }
        Err(error) => {
            Answer::Refused(format!("the router does not know this command ({error}); restart it"))
        }
    };
    stream.write_all((serde_json::to_string(&answer)? + "\n").as_bytes())
}

impl AsFd for Server {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }
}
