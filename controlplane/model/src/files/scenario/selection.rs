//! Routers, by name or by rule.

use std::cmp::Reverse;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use toml::Spanned;

use super::keys::{Group, Selection};
use super::shape::Shape;
use super::{Reader, Result};
use crate::{RouterId, Topology};

impl Reader {
    pub(super) fn router<T>(
        &self,
        topology: &Topology,
        at: &Spanned<T>,
        name: &str,
    ) -> Result<RouterId> {
        topology.find(name).map_err(|error| self.error(at, error.to_string()))
    }

    /// `taken` is sorted. Only a list of names, `all` and `leaves` can include any of it.
    pub(super) fn select(
        &self,
        topology: &Topology,
        selection: &Spanned<Selection>,
        taken: &[RouterId],
    ) -> Result<Vec<RouterId>> {
        let degree = |router: &RouterId| topology.neighbours(*router).len();
        let mut others =
            Vec::from_iter(topology.routers().filter(|it| taken.binary_search(it).is_err()));
        let choice = match selection.get_ref() {
            Shape::List(names) => {
                return names
                    .iter()
                    .map(|name| self.router(topology, name, name.get_ref()))
                    .collect();
            }
            Shape::Single(Group::All) => return Ok(topology.routers().collect()),
            Shape::Single(Group::Others) => return Ok(others),
            Shape::Single(Group::Leaves) => {
                let leaves = Vec::from_iter(topology.routers().filter(|it| degree(it) <= 1));
                let message = "no router has just one link; use { least_connected = 0.3 }";
                return if leaves.is_empty() {
                    Err(self.error(selection, message))
                } else {
                    Ok(leaves)
                };
            }
            Shape::Table(choice) => choice,
        };
        let amount = match (&choice.best_connected, &choice.least_connected, &choice.random) {
            (Some(amount), None, None) => {
                others.sort_by_key(|it| Reverse(degree(it)));
                amount
            }
            (None, Some(amount), None) => {
                others.sort_by_key(degree);
                amount
            }
            (None, None, Some(amount)) => {
                others.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(
                    !self.seed ^ taken.len() as u64,
                ));
                amount
            }
            _ => {
                let message =
                    "this needs one rule; give `best_connected`, `least_connected` or `random`";
                return Err(self.error(selection, message));
            }
        };
        let count = match *amount.get_ref() {
            share if 0.0 < share && share < 1.0 => (share * others.len() as f64).round().max(1.0),
            count => count,
        };
        if count.fract() != 0.0 || !(1.0..=others.len() as f64).contains(&count) {
            let message = format!(
                "there are {} routers to choose from; give a number of them, or a share such as 0.3",
                others.len()
            );
            return Err(self.error(amount, message));
        }
        others.truncate(count as usize);
        Ok(others)
    }
}
