//! Commands, from their arrival until the workers see their effect.

use std::io;
use std::time::Instant;

use cairn_exchange::Port;
use cairn_tables::FaceId;
use cairn_tables::link::{Order, Outcome};
use cairn_wire::{Interest, NameBuf};

use super::Control;
use crate::management::commands::{self, Step};
use crate::management::{self, Parameters, Response, Uri, Verb};
use crate::network::{Network, Room};
use crate::placement::Source;
use crate::report;
use crate::server::Caller;
use crate::state::quotas::UnprivilegedClient;
use cairn_admin::{Answer, Command};

/// Who gets the answer to a command.
pub(super) enum Asker {
    Application(NameBuf),
    Caller(Caller),
    Nobody,
}

/// What waits for the workers to see a change.
pub(super) enum Waiter {
    Status(Caller),
    Response(Asker, Response),
    /// An Interest from a face that the data plane had not told of yet.
    Early(Vec<u8>, FaceId),
    /// An Interest for a report to the controller.
    Report(Vec<u8>, FaceId),
    /// An Interest that has a route by then.
    Refusal(Vec<u8>),
    /// The verdict on an Update.
    Answer(Vec<u8>),
}

/// Why the data plane has been given an order.
pub(super) enum Continuation {
    Command(Asker, Verb, Box<Parameters>),
    /// To erase coded chunks, for the command that follows.
    Coded,
    /// To erase an old version, with whether the new one goes too.
    Outdated(bool),
    /// To unpin an old version that is out of use.
    Retired,
    Reload(super::reload::Step),
    /// To give a face another address of its host.
    Move,
    /// Nothing waits for it.
    Aside,
}

impl Control {
    pub(super) fn resume(&mut self, waiter: Waiter) -> io::Result<()> {
        match waiter {
            Waiter::Status(caller) => _ = caller.send(Answer::Status(self.status().into())),
            Waiter::Response(Asker::Caller(caller), response) => {
                _ = caller.send(Answer::Managed(response.into()))
            }
            Waiter::Response(Asker::Application(name), response) => {
                management::respond(&self.face, name.as_name(), &response)
            }
            Waiter::Response(Asker::Nobody, _) => {}
            Waiter::Answer(data) => self.face.put(&data),
            Waiter::Refusal(interest) => self.face.refuse(&interest),
            Waiter::Report(wire, face) => {
                self.measure();
                if let (Ok(interest), Some((network, mut host))) =
                    (Interest::parse(&wire), self.network())
                {
                    network.on_interest(&mut host, &interest, face);
                }
            }
            Waiter::Early(wire, face) => {
                Interest::parse(&wire)
                    .map_or(Ok(()), |interest| self.on_interest(&interest, face))?;
            }
        }
        Ok(())
    }

