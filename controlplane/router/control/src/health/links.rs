//! Finding out whether the far end of a face is there, and whether long frames reach it.
//!
//! A probe is an Interest for `/localhop/cairn/link/<probe>`. Cairn answers it, and NFD sends a Nack,
//! which shows as much. A peer that has been quiet is sent short ones. A check sends short and long
//! ones by turns, and a link that loses only the long ones has ends that differ in MTU.
//!
//! A host that is no peer may be an application, so it is probed only after it has left Interests
//! unanswered for a while.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::{Duration, Instant};

use cairn_exchange::{Port, decode, encode};
use cairn_tables::{FaceId, FaceReport, Persistency, Remote, SharedCounters};
use cairn_wire::{DataBuilder, Interest, Name, NameBuf};
use rustix::net::sockopt::{ip_mtu, ipv6_mtu};
use serde::{Deserialize, Serialize};

use crate::face::ControlFace;
use crate::management::Faces;

const TICK: Duration = Duration::from_secs(1);
/// A peer is probed after the first, and is silent after the second.
const QUIET: Duration = Duration::from_secs(4);
pub(super) const SILENCE: Duration = Duration::from_secs(8);
/// Any other face is silent after so many Interests in so long, until it has had none for a while.
const UNHEARD: u64 = 3;
pub(super) const LONG_SILENCE: Duration = Duration::from_secs(10);
const FORGETTING: Duration = Duration::from_secs(300);
/// So many ticks with unanswered Interests begin a check.
const SUSPICION: u8 = 3;
/// The least time from a check to the next: if the far end asks for it, and on suspicion.
const REST: Duration = Duration::from_secs(4);
const LONG_REST: Duration = Duration::from_secs(30);
/// A peer is checked so often without a reason.
const ROUTINE: Duration = Duration::from_secs(300);
/// The pause after an answer, and how many short probes in a row may go unanswered.
const PAUSE: Duration = Duration::from_millis(100);
const MAX_UNANSWERED: u32 = 6;
/// What the far end has said of its own check counts for so long.
const HEARSAY: Duration = Duration::from_secs(5);
/// A Nack of the longest probe still fits a packet.
const LONGEST: usize = 8700;
/// The verdict is drawn when chance would explain the losses less often than this.
const CHANCE: f64 = 1e-5;

pub(super) fn prefix() -> NameBuf {
    NameBuf::default().with_generic(b"localhop").with_generic(b"cairn").with_generic(b"link")
}

/// What one end says of itself, in a probe or in the answer.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct End {
    mtu: Option<usize>,
    loses_long: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct Probe {
    face: FaceId,
    serial: u64,
    is_long: bool,
    /// The receiver is to check the other direction.
    wants_check: bool,
    sender: End,
}

impl Probe {
    fn of(name: Name<'_>) -> Option<Self> {
        decode(name.strip_prefix(prefix().as_name())?.components().next()?.value())
    }
}

#[derive(Debug)]
struct Check {
    /// It is this end's own idea.
    is_own: bool,
    /// Earlier probes belong to another.
    first_serial: u64,
    short: u32,
    answered: u32,
    unanswered_in_a_row: u32,
    long: u32,
    due: Instant,
}

impl Check {
    /// Whether too many long probes are lost for the link's ordinary loss. Each takes `frames`.
    fn is_conclusive(&self, frames: f64) -> bool {
        let short = f64::from(self.answered.min(self.short)) / f64::from(self.short + 1);
        let long = short.powf((frames + 1.0) / 2.0);
        self.long >= 8 && (1.0 - long).powf(self.long.into()) < CHANCE
    }
}

#[derive(Debug)]
pub(super) struct Link {
    /// All that has come, and the Interests for content and their answers.
    counts: [u64; 3],
    heard: Instant,
    /// The Interests since then, and when the first and the last of them were seen.
    unheard: Option<(u64, Instant, Instant)>,
    suspicion: u8,
    /// The face's own MTU and that of its path, when they were last looked at.
    mtus: (usize, Option<usize>),
    check: Option<Check>,
    /// When the last check ended, and the last that suspicion began.
    checked: Option<Instant>,
    suspected: Option<Instant>,
    is_asked_to_check: bool,
    loses_long: bool,
    far: Option<(End, Instant)>,
}

