//! Moving faces to the addresses that their host names lead to.

use std::io;
use std::time::{Duration, Instant};

use cairn_tables::FaceId;
use cairn_tables::link::{Order, Outcome};

use super::{Continuation, Control};
use crate::management::Uri;
use crate::resolution::{Move, named};
use crate::state::Change;
use crate::state::rib::{ORIGIN_LEARNED, Route};

/// How long a new router's workers wait for its first lookups, so that they Nack nothing for want
/// of an address that is about to come.
const FIRST_LOOKUPS: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Moves {
    /// Those that the data plane has not answered.
    under_way: usize,
    starting_until: Option<Instant>,
}

impl Control {
    pub(super) fn begin_first_lookups(&mut self) {
        let now = Instant::now();
        self.resolution.refresh(&self.config, now);
        self.moves.starting_until = Some(now + FIRST_LOOKUPS);
    }

    /// Whether tables have to wait, since a face that they lead to is about to get its address.
    pub(super) fn awaits_addresses(&self) -> bool {
        self.moves.under_way > 0 || self.moves.starting_until.is_some()
    }

    /// Puts faces that have no address where they last were, whether or not the resolver works now.
    /// The data plane need not be new: the last control process may have died before it did this.
    pub(super) fn restore_addresses(&mut self) {
        let last = named(&self.config).filter_map(|(face, host)| {
            self.dataplane.faces.get(&face.id).filter(|it| it.spec.is_unresolved())?;
            let to = Some(*self.state.addresses.get(host)?);
            Some(Move { face: face.id, to, displaced: None })
        });
        Vec::from_iter(last).into_iter().for_each(|it| self.order_move(it));
    }

    /// Returns when to call again.
    pub(super) fn drive_moves(&mut self, now: Instant) -> io::Result<Option<Instant>> {
        // A reload matches the new config's faces with the old ones by their addresses too.
        if self.resolution.tick(&self.config, &self.dataplane.faces, &self.counters)
            && self.moves.under_way == 0
            && !self.reloads.is_on_trial()
        {
            self.remember_addresses()?;
            for it in self.resolution.moves(&self.config, &self.dataplane.faces) {
                it.displaced.map_or(Ok(()), |other| self.take_over(other, it.face))?;
                self.order_move(it);
            }
        }
        self.moves
            .starting_until
            .take_if(|&mut due| due <= now || !self.resolution.is_refreshing());
        Ok(self.resolution.next_tick().into_iter().chain(self.moves.starting_until).min())
    }

    fn order_move(&mut self, Move { face, to, .. }: Move) {
        self.moves.under_way += 1;
        self.dataplane.move_face(face, to, Continuation::Move);
    }

    pub(super) fn on_moved(&mut self, outcome: &Outcome) {
        self.moves.under_way -= 1;
        if matches!(outcome, Outcome::Face(_)) {
            self.resolution.wake();
        }
    }

    fn remember_addresses(&mut self) -> io::Result<()> {
        for (face, host) in named(&self.config) {
            let up = self.dataplane.faces.get(&face.id).filter(|it| it.up);
            if let Some(address) = up.and_then(|it| it.spec.address())
                && self.state.addresses.get(host) != Some(&address)
            {
                self.state.record(Change::Address(host.clone(), address))?;
            }
        }
        Ok(())
    }

    /// The peer or management has made a face to the new address first. Its routes must not end
    /// with it.
    fn take_over(&mut self, other: FaceId, face: FaceId) -> io::Result<()> {
        for (prefix, origin) in self.state.rib.on_face(other) {
            let routes = self.state.rib.routes(&prefix);
            let of = |face| routes.iter().find(|it| (it.face, it.origin) == (face, origin));
            if let (Some(&route), None, false) = (of(other), of(face), origin == ORIGIN_LEARNED) {
                let route = Some(Route { face, ..route });
                self.state.record(Change::Route(Uri(prefix), face, origin, route))?;
            }
        }
        // A move does not displace a face that a reload has retired.
        if self.dataplane.faces.get(&other).is_some_and(|it| it.configured) {
            self.dataplane.order(Order::Destroy(other), Continuation::Aside);
        }
        Ok(())
    }
}
