//! Ties the [`Talks`] to this router's counts and its store.

use std::time::{Duration, Instant};

use cairn_config::Control;
use cairn_exchange::Outlet;
use cairn_trust::Key;

use super::Host;
use crate::placement::{SavedShare, Source};
use crate::talks::Talks;

pub(super) struct Talker {
    pub talks: Talks,
    period: Duration,
    next_count: Instant,
}

impl Talker {
    /// `None` if the router obeys a controller.
    pub fn new(router: &str, settings: &Control, seed: u64) -> Option<Self> {
        settings.algorithm.map(|_| Self {
            talks: Talks::new(router, settings, seed),
            period: settings.period,
            next_count: Instant::now() + settings.period,
        })
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(&mut self, host: &mut Host<'_>, key: Option<&Key>, now: Instant) -> Instant {
        // Routers' counts compare only if they have aged until the same moment.
        if self.next_count <= now || self.talks.is_convening(now) {
            self.next_count = now + self.period;
            let wanted = host.demand.as_mut().map(|demand| demand.wanted(now));
            self.talks.on_demand(&wanted.unwrap_or_default(), now);
            self.talks.on_held(host.planned.held());
        }
        let due = self.talks.drive(now, &mut Outlet::new(host.face, key));
        if let Some(share) = self.talks.take_share() {
            let share = SavedShare::new(&host.config.name, share);
            let capacity = host.ledger.store.capacity as usize;
            if let Err(why) = host.planned.install(share, Source::Network, host.config, capacity) {
                tracing::warn!("the plan that the routers agreed on is not in force: {why}");
            }
        }
        due.map_or(self.next_count, |due| due.min(self.next_count))
    }
}