/// What is wrong with a link.
#[derive(Debug, PartialEq)]
pub(super) enum Finding {
    PeerSilent,
    Silent,
    /// With the MTUs of this end and of the other, and whether it is this end's frames that vanish.
    LosesLong {
        own: Option<usize>,
        far: Option<usize>,
        is_outgoing: bool,
    },
}

/// The MTU of the face's interface, or of the path to its far end.
fn path_mtu(face: &FaceReport) -> Option<usize> {
    let Remote::Udp(remote) = face.spec.remote else { return Some(face.mtu) };
    // Connecting sends nothing.
    let socket = match remote.is_ipv4() {
        true => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)),
        false => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)),
    };
    let socket = socket.ok().filter(|it| it.connect(remote).is_ok())?;
    Some(if remote.is_ipv4() { ip_mtu(&socket) } else { ipv6_mtu(&socket) }.ok()? as usize)
}

/// Whether it is a datagram face whose ends could differ in MTU.
fn has_mtu(face: &FaceReport) -> bool {
    match face.spec.remote {
        Remote::Udp(remote) => !remote.ip().is_loopback(),
        _ => matches!(face.spec.remote, Remote::Ethernet { .. }),
    }
}

/// Just over a frame, so that the first fragment fills one.
fn long_probe(face: &FaceReport) -> usize {
    LONGEST.min(face.mtu + 64)
}

fn counts(face: &FaceReport, counters: &SharedCounters) -> [u64; 3] {
    let [received, sent] = face.traffic(counters);
    let answers = received.content().data + received.content().nacks;
    [received.interests + received.data + received.nacks, sent.content().interests, answers]
}

impl Link {
    fn new(face: &FaceReport, counters: &SharedCounters, now: Instant) -> Self {
        Self {
            counts: counts(face, counters),
            heard: now,
            unheard: None,
            suspicion: 0,
            mtus: (face.mtu, None),
            check: None,
            checked: None,
            suspected: None,
            is_asked_to_check: false,
            loses_long: false,
            far: None,
        }
    }

    fn own_end(&self) -> End {
        End { mtu: self.mtus.1, loses_long: self.loses_long }
    }

    fn count(&mut self, counts: [u64; 3], now: Instant) {
        let before = std::mem::replace(&mut self.counts, counts);
        let [came, asked, answered] = [0, 1, 2].map(|at| counts[at].saturating_sub(before[at]));
        if came > 0 {
            (self.heard, self.unheard) = (now, None);
        } else if asked > 0 {
            let (count, first, _) = self.unheard.unwrap_or((0, now, now));
            self.unheard = Some((count + asked, first, now));
        }
        self.unheard.take_if(|it| it.2 + FORGETTING < now);
        if asked > 0 {
            let is_short = answered * 10 < asked * 9;
            self.suspicion = if is_short { self.suspicion.saturating_add(1) } else { 0 };
        }
    }

    /// Whether a check is to begin, and if so whether for a reason of this end's.
    fn reason_to_check(
        &mut self,
        face: &FaceReport,
        is_router: bool,
        now: Instant,
    ) -> Option<bool> {
        let has_rested = |since: Option<Instant>, rest| since.is_none_or(|it| it + rest <= now);
        if is_router || self.far.is_some() {
            let mtus = (face.mtu, path_mtu(face));
            let has_changed = std::mem::replace(&mut self.mtus, mtus) != mtus;
            if has_changed
                || (self.check.is_none() && face.spec.peer && has_rested(self.checked, ROUTINE))
            {
                return Some(true);
            }
        }
        if self.check.is_some() || !has_rested(self.checked, REST) {
            return None;
        }
        if self.suspicion >= SUSPICION && has_rested(self.suspected, LONG_REST) {
            (self.suspicion, self.suspected) = (0, Some(now));
            self.mtus = (face.mtu, path_mtu(face));
            return Some(true);
        }
        self.is_asked_to_check.then_some(false)
    }

    fn end_check(&mut self, now: Instant) {
        (self.check, self.checked, self.loses_long) = (None, Some(now), false);
    }

