//! Registering this router's routes elsewhere: its keys' identities at a gateway, and its clients'
//! prefixes with NLSR.
//!
//! What is wanted follows from the RIB alone, so a new control process simply registers it again.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_exchange::Port;
use cairn_tables::FaceId;
use cairn_trust::{Key, sign_command};
use cairn_wire::{Data, Interest, InterestBuilder, LpFields, Name, NameBuf};

use crate::face::ControlFace;
use crate::management::{Faces, Parameters, Response, Uri, wall_clock_ms};
use crate::state::rib::{ORIGIN_CLIENT, Rib};

/// The RIB is looked through no more often than this.
const SURVEY: Duration = Duration::from_millis(100);
/// Long enough for a gateway to fetch a chain of certificates.
const PATIENCE: Duration = Duration::from_secs(10);
/// The pause after a failure doubles from the first to the second.
const RETRY: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(60)];
const NLSR_REFRESH: Duration = Duration::from_secs(3600);
/// Commands that may wait for their answers at once.
const WINDOW: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Destination {
    Gateway,
    Nlsr,
}

#[derive(Clone, PartialEq)]
struct Terms {
    cost: u64,
    /// Without one, commands carry a digest.
    key: Option<Arc<Key>>,
}

struct Advertised {
    terms: Terms,
    /// Otherwise it is being withdrawn.
    is_wanted: bool,
    /// When to send the next command, or to give up on the last.
    due: Instant,
    /// The name of the command that waits for its answer.
    command: Option<NameBuf>,
    failures: u32,
}

struct Advertiser {
    destination: Destination,
    /// Where commands go.
    face: Option<FaceId>,
    /// Where they last went. What was registered there is withdrawn when it is back.
    last_face: Option<FaceId>,
    prefixes: BTreeMap<NameBuf, Advertised>,
    /// The prefix of each command that waits.
    commands: BTreeMap<NameBuf, NameBuf>,
    refresh: Duration,
    /// No prefix has anything to do before this.
    due: Option<Instant>,
}

pub(crate) struct Readvertising {
    advertisers: Vec<Advertiser>,
    /// The RIB's count of changes at the last survey, unless faces have changed since.
    surveyed: Option<u64>,
    next_survey: Instant,
    /// A gateway takes a key's commands only in the order of their times.
    last_signed_ms: u64,
}

impl Destination {
    fn prefix(self) -> NameBuf {
        let [scope, program]: [&[u8]; 2] =
            if self == Self::Gateway { [b"localhop", b"nfd"] } else { [b"localhost", b"nlsr"] };
        NameBuf::default().with_generic(scope).with_generic(program)
    }

    fn name(self) -> &'static str {
        if self == Self::Gateway { "the gateway" } else { "NLSR" }
    }

    fn face(self, rib: &Rib, faces: &Faces) -> Option<FaceId> {
        let suits = |face: &FaceId| {
            faces.get(face).is_some_and(|it| {
                it.up && it.id != FaceId::CONTROL && it.local == (self == Self::Nlsr)
            })
        };
        let prefix = self.prefix();
        let mut routes = Vec::from(rib.longest_match(prefix.as_name(), |_| true)?.1);
        routes.sort_by_key(|route| route.cost);
        routes.iter().map(|route| route.face).find(suits)
    }

    fn wanted(self, config: &Config, rib: &Rib, own_face: FaceId) -> BTreeMap<NameBuf, Terms> {
        if self == Self::Nlsr {
            let costs = rib.entries().filter_map(|(prefix, routes)| {
                let cost = routes
                    .iter()
                    .filter(|it| it.origin == ORIGIN_CLIENT)
                    .map(|it| it.cost)
                    .min()?;
                Some((prefix.clone(), Terms { cost, key: None }))
            });
            return costs.collect();
        }
        let (keys, cost) = (&config.readvertise.keys, config.readvertise.cost.into());
        let is_under = |key: &Key, other: &Key| {
            identity(key)
                .as_name()
                .strip_prefix(identity(other).as_name())
                .is_some_and(|rest| !rest.is_empty())
        };
        // A route back to the gateway is no reason for the gateway to send here.
        let has_route = |key: &Key| {
            rib.under(&identity(key)).any(|it| ![FaceId::CONTROL, own_face].contains(&it.face))
        };
        let shortest = keys
            .iter()
            .filter(|key| !keys.iter().any(|other| is_under(key, other)) && has_route(key));
        shortest.map(|key| (identity(key), Terms { cost, key: Some(key.clone()) })).collect()
    }
}

