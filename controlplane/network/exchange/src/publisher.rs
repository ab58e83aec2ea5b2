//! The offering side of topics.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use cairn_wire::{DataBuilder, Interest, NameBuf};

use crate::topic::Place;
use crate::{Outlet, Topic};

/// With its name and signature, a segment fits one Ethernet frame.
pub(crate) const SEGMENT: usize = 1100;
/// How long an Interest for news stands.
pub(crate) const LIFETIME: Duration = Duration::from_millis(2500);
/// No more Interests for news than this are kept. The others get it when they are repeated.
const MAX_WAITING: usize = 1 << 15;

/// The time in milliseconds, or more if that is needed to be above `last`.
pub fn next_version(last: u64) -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    (now.as_millis() as u64).max(last.saturating_add(1))
}

/// Keeps each topic's latest version, and the one before for whoever is half-way through it.
#[derive(Debug, Default)]
pub struct Publisher {
    editions: BTreeMap<NameBuf, Vec<(u64, Vec<u8>)>>,
    /// When each topic and `after` was last asked for.
    waiting: BTreeMap<(NameBuf, u64), Instant>,
}

impl Publisher {
    /// The latest version of a topic, and its content.
    pub fn latest(&self, topic: &Topic) -> Option<(u64, &[u8])> {
        let (version, bytes) = self.editions.get(&topic.prefix())?.last()?;
        Some((*version, bytes))
    }

    /// A version for a topic's next edition.
    pub fn next_version(&self, topic: &Topic) -> u64 {
        next_version(self.latest(topic).map_or(0, |(version, _)| version))
    }

    /// Offers `bytes`, and answers those who wait for them.
    pub fn publish(&mut self, topic: &Topic, version: u64, bytes: Vec<u8>, out: &mut Outlet<'_>) {
        let prefix = topic.prefix();
        let editions = self.editions.entry(prefix.clone()).or_default();
        editions.drain(..editions.len().saturating_sub(1));
        editions.push((version, bytes));
        let older = (prefix.clone(), 0)..(prefix, version);
        for ((prefix, after), _) in Vec::from_iter(self.waiting.extract_if(older, |_, _| true)) {
            self.send(&prefix, after, (version, 0), out);
        }
    }

    /// Stops offering a topic.
    pub fn withdraw(&mut self, topic: &Topic) {
        self.editions.remove(&topic.prefix());
    }

    /// If the Interest asks for news of `topic`, the version that the asker has.
    pub fn asks_for(interest: &Interest<'_>, topic: &Topic) -> Option<u64> {
        let place = Place::of(interest.name()).filter(|it| it.piece.is_none())?;
        (place.prefix == topic.prefix()).then_some(place.after)
    }

    /// Answers the Interest now, or when there is something newer.
    pub fn on_interest(&mut self, interest: &Interest<'_>, now: Instant, out: &mut Outlet<'_>) {
        let Some(Place { prefix, after, piece }) = Place::of(interest.name()) else { return };
        let latest = self.editions.get(&prefix).and_then(|editions| editions.last());
        let news = latest.map(|&(version, _)| (version, 0)).filter(|it| it.0 > after);
        if let Some(piece) = piece.or(news) {
            return self.send(&prefix, after, piece, out);
        }
        if self.waiting.len() == MAX_WAITING {
            self.waiting.retain(|_, asked| now < *asked + LIFETIME);
        }
        if self.waiting.len() < MAX_WAITING && prefix.as_name().as_bytes().len() < SEGMENT / 2 {
            self.waiting.insert((prefix, after), now);
        }
    }

    fn send(&self, prefix: &NameBuf, after: u64, piece: (u64, u64), out: &mut Outlet<'_>) {
        let mut editions = self.editions.get(prefix).into_iter().flatten();
        let Some((_, bytes)) = editions.find(|it| it.0 == piece.0 && it.0 > after) else { return };
        let last = (bytes.len().saturating_sub(1) / SEGMENT) as u64;
        if piece.1 <= last {
            let content = bytes.chunks(SEGMENT).nth(piece.1 as usize).unwrap_or_default();
            let name = Place::name(prefix, after, Some(piece));
            out.put(DataBuilder::new(name.as_name(), content).final_segment(last));
        }
    }
}
