//! One worker's link service, for all its faces. NFD's `GenericLinkService`.

use cairn_engine::Time;
use cairn_tables::{Counter, Counters};
use cairn_wire::{Fragment, Kind, LpFields, LpHeader, MAX_PACKET};

use crate::marking::Marks;
use crate::reliability::Reliability;
use crate::shaper::Shaper;
use crate::{Faces, Link, Transport};

/// After a stall, shaped frames leave so many at a time, which the far end has room for.
const RELEASES: usize = 64;

pub struct LinkService {
    marks: Marks,
    /// Made for the first frame that needs it.
    reliability: Option<Box<Reliability>>,
    below: Below,
    sequence: u64,
}

/// What a whole frame goes through.
pub(crate) struct Below {
    /// Made for the first frame on a shaped face.
    shaper: Option<Box<Shaper>>,
    seed: u64,
    /// For a header with an announcement.
    header: Vec<u8>,
    pub counters: Counters,
}

impl Below {
    #[inline]
    pub fn send(
        &mut self,
        (link, transport): (&Link, &mut impl Transport),
        frame: [&[u8]; 2],
        now: Time,
    ) -> bool {
        let Some(shaping) = &link.shaping else { return transport.send(frame) };
        let shaper = self.shaper.get_or_insert_with(|| Shaper::new(self.seed));
        if let Err(why) = shaper.take((link, shaping), frame, now) {
            self.counters[why] += 1;
        }
        true
    }

    /// The same, with a prefix announcement added to the header unless it is empty.
    #[inline]
    pub fn send_announced(
        &mut self,
        way: (&Link, &mut impl Transport),
        [header, announcement, payload]: [&[u8]; 3],
        now: Time,
    ) -> bool {
        if announcement.is_empty() {
            return self.send(way, [header, payload], now);
        }
        let mut longer = std::mem::take(&mut self.header);
        LpHeader::with_announcement(header, announcement, payload.len(), &mut longer);
        let is_sent = self.send(way, [&longer, payload], now);
        self.header = longer;
        is_sent
    }
}

/// The bytes that a prefix announcement takes in a frame.
pub(crate) fn room_for(announcement: &[u8]) -> usize {
    if announcement.is_empty() { 0 } else { announcement.len() + LpHeader::ANNOUNCEMENT_ROOM }
}

/// The pieces of a packet, each of which fits `mtu` behind its header.
pub(crate) fn pieces<'p>(
    fields: &LpFields,
    packet: &'p [u8],
    mtu: usize,
) -> std::slice::Chunks<'p, u8> {
    let longest = Fragment { sequence: 0, index: 0, count: u16::MAX };
    packet.chunks(mtu.saturating_sub(fields.fragment_header(longest, mtu).len()).max(1))
}

impl LinkService {
    /// Fragments are numbered from `sequence`, which no other worker or life of the router may have.
    pub fn new(face_slots: usize, sequence: u64) -> Self {
        let below = Below {
            shaper: None,
            seed: sequence,
            header: Vec::with_capacity(MAX_PACKET),
            counters: Counters::default(),
        };
        Self { marks: Marks::new(face_slots), reliability: None, below, sequence }
    }

    /// Its own, and any that its owner wants to keep with them.
    #[inline(always)]
    pub fn counters(&mut self) -> &mut Counters {
        &mut self.below.counters
    }

