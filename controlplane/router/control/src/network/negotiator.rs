//! Ties the [`Negotiation`] to this router's counts and its store.

use std::time::{Duration, Instant};

use cairn_config::Control;
use cairn_exchange::Outlet;
use cairn_trust::Key;

use super::Host;
use crate::negotiation::Negotiation;
use crate::placement::{SavedAssignment, Source};

pub(super) struct Negotiator {
    pub negotiation: Negotiation,
    period: Duration,
    next_count: Instant,
}

impl Negotiator {
    /// `None` if the router obeys a controller.
    pub fn new(router: &str, settings: &Control, seed: u64) -> Option<Self> {
        settings.algorithm.map(|_| Self {
            negotiation: Negotiation::new(router, settings, seed),
            period: settings.period,
            next_count: Instant::now() + settings.period,
        })
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(&mut self, host: &mut Host<'_>, key: Option<&Key>, now: Instant) -> Instant {
        // Routers' counts compare only if they have aged until the same moment.
        if self.next_count <= now || self.negotiation.is_convening(now) {
            self.next_count = now + self.period;
            let wanted = host.demand.as_mut().map(|demand| demand.wanted(now));
            self.negotiation.on_demand(&host.planned.unpinned(wanted.unwrap_or_default()), now);
            self.negotiation.on_held(host.planned.held());
        }
        let due = self.negotiation.drive(now, &mut Outlet::new(host.face, key));
        if let Some(assignment) = self.negotiation.take_assignment() {
            let assignment = SavedAssignment::new(&host.config.name, assignment);
            let capacity = host.state.store.capacity as usize;
            if let Err(why) =
                host.planned.install(assignment, Source::Network, host.config, capacity)
            {
                tracing::warn!("the plan that the routers agreed on is not in force: {why}");
            }
        }
        due.map_or(self.next_count, |due| due.min(self.next_count))
    }
}
