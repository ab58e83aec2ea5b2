use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Admission, Candidate};

/// Keeps everything, or nothing but what a plan pins.
#[derive(Debug)]
pub(super) struct Fixed(pub bool);

impl Admission for Fixed {
    fn admit(&mut self, _: Candidate, _: &mut Xoshiro256PlusPlus) -> bool {
        self.0
    }
}
