//! The plan in force: fetching its assignment, and coding for it.

use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use cairn_coding::{Coder, coded_prefix};
use cairn_config::{Config, Filling};
use cairn_exchange::{Filler, Port, Sources, Wanted};
use cairn_tables::{Fill, NameHasher, Snapshot, TableError};
use cairn_wire::{Data, Name, NameBuf};

use super::pins::Pins;
use super::verifier::Verifier;
use super::{Neighbours, Placement, SavedAssignment, saved};
use crate::face::ControlFace;
use crate::state_dir::Unsaved;
use cairn_admin::PlanStatus;

/// Under a plan that is filled from passing Data, a pin is released if it has not been used in
/// every other span of this length. That frees old versions whose reports were lost.
const PIN_SPAN: Duration = Duration::from_secs(3600);

/// The erasures under way at once, and likewise the unpinnings. The data plane refuses more than 16
/// of both together, and users erase too.
const AT_ONCE: usize = 6;
/// Further versions that wait to be unpinned are left to [`PIN_SPAN`].
const MAX_RETIRED: usize = 1 << 16;

/// Where an assignment has come from.
#[derive(Clone, Copy)]
pub(crate) enum Source {
    /// Its user hears if it cannot be saved, and nothing changes.
    Command,
    /// The other routers count on it, and nobody would send it again. So it goes into force even if
    /// it cannot be saved yet.
    Network,
}

/// Prefixes for the data plane to work through, [`AT_ONCE`] at a time.
#[derive(Default)]
struct Backlog {
    waiting: Vec<NameBuf>,
    under_way: usize,
}

impl Backlog {
    /// [`Self::end`] has to follow for each.
    fn begin(&mut self) -> Vec<NameBuf> {
        let count = self.waiting.len().min(AT_ONCE.saturating_sub(self.under_way));
        self.under_way += count;
        self.waiting.split_off(self.waiting.len() - count)
    }

    fn end(&mut self) {
        self.under_way = self.under_way.saturating_sub(1);
    }

    fn is_done(&self) -> bool {
        self.waiting.is_empty() && self.under_way == 0
    }
}

pub(crate) struct Planned {
    plan: Option<Rc<Placement>>,
    pins: Pins,
    /// Both together.
    placement: Option<Rc<Placement>>,
    installed: SystemTime,
    unsaved: Unsaved<SavedAssignment>,
    pub neighbours: Neighbours,
    pub coder: Coder,
    filling: Filling,
    filler: Filler,
    /// The workers lack the assignment, and would pin nothing.
    is_paused: bool,
    /// Old versions to erase. A full store would refuse the new ones meanwhile.
    outdated: Backlog,
    /// Old versions to unpin.
    retired: Backlog,
    verifier: Option<Verifier>,
    fill: Fill,
    /// See [`PIN_SPAN`]. Pins are being renewed unless the fill is complete.
    span_ends: Option<Instant>,
    /// The workers have an older snapshot, or one is on its way to them.
    pub stale: bool,
    in_flight: bool,
}

impl Planned {
    /// `seed` must differ from those of earlier control processes.
    pub fn load(config: &Config, seed: u64) -> Self {
        let check = |assignment| Placement::new(&assignment, config, config.store_max_capacity);
        let saved = saved::load(Path::new(crate::state_dir::FOLDER));
        let placement = saved.and_then(|saved| saved.map(check).transpose());
        let placement = placement.unwrap_or_else(|error| {
            tracing::warn!(
                "the plan saved in {} is not in force: {error}",
                config.state_dir.value.display()
            );
            None
        });
        let pins = Pins::load(Path::new(crate::state_dir::FOLDER)).unwrap_or_else(|error| {
            tracing::warn!(
                "the pins saved in {} are not in force: {error}",
                config.state_dir.value.display()
            );
            Pins::default()
        });
        let mut this = Self {
            plan: placement.map(Rc::new),
            pins,
            placement: None,
            installed: saved::saved_at(Path::new(crate::state_dir::FOLDER))
                .unwrap_or_else(SystemTime::now),
            unsaved: Unsaved::new(None),
            neighbours: Neighbours::new(config),
            coder: Coder::new(config.detour_timeout, seed),
            filling: config.fill.clone(),
            filler: Filler::new(config.fill.rate, config.fill.refresh),
            is_paused: true,
            outdated: Backlog::default(),
            retired: Backlog::default(),
            verifier: Verifier::new(&config.fill.trust_anchors),
            fill: Fill { round: seed as u32, complete: false },
            span_ends: None,
            stale: false,
            in_flight: false,
        };
        this.merge(config.most_pins(config.store_max_capacity));
        this
    }

