//! Writing whole lines to standard error from several processes, without waiting for its reader.
//!
//! The supervisor can have no thread for this. Nor may it set `O_NONBLOCK` on what it has
//! inherited, since the shell and the rest of a pipeline would have that flag too.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use cairn_tables::SharedWords;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FileType, Mode, OFlags, fstat, makedev, open};
use rustix::io::{Errno, ReadWriteFlags, pwritev2, write};
use rustix::net::{SendFlags, send};

/// `PIPE_BUF`. A pipe or a Unix socket takes so many bytes whole, or not at all.
pub(super) const MAX_LINE: usize = 4096;
/// A process that has held the lock for this long has been killed or stopped, and loses it.
const LEASE: Duration = Duration::from_millis(50);

// The shared words.
/// When the lock was taken, in nanoseconds of the monotonic clock, or 0.
const LOCK: usize = 0;
const DROPPED: usize = 1;
/// The dropped lines that a later line has told of.
const REPORTED: usize = 2;
const REST_LEN: usize = 3;
/// A terminal, a TCP socket or a full disk may take part of a line. Its other bytes wait from here
/// on, one in each word, and go out before any process's next line.
const REST: usize = 4;

enum Output {
    Socket,
    /// A pipe or a terminal, opened again with `O_NONBLOCK`.
    Reopened(OwnedFd),
    /// One that cannot be opened again, as when it belongs to another user.
    Inherited,
    /// It has no reader to wait for.
    File,
}

impl Output {
    fn of(stream: impl AsFd) -> Self {
        let Ok(found) = fstat(&stream) else { return Self::File };
        match FileType::from_raw_mode(found.st_mode) {
            FileType::Socket => return Self::Socket,
            // Opening `/dev/ptmx` again would make another terminal.
            FileType::CharacterDevice if found.st_rdev == makedev(5, 2) => return Self::Inherited,
            FileType::Fifo | FileType::CharacterDevice => {}
            _ => return Self::File,
        }
        let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let reopen = |path: &str| open(path, flags, Mode::empty());
        // After `su`, the controlling terminal can be opened only by this other name.
        let as_controlling =
            |_| rustix::termios::tcgetsid(&stream).and_then(|_| reopen("/dev/tty"));
        let path = format!("/proc/self/fd/{}", stream.as_fd().as_raw_fd());
        reopen(&path).or_else(as_controlling).map_or(Self::Inherited, Self::Reopened)
    }

    /// Returns how many bytes `stream` has taken.
    fn write(&self, stream: impl AsFd, bytes: &[u8]) -> usize {
        let attempt = || match self {
            Self::Socket => send(&stream, bytes, SendFlags::DONTWAIT | SendFlags::NOSIGNAL),
            Self::Reopened(own) => write(own, bytes),
            Self::Inherited => write_inherited(&stream, bytes),
            Self::File => write(&stream, bytes),
        };
        rustix::io::retry_on_intr(attempt).unwrap_or(0)
    }
}

/// `RWF_NOWAIT` works on unnamed pipes since Linux 6.4. Otherwise it is left to ask for room first.
fn write_inherited(stream: impl AsFd, bytes: &[u8]) -> rustix::io::Result<usize> {
    match pwritev2(&stream, &[IoSlice::new(bytes)], u64::MAX, ReadWriteFlags::NOWAIT) {
        Err(error) if error != Errno::AGAIN => {}
        result => return result,
    }
    match poll(&mut [PollFd::new(&stream, PollFlags::OUT)], Some(&Timespec::default()))? {
        0 => Err(Errno::AGAIN),
        _ => write(&stream, bytes),
    }
}

/// Standard error, with what a process and the children of its forks have done to it.
pub(super) struct Stderr<S = io::Stderr> {
    stream: S,
    output: Output,
    shared: &'static [AtomicU64],
}

impl Stderr {
    pub fn open() -> Self {
        Self::new(io::stderr())
    }
}

impl<S: AsFd> Stderr<S> {
    fn new(stream: S) -> Self {
        let shared: &[_] = match SharedWords::new(REST + MAX_LINE) {
            Ok(words) => Box::leak(Box::new(words)),
            Err(_) => Vec::from_iter((0..REST + MAX_LINE).map(|_| AtomicU64::new(0))).leak(),
        };
        Self { output: Output::of(&stream), stream, shared }
    }

    pub fn dropped(&self) -> u64 {
        self.shared[DROPPED].load(Relaxed)
    }