    /// Returns whether the transport has taken it. `fields` become those that it went with. An
    /// announcement that would crowd the packet out is left off.
    #[inline]
    pub fn send(
        &mut self,
        (link, transport): (&Link, &mut impl Transport),
        fields: &mut LpFields,
        [mut announcement, packet]: [&[u8]; 2],
        now: Time,
    ) -> bool {
        if let Some(marking) = link.marking
            && match link.shaping.and_then(|shaping| link.bottleneck.backlog(&shaping, now)) {
                Some(backlog) => backlog > marking.threshold,
                None => transport.is_congested(marking.threshold),
            }
            && self.marks.is_due(link.face, marking, now)
        {
            fields.congestion_mark = 1;
            self.below.counters[Counter::Marked] += 1;
        }
        if link.is_stream {
            fit_for_stream(fields, packet);
        }
        let least =
            || if link.is_stream || link.is_udp_group { packet.len() } else { link.mtu / 4 };
        if !announcement.is_empty()
            && room_for(announcement) + LpHeader::MAX_LEN + least() > link.mtu
        {
            announcement = &[];
        }
        if link.is_reliable
            && self.send_reliably((link, transport), fields, [announcement, packet], now)
        {
            return true;
        }
        let header = fields.header(packet.len());
        match link.is_stream || header.len() + room_for(announcement) + packet.len() <= link.mtu {
            true => {
                self.below.send_announced((link, transport), [&header, announcement, packet], now)
            }
            false => self.send_fragments((link, transport), fields, [announcement, packet], now),
        }
    }

    #[inline(never)]
    fn send_fragments(
        &mut self,
        (link, transport): (&Link, &mut impl Transport),
        fields: &LpFields,
        [mut announcement, packet]: [&[u8]; 2],
        now: Time,
    ) -> bool {
        let pieces = pieces(fields, packet, link.mtu - room_for(announcement));
        let (count, first) = (pieces.len() as u16, self.sequence);
        self.sequence = first.wrapping_add(count.into());
        (0..).zip(pieces).all(|(index, piece): (u16, _)| {
            let fragment = Fragment { sequence: first.wrapping_add(index.into()), index, count };
            let header = fields.fragment_header(fragment, piece.len());
            self.below.send_announced(
                (link, transport),
                [&header, std::mem::take(&mut announcement), piece],
                now,
            )
        })
    }

    #[inline(never)]
    fn send_reliably(
        &mut self,
        way: (&Link, &mut impl Transport),
        fields: &LpFields,
        parts: [&[u8]; 2],
        now: Time,
    ) -> bool {
        let reliability = self.reliability.get_or_insert_with(Reliability::new);
        reliability.send(&mut self.below, way, (fields, parts), now)
    }

    /// For each frame of a reliable face that has been checked. Returns false if it has come before.
    pub fn receive(&mut self, link: &Link, frame: &[u8], now: Time) -> bool {
        let is_new =
            self.reliability.get_or_insert_with(Reliability::new).receive(link, frame, now);
        self.below.counters[Counter::LinkDuplicates] += u64::from(!is_new);
        is_new
    }

    /// When [`Self::tick`] next has something to do.
    #[inline]
    pub fn next_deadline(&self) -> Option<Time> {
        let shaped = self.below.shaper.as_ref().and_then(|shaper| shaper.next_deadline());
        shaped.into_iter().chain(self.reliability.as_ref().and_then(|it| it.next_deadline())).min()
    }

    /// Sends the frames whose time has come. Call it after each burst.
    #[inline]
    pub fn tick(&mut self, faces: &mut impl Faces, now: Time) {
        if let Some(reliability) = &mut self.reliability {
            reliability.tick(&mut self.below, faces, now);
        }
        let Below { shaper: Some(shaper), counters, .. } = &mut self.below else { return };
        for _ in 0..RELEASES {
            let Some((face, frame)) = shaper.release(now) else { break };
            let is_sent =
                faces.get(face).is_some_and(|(_, mut transport)| transport.send([frame, &[]]));
            counters[Counter::SendFailed] += u64::from(!is_sent);
        }
    }
}

fn fit_for_stream(fields: &mut LpFields, packet: &[u8]) {
    // Our token steers nothing on a stream.
    if Kind::of(fields, packet) == Kind::Interest {
        fields.pit_token = None;
    }
    // ndn-cxx hangs up on a frame that is longer than a packet may be.
    if packet.len() + LpHeader::MAX_LEN > MAX_PACKET
        && fields.header(packet.len()).len() + packet.len() > MAX_PACKET
    {
        (fields.congestion_mark, fields.incoming_face) = (0, None);
    }
}
