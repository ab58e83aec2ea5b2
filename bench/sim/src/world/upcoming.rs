//! The next few requests. Drawing many at a time lets their reads of memory overlap, and a large store
//! can fetch what they will need.

use std::collections::VecDeque;

use cairn_model::{Request, Requests};
use cairn_tables::Reach;

use super::routers::Routers;

const DRAWN_TOGETHER: usize = 64;
/// The requests between two steps of a prefetch. It has three.
const GAP: usize = 3;

pub(super) struct Upcoming<'a> {
    pub workload: Requests<'a>,
    /// Each with the hash of its first chunk's name, once that is known.
    drawn: VecDeque<(Request, u64)>,
}

impl<'a> Upcoming<'a> {
    pub fn new(workload: Requests<'a>) -> Self {
        Self { workload, drawn: VecDeque::new() }
    }

    #[inline]
    pub fn next(&mut self) -> Option<Request> {
        if self.drawn.len() <= 3 * GAP + 1 {
            self.drawn.extend(self.workload.by_ref().take(DRAWN_TOGETHER).map(|it| (it, 0)));
        }
        Some(self.drawn.pop_front()?.0)
    }

    #[inline]
    pub fn prefetch(&mut self, routers: &Routers<'_>) -> Option<()> {
        let (request, hash) = self.drawn.get_mut(3 * GAP)?;
        *hash = routers.prefetch(request).unwrap_or(0);
        for (at, reach) in [(2 * GAP, Reach::Slot), (GAP, Reach::Record)] {
            let (request, hash) = &self.drawn[at];
            routers.engine(request.client)?.prefetch_stored(*hash, reach);
        }
        Some(())
    }
}
