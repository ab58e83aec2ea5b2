//! Keeps one face's flood from filling the queue to the control process, through which every other
//! face's commands, Updates and link state go too.

use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::FaceId;

/// In a queue that is nearly full, each face has room for so many Interests in one period.
const INTERESTS: u32 = 16;
const PERIOD: Duration = Duration::from_millis(100);

/// When each face's period ends, and its Interests so far.
pub(super) struct Turns(Vec<(Time, u32)>);

impl Turns {
    pub fn new(slots: usize) -> Self {
        Self(Vec::with_capacity(slots))
    }

    /// Counts an Interest, and returns whether its face has had its turn.
    pub fn is_beyond(&mut self, face: FaceId, now: Time) -> bool {
        self.0.resize(self.0.len().max(face.slot() + 1), (Time(0), 0));
        let (until, count) = &mut self.0[face.slot()];
        if *until <= now {
            (*until, *count) = (now + PERIOD, 0);
        }
        *count += 1;
        *count > INTERESTS
    }
}
