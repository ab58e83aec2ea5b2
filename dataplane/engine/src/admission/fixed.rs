use super::{Admission, Candidate, Random};

/// Keeps everything, or nothing but what a plan pins.
#[derive(Debug)]
pub(crate) struct Fixed(pub bool);

impl Admission for Fixed {
    fn admit(&self, _: Candidate, _: &mut Random) -> bool {
        self.0
    }
}
