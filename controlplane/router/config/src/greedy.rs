//! `[greedy]`: where coordinates come from, and whose Updates count.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cairn_embed::Embedding;
use cairn_mobility::Settings;
use cairn_model::{EmbeddingConfig, Topology};
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};
use crate::{Control, FaceConfig};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    map: Key<PathBuf>,
    scheme: Key<String>,
    keys: Key<String>,
    trees: Key<u32>,
    spanning: Key<String>,
    seed: Key<u64>,
    trust_anchors: Vec<Spanned<PathBuf>>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    lifetime_s: Key<f64>,
    max_names: Key<usize>,
}

/// A router's part in forwarding by coordinates.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Greedy {
    /// A map that never changes, in place of link state. A peer face has each neighbour's name.
    pub map: Option<Arc<Topology>>,
    /// How it is embedded, unless a controller says.
    pub recipe: EmbeddingConfig,
    /// What producers are allowed.
    pub mobility: Settings,
}

impl PartialEq for Greedy {
    fn eq(&self, other: &Self) -> bool {
        let version = |it: &Self| Some(Embedding::version_of(it.map.as_ref()?, &it.recipe, 0));
        (version(self), self.recipe, &self.mobility)
            == (version(other), other.recipe, &other.mobility)
    }
}

/// `None` if the router has neither link state nor a map.
pub(crate) fn greedy(
    read: &Reader<'_>,
    table: &Key<Keys>,
    control: Option<&Control>,
    (router, faces): (&str, &[FaceConfig]),
) -> Result<Option<Greedy>> {
    let none = Keys::default();
    let keys = table.as_ref().map_or(&none, Spanned::get_ref);
    let map = match (table, &keys.map, control) {
        (None, _, None) => return Ok(None),
        (Some(table), None, None) => {
            return Err(read.error(table, "there is no map to embed; add [control], or set `map`"));
        }
        (_, Some(at), Some(_)) => {
            return Err(read.error(at, "with [control] the map is the routers' own; remove `map`"));
        }
        (_, at, _) => at.as_ref().map(|at| map(read, at, router, faces)).transpose()?,
    };
    let words = [&keys.scheme, &keys.keys, &keys.spanning].into_iter().flatten().map(Spanned::span);
    let mut chosen = words
        .chain(keys.trees.iter().map(Spanned::span))
        .chain(keys.seed.iter().map(Spanned::span));
    if let Some(span) = chosen.next().filter(|_| control.is_some_and(|it| it.algorithm.is_none())) {
        let message =
            "the controller chooses the embedding; give this to `cairn controller` instead";
        return Err(read.0.error(span, message));
    }
    let (mut embedding_config, mut mobility) = (EmbeddingConfig::default(), Settings::default());
    embedding_config.scheme =
        keys.scheme.as_ref().map_or(Ok(embedding_config.scheme), |it| read.parse(it))?;
    embedding_config.keys =
        keys.keys.as_ref().map_or(Ok(embedding_config.keys), |it| read.parse(it))?;
    embedding_config.spanning =
        keys.spanning.as_ref().map_or(Ok(embedding_config.spanning), |it| read.parse(it))?;
    embedding_config.trees =
        read.number(&keys.trees, EmbeddingConfig::TREES)?.unwrap_or(embedding_config.trees);
    embedding_config.seed = keys.seed.as_ref().map_or(embedding_config.seed, |it| *it.get_ref());
    let controller = control.and_then(|it| it.keys.as_ref()).map(|it| Ok(it.0.clone()));
    let anchors = keys.trust_anchors.iter().map(|path| read.certificate(path));
    mobility.anchors = anchors.chain(controller).collect::<Result<_>>()?;
    let lifetime = read.number(&keys.lifetime_s, 0.5..=Settings::MAX_LIFETIME.as_secs_f64())?;
    mobility.lifetime = lifetime.map_or(mobility.lifetime, Duration::from_secs_f64);
    mobility.max_names = read.number(&keys.max_names, 0..=1 << 24)?.unwrap_or(mobility.max_names);
    Ok(Some(Greedy { map, recipe: embedding_config, mobility }))
}

fn map(
    read: &Reader<'_>,
    at: &Spanned<PathBuf>,
    router: &str,
    faces: &[FaceConfig],
) -> Result<Arc<Topology>> {
    let fail = |why: &dyn std::fmt::Display| read.error(at, why.to_string());
    let (topology, _) = Topology::read(&read.file(at)?).map_err(|why| fail(&why))?;
    topology.check_routable().map_err(|why| fail(&why))?;
    let here =
        topology.find(router).map_err(|why| fail(&format!("`name` is not on this map: {why}")))?;
    let has_face = |name: &&str| faces.iter().any(|face| face.spec.peer && face.name == *name);
    let unreachable =
        topology.neighbours(here).map(|it| topology.name(it.0)).find(|it| !has_face(it));
    match unreachable {
        Some(name) => Err(fail(&format!(
            "the map links this router to `{name}`; add a [[face]] with that `name` and peer = true"
        ))),
        None => Ok(topology.into()),
    }
}
