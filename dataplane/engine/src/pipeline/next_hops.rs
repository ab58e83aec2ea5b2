//! Where an Interest may go.

use cairn_tables::greedy::is_greedy;
use cairn_tables::{FaceId, Prefixes, Tables, router_id};
use cairn_wire::{Interest, Name};

use super::Scope;
use super::outgoing::Attempt;
use crate::{Context, Engine, Io};

/// Only this many usable next hops of a route are considered.
pub(crate) const MAX_NEXT_HOPS: usize = 1024;

impl Attempt<'_> {
    /// Whether the face exists, is not the one that asked, and is within scope and HopLimit.
    #[inline(always)]
    pub fn may_use(&self, io: &impl Io, face: FaceId) -> bool {
        let Some(info) = io.face(face).filter(|it| face != self.from || self.turns || it.ad_hoc)
        else {
            return false;
        };
        info.local
            || self.interest.hop_limit().is_none_or(|limit| limit > 1)
                && match Scope::of(self.interest.name()) {
                    Scope::Host => false,
                    Scope::OneHop => io.face(self.from).is_some_and(|from| from.local),
                    Scope::Routers | Scope::Anywhere => true,
                }
    }
}

impl Engine {
    /// Fills `next_hops`, in the order of the entry's strategy.
    #[inline]
    pub(crate) fn find_next_hops(&mut self, cx: &Context<'_, impl Io>, attempt: &Attempt<'_>) {
        let route = self.look_up(cx.tables, attempt.interest, |face| attempt.may_use(cx.io, face));
        self.pit.extras_mut(attempt.slot).route = route;
        self.order_next_hops(attempt.slot, cx.now);
    }

    pub(super) fn has_route(&mut self, tables: &Tables, interest: &Interest<'_>) -> bool {
        self.look_up(tables, interest, |_| true);
        !self.next_hops.is_empty()
    }

    /// A coded chunk's name says which router answers it.
    fn face_to_coder(&self, tables: &Tables, name: Name<'_>) -> Option<FaceId> {
        let router = router_id(str::from_utf8(name.components().nth(2)?.value()).ok()?);
        if router == self.config.router {
            Some(FaceId::CONTROL)
        } else {
            tables.face_towards(router)
        }
    }

    /// The first hint that leads anywhere decides. The name does if there is no hint, or none but
    /// flat names that have no route. Returns the hash of the route's prefix.
    #[inline]
    pub(super) fn look_up(
        &mut self,
        tables: &Tables,
        interest: &Interest<'_>,
        usable: impl Fn(FaceId) -> bool + Copy,
    ) -> u64 {
        self.next_hops.clear();
        if interest.name().is_coded() {
            self.next_hops
                .extend(self.face_to_coder(tables, interest.name()).filter(|&it| usable(it)));
            return 0;
        }
        let mut by_name = true;
        for hint in interest.hints() {
            self.hint.fill(hint);
            let route = towards(tables, hint, &self.hint, usable, &mut self.next_hops);
            if !self.next_hops.is_empty() {
                return route;
            }
            by_name &= is_greedy(hint);
        }
        if !by_name {
            return 0;
        }
        towards(tables, interest.data_name(), &self.name, usable, &mut self.next_hops)
    }
}

#[inline(always)]
fn towards(
    tables: &Tables,
    name: Name<'_>,
    prefixes: &Prefixes,
    usable: impl Fn(FaceId) -> bool + Copy,
    next_hops: &mut Vec<FaceId>,
) -> u64 {
    let Some(route) = tables.fib_entry(name, prefixes) else { return 0 };
    for face in route.next_hops().map(|hop| hop.face) {
        if next_hops.len() < MAX_NEXT_HOPS && usable(face) {
            next_hops.push(face);
        }
    }
    prefixes.all()[route.depth()].hash
}
