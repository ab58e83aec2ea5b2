//! What is wrong with the router: each fault with its cause and its fix, for as long as it lasts.

mod links;

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use cairn_admin::{Fault, Severity, SupervisorStatus};
use cairn_config::Config;
use cairn_exchange::inspection::Health as Summary;
use cairn_exchange::{Port, Savings, encode, router_prefix};
use cairn_tables::{FaceId, FaceReport, Remote, SharedCounters};
use cairn_wire::{DataBuilder, Interest, MAX_PACKET, Name, NameBuf};

use self::links::{Finding, LONG_SILENCE, Links, SILENCE};
use crate::face::ControlFace;
use crate::management::Faces;
use crate::network::Network;
use crate::report;
use crate::resolution::Resolution;

const TICK: Duration = Duration::from_secs(1);
/// A packet that was too long is a fault for this long, and so many of them are kept.
const OVERSIZE_LIFE: Duration = Duration::from_secs(120);
const MAX_OVERSIZE: usize = 16;
/// These are normal for a moment, so they count only after this long.
const PATIENT_KINDS: [&str; 2] = ["no_controller", "no_link_state"];
const PATIENCE: Duration = Duration::from_secs(10);
/// These are logged where they happen.
const LOGGED_KINDS: [&str; 3] = ["face_down", "disk_fails", "config_refused"];
/// With its name, a summary fits one frame of any usual link.
const MAX_SUMMARY: usize = 1000;

/// The rest of the control process, as far as faults are found in it.
pub(crate) struct Patient<'a> {
    pub config: &'a Config,
    pub faces: &'a Faces,
    pub counters: &'a SharedCounters,
    pub resolution: &'a Resolution,
    pub supervisor: &'a SupervisorStatus,
    pub network: Option<&'a Network>,
}

pub(crate) struct Health {
    links: Links,
    /// Each with when it was last seen.
    oversize: Vec<(Fault, Instant)>,
    /// By kind and subject: since when, and whether it counts yet.
    known: BTreeMap<(String, String), (Instant, bool)>,
    /// The most severe first.
    pub faults: Vec<Fault>,
    /// The peer faces that are connected, and not heard.
    pub silent: Vec<FaceId>,
    next_look: Instant,
}

fn ping_prefix(config: &Config) -> NameBuf {
    router_prefix(&config.name).with_generic(b"ping")
}

pub(crate) fn silence() -> String {
    format!("nothing has come from it for over {} s", SILENCE.as_secs())
}

fn mtu_fault(
    face: &FaceReport,
    name: &str,
    (own, far): (Option<usize>, Option<usize>),
    is_outgoing: bool,
) -> [String; 2] {
    let way = if is_outgoing { "sent on" } else { "sent to this router over" };
    let mut cause = format!("long frames {way} the face `{name}` vanish, while short ones arrive");
    // IP and UDP take up to so much.
    let headers = if matches!(face.spec.remote, Remote::Udp(_)) { 48 } else { 0 };
    // An Ethernet face uses no more of its interface's.
    let text =
        |mtu| format!("{mtu}{}", if mtu == cairn_wire::MAX_PACKET { " or more" } else { "" });
    let fix = match own.zip(far) {
        Some((own, far)) if own != far => {
            cause += &format!(": the MTU is {} here and {} at the far end", text(own), text(far));
            let less = own.min(far).saturating_sub(headers);
            format!(
                "give both interfaces the same MTU, or set `mtu = {less}` on the face at both ends"
            )
        }
        _ => {
            cause += &own.map(|own| format!(": the MTU is {} here", text(own))).unwrap_or_default();
            "check the MTU of the far end and of each switch between, and that no firewall drops IP \
             fragments, or set a lower `mtu` on the face at both ends"
                .into()
        }
    };
    [cause, fix]
}

impl Health {
    /// The prefixes that have to lead to the control process.
    pub fn prefixes(config: &Config) -> [NameBuf; 2] {
        [links::prefix(), ping_prefix(config)]
    }

