//! From the attempts of the market to one placement: turns, and then a vote.
//!
//! The placement in force is the first candidate, and stays as it is. The second starts from it. So
//! there are two ways to move little, and they win unless an attempt is clearly better.

use super::candidate::Candidate;
use super::changes::{Changes, decode, encode};
use super::table::Table;
use crate::algorithms::fin::score;
use crate::problem::Copies;

/// The fraction by which a candidate must beat those that move less.
const MARGIN: f64 = 0.002;
/// Of turns, before a vote.
const MOST_SWEEPS: usize = 4;

pub(super) struct Candidates {
    candidates: Vec<Candidate>,
    holders: Vec<usize>,
    /// Those that have been taken since the last vote.
    turns: usize,
    /// What this router has worked out of its present turn.
    unsent: Vec<Changes>,
    /// For each candidate, each router's cost, or under `fin` its gain.
    votes: Vec<Vec<f64>>,
}

impl Candidates {
    /// Also returns the message that tells this router's chunks: those that it has `held`, and
    /// those of each attempt.
    pub fn new(table: &Table, held: &[u32], attempts: &[Vec<u32>]) -> (Self, Vec<u8>) {
        let attempts = attempts.iter().map(|chunks| Changes::between(&[], chunks));
        let changes = Vec::from_iter([Changes::between(&[], held)].into_iter().chain(attempts));
        let this = Self {
            candidates: vec![Candidate::empty(table); changes.len()],
            holders: table.seats().filter(|&seat| table.rooms[seat] > 0).collect(),
            turns: 0,
            unsent: Vec::new(),
            votes: Vec::new(),
        };
        (this, encode(&changes))
    }

    pub fn hear_candidates(&mut self, table: &Table, seat: usize, message: &[u8]) {
        for (candidate, changes) in self.candidates.iter_mut().zip(decode::<Vec<Changes>>(message))
        {
            candidate.hear(table, seat, &changes);
        }
    }

    /// Called once all candidates are known.
    pub fn begin(&mut self) {
        for candidate in &mut self.candidates {
            candidate.copies.iter_mut().for_each(|copies| copies.sort_unstable());
            candidate.quiet = 0;
        }
        if self.candidates[0].copies.iter().any(|copies| !copies.is_empty()) {
            self.candidates.insert(1, self.candidates[0].clone());
        }
    }

    /// The router whose turn comes, unless it is time to vote.
    pub fn next_turn(&mut self) -> Option<usize> {
        let holders = self.holders.len();
        let is_at_rest = self.candidates[1..].iter().all(|candidate| candidate.quiet >= holders);
        if is_at_rest || self.turns == MOST_SWEEPS * holders {
            return None;
        }
        self.turns += 1;
        Some(self.holders[(self.turns - 1) % holders])
    }

    /// Works on one candidate at each call, and returns the message after the last.
    pub fn take_turn(&mut self, table: &Table) -> Option<Vec<u8>> {
        let candidate = &self.candidates[1 + self.unsent.len()];
        let is_at_rest = candidate.quiet >= self.holders.len();
        self.unsent.push(if is_at_rest { Changes::default() } else { candidate.take_turn(table) });
        (1 + self.unsent.len() == self.candidates.len())
            .then(|| encode(&std::mem::take(&mut self.unsent)))
    }

    pub fn hear_turn(&mut self, table: &Table, seat: usize, message: &[u8]) {
        for (candidate, changes) in
            self.candidates[1..].iter_mut().zip(decode::<Vec<Changes>>(message))
        {
            candidate.hear(table, seat, &changes);
        }
    }

    pub fn vote(&mut self, table: &Table) -> Vec<u8> {
        self.votes = vec![vec![0.0; table.rooms.len()]; self.candidates.len()];
        let vote = |candidate: &Candidate| match table.stakes[table.seat] {
            Some(stake) if table.is_fair() => stake.gain(candidate.cost(table, table.seat)),
            _ => candidate.cost(table, table.seat),
        };
        encode(&Vec::from_iter(self.candidates.iter().map(vote)))
    }

    pub fn hear_vote(&mut self, seat: usize, message: &[u8]) {
        for (votes, vote) in self.votes.iter_mut().zip(decode::<Vec<f64>>(message)) {
            votes[seat] = if vote.is_finite() { vote.clamp(-1e30, 1e30) } else { 0.0 };
        }
    }

    /// The placement that has won. `None` if a router loses by a candidate, so that it withdraws
    /// from that one and the turns go on.
    pub fn count(&mut self, table: &Table) -> Option<Copies> {
        let mut goes_on = false;
        for (candidate, votes) in self.candidates.iter_mut().zip(&self.votes).skip(1) {
            for &seat in self.holders.iter().filter(|&&seat| votes[seat] < 0.0) {
                if !std::mem::replace(&mut candidate.withdrawn[seat], true) {
                    (candidate.quiet, self.turns, goes_on) = (0, 0, true);
                }
            }
        }
        if goes_on {
            return None;
        }
        let marks = Vec::from_iter(self.votes.iter().map(|votes| mark(table, votes)));
        let best = marks.iter().copied().fold(marks[0], |a, b| if b > a { b } else { a });
        let winner = marks.iter().position(|&mark| mark >= (best.0, best.1, best.2 - MARGIN));
        Some(std::mem::take(&mut self.candidates[winner.unwrap_or(0)].copies))
    }
}

/// More is better: whether no router loses, how many gain, and the logarithm of their mean gain or
/// of one over the cost.
fn mark(table: &Table, votes: &[f64]) -> (bool, usize, f64) {
    if !table.is_fair() {
        return (true, 0, -votes.iter().sum::<f64>().max(f64::MIN_POSITIVE).ln());
    }
    let (gainers, sum) = score(votes);
    (votes.iter().all(|&gain| gain >= 0.0), gainers, sum / gainers.max(1) as f64)
}
