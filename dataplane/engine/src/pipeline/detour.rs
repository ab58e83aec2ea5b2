//! Sending an Interest off its path, to a copy that a plan, a digest or a hash points to.
//!
//! A detour is marked with its target, has PIT entries of its own on the way, and ends in a
//! Nack if the target lacks the packet. It therefore never waits for a plain Interest, and routers
//! that disagree about who holds what cannot wait for each other. A router's own detour
//! and one that it passes on do share a link, since both wait only for a detour's target.
//!
//! Under hash routing, or a plan that is filled from passing Data, the target turns a miss towards
//! the origin instead. That second leg may retrace the first, so it too is marked, has its own
//! entries, and takes no detour.
//!
//! A chunk that the plan codes makes its detour to this router's own control process.

use cairn_tables::{Counter, FaceId, Holder, Tables, common_hash};
use cairn_wire::{Name, RouterId};

use super::Scope;
use super::outgoing::{Attempt, expiry};
use crate::containers::Slot;
use crate::neighbours::{Probe, Source};
use crate::pit::{Detour, Lead};
use crate::{Context, Engine, Io, Search, Time};

/// No router asks more neighbours than this for one Interest.
const MAX_NEIGHBOURS: u8 = 4;
/// A holder that may have to ask the origin first gets so many times the usual wait.
const FILLING_PATIENCE: u32 = 5;

impl Engine {
    /// Returns whether there may be a copy elsewhere, and the Interest is on its way there.
    #[inline]
    pub(super) fn begin_detour(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
    ) -> bool {
        let (entry, interest) = (self.pit.extras(attempt.slot), attempt.interest);
        if entry.direct || entry.lane.is_marked() || entry.is_greedy {
            return false;
        }
        match cx.tables.holder(interest.data_name(), &self.name) {
            Some(Holder::Router(target)) => {
                let face = cx.tables.face_towards(target);
                let lead = if cx.tables.keeps_passing() { Lead::Passing } else { Lead::Plan };
                return self.take_detour(cx, attempt, (target, face), lead);
            }
            Some(Holder::Coded) => {
                let here = (self.config.router, Some(FaceId::CONTROL));
                return self.take_detour(cx, attempt, here, Lead::Coder);
            }
            Some(Holder::Here) => self.report_miss(cx, attempt.from, interest),
            _ => {}
        }
        let entry = self.pit.extras(attempt.slot);
        // These are questions to a producer, which no store is expected to answer.
        let is_for_content = || {
            !entry.strategy.floods
                && interest.parameters().is_none()
                && Scope::of(interest.name()) == Scope::Anywhere
        };
        match self.config.caching.search() {
            Search::Neighbours if is_for_content() => self.ask_neighbour(cx, attempt),
            // A prefix hashes to another router than its Data does.
            Search::Hash if is_for_content() && !interest.can_be_prefix() => {
                let member = cx.tables.member_for(common_hash(interest.data_name()));
                member.is_some_and(|target| {
                    let face = cx.tables.face_towards(target);
                    self.take_detour(cx, attempt, (target, face), Lead::Hash)
                })
            }
            _ => false,
        }
    }

    fn ask_neighbour(&mut self, cx: &mut Context<'_, impl Io>, attempt: &Attempt<'_>) -> bool {
        let entry = self.pit.extras_mut(attempt.slot);
        entry.visited = entry.visited.with(self.config.router);
        let (visited, asked) = (entry.visited, entry.neighbours_asked);
        let probe = Probe::new(common_hash(attempt.interest.data_name()));
        let usable = |it: Source| !visited.has(it.router) && attempt.may_use(cx.io, it.face);
        let searching = self.shared.neighbours.as_ref().filter(|_| asked < MAX_NEIGHBOURS);
        let found =
            searching.and_then(|it| it.digests.nearest(&probe, attempt.nonce.0, cx.now, usable));
        let Some(source) = found else { return false };
        // No detour is as good as a producer on this host, or a copy at the next hop.
        self.find_next_hops(cx, attempt);
        if let (Some(&next), Some(shared)) = (self.next_hops.first(), &self.shared.neighbours)
            && (cx.io.face(next).is_some_and(|info| info.local)
                || shared.digests.is_behind(next, &probe, cx.now))
        {
            return false;
        }
        let entry = self.pit.extras_mut(attempt.slot);
        (entry.visited, entry.neighbours_asked) = (visited.with(source.router), asked + 1);
        self.take_detour(cx, attempt, (source.router, Some(source.face)), Lead::Digest)
    }

