//! The fast path: an Interest for exactly one name, and the Data that answers it.
//!
//! Nearly all traffic is a hit, or a miss that one downstream asks of one upstream. This file does
//! those from top to bottom, on the same tables as the rest of the pipeline. Each step first only
//! reads, and returns `None` at anything unusual. The packet then takes the general path, as if it
//! had never been here. `tests/fast_path.rs` holds the two equal.

use cairn_tables::{Chunk, Counter, FaceId, FibEntry, Holder, Prefix, Tables, common_hash};
use cairn_wire::{Common, CommonFields, CommonInterest, Name};

use super::is_ordinary;
use super::outgoing::{MAX_LIFETIME_MS, own_token, slot_in_token};
use crate::admission::Candidate;
use crate::containers::Slot;
use crate::eviction::Item;
use crate::meter::Answer;
use crate::name_table::Known;
use crate::neighbours::{self, LoopFilter, Probe};
use crate::pit::{InRecord, OutRecord, Token};
use crate::store::Newcomer;
use crate::{Context, DiskCopy, Engine, Io, Search};

/// What is worked out once about a packet of a common form.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Descriptor<'a> {
    pub kind: Common,
    /// Not checked yet.
    pub name: &'a [u8],
    /// Of the name. Data whose token names a slot has no need of one.
    pub hash: u64,
    /// The stored packet that most likely answers an Interest, or the PIT entry that Data does.
    pub slot: Option<Slot>,
}

/// A packet as it came in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Received<'a> {
    pub face: FaceId,
    pub fields: CommonFields,
    pub packet: &'a [u8],
}

/// What a burst has worked out already.
#[derive(Debug, Default)]
pub(crate) struct Reuse<'a, 't, 'p> {
    /// The prefixes of this packet's name that its route depends on, or none.
    pub hashed: &'p [Prefix],
    /// What it is a chunk of.
    pub chunk: Option<&'p Chunk>,
    /// The packet is one of several.
    pub has_more: bool,
    /// The last miss's name without its last component, and the route of all names under that. A
    /// consumer asks for the segments of an object in runs.
    run: Option<(&'a [u8], FibEntry<'t>)>,
}

impl Received<'_> {
    /// Cairn's own fields count only from a peer.
    #[inline(always)]
    fn own_fields(&self, is_peer: bool) -> &CommonFields {
        if is_peer { &self.fields } else { &CommonFields::NONE }
    }
}