/// By NFD's convention, an identity that ends in `nrd` stands for the name before that.
fn identity(key: &Key) -> NameBuf {
    let own = key.certificate().identity().as_name();
    own.split_last().filter(|it| it.1.value() == b"nrd").map_or(own, |it| it.0).to_buf()
}

impl Advertiser {
    fn survey(&mut self, config: &Config, (rib, faces): (&Rib, &Faces), now: Instant) {
        let face = self.destination.face(rib, faces);
        if std::mem::replace(&mut self.face, face) != face {
            if face.is_some() && std::mem::replace(&mut self.last_face, face) != face {
                self.prefixes.clear();
            }
            self.commands.clear();
            self.prefixes.values_mut().for_each(|it| (it.command, it.due) = (None, now));
        }
        let mut wanted =
            face.map(|face| self.destination.wanted(config, rib, face)).unwrap_or_default();
        for (prefix, it) in &mut self.prefixes {
            let terms = wanted.remove(prefix);
            if terms.as_ref() != Some(&it.terms).filter(|_| it.is_wanted) {
                it.command.take().inspect(|command| _ = self.commands.remove(command));
                (it.is_wanted, it.due, it.failures) = (terms.is_some(), now, 0);
                it.terms = terms.unwrap_or(it.terms.clone());
            }
        }
        let new =
            |terms| Advertised { terms, is_wanted: true, due: now, command: None, failures: 0 };
        self.prefixes.extend(wanted.into_iter().map(|(prefix, terms)| (prefix, new(terms))));
        self.due = Some(now);
    }

    fn drive(&mut self, port: &mut ControlFace, signed_ms: &mut u64, now: Instant) {
        let Some(face) = self.face.filter(|_| self.due.is_some_and(|due| due <= now)) else {
            self.due.take_if(|_| self.face.is_none());
            return;
        };
        let late = self
            .commands
            .iter()
            .filter(|it| self.prefixes.get(it.1).is_some_and(|it| it.due <= now));
        for command in Vec::from_iter(late.map(|it| it.0.clone())) {
            self.conclude(command.as_name(), Err("there is no answer".into()), now);
        }
        let due = self.prefixes.iter_mut().filter(|it| it.1.due <= now);
        for (prefix, it) in due.take(WINDOW - self.commands.len()) {
            let asked = Parameters {
                name: Some(Uri(prefix.clone())),
                origin: (self.destination == Destination::Gateway).then_some(ORIGIN_CLIENT),
                cost: it.is_wanted.then_some(it.terms.cost),
                ..Parameters::default()
            };
            let verb: &[u8] = if it.is_wanted { b"register" } else { b"unregister" };
            let name = self
                .destination
                .prefix()
                .with_generic(b"rib")
                .with_generic(verb)
                .with_generic(&asked.to_element());
            let interest = InterestBuilder::new(name.as_name())
                .nonce(port.nonce())
                .lifetime_ms(PATIENCE.as_millis() as u64);
            *signed_ms = wall_clock_ms().max(*signed_ms + 1);
            let wire = sign_command(it.terms.key.as_deref(), interest, *signed_ms);
            let mut fields = LpFields::default();
            fields.next_hop = Some(face.number());
            port.send(&fields.wrap(&wire));
            let command = Interest::parse(&wire).map_or(name, |it| it.name().to_buf());
            (it.command, it.due) = (Some(command.clone()), now + PATIENCE);
            self.commands.insert(command, prefix.clone());
        }
        // Those that wait for room are sent when an answer makes some.
        self.due = self.prefixes.values().map(|it| it.due).filter(|&due| due > now).min();
    }

