//! Routers, by name or by rule.

use std::cmp::Reverse;

use cairn_input::nearest;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use toml::Spanned;

use super::keys::Selection;
use super::shape::{Name, Shape};
use super::{Reader, Result};
use crate::{RouterId, Topology};

impl Reader {
    pub(super) fn router<T>(
        &self,
        topology: &Topology,
        at: &Spanned<T>,
        name: &str,
    ) -> Result<RouterId> {
        topology.find_as_written(name).map_err(|error| self.error(at, error.to_string()))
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
                    .map(|name| self.router(topology, name, &name.get_ref().0))
                    .collect();
            }
            Shape::Single(Name(word)) => {
                let leaves = Vec::from_iter(topology.routers().filter(|it| degree(it) <= 1));
                return match word.to_lowercase().as_str() {
                    "all" => Ok(topology.routers().collect()),
                    "others" => Ok(others),
                    "leaves" if leaves.is_empty() => {
                        let message = "no router has just one link; use { least_connected = 0.3 }";
                        Err(self.error(selection, message))
                    }
                    "leaves" => Ok(leaves),
                    _ => match (
                        topology.find_as_written(word),
                        nearest(word, ["all", "others", "leaves"]),
                    ) {
                        (Err(_), Some(meant)) => {
                            let message =
                                format!("unknown value `{word}`; did you mean `{meant}`?");
                            Err(self.error(selection, message))
                        }
                        _ => Ok(vec![self.router(topology, selection, word)?]),
                    },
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
            fraction if 0.0 < fraction && fraction < 1.0 => {
                (fraction * others.len() as f64).round().max(1.0)
            }
            count => count,
        };
        if count.fract() != 0.0 || !(1.0..=others.len() as f64).contains(&count) {
            let message = format!(
                "there are {} routers to choose from; give a number of them, or a fraction such as 0.3",
                others.len()
            );
            return Err(self.error(amount, message));
        }
        others.truncate(count as usize);
        Ok(others)
    }
}
