//! The plan in force, and the fetching of its share.

use std::path::Path;
use std::time::Instant;

use cairn_config::Config;
use cairn_tables::{Fill, Image, NameHasher, TableError};
use cairn_wire::{Data, Name};

use super::{Filler, Neighbours, Placement, SavedShare};
use crate::admin::PlanStatus;
use crate::face::ControlFace;

/// The working folder is the state folder.
fn folder() -> &'static Path {
    Path::new(".")
}

pub(crate) struct Planned {
    placement: Option<Placement>,
    pub neighbours: Neighbours,
    /// `None` until the workers have the plan, because they would pin nothing before.
    filler: Option<Filler>,
    fill: Fill,
    /// The workers have an older image, or one is on its way to them.
    pub stale: bool,
    in_flight: bool,
}

impl Planned {
    /// `round` must differ from those of earlier control processes.
    pub fn load(config: &Config, round: u32) -> Self {
        let check = |share| Placement::new(&share, config, config.store_max_capacity);
        let placement = SavedShare::load(folder()).and_then(|saved| saved.map(check).transpose());
        let placement = placement.unwrap_or_else(|error| {
            tracing::warn!(
                "the plan saved in {} is not in force: {error}",
                config.state_dir.value.display()
            );
            None
        });
        let (neighbours, fill) = (Neighbours::new(config), Fill { round, complete: false });
        Self { placement, neighbours, filler: None, fill, stale: false, in_flight: false }
    }

    pub fn install(
        &mut self,
        share: &SavedShare,
        config: &Config,
        capacity: usize,
    ) -> Result<(), String> {
        let placement = Placement::new(share, config, capacity)?;
        share.save(folder()).map_err(|error| {
            let folder = config.state_dir.value.display();
            format!(
                "cannot save the plan in {folder}: {error}; make room there, or make it writable"
            )
        })?;
        self.placement = Some(placement);
        self.start_over();
        Ok(())
    }

    /// Has the whole share fetched again. What is still in the store comes from there.
    pub fn start_over(&mut self) {
        self.fill = Fill { round: self.fill.round.wrapping_add(1), complete: false };
        (self.filler, self.stale) = (None, self.placement.is_some());
    }

    pub fn take_image(&mut self, hasher: NameHasher) -> Result<Option<Image>, TableError> {
        self.in_flight = std::mem::take(&mut self.stale);
        let placement = self.placement.as_ref().filter(|_| self.in_flight);
        placement.map(|placement| placement.image(hasher, &self.neighbours, self.fill)).transpose()
    }

    pub fn on_published(&mut self) {
        if std::mem::take(&mut self.in_flight) && !self.stale && self.filler.is_none() {
            self.filler = self.placement.as_ref().map(Placement::filler);
        }
    }

    pub fn on_data(&mut self, data: &Data<'_>) {
        self.stale |= self.neighbours.on_data(data);
        let (Some(filler), Some(placement)) = (&mut self.filler, &self.placement) else { return };
        filler.on_data(data, Instant::now());
        self.stale |=
            filler.fetched() == placement.here && !std::mem::replace(&mut self.fill.complete, true);
    }

    pub fn on_nack(&mut self, name: Name<'_>) {
        self.filler.iter_mut().for_each(|filler| filler.on_nack(name, Instant::now()));
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, face: &mut ControlFace, now: Instant) -> Option<Instant> {
        let fill = self
            .filler
            .as_mut()
            .and_then(|filler| filler.drive(now, |interest| face.express(interest)));
        let lost = self.placement.as_ref()?.unknown_neighbours(&self.neighbours).next().is_some();
        fill.into_iter().chain(lost.then(|| self.neighbours.ask(face, now))).min()
    }

    /// A chunk that came and found no room does not count.
    pub fn status(&self, pinned: u64) -> Option<PlanStatus> {
        let fetched = self.filler.as_ref().map_or(0, Filler::fetched).min(pinned);
        Some(self.placement.as_ref()?.status(fetched, &self.neighbours))
    }
}