    /// Returns what was in force before.
    fn merge(&mut self, room: usize) -> Option<Rc<Placement>> {
        let merged = (self.pins.chunks() > 0)
            .then(|| self.pins.over(&self.plan.clone().unwrap_or_default(), room as u64));
        std::mem::replace(&mut self.placement, merged.map(Rc::new).or(self.plan.clone()))
    }

    pub fn pins(&self) -> &Pins {
        &self.pins
    }

    /// `room` is the chunks that the store can pin.
    pub fn pin(&mut self, pins: Pins, config: &Config, room: u32) -> Result<(), String> {
        let chunks = pins.chunks();
        if chunks > u64::from(room).max(self.pins.chunks()) {
            return Err(format!(
                "that makes {chunks} pinned chunks, and the store has room for {room}; pin less or only an --opening, or enlarge the store"
            ));
        }
        pins.save(Path::new(crate::state_dir::FOLDER)).map_err(|error| {
            format!("cannot save the pins in {}: {error}", config.state_dir.value.display())
        })?;
        self.pins = pins;
        self.merge(room as usize);
        self.take_up(None);
        Ok(())
    }

    /// No plan has to provide for what is pinned here.
    pub fn unpinned(&self, mut wanted: Vec<Wanted>) -> Vec<Wanted> {
        let is_pinned = |it: &Wanted| {
            it.object.parse().is_ok_and(|name| self.pins.of(&name) >= it.chunks.max(1))
        };
        wanted.retain(|it| self.pins.chunks() == 0 || !is_pinned(it));
        wanted
    }

    /// The version of the controller's last assignment.
    pub fn serial(&self) -> u64 {
        self.placement.as_ref().map_or(0, |placement| placement.serial)
    }

    /// The objects of which the plan pins chunks here, each with how many.
    pub fn held(&self) -> Vec<(String, u32)> {
        self.plan.iter().flat_map(|it| it.held()).collect()
    }

    /// Of an assignment from the network, only what the last lacked is fetched. One that is not the
    /// controller's keeps its serial.
    pub fn install(
        &mut self,
        mut assignment: SavedAssignment,
        source: Source,
        config: &Config,
        capacity: usize,
    ) -> Result<(), String> {
        assignment.serial = assignment.serial.max(self.serial());
        let placement = Placement::new(&assignment, config, capacity)?;
        let (room, pinned) = (config.most_pins(capacity), self.pins.chunks());
        if matches!(source, Source::Command) && placement.here + pinned > room as u64 {
            return Err(format!(
                "the plan pins {} chunks here beside your {pinned}, and the store holds {room}; use `cairn cache unpin`, or plan with a smaller cache",
                placement.here
            ));
        }
        let folder = config.state_dir.value.display();
        let unsaved = match (saved::save(&assignment, Path::new(crate::state_dir::FOLDER)), source)
        {
            (Ok(()), _) => None,
            (Err(error), Source::Command) => {
                return Err(format!("cannot save the plan in {folder}: {error}"));
            }
            (Err(error), Source::Network) => {
                tracing::warn!("the plan is in force, but is not saved in {folder} yet: {error}");
                Some(assignment)
            }
        };
        tracing::debug!(version = placement.serial, "an assignment is installed");
        self.plan = Some(placement.into());
        let before = self.merge(room);
        (self.unsaved, self.installed) = (Unsaved::new(unsaved), SystemTime::now());
        if let Source::Command = source {
            self.begin_round();
        }
        self.take_up(before.as_deref());
        Ok(())
    }