    pub fn finding(&self, face: &FaceReport, now: Instant) -> Option<Finding> {
        let far = self.far.map(|it| it.0);
        let is_told = self.far.is_some_and(|(far, at)| far.loses_long && now < at + HEARSAY);
        if face.spec.peer && self.heard + SILENCE <= now {
            Some(Finding::PeerSilent)
        } else if self.loses_long || is_told {
            let (own, far) = (self.mtus.1, far.and_then(|it| it.mtu));
            Some(Finding::LosesLong { own, far, is_outgoing: self.loses_long })
        } else {
            let is_long = |it: &(u64, Instant, _)| it.0 >= UNHEARD && it.1 + LONG_SILENCE <= now;
            self.unheard.filter(is_long).map(|_| Finding::Silent)
        }
    }
}

pub(super) struct Links {
    pub all: BTreeMap<FaceId, Link>,
    /// Those that have a check under way.
    checking: Vec<FaceId>,
    serial: u64,
    next_tick: Instant,
}

fn is_to_one_host(face: &FaceReport) -> bool {
    face.up && !face.multi_access && (!face.local || face.spec.peer)
}

impl Links {
    pub fn new(seed: u64) -> Self {
        Self {
            all: BTreeMap::new(),
            checking: Vec::new(),
            serial: seed >> 16,
            next_tick: Instant::now(),
        }
    }

    /// `is_router` says whether link state comes over a face. Returns when to call again.
    pub fn drive(
        &mut self,
        (faces, counters): (&Faces, &SharedCounters),
        is_router: impl Fn(FaceId) -> bool,
        port: &mut ControlFace,
        now: Instant,
    ) -> Instant {
        if self.next_tick <= now {
            // After a stall, the far ends get their time to answer the probes that did not go out.
            if self.next_tick + QUIET / 2 < now {
                let hopeful =
                    self.all.values_mut().filter(|it| self.next_tick < it.heard + SILENCE);
                hopeful.for_each(|link| link.heard = now);
            }
            self.next_tick = now + TICK;
            self.all.retain(|id, _| faces.get(id).is_some_and(is_to_one_host));
            for face in faces.values().filter(|it| is_to_one_host(it)) {
                if face.spec.persistency != Persistency::OnDemand || self.all.contains_key(&face.id)
                {
                    self.tick((face, counters), is_router(face.id), port, now);
                }
            }
        }
        let mut checking = std::mem::take(&mut self.checking);
        checking.retain(|id| faces.get(id).is_some_and(|face| self.carry_on(face, port, now)));
        self.checking = checking;
        let checks = self.checking.iter().filter_map(|id| self.all.get(id)?.check.as_ref());
        checks.fold(self.next_tick, |due, check| due.min(check.due))
    }

    fn tick(
        &mut self,
        (face, counters): (&FaceReport, &SharedCounters),
        is_router: bool,
        port: &mut ControlFace,
        now: Instant,
    ) {
        let link = self.all.entry(face.id).or_insert_with(|| Link::new(face, counters, now));
        link.count(counts(face, counters), now);
        if has_mtu(face)
            && let Some(is_own) = link.reason_to_check(face, is_router, now)
        {
            let (first_serial, due) = (self.serial + 1, now);
            let check = Check {
                is_own,
                first_serial,
                short: 0,
                answered: 0,
                unanswered_in_a_row: 0,
                long: 0,
                due,
            };
            self.checking.extend(link.check.replace(check).is_none().then_some(face.id));
            link.is_asked_to_check = false;
        }
        if face.spec.peer && link.heard + QUIET <= now && link.check.is_none() {
            self.probe(face, false, port);
        }
    }

    /// Returns whether the face's check is still under way.
    fn carry_on(&mut self, face: &FaceReport, port: &mut ControlFace, now: Instant) -> bool {
        let Some(link) = self.all.get_mut(&face.id) else { return false };
        let Some(check) = &mut link.check else { return false };
        if now < check.due {
            return true;
        }
        // An IPv6 link has room for 1,280 bytes.
        let frames = long_probe(face).div_ceil(face.mtu.min(link.mtus.1.unwrap_or(1280)).max(1));
        link.loses_long |= check.is_conclusive(frames as f64);
        if check.unanswered_in_a_row == MAX_UNANSWERED || (check.short >= 200 && !link.loses_long) {
            link.end_check(now);
            return false;
        }
        // Only a host that answers gets long ones, so a forged probe draws none onto another.
        let is_long_due = check.answered > 0;
        check.long += u32::from(is_long_due);
        (check.short, check.due) = (check.short + 1, now + TICK);
        check.unanswered_in_a_row += 1;
        is_long_due.then(|| self.probe(face, true, port));
        self.probe(face, false, port);
        true
    }

