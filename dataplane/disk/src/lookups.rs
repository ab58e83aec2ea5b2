//! Interests that wait for the disk. Each is answered within twice [`PATIENCE`], with or without a
//! packet.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use cairn_engine::{Continuation, DiskFind, Message, Time};
use cairn_tables::{Counter, FaceId, Mapped};
use cairn_wire::{Data, LpFields};

use crate::Host;
use crate::format::Record;
use crate::log::Log;
use crate::reader::{DEPTH, Read, Reader};
use crate::tier::Moment;
use crate::upkeep::Bars;

/// How long an Interest may wait for its turn, and then for its read.
pub(crate) const PATIENCE: Duration = Duration::from_millis(500);
const MAX_WAITING: usize = 4096;

#[derive(Debug)]
pub(crate) struct Lookup {
    pub worker: usize,
    pub face: FaceId,
    pub fields: LpFields,
    pub interest: Vec<u8>,
    pub key: u64,
    pub alias: Option<u64>,
    pub since: Time,
}

/// What a lookup needs of the rest of the tier.
pub(crate) struct Surroundings<'a, H> {
    pub log: &'a mut Log,
    pub bars: &'a Bars,
    pub host: &'a mut H,
    pub moment: Moment,
}

/// A read, which outlasts its Interest if that runs out of patience.
struct UnderWay {
    lookup: Option<Lookup>,
    /// What the index said, and when.
    key: u64,
    position: u64,
    since: Time,
}

pub(crate) struct Lookups {
    pub reader: Reader,
    waiting: VecDeque<Lookup>,
    /// By the read's identifier.
    under_way: Vec<Option<UnderWay>>,
    idle: Vec<(usize, Mapped<u8>)>,
    /// The buffers of Interests that have been answered.
    spare: Vec<Vec<u8>>,
    next_check: Time,
}

impl Lookups {
    pub fn new(reader: Reader) -> io::Result<Self> {
        let idle = (0..DEPTH).map(|id| Ok((id, Read::buffer()?))).collect::<io::Result<_>>()?;
        let (under_way, next_check) = ((0..DEPTH).map(|_| None).collect(), Time(0));
        Ok(Self {
            reader,
            waiting: VecDeque::new(),
            under_way,
            idle,
            spare: Vec::new(),
            next_check,
        })
    }

    pub fn copy(&mut self, interest: &[u8]) -> Vec<u8> {
        let mut copy = self.spare.pop().unwrap_or_default();
        interest.clone_into(&mut copy);
        copy
    }

    fn answer(&mut self, host: &mut impl Host, lookup: Lookup, found: (&[u8], DiskFind)) {
        let Lookup { worker, face, fields, interest, .. } = lookup;
        let errand = Continuation::from_disk(found.1);
        host.answer(worker, Message { face, fields, errand, packet: &interest, found: found.0 });
        self.spare.push(interest);
    }

    fn pass_by(&mut self, around: &mut Surroundings<'_, impl Host>, lookup: Lookup) {
        around.log.health.counters[Counter::DiskLate] += 1;
        self.answer(around.host, lookup, Default::default());
    }

    pub fn begin(&mut self, around: &mut Surroundings<'_, impl Host>, lookup: Lookup) {
        let (log, now) = (&mut *around.log, around.moment.now);
        let mut keys = [lookup.key].into_iter().chain(lookup.alias);
        let Some((key, place)) = keys.find_map(|key| Some((key, log.shared.find(key)?))) else {
            return self.answer(around.host, lookup, Default::default());
        };
        let position = place.position;
        if let Some((block, bytes)) = log.unwritten(position) {
            let record =
                Record::read(bytes, block.segment.name.salt, position - block.segment.base);
            let found =
                record.and_then(|it| vouch(log, (around.bars, around.moment), it, position));
            return self.answer(around.host, lookup, found.unwrap_or_default());
        }
        let Some(segment) = log.part_at(position).map(|part| part.segment.clone()) else {
            return self.answer(around.host, lookup, Default::default());
        };
        if !log.health.may_read(now) || self.waiting.len() >= MAX_WAITING {
            return self.pass_by(around, lookup);
        }
        let Some((id, buffer)) = self.idle.pop() else { return self.waiting.push_back(lookup) };
        let (offset, align) =
            (position - segment.base, segment.data.get().map_or(1, |it| it.align));
        let before = offset as usize % align;
        let (offset, len) = (offset - before as u64, (before + place.len).next_multiple_of(align));
        self.under_way[id] = Some(UnderWay { lookup: Some(lookup), key, position, since: now });
        self.reader.push(Read { id, segment, offset, len, buffer });
    }

    /// Answers what has been read. Returns whether there was any.
    pub fn reap(&mut self, around: &mut Surroundings<'_, impl Host>) -> bool {
        let (mut any, now) = (false, around.moment.now);
        while let Some((read, result)) = self.reader.pop() {
            let Some(UnderWay { lookup, key, position, .. }) = self.under_way[read.id].take()
            else {
                continue;
            };
            let (log, offset) = (&mut *around.log, position - read.segment.base);
            match &result {
                Ok(_) => log.health.on_read(now),
                Err(error) => log.health.on_read_error(error, now),
            }
            let bytes = result.as_ref().ok().map(|&len| &read.buffer[..len]);
            let bytes = bytes.and_then(|it| it.get((offset - read.offset) as usize..));
            let record = bytes.and_then(|it| Record::read(it, read.segment.name.salt, offset));
            if record.is_none() && log.remove(key, position) && result.is_ok() {
                log.health.counters[Counter::DiskDamaged] += 1;
            }
            let found =
                record.and_then(|it| vouch(log, (around.bars, around.moment), it, position));
            lookup
                .into_iter()
                .for_each(|it| self.answer(around.host, it, found.unwrap_or_default()));
            self.idle.push((read.id, read.buffer));
            any = true;
        }
        while let Some(lookup) =
            self.waiting.pop_front_if(|it| !self.idle.is_empty() || now - it.since > PATIENCE)
        {
            match now - lookup.since > PATIENCE {
                true => self.pass_by(around, lookup),
                false => self.begin(around, lookup),
            }
        }
        if self.next_check <= now {
            self.next_check = now + PATIENCE / 10;
            for id in 0..DEPTH {
                let late = self.under_way[id].as_mut().filter(|it| now - it.since > PATIENCE);
                let Some(lookup) = late.map(|it| it.lookup.take()) else { continue };
                around.log.health.on_stuck_read(now);
                lookup.into_iter().for_each(|it| self.pass_by(around, it));
            }
        }
        any
    }
}

/// What the worker is told of a whole record, unless that has been erased or replaced. The worker
/// compares its name with the Interest's.
fn vouch<'a>(
    log: &Log,
    (bars, moment): (&Bars, Moment),
    record: Record<'a>,
    position: u64,
) -> Option<(&'a [u8], DiskFind)> {
    let data = Data::parse(record.payload).ok().filter(|_| record.kind.is_packet())?;
    let place = log.shared.find(log.shared.key(data.name()))?;
    (place.position == position && !bars.cover(data.name())).then_some(())?;
    let find = DiskFind {
        fresh_until: moment.fresh_until(record.fresh_until_ms, data.freshness_ms()),
        distance: record.distance,
        pinned: place.is_pinned(),
        erasures: bars.begun,
    };
    Some((record.payload, find))
}
