//! Interests for flat names (Wang, *Content, Topology and Cooperation in In-network Caching*,
//! Algorithms 2 and 5).
//!
//! The first router puts the host's address in front of the hints. From there each hop comes closer
//! to the host, until a router has a mobility entry. That one takes the address off and marks the
//! Interest, which then follows mobility entries alone.
//!
//! An Interest that cannot go on stays pending: its address is of another embedding, a link has
//! failed, or its producer is between two places. Whenever the tables change, each router sends
//! on those of its pending Interests that would now go another way.

use std::time::Duration;

use cairn_tables::greedy::{Address, Hop, Key, MobilityEntry, NeighbourTable, flat_name, mix};
use cairn_tables::{Counter, FaceId, Section};
use cairn_wire::Name;

use super::outgoing::{Attempt, Retry};
use crate::containers::Slot;
use crate::{Context, Engine, Io};

/// For so long after a new embedding, a host may have yet to hear of its names.
const SETTLING: Duration = Duration::from_secs(1);
/// No more slots than this are checked between two bursts of packets.
const MAX_CHECKS: Slot = 512;

enum Way<'a> {
    /// To a closer neighbour, with the address that the Interest has yet to be given.
    Closer(FaceId, Option<Address<'a>>),
    /// Along the mobility entries, or past the last. The number tells a producer's arrivals apart.
    MobilityEntry(FaceId, u32),
    Wait,
    Nowhere,
}

impl Engine {
    /// Sends the Interest on, or lets it wait. Returns whether either happened. Unless `again`,
    /// it is not sent the way that it went last.
    pub(super) fn forward_greedily(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        here: &NeighbourTable<'_>,
        again: bool,
    ) -> bool {
        let way = self.way(cx, attempt, here);
        let mark = match way {
            Way::Closer(face, _) => here.version() ^ mix(face.0.into()),
            Way::MobilityEntry(face, arrival) => !mix(u64::from(arrival) << 32 | u64::from(face.0)),
            Way::Wait | Way::Nowhere => 0,
        };
        let entry = self.pit.extras_mut(attempt.slot);
        if std::mem::replace(&mut entry.route, mark) == mark && !again {
            return false;
        }
        entry.follows_producer = matches!(way, Way::MobilityEntry(..));
        match way {
            Way::Closer(face, None) => self.send_upstream(cx, attempt, face, None),
            Way::Closer(face, address) => self.send_with(cx, attempt, face, address),
            Way::MobilityEntry(face, _) => self.send_with(cx, attempt, face, None),
            Way::Wait => {
                self.count(Counter::Waited);
                true
            }
            Way::Nowhere => false,
        }
    }

    #[inline]
    fn way<'t>(
        &mut self,
        cx: &Context<'t, impl Io>,
        attempt: &Attempt<'_>,
        here: &NeighbourTable<'_>,
    ) -> Way<'t> {
        let Some(flat) = flat_name(attempt.interest) else { return Way::Nowhere };
        let is_hinted = attempt.interest.name().strip_prefix(flat).is_none();
        is_hinted.then(|| self.hint.fill(flat));
        let mobility_entry =
            cx.tables.mobility_entry(flat, if is_hinted { &self.hint } else { &self.name });
        let follows_producer = self.pit.extras(attempt.slot).lane.via;
        let along =
            |face, arrival, turns| match (Attempt { turns, ..*attempt }).may_use(cx.io, face) {
                true => Way::MobilityEntry(face, arrival),
                false if attempt.interest.hop_limit() == Some(1) => Way::Nowhere,
                false => Way::Wait,
            };
        match mobility_entry {
            // An Interest that has just passed an Update goes back the way that it came.
            Some(MobilityEntry::Peer(face)) => return along(face, 0, !follows_producer),
            Some(MobilityEntry::Producer(face, arrival)) => return along(face, arrival, false),
            Some(MobilityEntry::Routes) => {
                return self.way_out(cx, attempt).unwrap_or(Way::Nowhere);
            }
            _ if follows_producer => return Way::Wait,
            _ => {}
        }
        let is_from_peer = cx.io.face(attempt.from).is_some_and(|info| info.peer);
        let carried = attempt.interest.hints().next().filter(|_| is_from_peer);
        let (carried, key) = (carried.and_then(Address::parse), Key::of(flat));
        let found = carried.is_none().then(|| cx.tables.host_of(key)).flatten().map(|it| it.1);
        let Some(host) = carried.or(found) else { return Way::Nowhere };
        let generation = cx.tables.generation(Section::Coordinates);
        match self
            .shortcuts
            .next_hop((here, generation), host, key, |it| attempt.may_use(cx.io, it))
        {
            Hop::Via(face) => Way::Closer(face, found),
            Hop::Blocked if attempt.interest.hop_limit() == Some(1) => Way::Nowhere,
            Hop::Blocked => Way::Wait,
            Hop::Here if mobility_entry.is_some() => Way::Wait,
            Hop::Here => {
                let otherwise = if cx.now < self.settled_at { Way::Wait } else { Way::Nowhere };
                self.way_out(cx, attempt).unwrap_or(otherwise)
            }
        }
    }

    /// The best route for the name that leaves the network. A peer would only send it back here.
    fn way_out(&self, cx: &Context<'_, impl Io>, attempt: &Attempt<'_>) -> Option<Way<'static>> {
        let route = cx.tables.fib_entry(attempt.interest.data_name(), &self.name)?;
        let leaves = |face| face != FaceId::CONTROL && cx.io.face(face).is_some_and(|it| !it.peer);
        let mut faces = route.next_hops().map(|hop| hop.face);
        Some(Way::MobilityEntry(
            faces.find(|&face| leaves(face) && attempt.may_use(cx.io, face))?,
            0,
        ))
    }

    /// Sends the Interest with this address, or none, in place of any that it has.
    fn send_with(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        face: FaceId,
        address: Option<Address<'_>>,
    ) -> bool {
        let is_own = |hint: &Name<'_>| Address::parse(*hint).is_none();
        if address.is_none() && attempt.interest.hints().all(|hint| is_own(&hint)) {
            return self.send_upstream(cx, attempt, face, None);
        }
        let mut wire = std::mem::take(&mut self.addressed);
        wire.clear();
        let own = attempt.interest.hints().filter(is_own);
        let hints = address.map(|it| it.hint()).into_iter().chain(own);
        let sent = attempt.interest.write_with_hints(hints, &mut wire).is_ok()
            && self.send_as(cx, attempt, &wire, face, None);
        self.addressed = wire;
        sent
    }

    /// Sends on some of the pending Interests that new mobility entries or coordinates lead
    /// elsewhere.
    #[inline]
    pub(crate) fn follow_moves(&mut self, cx: &mut Context<'_, impl Io>) {
        let embedding = cx.tables.generation(Section::Coordinates);
        if std::mem::replace(&mut self.embedding, embedding) != embedding {
            self.settled_at = cx.now + SETTLING;
        }
        let generation = embedding + cx.tables.generation(Section::TrailChanges);
        for slot in self.mobility_sweep.next(generation, self.pit.entries.reach(), MAX_CHECKS) {
            if self.pit.extras(slot).is_greedy {
                self.retry(cx, slot, Retry::Moved);
            }
        }
    }
}