    pub fn reconfigure(&mut self, config: &Config) {
        self.neighbours.reconfigure(config);
        self.stale = true;
        if std::mem::replace(&mut self.filling, config.fill.clone()) != self.filling {
            self.verifier = Verifier::new(&config.fill.trust_anchors);
            self.start_over();
        }
    }

    /// Has the whole assignment fetched again. What is still in the store comes from there.
    pub fn start_over(&mut self) {
        self.begin_round();
        self.take_up(None);
    }

    fn begin_round(&mut self) {
        self.fill = Fill { round: self.fill.round.wrapping_add(1), complete: false };
        self.filler = Filler::new(self.filling.rate, self.filling.refresh);
        self.span_ends = None;
    }

    /// The routers that the assignment `before` got objects from probably have them still.
    fn take_up(&mut self, before: Option<&Placement>) {
        (self.is_paused, self.stale) = (true, true);
        let placement = self.placement.clone().unwrap_or_default();
        self.want(&placement, before, true);
        self.span_ends.take_if(|_| placement.prefetched.is_none() || self.verifier.is_some());
        self.coder.set_assignment(&placement.coded);
    }

    fn want(&mut self, placement: &Placement, before: Option<&Placement>, with_pins: bool) {
        // Workers pin nothing that has yet to be checked.
        let prefetched = placement.prefetched.as_ref().filter(|_| self.verifier.is_none());
        let waits_for_use = placement.prefetched.is_some() && self.verifier.is_some();
        self.filler.want_from(placement.own().filter_map(|(object, chunks)| {
            let mut sources = Sources::default();
            if self.pins.of(&object) > 0 {
                sources.origin = true;
                return with_pins.then_some((object, chunks, sources));
            }
            (sources.passing, sources.waits_for_use) = (prefetched.is_some(), waits_for_use);
            sources.neighbour = before.and_then(|it| it.other_holder(object.as_name()));
            sources.origin = prefetched.is_none_or(|it| it.contains(&object));
            Some((object, chunks, sources))
        }));
    }

    pub fn take_snapshot(&mut self, hasher: NameHasher) -> Result<Option<Snapshot>, TableError> {
        self.in_flight = std::mem::take(&mut self.stale);
        let none = Placement::default();
        let placement = self.in_flight.then(|| self.placement.as_deref().unwrap_or(&none));
        placement
            .map(|placement| placement.snapshot(hasher, &self.neighbours, self.fill))
            .transpose()
    }

    pub fn on_published(&mut self) {
        self.is_paused &= !std::mem::take(&mut self.in_flight) || self.stale;
    }

    /// `is_stored` if this router's store has sent it.
    pub fn on_data(
        &mut self,
        data: &Data<'_>,
        is_stored: bool,
        face: &mut ControlFace,
        now: Instant,
    ) {
        self.stale |= self.neighbours.on_data(data);
        self.coder.on_data(data, now, face);
        let Some(verifier) = &mut self.verifier else {
            self.filler.on_data(data, is_stored, now);
            return self.coder.on_checked(data, now);
        };
        let mut good = verifier.on_data(data, face);
        if self.filler.awaits(data) || self.coder.would_code(data) {
            good.extend(verifier.check(data, face));
        }
        for data in good.iter().filter_map(|wire| Data::parse(wire).ok()) {
            if self.filler.on_data(&data, false, now).is_some() {
                face.put(data.wire());
            }
            self.coder.on_checked(&data, now);
        }
    }

    pub fn on_use(&mut self, name: Name<'_>) {
        self.filler.on_use(name, Instant::now());
    }