    fn probe(&mut self, face: &FaceReport, is_long: bool, port: &mut ControlFace) {
        let Some(link) = self.all.get(&face.id) else { return };
        self.serial += 1;
        let wants_check = link.check.as_ref().is_some_and(|it| it.is_own && it.answered == 0);
        let (serial, sender) = (self.serial, link.own_end());
        let probe = Probe { face: face.id, serial, is_long, wants_check, sender };
        let name = prefix().with_generic(&encode(&probe));
        port.express_padded(name.as_name(), if is_long { long_probe(face) } else { 0 }, face.id);
    }

    /// Returns whether the Interest is a probe.
    pub fn on_interest(
        &mut self,
        interest: &Interest<'_>,
        (face, counters): (&FaceReport, &SharedCounters),
        port: &mut ControlFace,
    ) -> bool {
        let Some(probe) = Probe::of(interest.name()).filter(|_| is_to_one_host(face)) else {
            return false;
        };
        let now = Instant::now();
        let link = self.all.entry(face.id).or_insert_with(|| Link::new(face, counters, now));
        if link.far.replace((probe.sender, now)).is_none() && link.mtus.1.is_none() {
            link.mtus = (face.mtu, path_mtu(face));
        }
        link.is_asked_to_check |= probe.wants_check && link.check.is_none();
        if interest.name().as_bytes().len() < 200 {
            port.put(&DataBuilder::new(interest.name(), &encode(&link.own_end())).build());
        }
        true
    }

    /// Takes Data with its content, or a Nack. Returns whether it answers a probe.
    pub fn on_answer(&mut self, name: Name<'_>, content: Option<&[u8]>) -> bool {
        let (Some(probe), now) = (Probe::of(name), Instant::now()) else { return false };
        let Some(link) = self.all.get_mut(&probe.face) else { return true };
        link.far = content.and_then(decode).map(|far| (far, now)).or(link.far);
        match link.check.as_mut().filter(|it| it.first_serial <= probe.serial) {
            Some(_) if probe.is_long => link.end_check(now),
            Some(check) => {
                (check.answered, check.unanswered_in_a_row) = (check.answered + 1, 0);
                check.due = if link.loses_long { check.due } else { check.due.min(now + PAUSE) };
            }
            None => {}
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// The rounds until a verdict, on a link that loses frames by chance, and perhaps all long ones.
    fn rounds(loss: f64, frames: i32, loses_long: bool, seed: u64) -> Option<u32> {
        let (mut random, due) = (Xoshiro256PlusPlus::seed_from_u64(seed), Instant::now());
        let mut check = Check {
            is_own: true,
            first_serial: 0,
            short: 0,
            answered: 0,
            unanswered_in_a_row: 0,
            long: 0,
            due,
        };
        while !check.is_conclusive(frames.into()) {
            (check.short, check.long) = (check.short + 1, check.long + 1);
            check.answered += u32::from(random.random_bool((1.0 - loss).powi(2)));
            if check.short == 200
                || (!loses_long && random.random_bool((1.0 - loss).powi(frames + 1)))
            {
                return None;
            }
        }
        Some(check.short)
    }

    #[test]
    fn a_lossy_link_is_seldom_taken_for_a_mismatch_and_a_mismatch_is_found_on_one() {
        assert_eq!(rounds(0.0, 2, true, 0), Some(8));
        for (loss, frames) in [(0.01, 7), (0.1, 2), (0.1, 7), (0.3, 2), (0.3, 7)] {
            let wrong =
                (0..2000).filter(|&seed| rounds(loss, frames, false, seed).is_some()).count();
            assert!(wrong <= if loss < 0.2 { 2 } else { 40 }, "{wrong} at {loss} and {frames}");
        }
        assert!((0..100).all(|seed| rounds(0.1, 2, true, seed).is_some_and(|it| it < 50)));
    }
}
