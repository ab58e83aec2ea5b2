//! Asking the controller about names for which there is no route.

use std::time::{Duration, Instant};

use cairn_exchange::{Inquiry, Origins, Port, next_version};
use cairn_wire::{InterestBuilder, Name, NameBuf};

const MAX_OPEN: usize = 64;
const PATIENCE: Duration = Duration::from_secs(1);
const REPEAT: Duration = Duration::from_millis(250);

struct Open {
    name: NameBuf,
    /// The Interest that waits for it, unless that was the control process's own.
    interest: Option<Vec<u8>>,
    due: Instant,
    deadline: Instant,
}

#[derive(Default)]
pub(super) struct Inquiries {
    open: Vec<Open>,
    serial: u64,
}

impl Inquiries {
    /// Returns whether there was room, and anything to ask.
    pub fn ask(&mut self, about: Name<'_>, interest: Option<&[u8]>, now: Instant) -> bool {
        self.serial = next_version(self.serial);
        let is_worth_it = self.open.len() < MAX_OPEN && Origins::may_announce(about.first(1));
        let Some(name) = Inquiry::name(about, self.serial).filter(|_| is_worth_it) else {
            return false;
        };
        let interest = interest.map(Into::into);
        self.open.push(Open { name, interest, due: now, deadline: now + PATIENCE });
        true
    }

    /// Closes the inquiry with this name, if there is one, and returns what waited for it.
    pub fn close(&mut self, name: Name<'_>) -> Option<Option<Vec<u8>>> {
        let at = self.open.iter().position(|open| open.name.as_name() == name)?;
        Some(self.open.swap_remove(at).interest)
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, port: &mut dyn Port) -> Option<Instant> {
        let late = self.open.extract_if(.., |open| open.deadline <= now);
        late.filter_map(|open| open.interest).for_each(|interest| port.refuse(&interest));
        for open in self.open.iter_mut().filter(|open| open.due <= now) {
            open.due = open.deadline.min(now + REPEAT);
            let interest = InterestBuilder::new(open.name.as_name());
            port.express(interest.lifetime_ms(PATIENCE.as_millis() as u64), None);
        }
        self.open.iter().map(|open| open.due).min()
    }
}