    pub fn on_nack(&mut self, name: Name<'_>, face: &mut ControlFace, now: Instant) {
        self.filler.on_nack(name, now);
        self.coder.on_nack(name, now, face);
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, face: &mut ControlFace, now: Instant) -> Option<Instant> {
        let mut due = vec![self.coder.drive(now, face)];
        due.push(
            self.unsaved
                .drive(now, |it| saved::save(it, Path::new(crate::state_dir::FOLDER)).is_ok()),
        );
        due.push(self.verifier.as_mut().and_then(|verifier| verifier.expire(now)));
        self.outdated.waiting.extend(self.filler.take_outdated());
        let (retired, next) = self.filler.take_retired(now);
        self.retired.waiting.extend(retired);
        self.retired.waiting.truncate(MAX_RETIRED);
        due.push(next);
        let may_fetch = !self.is_paused && self.outdated.is_done();
        if let Some(placement) = self.placement.clone().filter(|_| may_fetch) {
            let is_checked = self.verifier.is_some();
            due.push(self.filler.drive_with_neighbours(now, |interest, is_refresh, neighbour| {
                face.express_to(interest, is_refresh || is_checked, neighbour);
            }));
            let before = self.fill;
            if placement.prefetched.is_none() || is_checked {
                self.fill.complete |= self.filler.missing() == 0;
            } else if *self.span_ends.get_or_insert(now + PIN_SPAN) <= now {
                let round = before.round.wrapping_add(before.complete.into());
                (self.fill, self.span_ends) = (Fill { round, complete: !before.complete }, None);
                // An operator's pins last without use, so they are asked for again in each round.
                if before.complete && self.pins.chunks() > 0 {
                    self.want(&placement, None, false);
                    self.take_up(None);
                }
            }
            self.stale |= self.fill != before;
            let is_lost = placement.unknown_neighbours(&self.neighbours).next().is_some();
            due.push(is_lost.then(|| self.neighbours.ask(face, now)));
        }
        due.into_iter().flatten().min()
    }

    /// The prefixes of versions that have been replaced, each with whether the new one is under it.
    /// [`Self::on_erased`] has to follow for each.
    pub fn take_outdated(&mut self) -> Vec<(NameBuf, bool)> {
        let is_object = |stem: &NameBuf| {
            self.placement.iter().any(|it| it.objects.get(stem.as_name()).is_some())
        };
        self.outdated.begin().into_iter().map(|stem| (stem.clone(), is_object(&stem))).collect()
    }

    /// An erasure of an old version has ended, or has failed.
    pub fn on_erased(&mut self) {
        self.outdated.end();
    }

    /// The prefixes of versions to unpin. [`Self::on_unpinned`] has to follow for each.
    pub fn take_retired(&mut self) -> Vec<NameBuf> {
        self.retired.begin()
    }

    pub fn on_unpinned(&mut self) {
        self.retired.end();
    }

    /// The chunks that the assignment pins.
    pub fn chunks(&self) -> u64 {
        self.placement.as_ref().map_or(0, |placement| placement.here)
    }

    /// What the combinations held here of the objects under `prefix` are named under.
    pub fn coded_under(&self, prefix: Name<'_>) -> Vec<NameBuf> {
        let mut names = Vec::new();
        if let Some(placement) = &self.placement {
            // A combination has something of every chunk and version of its object.
            let objects =
                placement.coded.held().iter().filter_map(|it| it.0.parse::<NameBuf>().ok());
            let above = objects.filter(|object| prefix.strip_prefix(object.as_name()).is_some());
            let prefix = above.min().unwrap_or_else(|| prefix.to_buf());
            names.extend(placement.coded.makers().map(|it| coded_prefix(it, prefix.as_name())));
        }
        names
    }

    /// A chunk that came and found no room does not count.
    pub fn status(&self, pinned: u64) -> Option<PlanStatus> {
        let placement = self.placement.as_ref()?;
        let unawaited = placement.here.saturating_sub(self.filler.missing());
        let deferred = placement.prefetched.as_ref().map(|_| unawaited.saturating_sub(pinned));
        Some(PlanStatus {
            version: Some(placement.serial).filter(|&serial| serial > 0),
            age_s: self.installed.elapsed().unwrap_or_default().as_secs_f64(),
            chunks: placement.here,
            fetched: unawaited.min(pinned),
            deferred: deferred.unwrap_or(0),
            elsewhere: placement.elsewhere,
            decoded: placement.decoded,
            rejected: self.verifier.as_ref().map_or(0, |verifier| verifier.rejected),
            unknown_neighbours: placement.unknown_neighbours(&self.neighbours).cloned().collect(),
            non_exhaustive: (),
        })
    }
}
