//! A placement of whole chunks, which routers improve in turn.

use super::changes::Changes;
use super::table::Table;
use crate::algorithms::fin::{Standing, improve};
use crate::nearest::{longest_first, sources};
use crate::problem::Copies;
use crate::turns::{Client, Quote, Shelf, total};

#[derive(Clone)]
pub(super) struct Candidate {
    pub copies: Copies,
    /// The turns since the last that changed it.
    pub quiet: usize,
    /// The routers that lost by it, and hold their own favourites instead.
    pub withdrawn: Vec<bool>,
}

impl Candidate {
    pub fn empty(table: &Table) -> Self {
        let withdrawn = vec![false; table.rooms.len()];
        Self { copies: vec![Vec::new(); table.sizes.len()], quiet: 0, withdrawn }
    }

    /// Takes note of what a router now holds.
    pub fn hear(&mut self, table: &Table, seat: usize, changes: &Changes) {
        self.quiet += 1;
        for (object, change) in changes.iter(table.sizes.len()) {
            let copies = &mut self.copies[object];
            let before = copies.extract_if(.., |copy| copy.0 as usize == seat).next();
            let chunks = before.map_or(0, |copy| copy.1).saturating_add_signed(change);
            copies.extend((chunks > 0).then_some((seat as u32, chunks.min(table.sizes[object]))));
            self.quiet = 0;
        }
    }

    /// What the placement costs a router whose demand is known.
    pub fn cost(&self, table: &Table, seat: usize) -> f64 {
        let objects = self.copies.iter().zip(&table.sizes).zip(&table.demands[seat]);
        let costs = objects.filter(|it| it.1.0 > 0.0).map(|((copies, &size), &(rate, miss))| {
            let copies = longest_first(copies);
            let runs = sources(&copies, size, &table.costs[seat], miss.into());
            f64::from(rate) * runs.map(|(cost, chunks)| cost * f64::from(chunks)).sum::<f64>()
        });
        costs.sum()
    }

    /// This router's turn. It works out its neighbours' quotes from the rates that they have told.
    pub fn take_turn(&self, table: &Table) -> Changes {
        let here = table.seat;
        let mut shelf = Shelf::new(here as u32, table.rooms[here], &table.sizes, &self.copies);
        let before = shelf.held.clone();
        let askers = table.seats().filter(|&seat| table.reaches(seat, here));
        let askers = Vec::from_iter(askers.filter_map(|seat| Some((seat, table.stakes[seat]?))));
        let quotes = Vec::from_iter(askers.iter().enumerate().map(|(asker, &(seat, _))| {
            let (costs, demand) = (table.costs[seat].clone(), table.demands[seat].clone());
            let (client, mut savings) = (Client::new(costs, demand, &self.copies), Vec::new());
            client.quote(here as u32, &shelf.later, &self.copies, &mut savings);
            Quote { asker, savings }
        }));
        if self.withdrawn[here] {
            shelf.held.fill(0);
        } else if table.is_fair() {
            let standings = askers.iter().map(|(seat, stake)| {
                Standing::new(stake, stake.gain(self.cost(table, *seat)), 1.0)
            });
            improve(&mut shelf, &quotes, &mut Vec::from_iter(standings));
        } else {
            shelf.maximise(&total(&shelf, &quotes, |_| 1.0));
        }
        // One more copy can only shorten a path.
        let mut room = shelf.room.saturating_sub(shelf.held.iter().sum());
        for object in table.favourites(here).chain(0..table.sizes.len()) {
            let added = (table.sizes[object] - shelf.held[object]).min(room);
            (shelf.held[object], room) = (shelf.held[object] + added, room - added);
        }
        Changes::between(&before, &shelf.held)
    }
}