    pub(super) fn on_command(&mut self, command: Command, caller: Caller) -> io::Result<()> {
        match command {
            Command::Status => self.dataplane.after_publishing(Waiter::Status(caller)),
            Command::Reload => self.ask_to_reload(caller)?,
            Command::Restart(asked_ns) => self.ask_to_restart(asked_ns, caller)?,
            Command::Install(assignment) => match self.planned.install(
                *assignment,
                Source::Command,
                &self.config,
                self.state.store.capacity as usize,
            ) {
                Ok(()) => self.dataplane.after_publishing(Waiter::Status(caller)),
                Err(refusal) => _ = caller.send(Answer::Refused(refusal)),
            },
            Command::Pin(prefixes, objects) => {
                let room =
                    Room::default().offer(&self.config, self.state.store.capacity, &self.counters);
                let pins = self.planned.pins().replacing(&prefixes, &objects);
                match pins.and_then(|pins| self.planned.pin(pins, &self.config, room)) {
                    Ok(()) => self.dataplane.after_publishing(Waiter::Status(caller)),
                    Err(refusal) => _ = caller.send(Answer::Refused(refusal)),
                }
            }
            Command::Pins => _ = caller.send(Answer::Pins(self.planned.pins().list())),
            Command::Demand => {
                let wanted = self.demand.as_mut().map(|it| it.wanted(Instant::now()));
                let off = "this router counts no demand; add a [demand] table to its config";
                _ = caller.send(wanted.map_or(Answer::Refused(off.into()), Answer::Demand));
            }
            Command::Network => {
                let off = "this router has no map of the network; give it a [control] table, or see its own links with `cairn status`";
                let listed = self.network.as_ref().map(Network::list);
                _ = caller.send(listed.map_or(Answer::Refused(off.into()), Answer::Network));
            }
            Command::Usage(Uri(prefix), depth) => {
                self.measure();
                let router = (&self.config, &self.dataplane.faces, &*self.counters);
                _ = caller.send(Answer::Usage(self.measurement.usage(
                    router,
                    prefix.as_name(),
                    depth,
                )));
            }
            Command::Contents(query) => _ = caller.send(self.contents(query)),
            Command::Routes => {
                _ = caller.send(Answer::Routes(report::routes(
                    &self.config,
                    &self.dataplane.faces,
                    &self.state,
                )))
            }
            Command::Manage(verb, asked) => {
                self.execute(Asker::Caller(caller), verb, *asked, None, None)?
            }
        }
        Ok(())
    }

    fn execute(
        &mut self,
        asker: Asker,
        verb: Verb,
        asked: Parameters,
        face: Option<FaceId>,
        unprivileged: Option<UnprivilegedClient>,
    ) -> io::Result<()> {
        match commands::execute(&mut self.split().1, verb, &asked, face, unprivileged)? {
            Step::Answer(response) => {
                self.dataplane.after_publishing(Waiter::Response(asker, response))
            }
            Step::Order(order) => {
                if let (Verb::Erase, Some(Uri(prefix)), None) = (verb, &asked.name, asked.count) {
                    let coded = self.planned.coded_under(prefix.as_name());
                    coded.iter().for_each(|prefix| self.erase(prefix, Continuation::Coded));
                }
                self.dataplane.order(order, Continuation::Command(asker, verb, asked.into()));
            }
        }
        Ok(())
    }

    pub(super) fn obey(&mut self, commands: Vec<management::Command>) -> io::Result<()> {
        commands.into_iter().try_for_each(|command| {
            self.management.announcements.keep(&self.state.rib, &command);
            let management::Command { verb, parameters, face, unprivileged, name, .. } = command;
            self.execute(
                name.map_or(Asker::Nobody, Asker::Application),
                verb,
                parameters,
                Some(face),
                unprivileged,
            )
        })
    }

    pub(super) fn erase(&mut self, prefix: &NameBuf, continuation: Continuation) {
        self.dataplane
            .order(Order::Erase { prefix: prefix.to_string(), limit: u64::MAX }, continuation);
    }

    pub(super) fn on_done(
        &mut self,
        continuation: Continuation,
        mut outcome: Outcome,
    ) -> io::Result<()> {
        if let Continuation::Reload(step) = continuation {
            return self.on_step(step, outcome);
        }
        match continuation {
            Continuation::Move => self.on_moved(&outcome),
            Continuation::Outdated(_) => self.planned.on_erased(),
            Continuation::Retired => self.planned.on_unpinned(),
            _ => {}
        }
        if let Outcome::Erased(count) = &mut outcome {
            if *count > 0 && !matches!(continuation, Continuation::Outdated(false)) {
                self.planned.start_over();
            }
            match continuation {
                Continuation::Coded => self.erased_coded += *count,
                Continuation::Command(..) => *count += std::mem::take(&mut self.erased_coded),
                _ => {}
            }
        }
        if let Continuation::Command(asker, verb, asked) = continuation {
            let response = commands::conclude(verb, *asked, outcome, &self.dataplane.faces);
            self.dataplane.after_publishing(Waiter::Response(asker, response));
        }
        Ok(())
    }
}
