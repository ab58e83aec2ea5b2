use super::{Admission, CachingStrategy, Candidate, Random};
use crate::Search;

pub(crate) const ALL: CachingStrategy = CachingStrategy::new("all", |_| Box::new(Fixed(true)));
pub(super) const STRATEGIES: &[CachingStrategy] = &[
    ALL,
    CachingStrategy { name: "nbsa", search: Search::Neighbours, ..ALL },
    CachingStrategy::new("none", |_| Box::new(Fixed(false))),
];

/// Keeps everything, or nothing but what a plan pins.
#[derive(Debug)]
struct Fixed(bool);

impl Admission for Fixed {
    fn admit(&mut self, _: Candidate, _: &mut Random) -> bool {
        self.0
    }
}
