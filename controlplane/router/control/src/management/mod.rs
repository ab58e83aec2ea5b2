//! NFD's management protocol, under `/localhost/nfd` and `/localhop/nfd/rib`.

mod access;
mod announcement;
pub(crate) mod commands;
mod datasets;
mod faces;
mod learning;
mod shelf;
mod validation;

use std::collections::BTreeMap;
use std::io;
use std::time::{Instant, SystemTime};

use cairn_config::Config;
use cairn_tables::{FaceEvent, FaceId, FaceReport, Learning, SharedCounters};
use cairn_wire::tlv::types;
use cairn_wire::{Data, Interest, LpFields, Name, NameBuf, Packet, Signature};

use self::access::Right;
use self::datasets::Dataset;
use self::learning::Announcements;
use self::shelf::Shelf;
use self::validation::{Check, Validation};
use crate::face::ControlFace;
use crate::state::quotas::UnprivilegedClient;
use crate::state::{Change, ManagementState};
use cairn_admin::Overflows;
pub(crate) use cairn_admin::{Parameters, Response, Uri, Verb};

/// The ContentType of an application's refusal.
const NACK_CONTENT: u64 = 3;

/// An answer has the command's name, and repeats its parameters.
const MAX_COMMAND: usize = 8400;

pub(crate) type Faces = BTreeMap<FaceId, FaceReport>;

/// What commands and datasets act on.
pub(crate) struct Router<'a> {
    pub config: &'a Config,
    pub state: &'a mut ManagementState,
    pub faces: &'a Faces,
    pub counters: &'a SharedCounters,
    pub face: &'a mut ControlFace,
    pub overflows: &'a mut Overflows,
    /// The chunks that the plan in force pins here.
    pub planned_chunks: u64,
    /// The user and the group that started the router, and when.
    pub owner: (u32, u32),
    pub started_ms: u64,
}

/// Refuses to lower a store's capacity below what its plan pins.
pub(crate) fn check_capacity(
    config: &Config,
    [old, new]: [u64; 2],
    planned_chunks: u64,
) -> Result<(), String> {
    match new < old && (config.most_pins(new as usize) as u64) < planned_chunks {
        true => Err(format!(
            "the plan in force pins {planned_chunks} chunks; keep `capacity` at that, or install a \
             smaller plan. Under a controller, lower `chunks` under [control] first"
        )),
        false => Ok(()),
    }
}

/// A command that has come as an Interest, or that follows from self-learning.
pub(crate) struct Command {
    pub verb: Verb,
    pub parameters: Parameters,
    pub face: FaceId,
    /// `None` if its sender may change anything.
    pub unprivileged: Option<UnprivilegedClient>,
    /// What the answer is called, if there is to be one.
    pub name: Option<NameBuf>,
    /// The prefix announcement that it was made from.
    pub announcement: Option<Vec<u8>>,
}

pub(crate) fn wall_clock_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}

fn localhost() -> NameBuf {
    NameBuf::default().with_generic(b"localhost").with_generic(b"nfd")
}

fn localhop() -> NameBuf {
    NameBuf::default().with_generic(b"localhop").with_generic(b"nfd")
}

/// The prefixes that have to lead to the control process.
pub(crate) fn prefixes(config: &Config) -> impl Iterator<Item = NameBuf> {
    let remote =
        !config.access.trust_anchors.is_empty() || config.access.localhop_security.is_some();
    [localhost()].into_iter().chain(remote.then(|| localhop().with_generic(b"rib")))
}

/// Whether a name is that of a command or a dataset.
pub(crate) fn is_for(name: Name<'_>) -> bool {
    [localhost(), localhop()].iter().any(|prefix| name.strip_prefix(prefix.as_name()).is_some())
}

pub(crate) fn respond(face: &ControlFace, name: Name<'_>, response: &Response) {
    face.send(&shelf::data(name, &response.encode()).build());
}

fn forbid(face: &ControlFace, command: &Command) {
    command
        .name
        .iter()
        .for_each(|it| respond(face, it.as_name(), &Response::refusal(403, "not authorised")));
}

#[derive(Default)]
pub(crate) struct Management {
    shelf: Shelf,
    validation: Validation,
    pub announcements: Announcements,
}

