//! A terminal that is drawn whole, and left as it was found.

use std::io::{self, IsTerminal, Write};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

/// The other screen, with no cursor and no wrapping; and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";

/// Standard output, taken over until this is dropped.
#[derive(Debug)]
pub struct Screen {
    /// The keyboard's settings, if there is one.
    keyboard: Option<Termios>,
}

fn write(text: &str) -> io::Result<()> {
    io::stdout().write_all(text.as_bytes())?;
    io::stdout().flush()
}

impl Screen {
    /// `None` unless standard output is a terminal that can do this.
    pub fn open() -> Option<Self> {
        if !io::stdout().is_terminal() || std::env::var_os("TERM").is_some_and(|it| it == "dumb") {
            return None;
        }
        let keyboard = termios::tcgetattr(io::stdin()).ok();
        if let Some(mut raw) = keyboard.clone() {
            raw.local_modes -= LocalModes::ICANON | LocalModes::ECHO;
            // These would give the shell a terminal in this state.
            raw.special_codes[SpecialCodeIndex::VSUSP] = 0;
            raw.special_codes[SpecialCodeIndex::VQUIT] = 0;
            _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw);
        }
        _ = write(ENTER);
        Some(Self { keyboard })
    }

    /// How many lines it has just now.
    pub fn rows(&self) -> usize {
        let size = termios::tcgetwinsize(io::stdout()).ok();
        size.map(|it| it.ws_row.into()).filter(|&rows| rows > 0).unwrap_or(24)
    }

    /// Shows as much of `text` as fits. It must have no control character but newlines.
    pub fn draw(&self, text: &str) -> io::Result<()> {
        let lines = Vec::from_iter(text.lines().take(self.rows()));
        write(&format!("\x1b[H\x1b[2K{}\x1b[J", lines.join("\r\n\x1b[2K")))
    }

    /// Whether `q` has been pressed since the last call.
    pub fn is_quit(&self) -> bool {
        let (input, mut keys) = (io::stdin(), [0; 64]);
        let is_ready =
            || poll(&mut [PollFd::new(&input, PollFlags::IN)], Some(&Timespec::default()));
        self.keyboard.is_some()
            && is_ready() == Ok(1)
            && rustix::io::read(&input, &mut keys).is_ok_and(|len| keys[..len].contains(&b'q'))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        _ = write(LEAVE);
        if let Some(keyboard) = &self.keyboard {
            _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, keyboard);
        }
    }
}
