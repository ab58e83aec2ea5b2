//! WebSocket connections. Their library allocates, which a worker may not. So one thread speaks the
//! protocol for all of them, and to its home worker each is a stream over a pair of sockets.

mod tunnel;

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use cairn_tables::Descriptors;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{EventfdFlags, Timespec, eventfd};
use socket2::Socket;

pub use self::tunnel::{Progress, Tunnel};
use super::{Connection, Stream};

/// How often tunnels are checked for silence.
const TICK: Duration = Duration::from_secs(1);
/// The bell's key. Tunnels have the later ones.
const BELL: u64 = 0;

struct Shared {
    poll: OwnedFd,
    /// Rung for each new connection.
    bell: OwnedFd,
    bad_frames: AtomicU64,
}

/// The face manager's end of that thread, which ends with it.
pub(crate) struct WebSockets {
    shared: Arc<Shared>,
    new: mpsc::Sender<(TcpStream, UnixStream)>,
}

impl WebSockets {
    pub fn start() -> io::Result<Self> {
        let shared = Arc::new(Shared {
            poll: epoll::create(epoll::CreateFlags::CLOEXEC)?,
            bell: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            bad_frames: 0.into(),
        });
        let rung = EventFlags::IN | EventFlags::ET;
        epoll::add(&shared.poll, &shared.bell, EventData::new_u64(BELL), rung)?;
        let ((new, inbox), theirs) = (mpsc::channel(), shared.clone());
        std::thread::Builder::new().name("websocket".into()).spawn(move || run(&theirs, &inbox))?;
        Ok(Self { shared, new })
    }

    /// Takes a connection that has just been accepted.
    pub fn connect(&self, socket: Socket, has_disk: bool) -> io::Result<Connection> {
        let (outer, (ours, theirs)) = (TcpStream::from(socket), UnixStream::pair()?);
        if ![&ours, &theirs].iter().all(|end| Descriptors::can_spare(end, has_disk)) {
            return Err(io::Error::from_raw_os_error(libc::EMFILE));
        }
        [&ours, &theirs].iter().try_for_each(|end| end.set_nonblocking(true))?;
        outer.set_nodelay(true)?;
        let local_uri = format!("ws://{}", outer.local_addr()?);
        let mut connection = Stream::connect(theirs.into())?;
        // Any web page can reach a listener on loopback.
        (connection.info.local, connection.user, connection.local_uri) = (false, None, local_uri);
        self.new.send((outer, ours)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        rustix::io::write(&self.shared.bell, &1u64.to_ne_bytes())?;
        Ok(connection)
    }

    /// How many there have been since the last call.
    pub fn take_bad_frames(&self) -> u64 {
        self.shared.bad_frames.swap(0, Relaxed)
    }
}

fn run(shared: &Shared, inbox: &mpsc::Receiver<(TcpStream, UnixStream)>) {
    let (mut tunnels, mut ready, mut last_key) = (HashMap::new(), BTreeSet::new(), BELL);
    let (mut events, mut next_tick) = (Vec::with_capacity(256), Instant::now());
    loop {
        let pause = Timespec::try_from(if ready.is_empty() { TICK } else { Duration::ZERO }).ok();
        _ = epoll::wait(&shared.poll, spare_capacity(&mut events), pause.as_ref());
        let now = Instant::now();
        for epoll::Event { flags, data, .. } in events.drain(..) {
            // A tunnel whose client does not read would never notice that its face has ended.
            if flags.contains(EventFlags::HUP)
                && let Some(tunnel) = tunnels.get_mut(&data.u64())
            {
                Tunnel::hang_up(tunnel);
            }
            ready.insert(data.u64());
        }
        loop {
            let (outer, inner) = match inbox.try_recv() {
                Ok(ends) => ends,
                Err(mpsc::TryRecvError::Empty) => break,
                Err(mpsc::TryRecvError::Disconnected) => return,
            };
            last_key += 1;
            let key = EventData::new_u64(last_key);
            let changes = EventFlags::IN | EventFlags::OUT | EventFlags::ET;
            let watched = epoll::add(&shared.poll, &outer, key, changes)
                .and_then(|()| epoll::add(&shared.poll, &inner, key, changes));
            if watched.is_ok() {
                tunnels.insert(last_key, Tunnel::new(outer, inner, now));
                ready.insert(last_key);
            }
        }
        if next_tick <= now {
            next_tick = now + TICK;
            tunnels.retain(|_, tunnel| tunnel.keep_alive(now));
        }
        // Edges are told only once, so a tunnel stays ready until it has nothing left to move.
        ready.retain(|key| {
            let Some(tunnel) = tunnels.get_mut(key) else { return false };
            let progress = tunnel.pump(now);
            shared.bad_frames.fetch_add(std::mem::take(&mut tunnel.bad_frames), Relaxed);
            if progress == Progress::Ended {
                tunnels.remove(key);
            }
            progress == Progress::Busy
        });
    }
}