    pub fn new(seed: u64) -> Self {
        let (oversize, known, faults, silent) = Default::default();
        Self { links: Links::new(seed), oversize, known, faults, silent, next_look: Instant::now() }
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(&mut self, it: &Patient<'_>, port: &mut ControlFace, now: Instant) -> Instant {
        let is_router = |face| it.network.is_some_and(|network| network.hears(face));
        let due = self.links.drive((it.faces, it.counters), is_router, port, now);
        if self.next_look <= now {
            self.look(it, now);
        }
        due.min(self.next_look)
    }

    /// Answers probes, pings and questions about the faults. Returns whether it was one of them.
    pub fn on_interest(
        &mut self,
        (config, counters): (&Config, &SharedCounters),
        (interest, from): (&Interest<'_>, &FaceReport),
        savings: impl FnOnce() -> Savings,
        port: &mut ControlFace,
    ) -> bool {
        let is_under = |prefix: NameBuf| interest.name().strip_prefix(prefix.as_name()).is_some();
        let content = match interest.name().is_control() {
            false => return false,
            true if is_under(ping_prefix(config)) => Vec::new(),
            true if is_under(Summary::prefix(&config.name)) => self.summary(savings()),
            true => return self.links.on_interest(interest, (from, counters), port),
        };
        let data = DataBuilder::new(interest.data_name(), &content).freshness_ms(1).build();
        (data.len() <= MAX_PACKET).then(|| port.put(&data));
        true
    }

    fn summary(&self, savings: Savings) -> Vec<u8> {
        let faults = Vec::from_iter(self.faults.iter().take(8).cloned());
        let mut it = Summary { more_faults: self.faults.len() - faults.len(), faults, savings };
        while encode(&it).len() > MAX_SUMMARY && it.faults.pop().is_some() {
            it.more_faults += 1;
        }
        encode(&it)
    }

    /// Takes Data with its content, or a Nack. Returns whether it answers a probe.
    pub fn on_answer(&mut self, name: Name<'_>, content: Option<&[u8]>) -> bool {
        name.is_control() && self.links.on_answer(name, content)
    }

    /// The face has just sent a packet that is too long.
    pub fn on_oversize(&mut self, config: &Config, face: &FaceReport) {
        let Some((_, len)) = face.oversize else { return };
        let name = report::face_name(&report::names(config), face);
        let (subject, who) = match (&face.process, &face.user) {
            (Some((pid, program)), Some(user)) => {
                let program = program.clone().unwrap_or_else(|| "an application".into());
                (program.clone(), format!("{program} (process {pid}, user {})", user.id))
            }
            _ => (name.clone(), format!("the host at the face `{name}`")),
        };
        let is_stream = !matches!(face.spec.remote, Remote::Udp(_) | Remote::Ethernet { .. });
        let effect = if is_stream && len > cairn_wire::MAX_FRAME {
            "was disconnected"
        } else {
            "it was dropped"
        };
        let cause = format!(
            "{who} sent a packet of {len} bytes, where NDN allows {MAX_PACKET}, and {effect}"
        );
        let fix =
            "have it send smaller segments, since the name and the signature count too".into();
        let severity =
            if face.local || face.configured { Severity::Error } else { Severity::Warning };
        self.oversize.retain(|it| it.0.subject != subject);
        if self.oversize.len() == MAX_OVERSIZE {
            // Strangers must not crowd out this host's own programs.
            let weakest = (0..MAX_OVERSIZE).rev().max_by_key(|&at| self.oversize[at].0.severity);
            self.oversize.remove(weakest.unwrap_or(0));
        }
        let now = Instant::now();
        self.oversize.push((Fault::new("oversize_packet", severity, &subject, [cause, fix]), now));
        self.next_look = now;
    }

    fn of_face(
        &mut self,
        it: &Patient<'_>,
        face: &FaceReport,
        name: &str,
        now: Instant,
    ) -> Option<Fault> {
        let uri = || face.spec.host.as_ref().map_or_else(|| face.spec.uri(), ToString::to_string);
        let severity = if face.configured { Severity::Error } else { Severity::Warning };
        if !face.up {
            let why = report::down_reason(face, it.resolution);
            let texts = [
                format!("the face `{name}` is down: {why}"),
                format!("check its link, and {}", uri()),
            ];
            return face.configured.then(|| Fault::new("face_down", severity, name, texts));
        }
        let (kind, severity, texts) = match self.links.all.get(&face.id)?.finding(face, now) {
            Some(Finding::PeerSilent) => {
                self.silent.push(face.id);
                let fix = format!(
                    "check that its router runs at {} and has a face back, and the link and the firewalls between",
                    uri()
                );
                (
                    "peer_silent",
                    severity,
                    [format!("the peer `{name}` is gone: {}", silence()), fix],
                )
            }
            Some(Finding::Silent) => {
                let seconds = LONG_SILENCE.as_secs();
                let cause = format!(
                    "Interests leave by the face `{name}`, and nothing has come back for {seconds} s"
                );
                let fix = format!(
                    "check that a router or a producer listens at {}, and the firewalls between",
                    uri()
                );
                ("face_silent", Severity::Warning, [cause, fix])
            }
            Some(Finding::LosesLong { own, far, is_outgoing }) => {
                ("mtu_mismatch", severity, mtu_fault(face, name, (own, far), is_outgoing))
            }
            None if face.spec.peer && it.network.is_some_and(|network| !network.hears(face.id)) => {
                let cause = format!("the peer `{name}` answers, but sends no link state");
                let fix = match face.spec.remote {
                    Remote::Udp(_) | Remote::Ethernet { .. } => {
                        "give that router a [control] table, and `peer = true` on its face back"
                    }
                    _ => {
                        "use UDP or Ethernet at both ends, since a connection that a router accepts is never a peer"
                    }
                };
                ("no_link_state", Severity::Warning, [cause, fix.into()])
            }
            None => return None,
        };
        Some(Fault::new(kind, severity, name, texts))
    }

    fn find(&mut self, it: &Patient<'_>, now: Instant) -> Vec<Fault> {
        self.silent.clear();
        self.oversize.retain(|it| now < it.1 + OVERSIZE_LIFE);
        let (names, mut faults) = (report::names(it.config), Vec::new());
        let neighbours =
            HashMap::<_, _>::from_iter(it.network.iter().flat_map(|it| it.last_names()));
        // A face that a reload has dropped is configured until it ends.
        for face in it.faces.values().filter(|it| it.configured == names.contains_key(&it.id)) {
            if (face.configured || self.links.all.contains_key(&face.id))
                && let Some(mut fault) =
                    self.of_face(it, face, &report::face_name(&names, face), now)
            {
                fault.neighbour = neighbours.get(&face.id).map(|&name| name.into());
                faults.push(fault);
            }
        }
        faults.extend(it.network.iter().flat_map(|network| network.faults()));
        faults.extend(self.oversize.iter().map(|it| it.0.clone()));
        if let Some((disk, why)) = it.config.disk.as_ref().zip(report::disk_fault(it.counters)) {
            let texts = [
                format!("the disk tier fails ({why})"),
                format!("check {}", disk.path.value.display()),
            ];
            faults.push(Fault::new("disk_fails", Severity::Warning, "", texts));
        }
        if let Some(why) = &it.supervisor.config_error {
            let texts = [
                format!("the config was not reloaded: {why}"),
                "mend it, and run `cairn reload`".into(),
            ];
            faults.push(Fault::new("config_refused", Severity::Warning, "", texts));
        }
        faults
    }

    /// Brings the faults up to date, and logs those that have come and gone.
    pub fn look(&mut self, it: &Patient<'_>, now: Instant) {
        let (mut faults, mut before) = (self.find(it, now), std::mem::take(&mut self.known));
        let is_news = |kind: &str| !LOGGED_KINDS.contains(&kind);
        faults.retain_mut(|fault| {
            let key = (fault.kind.clone(), fault.subject.clone());
            let (since, has_counted) = before.remove(&key).unwrap_or((now, false));
            let counts = !PATIENT_KINDS.contains(&&*fault.kind) || since + PATIENCE <= now;
            if counts && !has_counted && is_news(&fault.kind) {
                tracing::warn!(fault = fault.kind, fix = fault.fix, "{}", fault.cause);
            }
            fault.age_s = (now - since).as_secs_f64();
            self.known.insert(key, (since, counts));
            counts
        });
        for ((fault, subject), _) in before.into_iter().filter(|it| it.1.1 && is_news(&it.0.0)) {
            tracing::info!(fault, subject, "a fault has ended");
        }
        faults.sort_by_key(|fault| fault.severity);
        (self.faults, self.next_look) = (faults, now + TICK);
    }
}