    /// `line` is told how many lines were dropped since the last. Returns false if it is dropped too.
    pub fn write(&self, line: impl FnOnce(u64) -> String) -> bool {
        self.locked(|| {
            let dropped = self.dropped();
            let is_written =
                self.put(&line(dropped.saturating_sub(self.shared[REPORTED].load(Relaxed))));
            if is_written {
                self.shared[REPORTED].store(dropped, Relaxed);
            }
            is_written
        })
    }

    /// For a line that has no fields, and so leaves the count to the next.
    pub fn write_plain(&self, line: &str) {
        self.locked(|| self.put(line));
    }

    fn put(&self, line: &str) -> bool {
        let line = [&line.as_bytes()[..line.floor_char_boundary(MAX_LINE - 1)], b"\n"].concat();
        let is_written = self.finish_line() && self.begin(&line);
        self.shared[DROPPED].fetch_add(u64::from(!is_written), Relaxed);
        is_written
    }

    /// Returns whether some of the bytes have gone out. If so, the others are kept.
    fn begin(&self, bytes: &[u8]) -> bool {
        let taken = self.output.write(&self.stream, bytes);
        if taken > 0 {
            let rest = self.shared[REST..].iter().zip(&bytes[taken..]);
            rest.for_each(|(word, &byte)| word.store(byte.into(), Relaxed));
            self.shared[REST_LEN].store((bytes.len() - taken) as u64, Relaxed);
        }
        taken > 0
    }

    /// Returns whether a new line may begin.
    fn finish_line(&self) -> bool {
        let len = || self.shared[REST_LEN].load(Relaxed) as usize;
        let rest = self.shared[REST..].iter().take(len()).map(|word| word.load(Relaxed) as u8);
        len() == 0 || (self.begin(&Vec::from_iter(rest)) && len() == 0)
    }

    fn locked<T>(&self, action: impl FnOnce() -> T) -> T {
        let lock = &self.shared[LOCK];
        let taken = loop {
            let since = lock.load(Relaxed);
            let now = cairn_admin::uptime();
            let is_free = since == 0 || now.abs_diff(Duration::from_nanos(since)) >= LEASE;
            let now = now.as_nanos() as u64;
            if is_free && lock.compare_exchange(since, now, Acquire, Relaxed).is_ok() {
                break now;
            }
            std::thread::sleep(Duration::from_micros(100));
        };
        let result = action();
        _ = lock.compare_exchange(taken, 0, Release, Relaxed);
        result
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::io::Read;
    use std::net::{TcpListener, TcpStream};
    use std::os::unix::net::UnixStream;

    use super::*;

    /// Fills the stream, reads it again, and checks that each line has come whole or been counted.
    fn stall<S: AsFd>(log: Stderr<S>, reader: impl Into<OwnedFd>) {
        let (mut reader, padding) = (File::from(reader.into()), "x".repeat(3001));
        let write = || log.write(|dropped| format!("{dropped} {padding}"));
        let mut tries = 0;
        while log.dropped() < 3 {
            write();
            tries += 1;
        }
        let reading = std::thread::spawn(move || {
            let mut text = String::new();
            reader.read_to_string(&mut text).map(|_| text).unwrap()
        });
        tries +=
            1 + std::iter::repeat_with(write).take_while(|is_written| !is_written).count() as u64;
        while !log.finish_line() {}
        let dropped = log.dropped();
        assert!(!rustix::fs::fcntl_getfl(&log.stream).unwrap().contains(OFlags::NONBLOCK));
        drop(log);
        let text = reading.join().unwrap();
        let counts = text.lines().map(|line| line.strip_suffix(&padding).unwrap().trim());
        let counts = Vec::from_iter(counts.map(|count| count.parse::<u64>().unwrap()));
        assert_eq!((counts.iter().sum::<u64>(), counts.len() as u64), (dropped, tries - dropped));
    }

    #[test]
    fn each_line_comes_whole_or_is_counted_by_a_later_one() {
        let (reader, writer) = io::pipe().unwrap();
        stall(Stderr::new(writer), reader);
        let (reader, writer) = io::pipe().unwrap();
        let inherited = Stderr { output: Output::Inherited, ..Stderr::new(writer) };
        stall(inherited, reader);
        let (reader, writer) = UnixStream::pair().unwrap();
        stall(Stderr::new(writer), reader);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let writer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        stall(Stderr::new(writer), listener.accept().unwrap().0);
    }

    #[test]
    fn a_writer_that_never_lets_go_loses_the_lock() {
        let (_reader, writer) = io::pipe().unwrap();
        let log = Stderr::new(writer);
        assert!(log.locked(|| log.write(|_| "a line".into())));
    }
}