impl Management {
    /// Answers the Interest, or returns it as a command that is allowed.
    pub fn on_interest(
        &mut self,
        router: &mut Router<'_>,
        interest: &Interest<'_>,
        from: &FaceReport,
    ) -> io::Result<Vec<Command>> {
        let name = interest.data_name();
        let local = name.strip_prefix(localhost().as_name());
        let Some(rest) = local.or_else(|| name.strip_prefix(localhop().as_name())) else {
            return Ok(Vec::new());
        };
        let mut values = rest.components().map(|component| component.value());
        let [module, verb, argument] = [(); 3].map(|()| values.next().unwrap_or_default());
        let mut announcement = None;
        let (parsed, asked) = if (module, verb) == (b"rib", b"announce") {
            // Only the parameters' digest may follow: a signature in the name would not cover them.
            let asked = interest.parameters().filter(|_| values.next().is_none());
            announcement = asked.and_then(announcement::in_command);
            let route =
                announcement.and_then(|it| announcement::as_registration(it, wall_clock_ms()));
            (Some((Verb::Register, route)), asked.unwrap_or_default())
        } else {
            (Verb::named(module, verb).map(|verb| (verb, Parameters::decode(argument))), argument)
        };
        let dataset =
            Dataset::named(module, verb).filter(|&it| local.is_some() || it == Dataset::Rib);
        match (parsed, dataset) {
            (Some(_), _) if name.as_bytes().len() + asked.len() > MAX_COMMAND => {
                respond(
                    router.face,
                    name,
                    &Response::refusal(414, "the answer would not fit a packet"),
                );
            }
            (Some((verb, Some(parameters))), _) => {
                let (face, unprivileged) = (from.id, Some(UnprivilegedClient::REMOTE));
                let (name, announcement) = (Some(name.to_buf()), announcement.map(Vec::from));
                let command = Command { verb, parameters, face, unprivileged, name, announcement };
                return self.on_command(router, (interest, local.is_some()), from, command);
            }
            (Some(_), _) => {
                respond(router.face, name, &Response::refusal(400, "the parameters are malformed"))
            }
            (_, Some(dataset)) => self.on_dataset(router, name, dataset, argument)?,
            _ if local.is_some() && (module, verb) == (b"faces", b"events") => {
                router
                    .state
                    .notified
                    .map_or_else(|| router.state.record(Change::Notified(0)), |_| Ok(()))?;
                self.shelf.notification(interest).inspect(|packet| router.face.send(packet));
            }
            _ => respond(
                router.face,
                name,
                &Response::refusal(501, "there is no such command or dataset"),
            ),
        }
        Ok(Vec::new())
    }

    fn on_command(
        &mut self,
        router: &mut Router<'_>,
        (interest, is_local): (&Interest<'_>, bool),
        from: &FaceReport,
        mut command: Command,
    ) -> io::Result<Vec<Command>> {
        let (check, right) = if is_local {
            let (asked, signature) =
                ((command.verb, &command.parameters), Signature::of_interest(interest));
            (Check::LocalCommand, access::right(router, asked, from, signature)?)
        } else {
            let in_bounds =
                command.verb.is_registration() && access::is_harmless(&command.parameters, from);
            (Check::RemoteCommand, in_bounds.then_some(Right::IfValid(UnprivilegedClient::REMOTE)))
        };
        command.unprivileged = match right {
            Some(Right::UnprivilegedClient(it) | Right::IfValid(it)) => Some(it),
            Some(Right::Full) => None,
            None => {
                forbid(router.face, &command);
                return Ok(Vec::new());
            }
        };
        match right {
            Some(Right::IfValid(_)) => {
                self.validation.begin(router, check, command, interest.wire())
            }
            _ => self.validation.after(router, check, command),
        }
    }

    /// Returns the changes to the RIB that follow from a message of the `self-learning` strategy.
    pub fn on_learning(
        &mut self,
        router: &mut Router<'_>,
        (what, from): (Learning, FaceId),
        fields: &LpFields,
        packet: &Packet<'_>,
    ) -> io::Result<Vec<Command>> {
        let mut command = None;
        match (what, packet) {
            (Learning::Offer, Packet::Data(data)) => self.announcements.on_offer(from, data),
            (Learning::Relay(_), Packet::Data(data)) => {
                self.announcements.relay(router, from, fields, data)
            }
            (Learning::Discovery, _) => {
                command = self.announcements.on_discovery(from, packet.data_name())
            }
            (Learning::Refusal, _) => {
                command = Announcements::on_refusal(router, from, packet.data_name())
            }
            _ => {}
        }
        command.map_or(Ok(Vec::new()), |it| self.validation.after(router, Check::RemoteCommand, it))
    }

    fn on_dataset(
        &mut self,
        router: &mut Router<'_>,
        name: Name<'_>,
        dataset: Dataset,
        filter: &[u8],
    ) -> io::Result<()> {
        let packet = if name.components().any(|component| component.kind() == types::VERSION) {
            self.shelf.segment(name)
        } else if let Some(content) = dataset.encode(router, filter)? {
            router.overflows.datasets += self.shelf.make_room();
            self.shelf.publish(name, content)
        } else {
            let refusal = Response::refusal(400, "the filter is malformed").encode();
            Some(shelf::data(name, &refusal).content_type(NACK_CONTENT).build())
        };
        packet.inspect(|packet| router.face.send(packet));
        Ok(())
    }

    /// Returns the commands whose keys this packet has shown to be trusted.
    pub fn on_data(
        &mut self,
        router: &mut Router<'_>,
        data: &Data<'_>,
    ) -> io::Result<Vec<Command>> {
        self.validation.on_data(router, data)
    }

    pub fn on_face_event(
        &mut self,
        router: &mut Router<'_>,
        face: &FaceReport,
        event: FaceEvent,
    ) -> io::Result<()> {
        let Some(sequence) = router.state.notified else { return Ok(()) };
        router.state.record(Change::Notified(sequence + 1))?;
        router.face.send(&self.shelf.notify(sequence, &datasets::face_event(face, event)));
        Ok(())
    }

    /// Refuses the commands whose certificates have not come, and returns when to call again.
    pub fn expire(&mut self, face: &ControlFace, now: Instant) -> Option<Instant> {
        self.validation.expire(face, now)
    }
}
