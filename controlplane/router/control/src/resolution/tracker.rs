//! When one face's host name is looked up, and which of its addresses the face takes. It has no
//! I/O and no clock.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// A face that has received nothing for this long is silent.
const SILENCE: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// After [`LONGEST_PAUSE`] another lookup begins beside one that hangs, up to this many.
const MAX_LOOKUPS: usize = 3;
/// A face stays this long at an address, even at one that refuses it at once.
const SHORTEST_STAY: Duration = Duration::from_millis(900);
/// Some servers give only a part of a name's addresses each time. So a face that is merely idle
/// leaves its address only when this many answers in a row have lacked it.
const MISSES: u8 = 3;
/// A live peer may leave an Interest unanswered. So a UDP address counts as dead only when the
/// Interests of this many different seconds have had their usual lifetime, and nothing has come.
const STRIKES: u8 = 3;
const STRIKE_PAUSE: Duration = Duration::from_secs(1);
const INTEREST_LIFETIME: Duration = Duration::from_secs(4);

/// A face as the data plane reports it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Observation {
    pub address: Option<SocketAddr>,
    pub is_up: bool,
    /// It has failed to connect to this address, or has lost the connection.
    pub has_failed: bool,
    pub bytes_received: u64,
    /// Zero on a stream, whose connection tells whether the peer is there.
    pub interests_sent: u64,
}

#[derive(Debug, PartialEq)]
pub(super) enum Choice {
    Stay,
    Move(SocketAddr),
    /// It may not stay, and other faces have all of its host's addresses, such as this one.
    Taken(SocketAddr),
}

pub(super) struct Tracker {
    /// From the last lookup that found any.
    pub addresses: Vec<SocketAddr>,
    /// Why the last lookup found none.
    pub error: Option<String>,
    /// When the last lookup began, and when that one did whose answer is the latest.
    pub asked: Option<Instant>,
    answered: Option<Instant>,
    under_way: usize,
    pause: Duration,
    /// When a start or a reload asked for a lookup, whose answer even a working face follows.
    pub refresh: Option<Instant>,
    /// `None` until there is a face.
    face: Option<Observation>,
    /// When the face came to its address, and when it last received anything there.
    arrived: Instant,
    heard: Instant,
    /// The counts towards [`MISSES`] and [`STRIKES`] since then, and when the last strike was.
    misses: u8,
    strikes: u8,
    struck: Instant,
    /// How often it has moved since it last received anything.
    pub moves: u32,
}

impl Tracker {
    pub fn new(now: Instant) -> Self {
        Self {
            addresses: Vec::new(),
            error: None,
            asked: None,
            answered: None,
            under_way: 0,
            pause: FIRST_PAUSE,
            refresh: None,
            face: None,
            arrived: now,
            heard: now,
            misses: 0,
            strikes: 0,
            struck: now,
            moves: 0,
        }
    }

    pub fn observe(&mut self, face: Option<Observation>, now: Instant) {
        let (Some(old), Some(new)) = (std::mem::replace(&mut self.face, face), face) else {
            return;
        };
        if new.address != old.address {
            (self.arrived, self.heard, self.misses, self.strikes) = (now, now, 0, 0);
            self.moves += u32::from(old.address.is_some());
        } else if new.bytes_received != old.bytes_received {
            (self.heard, self.pause) = (now, FIRST_PAUSE);
            (self.misses, self.strikes, self.moves) = (0, 0, 0);
        } else if new.interests_sent != old.interests_sent
            && (self.strikes == 0 || self.strikes < STRIKES && now - self.struck >= STRIKE_PAUSE)
        {
            (self.strikes, self.struck) = (self.strikes + 1, now);
        }
    }

    fn is_down_or_silent(&self, now: Instant) -> bool {
        self.face.is_some_and(|face| !face.is_up || now - self.heard >= SILENCE)
    }

    pub fn awaits_refresh(&self) -> bool {
        self.answered < self.refresh
    }

    /// Whether no lookup has ever ended, though one began this long ago.
    pub fn is_first_lookup_older_than(&self, age: Duration, now: Instant) -> bool {
        self.answered.is_none() && self.asked.is_some_and(|asked| now - asked >= age)
    }

    pub fn is_due_a_lookup(&self, now: Instant) -> bool {
        let pause = match (self.under_way, self.misses) {
            (1.., _) => LONGEST_PAUSE,
            (_, 1..MISSES) if self.error.is_none() => FIRST_PAUSE,
            _ => self.pause,
        };
        let has_paused = self.asked.is_none_or(|asked| now - asked >= pause);
        self.under_way < MAX_LOOKUPS
            && (self.asked < self.refresh || has_paused && self.is_down_or_silent(now))
    }

    pub fn on_lookup(&mut self, now: Instant) {
        if self.asked.replace(now).is_some() {
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        }
        self.under_way += 1;
    }

