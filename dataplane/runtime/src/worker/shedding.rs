//! What a saturated worker drops first: the Interests of a face that gets almost no answers.
//!
//! The PIT's quotas keep a flood from taking the table, but not from taking the worker's time. A
//! saturated worker loses packets in any case, and without this it would lose everyone's alike.

use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::FaceId;

/// A worker is saturated once so many bursts in a row have been full.
const FULL_BURSTS: u32 = 8;
/// A face floods once so many of its Interests have gone unanswered, with fewer answers than
/// `ANSWERS` beside them. So many answers clear it.
const UNANSWERED: u32 = 128;
const ANSWERS: u32 = 8;
/// 2,000 of its Interests a second still pass, in bursts of 200. So it can get those answers, and a
/// consumer that has only had a bad moment hardly notices.
const PASS_GAP: Duration = Duration::from_micros(500);
const PASS_BURST: Duration = Duration::from_millis(100);
/// What happened before a longer pause says nothing of the present.
const MEMORY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
struct Record {
    face: FaceId,
    floods: bool,
    /// When it was last judged, and its counts then.
    judged: Time,
    counts: Counts,
    /// When those that have passed would have, one in each gap.
    passed_until: Time,
}

/// What has become of a face's Interests. Both wrap.
#[derive(Clone, Copy)]
pub(super) struct Counts {
    pub unanswered: u32,
    pub answered: u32,
}

pub(super) struct Shedding {
    full_bursts: u32,
    records: Vec<Option<Record>>,
}

impl Shedding {
    pub fn new(slots: usize) -> Self {
        Self { full_bursts: 0, records: Vec::with_capacity(slots) }
    }

    #[inline]
    pub fn begin_burst(&mut self, is_full: bool) {
        self.full_bursts = if is_full { FULL_BURSTS.min(self.full_bursts + 1) } else { 0 };
    }

    #[inline(always)]
    pub fn is_saturated(&self) -> bool {
        self.full_bursts == FULL_BURSTS
    }

    /// Whether a saturated worker drops an Interest from this face.
    #[inline]
    pub fn drops(&mut self, face: FaceId, counts: Counts, now: Time) -> bool {
        self.records.resize(self.records.len().max(face.slot() + 1), None);
        let new = Record { face, floods: false, judged: now, counts, passed_until: now };
        let record = &mut self.records[face.slot()];
        record.take_if(|it| it.face != face || now - it.judged > MEMORY);
        let record = record.get_or_insert(new);
        let answered = counts.answered.wrapping_sub(record.counts.answered);
        let unanswered = counts.unanswered.wrapping_sub(record.counts.unanswered);
        if answered >= ANSWERS || unanswered >= UNANSWERED {
            let floods = answered.saturating_mul(UNANSWERED / ANSWERS) < unanswered;
            *record = Record { floods, passed_until: record.passed_until, ..new };
        }
        let drops = record.floods && record.passed_until - now >= PASS_BURST;
        if record.floods && !drops {
            record.passed_until = now.max(record.passed_until) + PASS_GAP;
        }
        drops
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 10,000 Interests in one second, if one in `answered_every` of those that pass gets Data.
    fn passed(state: &mut (Shedding, Counts, Time), answered_every: u32) -> u32 {
        let ((shedding, counts, now), mut passed) = (state, 0);
        for _ in 0..10_000 {
            *now = *now + Duration::from_micros(100);
            if !shedding.drops(FaceId(3), *counts, *now) {
                passed += 1;
                let is_answered = passed % answered_every == 0;
                let count = if is_answered { &mut counts.answered } else { &mut counts.unanswered };
                *count = count.wrapping_add(1);
            }
        }
        passed
    }

    #[test]
    fn only_a_face_with_almost_no_answers_is_slowed_and_answers_clear_it() {
        let state = &mut (Shedding::new(8), Counts { unanswered: u32::MAX, answered: 0 }, Time(0));
        assert_eq!(passed(state, 10), 10_000);
        assert!((2200..2200 + 2 * UNANSWERED).contains(&passed(state, u32::MAX)));
        assert_eq!(passed(state, u32::MAX), 2000);
        assert!(passed(state, 1) > 9900);
    }
}
