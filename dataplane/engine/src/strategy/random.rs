//! Any one next hop, drawn anew for each Interest.

use std::time::Duration;

use cairn_tables::FaceId;
use rand::seq::SliceRandom;

use super::{Forwarding, Pending, Random, Registration, Suppression};

pub(super) const STRATEGY: Registration = Registration {
    suppression: Suppression::Fixed(Duration::ZERO),
    ..Registration::new("random", |_| Box::new(AnyOne))
};

#[derive(Debug)]
struct AnyOne;

impl Forwarding for AnyOne {
    fn order(&mut self, _: &Pending, next_hops: &mut [FaceId], random: &mut Random) {
        next_hops.shuffle(random);
    }
}