    /// A lookup that fails takes no address away, since the fault may be the resolver's.
    pub fn on_answer(&mut self, asked: Instant, answer: Result<Vec<SocketAddr>, String>) {
        self.under_way = self.under_way.saturating_sub(1);
        if self.answered <= Some(asked) {
            self.answered = Some(asked);
            if let (Ok(found), Some(address)) = (&answer, self.face.and_then(|it| it.address)) {
                self.misses =
                    if found.contains(&address) { 0 } else { self.misses.saturating_add(1) };
            }
            self.error = answer.map(|found| self.addresses = found).err();
        }
    }

    pub fn choose(&mut self, now: Instant, is_free: impl Fn(SocketAddr) -> bool) -> Choice {
        let is_refreshed = !self.awaits_refresh() && self.refresh.take().is_some();
        let (Some(face), Some(&first)) = (self.face, self.addresses.first()) else {
            return Choice::Stay;
        };
        let free = self.addresses.iter().copied().filter(|&address| is_free(address));
        let enough = if face.is_up && self.strikes == 0 { MISSES } else { 1 };
        let is_in_doubt = self.is_down_or_silent(now) && self.misses >= enough;
        let may_stay = |address: &SocketAddr| {
            self.addresses.contains(address)
                || self.error.is_some()
                || !(is_refreshed || is_in_doubt)
        };
        let Some(current) = face.address.filter(may_stay) else {
            return { free }.next().map_or(Choice::Taken(first), Choice::Move);
        };
        let is_unanswered = self.strikes == STRIKES && now - self.struck >= INTEREST_LIFETIME;
        if !(face.has_failed || is_unanswered) || now - self.arrived < SHORTEST_STAY {
            return Choice::Stay;
        }
        // In numerical order each gets its turn, however the resolver shuffles them.
        let next = free.filter(|&it| it != current).min_by_key(|&it| (it < current, it));
        next.map_or(Choice::Stay, Choice::Move)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(host: u8) -> SocketAddr {
        ([192, 0, 2, host], 6363).into()
    }

    /// Runs a UDP face for 100 s, with an Interest in each second that `asks`. The resolver gives
    /// `answer`, and only the host `live` replies. Returns the seconds of the lookups, and the moves.
    fn run(
        answer: impl Fn(u64) -> Option<Vec<u8>>,
        asks: impl Fn(u64) -> bool,
        live: u8,
    ) -> (Vec<u64>, Vec<SocketAddr>) {
        let (start, mut face) = (Instant::now(), Observation::default());
        let (mut tracker, mut lookups, mut moves) = (Tracker::new(start), Vec::new(), Vec::new());
        for second in 0..100 {
            let now = start + Duration::from_secs(second);
            if face.is_up && asks(second) {
                face.interests_sent += 1;
                face.bytes_received += u64::from(face.address == Some(at(live)));
            }
            tracker.observe(Some(face), now);
            if tracker.is_due_a_lookup(now) {
                lookups.push(second);
                tracker.on_lookup(now);
                let found = answer(second).map(|hosts| hosts.into_iter().map(at).collect());
                tracker.on_answer(now, found.ok_or("no such host".into()));
            }
            if let Choice::Move(address) = tracker.choose(now, |_| true) {
                (face.address, face.is_up) = (Some(address), true);
                moves.push(address);
            }
        }
        (lookups, moves)
    }

    #[test]
    fn the_pause_between_lookups_doubles_up_to_a_bound() {
        let (lookups, moves) = run(|_| None, |_| true, 1);
        assert_eq!((&lookups[..7], moves), (&[0, 1, 3, 7, 15, 25, 35][..], vec![]));
    }

    #[test]
    fn a_working_face_is_not_looked_up_again() {
        assert_eq!(run(|now| Some(vec![1 + now as u8]), |_| true, 1), (vec![0], vec![at(1)]));
    }

    #[test]
    fn each_address_gets_its_turn_however_the_answers_are_ordered() {
        let answer = |now: u64| Some((0..3).map(|it| 1 + ((it + now) % 3) as u8).collect());
        assert_eq!(run(answer, |_| true, 3).1, [at(1), at(2), at(3)]);
    }

    #[test]
    fn neither_idleness_nor_a_lost_interest_moves_a_face() {
        assert_eq!(run(|_| Some(vec![1, 2]), |now| now == 20, 2).1, [at(1)]);
    }

    #[test]
    fn answers_that_each_give_one_of_two_addresses_do_not_move_an_idle_face() {
        let turn = std::cell::Cell::new(2);
        assert_eq!(run(|_| Some(vec![turn.replace(3 - turn.get())]), |_| false, 0).1, [at(2)]);
    }

    #[test]
    fn a_silent_face_keeps_its_address_while_lookups_fail_and_then_follows_the_name() {
        let answer =
            |now| [Some(vec![1]), None, Some(vec![2])][(now as usize).div_ceil(50)].clone();
        assert_eq!(run(answer, |_| false, 0).1, [at(1), at(2)]);
    }

    #[test]
    fn a_late_answer_does_not_replace_a_newer_one() {
        let (start, mut tracker) = (Instant::now(), Tracker::new(Instant::now()));
        tracker.on_answer(start + LONGEST_PAUSE, Ok(vec![at(1)]));
        tracker.on_answer(start, Err("timed out".into()));
        assert_eq!((tracker.addresses, tracker.error), (vec![at(1)], None));
    }
}
