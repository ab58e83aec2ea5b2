//! Data that has been made and may still be asked for: later segments, and notifications.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use cairn_wire::tlv::types;
use cairn_wire::{DataBuilder, Interest, Name, NameBuf};

use super::{localhost, wall_clock_ms};

pub(super) const FRESHNESS: Duration = Duration::from_secs(1);
/// For a segment's name and content together.
const SEGMENT: usize = 8000;
/// A dataset is kept for this long after a segment of it was last asked for.
const KEEP: Duration = Duration::from_secs(10);
/// Beyond this, the oldest datasets go, though never the last.
const MAX_BYTES: usize = 64 << 20;
const MAX_NOTIFICATIONS: usize = 4096;

pub(super) fn data<'a>(name: Name<'a>, content: &'a [u8]) -> DataBuilder<'a> {
    DataBuilder::new(name, content).freshness_ms(FRESHNESS.as_millis() as u64)
}

fn segment(stem: &NameBuf, content: &[u8], index: u64) -> Option<Vec<u8>> {
    let size = SEGMENT.saturating_sub(stem.as_name().as_bytes().len()).max(1);
    let piece = content.chunks(size).nth(index as usize).or((index == 0).then_some(&[]))?;
    let last = content.len().saturating_sub(1) / size;
    Some(data(stem.clone().with_segment(index).as_name(), piece).final_segment(last as u64).build())
}

#[derive(Default)]
pub(super) struct Shelf {
    datasets: VecDeque<(NameBuf, Vec<u8>, Instant)>,
    version: u64,
    notifications: VecDeque<(u64, Vec<u8>, Instant)>,
}

impl Shelf {
    /// Returns how many datasets have had to go before their time.
    pub fn make_room(&mut self) -> u64 {
        self.datasets.retain(|(.., asked)| asked.elapsed() < KEEP);
        let size = |(_, content, _): &(_, Vec<u8>, _)| content.len().max(SEGMENT);
        let (mut total, before) =
            (self.datasets.iter().map(size).sum::<usize>(), self.datasets.len());
        while total > MAX_BYTES
            && let Some(oldest) = self.datasets.pop_front()
        {
            total -= size(&oldest);
        }
        (before - self.datasets.len()) as u64
    }

    /// Gives a dataset a new version, and returns its first segment.
    pub fn publish(&mut self, name: Name<'_>, content: Vec<u8>) -> Option<Vec<u8>> {
        self.version = wall_clock_ms().max(self.version + 1);
        let stem = name.to_buf().with_version(self.version);
        let first = segment(&stem, &content, 0);
        self.datasets.push_back((stem, content, Instant::now()));
        first
    }

    /// For `<dataset>/v=N` and `<dataset>/v=N/seg=i`.
    pub fn segment(&mut self, name: Name<'_>) -> Option<Vec<u8>> {
        let (stem, content, asked) = self
            .datasets
            .iter_mut()
            .find(|(stem, ..)| name.strip_prefix(stem.as_name()).is_some())?;
        *asked = Instant::now();
        segment(stem, content, name.split_last()?.1.number(types::SEGMENT).unwrap_or(0))
    }

    pub fn notify(&mut self, sequence: u64, content: &[u8]) -> Vec<u8> {
        let name = localhost()
            .with_generic(b"faces")
            .with_generic(b"events")
            .with_sequence_number(sequence);
        let packet = data(name.as_name(), content).build();
        self.notifications
            .drain(..(self.notifications.len() + 1).saturating_sub(MAX_NOTIFICATIONS));
        self.notifications.push_back((sequence, packet.clone(), Instant::now()));
        packet
    }

    /// The one that is asked for by number, or else the oldest that is still fresh.
    pub fn notification(&self, interest: &Interest<'_>) -> Option<Vec<u8>> {
        let wanted = interest.name().split_last()?.1.number(types::SEQUENCE_NUMBER);
        let fits = |(sequence, _, made): &&(u64, _, Instant)| {
            wanted.map_or(made.elapsed() < FRESHNESS, |wanted| wanted == *sequence)
        };
        self.notifications.iter().find(fits).map(|(_, packet, _)| packet.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_datasets_give_way_and_are_counted() {
        let (mut shelf, name) = (Shelf::default(), localhost());
        let gone = [(); 7].map(|()| {
            let gone = shelf.make_room();
            shelf.publish(name.as_name(), vec![0; MAX_BYTES / 4]);
            gone
        });
        assert_eq!(gone, [0, 0, 0, 0, 0, 1, 1]);
    }
}
