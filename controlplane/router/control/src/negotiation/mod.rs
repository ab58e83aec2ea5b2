//! `dicc` and `fin` between control processes, with no controller.
//!
//! The [`Membership`] says who takes part, and an [`Epoch`] carries one run's messages. A router
//! calls another epoch when its demand or its costs are no longer what it told in the last.

mod demand;
mod epoch;
mod fetch;
mod membership;
pub(crate) mod names;
mod outlook;
#[cfg(test)]
mod tests;

use std::time::Instant;

use cairn_config::Control;
use cairn_exchange::{Map, Outlet, Wanted};
use cairn_plan::negotiation::{Agreement, Aim, Brief, Delegate};
use cairn_plan::{Algorithm, Assignment};
use cairn_wire::{Data, Interest, Name};

use self::demand::Demand;
use self::epoch::Epoch;
use self::membership::Membership;
use self::names::Subject;
use self::outlook::Outlook;

pub(crate) struct Negotiation {
    aim: Aim,
    membership: Membership,
    demand: Demand,
    held: Vec<(String, u32)>,
    outlook: Option<Outlook>,
    /// The latest, and what this router brought to it.
    epoch: Option<(Epoch, Brief)>,
    /// The map now gives this router other costs, or another cache.
    is_outdated: bool,
    /// The latest that placed anything, and the routers in its seats.
    agreement: Option<(Agreement, Vec<String>)>,
    /// The one that was last taken, and whether it may have changed since.
    assignment: (Option<Assignment>, bool),
}

impl Negotiation {
    /// `seed` must differ from those of the router's earlier control processes.
    pub fn new(router: &str, control: &Control, seed: u64) -> Self {
        let is_fair = control.algorithm == Some(Algorithm::Fin);
        let aim = if is_fair { Aim::FairGains(control.radius) } else { Aim::LeastCost };
        Self {
            aim,
            membership: Membership::new(router, aim, seed),
            demand: Demand::default(),
            held: Vec::new(),
            outlook: None,
            epoch: None,
            is_outdated: false,
            agreement: None,
            assignment: (None, false),
        }
    }

    pub fn on_map(&mut self, map: &Map, now: Instant) {
        let outlook = Outlook::new(map);
        if self.outlook.as_ref().is_some_and(|it| it.digest == outlook.digest) {
            return;
        }
        self.membership.on_map(map.topology(), now);
        self.is_outdated = self.epoch.as_ref().is_some_and(|(epoch, told)| {
            outlook.brief(self.aim, &epoch.routers, &self.demand).as_ref() != Some(told)
        });
        (self.outlook, self.assignment.1) = (Some(outlook), true);
    }

    /// Takes the aged counts, once a period and whenever [`Self::is_convening`].
    pub fn on_demand(&mut self, wanted: &[Wanted], now: Instant) {
        self.demand.update(wanted);
        // Otherwise an epoch runs to its end, so that restless demand cannot hold up every plan.
        let is_first = self.agreement.is_none() && self.epoch.is_some();
        if is_first && self.membership.closes().is_none() && self.demand.is_outgrown {
            self.membership.call(now);
        }
    }

    /// Takes the objects that the router pins, each with its number of chunks.
    pub fn on_held(&mut self, held: Vec<(String, u32)>) {
        self.held = held;
    }

    /// Whether [`Self::drive`] is about to begin an epoch.
    pub fn is_convening(&self, now: Instant) -> bool {
        self.membership.closes().is_some_and(|at| at <= now)
    }

    /// Whether an Interest with this name is for [`Self::on_interest`].
    pub fn owns(&self, name: Name<'_>) -> bool {
        name.strip_prefix(self.membership.prefix.as_name()).is_some()
    }

    pub fn on_interest(&mut self, interest: &Interest<'_>, out: &mut Outlet<'_>) {
        match Subject::of(interest.name()).filter(|it| it.0 == self.membership.prefix) {
            Some((_, Subject::Call(known))) => self.membership.on_interest(known, out),
            Some((_, Subject::Message { epoch: name, step, segment })) => {
                match self.epoch.as_mut().filter(|it| it.0.name == name) {
                    Some((epoch, _)) => epoch.on_interest(step, segment, out),
                    None => self.membership.hurry(),
                }
            }
            None => {}
        }
    }

    /// Takes a packet whose signature has been checked.
    pub fn on_data(&mut self, data: &Data<'_>, now: Instant) {
        match Subject::of(data.name()) {
            Some((prefix, Subject::Call(known))) => {
                self.membership.on_data(&prefix, known, data.content(), now);
            }
            Some((prefix, Subject::Message { epoch: name, step, segment })) => {
                if let Some((epoch, _)) = self.epoch.as_mut().filter(|it| it.0.name == name) {
                    epoch.on_data(&prefix, (step, segment), data, now);
                }
            }
            None => {}
        }
    }

    /// Does a short piece of work, sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        if self.is_convening(now) {
            self.convene(now);
        } else if let Some((epoch, _)) = &mut self.epoch {
            if let Some(agreement) = epoch.advance(out).filter(|it| !it.is_empty()) {
                (self.agreement, self.assignment.1) =
                    (Some((agreement, epoch.routers.clone())), true);
            }
            let wants_another = epoch.is_over() && (self.is_outdated || self.demand.has_moved);
            if self.membership.closes().is_none() && (wants_another || epoch.is_stuck(now)) {
                self.membership.call(now);
            }
        }
        let asked = self.epoch.as_mut().and_then(|(epoch, _)| epoch.ask(now, out));
        [asked, self.membership.drive(now, out), self.membership.closes()]
            .into_iter()
            .flatten()
            .min()
    }

    fn convene(&mut self, now: Instant) {
        let (name, routers) = self.membership.close();
        if self.epoch.as_ref().is_some_and(|it| it.0.name == name) {
            return;
        }
        self.demand.tell();
        let brief = |it: &Outlook| it.brief(self.aim, &routers, &self.demand);
        self.is_outdated = false;
        self.epoch = self.outlook.as_ref().and_then(brief).map(|brief| {
            let delegate = Delegate::new(self.aim, &brief, self.held.clone());
            (Epoch::new((name, routers), self.membership.prefix.clone(), delegate, now), brief)
        });
    }

    /// The router's assignment, whenever it differs from the last.
    pub fn take_assignment(&mut self) -> Option<Assignment> {
        let (agreement, routers) = self.agreement.as_ref().filter(|_| self.assignment.1)?;
        let assignment = Some(self.outlook.as_ref()?.assignment(agreement, routers));
        let (before, _) = std::mem::replace(&mut self.assignment, (assignment.clone(), false));
        assignment.filter(|it| before.as_ref() != Some(it))
    }

    /// Whether the routers have agreed, and this one knows of no reason to talk again.
    pub fn is_settled(&self) -> bool {
        self.agreement.is_some()
            && self.epoch.as_ref().is_some_and(|it| it.0.is_over())
            && self.membership.closes().is_none()
            && !(self.is_outdated || self.demand.has_moved)
    }
}
