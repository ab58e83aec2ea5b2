//! Telling the control process which objects of its assignment are asked for.
//!
//! It checks the versions of those alone, so that an idle network fetches nothing. A report is an
//! Interest that names the store as its source.

use cairn_tables::{Chunk, FaceId};
use cairn_wire::tlv::{Sink, types};
use cairn_wire::{Interest, InterestBuilder, LpFields, Name};

use super::{STORE_FACE, send};
use crate::{Context, Engine, Io, Time};

/// In one epoch an engine reports each version of an object once, and this many in all.
const EPOCH_MS: u64 = 2000;
const MAX_REPORTS: u32 = 8192;
const WORD_BITS: u32 = 12;

/// A Bloom filter of what has been reported in this epoch. A false positive puts a report off only
/// until the next, which hashes differently.
#[derive(Debug)]
pub(crate) struct Uses {
    words: [u64; 1 << WORD_BITS],
    reports: u32,
    ends: Time,
}

impl Uses {
    pub fn new() -> Box<Self> {
        Box::new(Self { words: [0; _], reports: 0, ends: Time(0) })
    }

    #[inline]
    fn is_news(&mut self, hash: u64, now: Time) -> bool {
        if self.ends <= now {
            (self.words, self.reports, self.ends) = ([0; _], 0, now.after_ms(EPOCH_MS));
        }
        if self.reports == MAX_REPORTS {
            return false;
        }
        let mixed = (hash ^ self.ends.0).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let word = &mut self.words[(mixed >> (64 - WORD_BITS)) as usize];
        let bits = 1 << (mixed >> 46 & 63) | 1 << (mixed >> 40 & 63);
        let is_news = std::mem::replace(word, *word | bits) & bits != bits;
        self.reports += u32::from(is_news);
        is_news
    }
}

impl Engine {
    /// The Interest is the one in hand, and the plan puts what it asks for here.
    #[inline]
    pub(super) fn report_use(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: FaceId,
        interest: &Interest<'_>,
    ) {
        // The control process asks for coded chunks on behalf of clients, and for others to fill.
        if from != FaceId::CONTROL || interest.name().is_coded() {
            self.report_name(cx, interest.data_name());
        }
    }

    /// The same, if the store lacks it. Where passing Data is pinned, that Data is reported
    /// instead, so that the control process hears only of versions that exist.
    pub(super) fn report_miss(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: FaceId,
        interest: &Interest<'_>,
    ) {
        if !self.pins_passing(cx.tables) {
            self.report_use(cx, from, interest);
        }
    }

    #[inline]
    pub(super) fn report_name(&mut self, cx: &mut Context<'_, impl Io>, name: Name<'_>) {
        if self.uses.is_some() {
            self.report_chunk(cx, name, Chunk::of(self.config.hasher, name).as_ref());
        }
    }

    #[inline]
    pub(super) fn report_chunk(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        name: Name<'_>,
        chunk: Option<&Chunk>,
    ) {
        let (Some(uses), hasher) = (&mut self.uses, self.config.hasher) else { return };
        let stem = chunk
            .map_or_else(|| hasher.hash_at_once(name.as_bytes()), |it| it.stem_hash(hasher, name));
        if uses.is_news(stem, cx.now) {
            let mut fields = LpFields::default();
            fields.incoming_face = STORE_FACE;
            self.outgoing.clear();
            self.outgoing.put_nested(types::INTEREST, &InterestBuilder::new(name));
            send(cx, FaceId::CONTROL, fields, &self.outgoing);
        }
    }
}
