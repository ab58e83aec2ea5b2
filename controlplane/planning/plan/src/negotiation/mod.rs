//! `dicc` and `fin` between routers, each of which takes only its own steps.
//!
//! A [`Delegate`] is one router's part in one run, with no I/O and no clock. All delegates go
//! through the same numbered steps. In each, a delegate may have one message to tell, and it goes
//! on once it has heard those that it awaits. So the [`Agreement`] does not depend on when messages
//! come, or how often.
//!
//! Departures from DICC and FIN. Routers speak at once and not in a fixed order, since names that
//! omit the asker already make Interests aggregate. A bid is a rate, told once, and a level. `fin`
//! uses its whole radius from the start, since each wider neighbourhood would cost a run of rounds.
//! The rounds are fixed in number, with no auction and no bound. Levels are told to 1.6%, and
//! offers in 50 steps.

mod agreement;
mod brief;
mod candidate;
mod candidates;
mod changes;
mod pooling;
mod table;
mod trading;

use std::collections::BTreeSet;

pub use self::agreement::Agreement;
pub use self::brief::{Aim, Brief, Want};
use self::candidates::Candidates;
use self::table::Table;
use self::trading::Trading;

/// What a step is about.
enum Stage {
    /// Each router's room and costs, and the objects that it wants.
    Opening,
    Rates,
    Offers(Trading, u32),
    Bids(Trading, u32),
    Candidates(Candidates),
    /// Of the router in this seat.
    Turn(Candidates, usize),
    Vote(Candidates),
    /// Each tells that it has the agreement, so that none leaves while another needs it.
    Closing,
    Over,
}

/// One router's part in one epoch of the negotiation.
pub struct Delegate {
    table: Table,
    stage: Stage,
    step: u32,
    awaited: BTreeSet<usize>,
    /// It has yet to tell its message of this step.
    has_floor: bool,
    /// That message, if it was made along with an earlier one or with the stage.
    prepared: Vec<Vec<u8>>,
    /// What it held when the negotiation began, by name and then by the agenda.
    held: (Vec<(String, u32)>, Vec<u32>),
    agreement: Option<Agreement>,
}

impl Delegate {
    /// `held` are the objects that the router holds now, each with its number of chunks.
    ///
    /// # Panics
    /// If the brief has no cost for its own seat.
    pub fn new(aim: Aim, brief: &Brief, held: Vec<(String, u32)>) -> Self {
        assert!(brief.seat < brief.costs.len(), "a router sits at the table");
        let table = Table::new(aim, brief.seat, brief.costs.len());
        Self {
            prepared: table.open(brief).into_iter().rev().collect(),
            awaited: table.seats().filter(|&seat| seat != brief.seat).collect(),
            table,
            stage: Stage::Opening,
            step: 0,
            has_floor: true,
            held: (held, Vec::new()),
            agreement: None,
        }
    }

    /// The number of the step that it is at.
    pub fn step(&self) -> u32 {
        self.step
    }

    /// The seats whose messages of this step it has yet to hear.
    pub fn awaited(&self) -> impl Iterator<Item = usize> {
        self.awaited.iter().copied().filter(|_| !self.has_floor)
    }

    /// Whether [`Self::advance`] has work to do.
    pub fn is_ready(&self) -> bool {
        self.has_floor || (self.awaited.is_empty() && !self.is_over())
    }

    /// Whether every router has the agreement.
    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    /// The agreement, once, as soon as it is reached.
    pub fn take_agreement(&mut self) -> Option<Agreement> {
        self.agreement.take()
    }

    /// Takes any bytes as a router's message of a step, and ignores one that is not awaited.
    pub fn hear(&mut self, seat: usize, step: u32, message: &[u8]) {
        if step == self.step && !self.has_floor && self.awaited.remove(&seat) {
            self.take_in(seat, message);
        }
    }