impl Engine {
    #[inline(always)]
    pub(crate) fn classify<'a>(&self, received: &Received<'a>) -> Option<Descriptor<'a>> {
        if !self.config.fast_path || received.face == FaceId::CONTROL {
            return None;
        }
        let (kind, name) = Common::parse(received.packet)?;
        let slot = match kind {
            Common::Data { .. } => slot_in_token(received.fields.pit_token, self.worker),
            Common::Interest(_) => None,
        };
        let slot = slot.filter(|&slot| slot < self.pit.entries.reach());
        let hash = if slot.is_some() { 0 } else { self.config.hasher.hash_at_once(name) };
        Some(Descriptor { kind, name, hash, slot })
    }

    #[inline(always)]
    pub(crate) fn try_fast<'a, 't>(
        &mut self,
        cx: &mut Context<'t, impl Io>,
        from: &Received<'_>,
        it: &Descriptor<'a>,
        reuse: &mut Reuse<'a, 't, '_>,
    ) -> Option<()> {
        let is_peer = cx.io.face(from.face).filter(|info| !(info.local_fields | info.ad_hoc))?.peer;
        match &it.kind {
            Common::Interest(interest)
                if self.serves && !matches!(interest.hop_limit, Some(..=1)) =>
            {
                let slot = match it.slot {
                    Some(slot) => slot,
                    None => match self.names.look_up(it.hash) {
                        Known::Nothing => {
                            return self.miss(cx, (from, is_peer), it, interest, reuse);
                        }
                        Known::Stored(slot) => slot,
                        _ => return None,
                    },
                };
                self.hit(cx, (from, is_peer), it, interest, slot, reuse)
            }
            Common::Interest(_) => None,
            &Common::Data { freshness_ms } => {
                let slot = match it.slot {
                    Some(slot) => slot,
                    None => self.names.pending(it.hash).next()?,
                };
                self.data(cx, (from, is_peer), it, freshness_ms, slot, reuse)
            }
        }
    }

    /// Whether it matters which object a hit or Data is a chunk of: to the plan, or to be counted.
    #[inline(always)]
    pub(crate) fn watches_objects(&self, tables: &Tables) -> bool {
        self.config.sketch.is_some() || self.pins_passing(tables)
    }

    #[inline(never)]
    fn chunk(&self, name: Name<'_>, reuse: &Reuse<'_, '_, '_>) -> Option<Chunk> {
        reuse.chunk.copied().or_else(|| Chunk::of(self.config.hasher, name))
    }

    /// Whether the plan has this router pin the chunk when a consumer fetches it.
    #[inline(always)]
    fn pins(&self, tables: &Tables, name: Name<'_>, chunk: Option<&Chunk>) -> bool {
        self.pins_passing(tables)
            && chunk.and_then(|it| tables.holder_of(name, it)) == Some(Holder::Here)
    }

    #[cold]
    #[inline(never)]
    fn may_be_on_disk(&self, name: Name<'_>) -> bool {
        self.store.disk.as_ref().is_some_and(|disk| disk.may_answer(name, false))
    }

    /// `None` if the pin may have to be renewed.
    #[cold]
    #[inline(never)]
    fn has_pin_on_disk(&self, tables: &Tables, name: Name<'_>) -> Option<bool> {
        let copy = self.store.on_disk(name, tables.fill().round);
        (copy != Some(DiskCopy::OldPin)).then_some(copy == Some(DiskCopy::Pinned))
    }

    #[inline(always)]
    fn hit(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        (from, is_peer): (&Received<'_>, bool),
        it: &Descriptor<'_>,
        interest: &CommonInterest,
        slot: Slot,
        reuse: &Reuse<'_, '_, '_>,
    ) -> Option<()> {
        self.store.answers(slot, it.name, interest.must_be_fresh, cx.now).then_some(())?;
        let (name, is_pinned) = (Name::known(it.name), self.store.is_pinned(slot));
        if from.own_fields(is_peer).hop_count > 0 && !self.serves_transit && !is_pinned {
            return None;
        }
        let is_pinned_on_disk = self.store.disk.is_some()
            && cx.tables.may_plan(name)
            && !is_pinned
            && self.has_pin_on_disk(cx.tables, name)?;
        let is_pinned = is_pinned || is_pinned_on_disk;
        let is_watched = self.watches_objects(cx.tables) || (is_pinned && self.uses.is_some());
        let chunk = if is_watched { self.chunk(name, reuse) } else { None };
        if is_watched
            && (!is_pinned || self.store.has_old_pin(slot))
            && self.pins(cx.tables, name, chunk.as_ref())
        {
            return None;
        }

        self.count(Counter::Packets);
        self.count(Counter::Hits);
        self.store.touch(slot);
        let (packet, distance) = self.store.found(slot);
        let mut fields = CommonFields { pit_token: from.fields.pit_token, ..CommonFields::NONE };
        if is_peer {
            (fields.cached, fields.distance) = (self.marks_hits, distance);
        }
        cx.io.send_common(from.face, &fields, packet);
        let must_be_fresh = interest.must_be_fresh;
        let answer = Answer { packet, name, is_peer, is_hit: true, must_be_fresh };
        self.meter.on_answer(&mut self.counters, cx.now, answer, it.hash);
        if is_watched && !is_peer {
            self.count_object(name, chunk.as_ref());
        }
        if is_watched && is_pinned {
            self.report_chunk(cx, name, chunk.as_ref());
        }
        Some(())
    }

    #[inline(always)]
    fn miss<'a, 't>(
        &mut self,
        cx: &mut Context<'t, impl Io>,
        (from, is_peer): (&Received<'_>, bool),
        it: &Descriptor<'a>,
        &CommonInterest { nonce, lifetime_ms, must_be_fresh, hop_limit }: &CommonInterest,
        reuse: &mut Reuse<'a, 't, '_>,
    ) -> Option<()> {
        let (name, route) = match reuse.run {
            Some((stem, route)) if it.name.strip_prefix(stem).and_then(Name::plain).is_some() => {
                (Name::known(it.name), route)
            }
            _ => {
                let name = Name::plain(it.name).filter(|&name| is_ordinary(name))?;
                (name, self.best_route(cx.tables, name, reuse)?)
            }
        };
        if self.config.steering.owner(it.name) != self.worker
            || self.pit.has_looped((None, it.hash), nonce, from.face, cx.now)
            || !self.pit.allows(from.face, is_peer)
            || (self.store.disk.is_some() && self.may_be_on_disk(name))
        {
            return None;
        }

        let usable = |face| cx.io.face(face).filter(|_| face != from.face);
        let mut hops = route.next_hops();
        let (to, upstream) = loop {
            let face = hops.next()?.face;
            if let Some(info) = usable(face) {
                break Some((face, info)).filter(|_| !info.local_fields)?;
            }
        };

        // Neither the plan nor a neighbour may offer a copy elsewhere.
        let chunk = if cx.tables.may_plan(name) { self.chunk(name, reuse) } else { None };
        let holder = chunk.as_ref().and_then(|it| cx.tables.holder_of(name, it));
        matches!(holder, None | Some(Holder::Here)).then_some(())?;
        let own = from.own_fields(is_peer);
        let mut visited = LoopFilter(own.visited);
        if self.config.caching.search() != Search::Path {
            let (digests, probe) =
                (&self.shared.neighbours.as_ref()?.digests, Probe::new(common_hash(name)));
            visited = visited.with(self.config.router);
            let may_ask =
                |it: neighbours::Source| !visited.has(it.router) && usable(it.face).is_some();
            digests.nearest(&probe, nonce.0, cx.now, may_ask).is_none().then_some(())?;
        }

        let expires = cx.now.after_ms(MAX_LIFETIME_MS.min(lifetime_ms.into()));
        let CommonFields { hop_count, tally, .. } = *own;
        let token = Token::short(from.fields.pit_token);
        let asked = InRecord { nonce, expires, token, hop_count, tally, slots: 1 };
        let sent = OutRecord::new(nonce, cx.now, expires, false);
        let slot = self.pit.insert_common(
            &mut self.names,
            (from.packet, it.hash, must_be_fresh),
            ((from.face, asked), (to, sent)),
            visited,
        )?;
        self.count(Counter::Packets);
        self.count(Counter::Misses);
        self.store.note_miss(it.hash);
        if holder.is_some() && !self.pins_passing(cx.tables) {
            self.report_chunk(cx, name, chunk.as_ref());
        }
        let mut fields =
            CommonFields { pit_token: own_token(self.worker, slot), ..CommonFields::NONE };
        if upstream.peer {
            (fields.hop_count, fields.tally, fields.visited) = (hop_count, tally, visited.0);
            if self.has_store() {
                fields.hop_count = hop_count.saturating_add(1);
                fields.tally = self.admission.tally_interest(tally, self.store.capacity as u32);
            }
        }
        let mut packet = from.packet;
        if let Some(limit) = hop_limit {
            self.outgoing.clear();
            self.outgoing.extend_from_slice(&packet[..packet.len() - 1]);
            self.outgoing.push(limit - 1);
            packet = &self.outgoing;
        }
        cx.io.send_common(to, &fields, packet);
        Some(())
    }

    /// `None` unless the strategy is best-route.
    #[inline(always)]
    fn best_route<'a, 't>(
        &mut self,
        tables: &'t Tables,
        name: Name<'a>,
        reuse: &mut Reuse<'a, 't, '_>,
    ) -> Option<FibEntry<'t>> {
        if reuse.hashed.is_empty()
            && let Some((route, read)) = tables.only_fib_entry(name)
        {
            if reuse.has_more {
                reuse.run = Some((name.plain_stem(), route)).filter(|(stem, _)| stem.len() >= read);
            }
            return Some(route);
        }
        match reuse.hashed {
            [] => self.name.fill_to(name, tables.depth_for(name)),
            hashed => self.name.copy(hashed),
        }
        tables.is_best_route(name, &self.name).then_some(())?;
        tables.fib_entry(name, &self.name)
    }

    #[inline(always)]
    fn data(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        (from, is_peer): (&Received<'_>, bool),
        it: &Descriptor<'_>,
        freshness_ms: u64,
        slot: Slot,
        reuse: &Reuse<'_, '_, '_>,
    ) -> Option<()> {
        // The slot may come from a token, and so from anyone. The name is what counts.
        let (hash, to, asked) = self.pit.common(slot, it.name, from.face)?;
        let (name, downstream) = (Name::known(it.name), cx.io.face(to)?);
        if cx.now > asked.expires
            || downstream.local_fields
            || (self.shared.any_waiting() && self.is_awaited_by_prefix(name))
        {
            return None;
        }
        let is_watched = self.watches_objects(cx.tables);
        let chunk = if is_watched { self.chunk(name, reuse) } else { None };
        if is_watched && self.pins(cx.tables, name, chunk.as_ref()) {
            return None;
        }
        let pit_token = asked.token.get().ok()?;

        let own = from.own_fields(is_peer);
        let (distance, has_store) = (own.distance.saturating_add(1), self.has_store());
        let candidate = Candidate {
            hash,
            cached_upstream: own.cached,
            stores_downstream: asked.hop_count,
            tally_downstream: asked.tally,
            tally_upstream: own.tally,
            capacity: self.store.capacity as u32,
            responsible: false,
        };
        let keeps = has_store
            && self.admission.admit(candidate, &mut self.random)
            && self.store.would_take(Item { hash, bytes: from.packet.len(), distance });
        let mut fields = CommonFields { pit_token, ..CommonFields::NONE };
        if downstream.peer {
            let tally = own.tally;
            fields.tally = if has_store { self.admission.tally_data(tally) } else { tally };
            (fields.cached, fields.distance) = (own.cached || keeps, distance);
        }
        cx.io.send_common(to, &fields, from.packet);
        if is_watched && !downstream.peer {
            self.count_object(name, chunk.as_ref());
        }
        self.count(Counter::Packets);
        self.count(Counter::Satisfied);
        self.count(if is_peer { Counter::FetchedPeers } else { Counter::FetchedOrigins });
        let (packet, must_be_fresh) = (from.packet, self.pit.must_be_fresh(slot));
        let answer =
            Answer { packet, name, is_peer: downstream.peer, is_hit: false, must_be_fresh };
        self.meter.on_answer(&mut self.counters, cx.now, answer, hash);

        // The entry's place in the name table passes to the stored packet.
        let cell = self.pit.end_common(slot, (from.face, freshness_ms), cx.now);
        if !keeps {
            self.names.remove(hash, cell);
            return Some(());
        }
        let fresh_until = cx.now.after_ms(freshness_ms);
        let new =
            Newcomer { packet, name, hash, fresh_until, distance, pin: false, is_common: true };
        if !self.store.insert_at(&mut self.names, new, cell) {
            self.count(Counter::StoreFull);
        }
        Some(())
    }
}
