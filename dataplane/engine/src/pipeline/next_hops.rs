//! Where an Interest may go.

use cairn_tables::{FaceId, Prefixes, Tables};
use cairn_wire::{Interest, Name};

use super::upstream::Attempt;
use super::{Scope, greedy};
use crate::{Context, Engine, Io};

/// Only this many usable next hops of a route are considered.
pub(crate) const MAX_NEXT_HOPS: usize = 1024;

impl Attempt<'_> {
    /// Whether the face exists, is not the one that asked, and is within scope and HopLimit.
    #[inline]
    pub fn may_use(&self, io: &impl Io, face: FaceId) -> bool {
        let Some(info) = io.face(face).filter(|_| face != self.from) else { return false };
        info.local
            || self.interest.hop_limit().is_none_or(|limit| limit > 1)
                && match Scope::of(self.interest.name()) {
                    Scope::Host => false,
                    Scope::OneHop => io.face(self.from).is_some_and(|from| from.local),
                    Scope::Anywhere => true,
                }
    }
}

impl Engine {
    /// Fills `next_hops`.
    #[inline]
    pub(super) fn find_next_hops(&mut self, cx: &Context<'_, impl Io>, attempt: &Attempt<'_>) {
        self.look_up(cx.tables, attempt.interest, |face| attempt.may_use(cx.io, face));
    }

    pub(super) fn has_route(&mut self, tables: &Tables, interest: &Interest<'_>) -> bool {
        self.look_up(tables, interest, |_| true);
        !self.next_hops.is_empty()
    }

    /// The first hint that leads anywhere decides, and otherwise the name.
    #[inline]
    fn look_up(
        &mut self,
        tables: &Tables,
        interest: &Interest<'_>,
        usable: impl Fn(FaceId) -> bool + Copy,
    ) {
        self.next_hops.clear();
        for hint in interest.hints() {
            self.hint.fill(hint);
            match towards(tables, hint, &self.hint, usable, &mut self.next_hops) {
                Place::Host => self.next_hops.clear(),
                Place::Elsewhere if self.next_hops.is_empty() => continue,
                Place::Elsewhere => return,
            }
            break;
        }
        towards(tables, interest.data_name(), &self.name, usable, &mut self.next_hops);
    }
}

enum Place {
    /// No neighbour is closer to the name's coordinate than this router.
    Host,
    Elsewhere,
}

#[inline]
fn towards(
    tables: &Tables,
    name: Name<'_>,
    prefixes: &Prefixes,
    usable: impl Fn(FaceId) -> bool + Copy,
    next_hops: &mut Vec<FaceId>,
) -> Place {
    let route = tables.route(name, prefixes);
    let mut place = Place::Elsewhere;
    // A route that names the coordinate overrides it. A shorter one serves only at the host.
    if let Some(target) = greedy::target(name)
        && route.is_none_or(|route| route.depth() < 2)
        && let Some((own, neighbours)) = tables.coordinates()
    {
        if greedy::closer(target, own, neighbours, prefixes.hash(), usable, next_hops) {
            return Place::Elsewhere;
        }
        place = Place::Host;
    }
    if let Some(route) = route {
        let faces = route.next_hops().map(|hop| hop.face);
        next_hops.extend(faces.filter(|&face| usable(face)).take(MAX_NEXT_HOPS));
    }
    place
}