    /// Does a short piece of work. Returns its message of [`Self::step`], if that completes it.
    pub fn advance(&mut self) -> Option<Vec<u8>> {
        if !self.has_floor {
            if self.is_ready() {
                self.next_step();
            }
            return None;
        }
        let table = &self.table;
        let message = match &mut self.stage {
            Stage::Offers(trading, round) => trading.offer(table, *round),
            Stage::Bids(trading, round) => trading.bid(table, *round),
            Stage::Turn(candidates, _) => candidates.take_turn(table)?,
            Stage::Vote(candidates) => candidates.vote(table),
            _ => self.prepared.pop().unwrap_or_default(),
        };
        self.has_floor = false;
        self.take_in(self.table.seat, &message);
        Some(message)
    }

    fn take_in(&mut self, seat: usize, message: &[u8]) {
        let table = &mut self.table;
        match &mut self.stage {
            Stage::Opening => table.hear_opening(seat, message),
            Stage::Rates => table.hear_rates(seat, message),
            Stage::Offers(trading, _) => trading.hear_offers(table, seat, message),
            Stage::Bids(trading, _) => trading.hear_bids(table, seat, message),
            Stage::Candidates(candidates) => candidates.hear_candidates(table, seat, message),
            Stage::Turn(candidates, _) => candidates.hear_turn(table, seat, message),
            Stage::Vote(candidates) => candidates.hear_vote(seat, message),
            Stage::Closing | Stage::Over => {}
        }
    }

    fn next_step(&mut self) {
        let stage = std::mem::replace(&mut self.stage, Stage::Over);
        (self.stage, self.step) = (self.after(stage), self.step + 1);
        let (table, here) = (&self.table, self.table.seat);
        let speaks = |seat: usize| match self.stage {
            Stage::Offers(..) | Stage::Candidates(_) => table.rooms[seat] > 0,
            Stage::Bids(..) => table.seats().any(|holder| table.reaches(seat, holder)),
            Stage::Turn(_, holder) => seat == holder,
            Stage::Over => false,
            _ => true,
        };
        let concerns = |seat: usize| match self.stage {
            Stage::Rates | Stage::Bids(..) => table.reaches(seat, here),
            Stage::Offers(..) => table.reaches(here, seat),
            _ => true,
        };
        self.awaited =
            table.seats().filter(|&it| it != here && concerns(it) && speaks(it)).collect();
        self.has_floor = speaks(here);
    }

    fn after(&mut self, stage: Stage) -> Stage {
        let table = &mut self.table;
        let turn = |mut candidates: Candidates| match candidates.next_turn() {
            Some(seat) => Stage::Turn(candidates, seat),
            None => Stage::Vote(candidates),
        };
        self.prepared.retain(|_| matches!(stage, Stage::Opening));
        match stage {
            Stage::Opening => {
                self.held.1 = table.draw_up(&self.held.0);
                Stage::Rates
            }
            Stage::Rates if table.names.is_empty() => self.close(Agreement::default()),
            Stage::Rates => {
                table.weigh_up();
                Stage::Offers(Trading::new(table), 0)
            }
            Stage::Offers(trading, round) => Stage::Bids(trading, round),
            Stage::Bids(mut trading, round) if round + 1 < trading.last_round => {
                trading.begin(round + 1);
                Stage::Offers(trading, round + 1)
            }
            Stage::Bids(trading, _) => {
                let (candidates, message) =
                    Candidates::new(table, &self.held.1, &trading.settle(table));
                self.prepared.push(message);
                Stage::Candidates(candidates)
            }
            Stage::Candidates(mut candidates) => {
                candidates.begin();
                turn(candidates)
            }
            Stage::Turn(candidates, _) => turn(candidates),
            Stage::Vote(mut candidates) => match candidates.count(table) {
                Some(copies) => {
                    let names = std::mem::take(&mut table.names);
                    self.close(Agreement::new(names, copies))
                }
                None => turn(candidates),
            },
            Stage::Closing | Stage::Over => Stage::Over,
        }
    }

    fn close(&mut self, agreement: Agreement) -> Stage {
        self.agreement = Some(agreement);
        Stage::Closing
    }
}
