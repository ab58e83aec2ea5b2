use super::{Admission, Candidate, Random, Strategy};
use crate::Search;

pub(crate) const ALL: Strategy = Strategy::new("all", |_| Box::new(Fixed(true)));
pub(super) const STRATEGIES: &[Strategy] = &[
    ALL,
    Strategy { name: "nbsa", search: Search::Neighbours, ..ALL },
    Strategy::new("none", |_| Box::new(Fixed(false))),
];

/// Keeps everything, or nothing but what a plan pins.
#[derive(Debug)]
struct Fixed(bool);

impl Admission for Fixed {
    fn admit(&mut self, _: Candidate, _: &mut Random) -> bool {
        self.0
    }
}
