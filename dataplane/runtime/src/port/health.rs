//! Whether a port's mode delivers. Workers find out, the face manager judges, and the supervisor,
//! which alone can open sockets, falls back to a slower mode.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cairn_tables::link::IoMode;

use crate::kernel::shared::Shared;

/// The words of the shared memory.
#[derive(Clone, Copy)]
enum Word {
    /// The frames that this data plane has lost between XDP and its sockets.
    Lost,
    /// Those that earlier ones did.
    LostBefore,
    /// Not 0 once a socket loses frames as a rule.
    Losing,
    /// A bit for each worker whose driver takes no frames to send.
    Stuck,
    /// Not 0 once that has lasted on a link that is up.
    Mute,
}

#[derive(Clone, Debug)]
pub(crate) struct Health(Arc<Shared<AtomicU64>>);

impl Health {
    pub fn new() -> io::Result<Self> {
        Shared::new(Word::Mute as usize + 1).map(Arc::new).map(Self)
    }

    fn word(&self, word: Word) -> &AtomicU64 {
        &self.0[word as usize]
    }

    pub fn add_lost(&self, frames: u64, as_a_rule: bool) {
        self.word(Word::Lost).fetch_add(frames, Relaxed);
        self.word(Word::Losing).fetch_or(as_a_rule.into(), Relaxed);
    }

    /// Since the router started.
    pub fn lost(&self) -> u64 {
        self.word(Word::Lost).load(Relaxed).wrapping_add(self.word(Word::LostBefore).load(Relaxed))
    }

    pub fn set_stuck(&self, worker: usize, is_stuck: bool) {
        match is_stuck {
            true => self.word(Word::Stuck).fetch_or(1 << worker, Relaxed),
            false => self.word(Word::Stuck).fetch_and(!(1 << worker), Relaxed),
        };
    }

    pub fn is_stuck(&self) -> bool {
        self.word(Word::Stuck).load(Relaxed) != 0
    }

    pub fn set_mute(&self) {
        self.word(Word::Mute).store(1, Relaxed);
    }

    /// Why the mode has to be given up, if it has.
    pub fn fault(&self, mode: IoMode) -> Option<String> {
        if self.word(Word::Losing).load(Relaxed) != 0 {
            let lost = self.word(Word::Lost).load(Relaxed);
            return Some(format!(
                "in {mode}, {lost} frames that XDP redirected never reached a socket"
            ));
        }
        let is_mute = self.word(Word::Mute).load(Relaxed) != 0;
        is_mute.then(|| format!("in {mode}, the driver stopped sending while the link was up"))
    }

    /// Makes ready for the next data plane.
    pub fn reset(&self) {
        self.word(Word::LostBefore).store(self.lost(), Relaxed);
        for word in [Word::Lost, Word::Losing, Word::Stuck, Word::Mute] {
            self.word(word).store(0, Relaxed);
        }
    }
}