    fn take_detour(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        (target, face): (RouterId, Option<FaceId>),
        lead: Lead,
    ) -> bool {
        let half_life = (expiry(attempt.interest, cx.now) - cx.now) / 2;
        let limit = match lead {
            Lead::Plan | Lead::Digest => self.config.detour_timeout,
            Lead::Passing => self.config.detour_timeout.saturating_mul(FILLING_PATIENCE),
            // These answers often come all the way from the origin.
            Lead::Hash | Lead::Coder => half_life,
        };
        let detour = Detour { until: cx.now + limit.min(half_life), lead };
        self.pit.extras_mut(attempt.slot).detour = Some(detour);
        let sent = match lead {
            Lead::Coder => self.send_upstream(cx, attempt, FaceId::CONTROL, Some(target)),
            _ => self.send_towards(cx, attempt, target, face),
        };
        self.pit.extras_mut(attempt.slot).detour = sent.then_some(detour);
        self.counters[Counter::Detours] += u64::from(sent);
        sent
    }

    /// Gives up this router's own detour, if there is one. After a false hit the routers further
    /// on may know better, but a plan or a hash would only lead them to the same place.
    pub(super) fn end_detour(&mut self, slot: Slot) -> Option<Lead> {
        let entry = self.pit.extras_mut(slot);
        let lead = entry.detour.take()?.lead;
        entry.direct |= lead != Lead::Digest;
        self.count(Counter::DetoursFailed);
        Some(lead)
    }

    /// Takes another router's detour one link further.
    pub(super) fn relay_detour(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        target: RouterId,
    ) -> bool {
        let by_digest = || self.shared.neighbours.as_ref()?.digests.face_towards(target, cx.now);
        let face = cx.tables.face_towards(target).or_else(by_digest);
        self.send_towards(cx, attempt, target, face)
    }

    fn send_towards(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        target: RouterId,
        face: Option<FaceId>,
    ) -> bool {
        let face = face.filter(|&face| {
            target != self.config.router
                && cx.io.face(face).is_some_and(|info| info.peer)
                && attempt.may_use(cx.io, face)
        });
        face.is_some_and(|face| {
            self.share_detour(cx.now, attempt, face)
                || self.send_upstream(cx, attempt, face, Some(target))
        })
    }

    /// Waits for the answer to another entry's detour for the same packet, if that has just left by
    /// the same face. Returns whether there is one.
    fn share_detour(&mut self, now: Time, attempt: &Attempt<'_>, face: FaceId) -> bool {
        let (entry, limit) = (self.pit.extras(attempt.slot), self.config.detour_timeout);
        if entry.lane.via || entry.detour.is_some_and(|own| own.lead != Lead::Plan) {
            return false;
        }
        let others = self.pit.alike(&self.names, attempt.interest, self.hash).map(|(slot, _)| slot);
        let others =
            others.filter(|&slot| slot != attempt.slot && !self.pit.extras(slot).symmetric);
        // One with the same nonce has come round in a loop.
        let shared =
            others.filter_map(|slot| self.pit.out_record(slot, face).copied()).find(|it| {
                it.detour
                    && it.nack.is_none()
                    && it.nonce != attempt.nonce
                    && now - it.sent < limit
                    && it.expires - now > limit
            });
        let is_shared =
            shared.is_some_and(|it| self.pit.set_out_record(attempt.slot, face, it, attempt.from));
        self.counters[Counter::Aggregated] += u64::from(is_shared);
        is_shared
    }

    /// Whether this router is where a hash-routed Interest turns towards the origin.
    #[inline]
    pub(super) fn turns(&self, slot: Slot) -> bool {
        let lane = self.pit.extras(slot).lane;
        lane.via && lane.target == Some(self.config.router)
    }

    /// Whether hash routing gives a name to this router. One with no fellow members has them all.
    #[inline]
    pub(super) fn is_responsible(&self, tables: &Tables, name: Name<'_>) -> bool {
        self.config.caching.search() == Search::Hash
            && tables.member_for(common_hash(name)).is_none_or(|it| it == self.config.router)
    }
}
