use cairn_engine::Time;
use cairn_tables::{FaceId, Marking};

/// When each face's next congestion mark is due, and how many it has had in a row.
///
/// The first comes at once. They then come ever faster while the queue stays long, as CoDel's
/// drops do.
pub(crate) struct Marks(Vec<(Time, u32)>);

impl Marks {
    pub fn new(slots: usize) -> Self {
        Self(vec![(Time(0), 0); slots])
    }

    /// For a packet that finds a long queue.
    pub fn is_due(&mut self, face: FaceId, marking: Marking, now: Time) -> bool {
        let Some((due, count)) = self.0.get_mut(face.slot()).filter(|(due, _)| *due <= now) else {
            return false;
        };
        *count = if now - *due > marking.interval { 1 } else { count.saturating_add(1) };
        *due = now + marking.interval.div_f64(f64::from(*count).sqrt());
        true
    }
}
