//! The cheapest next hop, and the others in turn when it fails.

use cairn_tables::FaceId;

use super::{Forwarding, Pending, Random, Registration};

pub(super) const STRATEGY: Registration =
    Registration { version: 5, ..Registration::new("best-route", |_| Box::new(BestRoute)) };

#[derive(Debug)]
pub(super) struct BestRoute;

impl Forwarding for BestRoute {
    fn order(&mut self, _: &Pending, _: &mut [FaceId], _: &mut Random) {}
}