    fn conclude(&mut self, command: Name<'_>, outcome: Result<(), String>, now: Instant) {
        let Some(prefix) = self.commands.remove(&command.to_buf()) else { return };
        let Some(it) = self.prefixes.get_mut(&prefix) else { return };
        let (pause, destination) = (
            RETRY[0].saturating_mul(1 << it.failures.min(16)).min(RETRY[1]),
            self.destination.name(),
        );
        (it.command, self.due) = (None, Some(now));
        match outcome {
            Ok(()) if !it.is_wanted => _ = self.prefixes.remove(&prefix),
            Ok(()) => {
                if std::mem::take(&mut it.failures) > 0 {
                    tracing::info!(%prefix, "{destination} has taken a prefix after all");
                }
                it.due = now + self.refresh;
            }
            // The prefix may never have been taken.
            Err(_) if !it.is_wanted && pause == RETRY[1] => _ = self.prefixes.remove(&prefix),
            Err(why) => {
                let verb = if it.is_wanted { "taken" } else { "withdrawn" };
                tracing::warn!(%prefix, why, "{destination} has not {verb} a prefix; trying again");
                (it.due, it.failures) = (now + pause, it.failures.saturating_add(1));
            }
        }
    }
}

impl Readvertising {
    /// `None` if the config asks for none.
    pub fn new(config: &Config) -> Option<Self> {
        let it = &config.readvertise;
        let wanted = [
            (Destination::Gateway, it.refresh, !it.keys.is_empty()),
            (Destination::Nlsr, NLSR_REFRESH, it.nlsr),
        ];
        let advertisers = Vec::from_iter(wanted.into_iter().filter(|it| it.2).map(
            |(destination, refresh, _)| {
                let (face, last_face, prefixes, commands, due) = Default::default();
                Advertiser { destination, face, last_face, prefixes, commands, refresh, due }
            },
        ));
        (!advertisers.is_empty()).then(|| Self {
            advertisers,
            surveyed: None,
            next_survey: Instant::now(),
            last_signed_ms: 0,
        })
    }

    /// Those under which a gateway asks for the keys' certificates.
    pub fn prefixes(config: &Config) -> impl Iterator<Item = NameBuf> {
        config.readvertise.keys.iter().map(|key| key.certificate().key_name().clone())
    }

    /// Returns whether the Interest was for one of those.
    pub fn serve_certificate(
        config: &Config,
        interest: &Interest<'_>,
        port: &mut ControlFace,
    ) -> bool {
        let mut all = config.readvertise.keys.iter().map(|key| key.certificate());
        all.find(|it| it.is_named_by(interest.name())).inspect(|it| port.put(it.wire())).is_some()
    }

    pub fn on_faces(&mut self) {
        self.surveyed = None;
    }

    /// Returns when to call again.
    pub fn drive(
        &mut self,
        config: &Config,
        (rib, faces): (&Rib, &Faces),
        port: &mut ControlFace,
        now: Instant,
    ) -> Option<Instant> {
        if self.surveyed != Some(rib.changes) && self.next_survey <= now {
            self.advertisers.iter_mut().for_each(|it| it.survey(config, (rib, faces), now));
            (self.surveyed, self.next_survey) =
                (Some(rib.changes), now + SURVEY.max(now.elapsed() * 10));
        }
        self.advertisers.iter_mut().for_each(|it| it.drive(port, &mut self.last_signed_ms, now));
        let survey = (self.surveyed != Some(rib.changes)).then_some(self.next_survey);
        self.advertisers.iter().filter_map(|it| it.due).chain(survey).min()
    }

    pub fn on_data(&mut self, data: &Data<'_>) {
        for advertiser in self.advertisers.iter_mut().filter(|it| !it.commands.is_empty()) {
            let outcome = match Response::decode(data.content()) {
                // NLSR has a code for a prefix that it has already, or no longer.
                Some(Response { code: 200..300, .. }) => Ok(()),
                Some(Response { code, text, .. }) => Err(format!("{code} {}", text.escape_debug())),
                None => Err("the answer is malformed".into()),
            };
            advertiser.conclude(data.name(), outcome, Instant::now());
        }
    }

    pub fn on_nack(&mut self, command: Name<'_>) {
        let why = "it takes no such commands";
        self.advertisers
            .iter_mut()
            .for_each(|it| it.conclude(command, Err(why.into()), Instant::now()));
    }
}
