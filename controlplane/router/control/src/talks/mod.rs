//! `dicc` and `fin` between control processes, with no controller.
//!
//! The [`Roll`] says who takes part, and a [`Sitting`] carries one run's messages. A router calls
//! another sitting when its demand or its costs are no longer what it told in the last.

mod demand;
mod fetch;
pub(crate) mod names;
mod outlook;
mod roll;
mod sitting;
#[cfg(test)]
mod tests;

use std::time::Instant;

use cairn_config::Control;
use cairn_exchange::{Map, Outlet, Wanted};
use cairn_plan::talks::{Agreement, Aim, Brief, Delegate};
use cairn_plan::{Algorithm, Share};
use cairn_wire::{Data, Interest, Name};

use self::demand::Demand;
use self::names::Subject;
use self::outlook::Outlook;
use self::roll::Roll;
use self::sitting::Sitting;

pub(crate) struct Talks {
    aim: Aim,
    roll: Roll,
    demand: Demand,
    held: Vec<(String, u32)>,
    outlook: Option<Outlook>,
    /// The latest, and what this router brought to it.
    sitting: Option<(Sitting, Brief)>,
    /// The map now gives this router other costs, or another cache.
    is_outdated: bool,
    /// The latest that placed anything, and the routers in its seats.
    agreement: Option<(Agreement, Vec<String>)>,
    /// The one that was last taken, and whether it may have changed since.
    share: (Option<Share>, bool),
}

impl Talks {
    /// `seed` must differ from those of the router's earlier control processes.
    pub fn new(router: &str, control: &Control, seed: u64) -> Self {
        let is_fair = control.algorithm == Some(Algorithm::Fin);
        let aim = if is_fair { Aim::FairGains(control.radius) } else { Aim::LeastCost };
        Self {
            aim,
            roll: Roll::new(router, aim, seed),
            demand: Demand::default(),
            held: Vec::new(),
            outlook: None,
            sitting: None,
            is_outdated: false,
            agreement: None,
            share: (None, false),
        }
    }

    pub fn on_map(&mut self, map: &Map, now: Instant) {
        let outlook = Outlook::new(map);
        if self.outlook.as_ref().is_some_and(|it| it.digest == outlook.digest) {
            return;
        }
        self.roll.on_map(map.topology(), now);
        self.is_outdated = self.sitting.as_ref().is_some_and(|(sitting, told)| {
            outlook.brief(self.aim, &sitting.routers, &self.demand).as_ref() != Some(told)
        });
        (self.outlook, self.share.1) = (Some(outlook), true);
    }

    /// Takes the aged counts, once a period and whenever [`Self::is_convening`].
    pub fn on_demand(&mut self, wanted: &[Wanted], now: Instant) {
        self.demand.update(wanted);
        // Otherwise a sitting runs to its end, so that restless demand cannot hold up every plan.
        let is_first = self.agreement.is_none() && self.sitting.is_some();
        if is_first && self.roll.closes().is_none() && self.demand.is_outgrown {
            self.roll.call(now);
        }
    }

    /// Takes the objects that the router pins, each with its number of chunks.
    pub fn on_held(&mut self, held: Vec<(String, u32)>) {
        self.held = held;
    }

    /// Whether [`Self::drive`] is about to begin a sitting.
    pub fn is_convening(&self, now: Instant) -> bool {
        self.roll.closes().is_some_and(|at| at <= now)
    }

    /// Whether an Interest with this name is for [`Self::on_interest`].
    pub fn owns(&self, name: Name<'_>) -> bool {
        name.strip_prefix(self.roll.prefix.as_name()).is_some()
    }

    pub fn on_interest(&mut self, interest: &Interest<'_>, out: &mut Outlet<'_>) {
        match Subject::of(interest.name()).filter(|it| it.0 == self.roll.prefix) {
            Some((_, Subject::Call(known))) => self.roll.on_interest(known, out),
            Some((_, Subject::Message { sitting: name, step, segment })) => {
                match self.sitting.as_mut().filter(|it| it.0.name == name) {
                    Some((sitting, _)) => sitting.on_interest(step, segment, out),
                    None => self.roll.hurry(),
                }
            }
            None => {}
        }
    }

    /// Takes a packet whose signature has been checked.
    pub fn on_data(&mut self, data: &Data<'_>, now: Instant) {
        match Subject::of(data.name()) {
            Some((prefix, Subject::Call(known))) => {
                self.roll.on_data(&prefix, known, data.content(), now);
            }
            Some((prefix, Subject::Message { sitting: name, step, segment })) => {
                if let Some((sitting, _)) = self.sitting.as_mut().filter(|it| it.0.name == name) {
                    sitting.on_data(&prefix, (step, segment), data, now);
                }
            }
            None => {}
        }
    }

    /// Does a short piece of work, sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        if self.is_convening(now) {
            self.convene(now);
        } else if let Some((sitting, _)) = &mut self.sitting {
            if let Some(agreement) = sitting.advance(out).filter(|it| !it.is_empty()) {
                (self.agreement, self.share.1) = (Some((agreement, sitting.routers.clone())), true);
            }
            let wants_another = sitting.is_over() && (self.is_outdated || self.demand.has_moved);
            if self.roll.closes().is_none() && (wants_another || sitting.is_stuck(now)) {
                self.roll.call(now);
            }
        }
        let asked = self.sitting.as_mut().and_then(|(sitting, _)| sitting.ask(now, out));
        [asked, self.roll.drive(now, out), self.roll.closes()].into_iter().flatten().min()
    }

    fn convene(&mut self, now: Instant) {
        let (name, routers) = self.roll.close();
        if self.sitting.as_ref().is_some_and(|it| it.0.name == name) {
            return;
        }
        self.demand.tell();
        let brief = |it: &Outlook| it.brief(self.aim, &routers, &self.demand);
        self.is_outdated = false;
        self.sitting = self.outlook.as_ref().and_then(brief).map(|brief| {
            let delegate = Delegate::new(self.aim, &brief, self.held.clone());
            (Sitting::new((name, routers), self.roll.prefix.clone(), delegate, now), brief)
        });
    }

    /// The router's share, whenever it differs from the last.
    pub fn take_share(&mut self) -> Option<Share> {
        let (agreement, routers) = self.agreement.as_ref().filter(|_| self.share.1)?;
        let share = Some(self.outlook.as_ref()?.share(agreement, routers));
        let (before, _) = std::mem::replace(&mut self.share, (share.clone(), false));
        share.filter(|it| before.as_ref() != Some(it))
    }

    /// Whether the routers have agreed, and this one knows of no reason to talk again.
    pub fn is_settled(&self) -> bool {
        self.agreement.is_some()
            && self.sitting.as_ref().is_some_and(|it| it.0.is_over())
            && self.roll.closes().is_none()
            && !(self.is_outdated || self.demand.has_moved)
    }
}
