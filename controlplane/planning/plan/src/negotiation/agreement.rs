//! What a negotiation ends in.

use cairn_model::{RouterId, Topology};

use crate::assignment::Assignment;
use crate::problem::Copies;
use crate::reach::Reach;

/// Who holds what. Every router that took part has the same.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Agreement {
    /// By name, each with its holders' seats and their numbers of chunks.
    objects: Vec<(String, Vec<(u32, u32)>)>,
}

impl Agreement {
    pub(super) fn new(names: Vec<String>, copies: Copies) -> Self {
        let mut objects =
            Vec::from_iter(names.into_iter().zip(copies).filter(|it| !it.1.is_empty()));
        objects.iter_mut().for_each(|(_, copies)| copies.sort_unstable());
        objects.sort_unstable();
        Self { objects }
    }

    /// Whether nothing is held, since nothing is wanted or there is no cache.
    pub fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }

    /// The objects of the router in this seat, each with its number of chunks.
    pub fn holdings(&self, seat: usize) -> impl Iterator<Item = (&str, u32)> {
        self.objects.iter().filter_map(move |(name, copies)| {
            Some((name.as_str(), copies.iter().find(|copy| copy.0 as usize == seat)?.1))
        })
    }

    /// The assignment of the router `here`. `routers` are those in the seats that are still on the
    /// map. An object for which `cost_to_origin` gives nothing is left out.
    pub fn assignment(
        &self,
        topology: &Topology,
        here: RouterId,
        routers: &[Option<RouterId>],
        cost_to_origin: impl Fn(&str) -> Option<f64>,
    ) -> Assignment {
        let anywhere = Reach::new(topology, None, here, None);
        let objects = self.objects.iter().filter_map(|(object, copies)| {
            let copies =
                copies.iter().filter_map(|&(seat, n)| Some(((*routers.get(seat as usize)?)?, n)));
            let copies = copies.collect();
            crate::ObjectAssignment::nearest(
                topology,
                here,
                object,
                copies,
                &anywhere,
                cost_to_origin(object)?,
            )
        });
        Assignment::new(topology, here, objects.collect())
    }
}
