//! The router's end of the admin socket, and its metrics.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use cairn_admin::{Answer, Command};
use cairn_tables::Descriptors;
use cairn_web::Response;
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};
use rustix::io::retry_on_intr;

const MAX_COMMAND: u64 = 2 << 30;
const PATIENCE: Duration = Duration::from_secs(30);
/// Half of what Prometheus waits by default.
const SCRAPE: Duration = Duration::from_secs(5);

/// Where an answer goes.
pub(crate) type Caller = mpsc::Sender<Answer>;

/// A thread talks to each caller, so that a slow one holds up nothing.
pub(crate) struct Server {
    commands: mpsc::Receiver<(Command, Caller)>,
    queue: CommandQueue,
}

/// Where those threads hand commands in.
#[derive(Clone)]
struct CommandQueue {
    commands: mpsc::Sender<(Command, Caller)>,
    eventfd: Arc<OwnedFd>,
}

impl CommandQueue {
    fn ask(&self, command: Command) -> io::Result<mpsc::Receiver<Answer>> {
        let (caller, answer) = mpsc::channel();
        _ = self.commands.send((command, caller));
        rustix::io::write(&self.eventfd, &1_u64.to_ne_bytes())?;
        Ok(answer)
    }

    fn metrics(&self, max_faces: usize, patience: Duration) -> Response {
        let answer = self.ask(Command::Status).ok().and_then(|it| it.recv_timeout(patience).ok());
        let Some(Answer::Status(status)) = answer else {
            return Response::unavailable("the data plane does not answer");
        };
        Response::metrics(status.metrics(max_faces))
    }
}

impl Server {
    pub fn start(listener: UnixListener) -> io::Result<Self> {
        let (sender, commands) = mpsc::channel();
        let eventfd = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let queue = CommandQueue { commands: sender, eventfd };
        let server = Self { commands, queue: queue.clone() };
        thread::Builder::new().name("admin".into()).spawn(move || {
            for stream in listener.incoming() {
                if let Some(stream) = stream.as_ref().ok().filter(|it| !Descriptors::can_spare(it, false)) {
                    let why = "the router has no file descriptor to spare; try again, or raise `ulimit -n`";
                    _ = answer(stream, &Answer::Busy(why.into()));
                    continue;
                }
                let queue = queue.clone();
                let talk = |stream| thread::Builder::new().spawn(move || serve(stream, &queue));
                if stream.and_then(talk).is_err() {
                    thread::sleep(Duration::from_millis(100));
                }
            }
        })?;
        Ok(server)
    }

    /// Callers take turns and a pause, so however many there are, the loop has little to do for
    /// them.
    pub fn serve_metrics(&self, listener: TcpListener, max_faces: usize) -> io::Result<()> {
        let queue = Mutex::new((self.queue.clone(), Instant::now()));
        cairn_web::serve(listener, move |path| {
            let came = Instant::now();
            let mut turn = (path == "/metrics").then(|| queue.lock().ok())??;
            thread::sleep(turn.1.saturating_duration_since(Instant::now()));
            let began = Instant::now();
            let page = turn.0.metrics(max_faces, SCRAPE.saturating_sub(came.elapsed()));
            turn.1 = Instant::now() + (began.elapsed() * 4).min(SCRAPE / 50);
            Some(page)
        })
    }

    pub fn commands(&self) -> Vec<(Command, Caller)> {
        _ = rustix::io::read(&self.queue.eventfd, &mut [0; 8]);
        self.commands.try_iter().collect()
    }
}

fn answer(mut stream: &UnixStream, answer: &Answer) -> io::Result<()> {
    stream.write_all((serde_json::to_string(answer)? + "\n").as_bytes())
}

/// A caller that hangs up ends the listing.
fn await_contents(listing: &UnixStream, caller: &UnixStream) -> io::Result<Answer> {
    let mut watched =
        [PollFd::new(listing, PollFlags::IN), PollFd::new(caller, PollFlags::empty())];
    retry_on_intr(|| poll(&mut watched, None))?;
    if watched[0].revents().is_empty() {
        return Err(io::ErrorKind::BrokenPipe.into());
    }
    Ok(match serde_json::from_reader::<_, Result<_, String>>(BufReader::new(listing)) {
        Ok(Ok(contents)) => Answer::Contents(contents),
        Ok(Err(why)) => Answer::Busy(format!("the store cannot be listed: {why}")),
        Err(_) => Answer::Busy(
            "another listing is under way, or the data plane has restarted; try again".into(),
        ),
    })
}

fn serve(stream: UnixStream, queue: &CommandQueue) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut line = Vec::new();
    BufReader::new((&stream).take(MAX_COMMAND)).read_until(b'\n', &mut line)?;
    let reply = match serde_json::from_slice(&line) {
        Ok(command) => match queue.ask(command)?.recv().map_err(io::Error::other)? {
            Answer::Follows(listing) => await_contents(&listing, &stream)?,
            reply => reply,
        },
        Err(error) => {
            Answer::Refused(format!("the router does not know this command ({error}); restart it"))
        }
    };
    answer(&stream, &reply)
}

impl AsFd for Server {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.queue.eventfd.as_fd()
    }
}
