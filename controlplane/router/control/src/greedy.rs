//! This router's embedding, and the mobility entries of flat names.

use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_embed::Embedding;
use cairn_mobility::MobilityTable;
use cairn_model::{EmbeddingConfig, RouterId, Topology};
use cairn_tables::{FaceId, NameHasher, Snapshot, TableError, Tables, router_id};
use cairn_wire::NameBuf;

use crate::management::Uri;
use crate::state::{Change, ManagementState, uptime_ms};
use cairn_admin::GreedyStatus;

/// What the workers are given, and what it was made from.
struct Embedded {
    snapshots: [Snapshot; 2],
    embedding_config: EmbeddingConfig,
    routers: usize,
    /// To each neighbour on the map.
    faces: Vec<Option<FaceId>>,
}

pub(crate) struct Greedy {
    pub mobility_table: MobilityTable,
    hasher: NameHasher,
    lifetime: Duration,
    embedded: Option<Embedded>,
    is_new: bool,
    /// The workers may have another control process's tables, or none.
    is_bare: bool,
}

impl Greedy {
    /// The prefixes that have to lead to the control process.
    pub fn prefixes(config: &Config) -> impl Iterator<Item = NameBuf> {
        MobilityTable::prefixes().into_iter().filter(|_| config.greedy.is_some())
    }

    /// `seed` must differ from those of earlier control processes.
    pub fn new(config: &Config, hasher: NameHasher, seed: u64) -> Option<Self> {
        let settings = config.greedy.as_ref()?;
        let (router, mobility) = (router_id(&config.name), settings.mobility.clone());
        let mut this = Self {
            lifetime: mobility.lifetime,
            mobility_table: MobilityTable::new(router, hasher, mobility, seed, Instant::now()),
            hasher,
            embedded: None,
            is_new: false,
            is_bare: true,
        };
        this.follow_config(config);
        Some(this)
    }

    /// Embeds the config's map, if it has one.
    pub fn follow_config(&mut self, config: &Config) {
        if let Some(settings) = &config.greedy
            && let Some(map) = &settings.map
            && let Ok(here) = map.find(&config.name)
        {
            let face = |name: &str| Some(config.faces_by_id().find(|it| it.1.name == name)?.0);
            self.follow((map, here), settings.recipe, 0, face);
        }
    }

    /// Embeds a map, unless that would change nothing. Another `salt` has all mobility entries made
    /// anew.
    pub fn follow(
        &mut self,
        (map, here): (&Topology, RouterId),
        embedding_config: EmbeddingConfig,
        salt: u64,
        face: impl Fn(&str) -> Option<FaceId>,
    ) {
        let face = |router| face(map.name(router));
        let faces = Vec::from_iter(map.neighbours(here).map(|it| face(it.0)));
        if self.mobility_table.version()
            == Some(Embedding::version_of(map, &embedding_config, salt))
            && self.embedded.as_ref().is_some_and(|it| it.faces == faces)
        {
            return;
        }
        let embed = || {
            let embedding = Embedding::new(map, &embedding_config, salt);
            let snapshots =
                [embedding.hosts(self.hasher)?, embedding.coordinates(self.hasher, here, face)?];
            Ok::<_, TableError>((Tables::empty(self.hasher).with(snapshots.clone())?, snapshots))
        };
        match embed() {
            Ok((tables, snapshots)) => {
                self.mobility_table.embed(tables);
                self.embedded = Some(Embedded {
                    snapshots,
                    embedding_config,
                    routers: map.routers().len(),
                    faces,
                });
                self.is_new = true;
            }
            Err(error) => tracing::warn!("the map cannot be embedded: {error}"),
        }
    }

    /// The data plane may be a new one, and then the management state has forgotten its producers.
    pub fn on_described(&mut self, state: &ManagementState) {
        let (now, uptime) = (Instant::now(), uptime_ms());
        let live = state.attachments.iter().filter_map(|(name, &(attachment, expires))| {
            Some((
                name.clone(),
                attachment,
                now + Duration::from_millis(expires.checked_sub(uptime)?),
            ))
        });
        self.mobility_table.restore(live);
        self.is_bare = true;
    }

    pub fn on_unpublished(&mut self) {
        self.is_bare = true;
    }

    /// Leaves word of the producers that have come for the next control process.
    pub fn record(&mut self, state: &mut ManagementState) -> std::io::Result<()> {
        let expires = uptime_ms() + self.lifetime.as_millis() as u64;
        let mut arrivals = self.mobility_table.arrivals.drain(..);
        arrivals.try_for_each(|(name, it)| state.record(Change::Attached(Uri(name), it, expires)))
    }

    /// Until there is an embedding, the workers keep what they have.
    pub fn is_stale(&self) -> bool {
        self.embedded.is_some() && (self.is_bare || self.is_new || self.mobility_table.is_stale())
    }

    pub fn take_snapshots(&mut self) -> Result<Vec<Snapshot>, TableError> {
        let Some(embedded) = self.embedded.as_ref().filter(|_| self.is_stale()) else {
            return Ok(Vec::new());
        };
        let is_bare = std::mem::take(&mut self.is_bare);
        let mut snapshots = self.mobility_table.snapshots(is_bare)?;
        if std::mem::take(&mut self.is_new) || is_bare {
            snapshots.extend(embedded.snapshots.clone());
        }
        Ok(snapshots)
    }

    pub fn status(&self) -> Option<GreedyStatus> {
        let Embedded { embedding_config, routers, .. } = *self.embedded.as_ref()?;
        let version = format!("{:016x}", self.mobility_table.version()?);
        Some(GreedyStatus {
            recipe: embedding_config,
            version,
            routers,
            names: self.mobility_table.census(),
            non_exhaustive: (),
        })
    }
}
