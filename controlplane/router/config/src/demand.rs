//! `[demand]` and `[[object]]`: what is counted, and for how long.

use std::time::Duration;

use cairn_engine::ObjectRule;
use cairn_tables::MAX_DEPTH;
use cairn_wire::NameBuf;
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    half_life_s: Key<f64>,
    threshold: Key<f64>,
    objects: Key<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ObjectKeys {
    prefix: Spanned<String>,
    components: Key<usize>,
    #[serde(default)]
    ignore: bool,
}

/// How demand is counted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counting {
    /// After which a request counts half. By default, the period of planning.
    pub half_life: Option<Duration>,
    /// The aged requests that an object needs to be published.
    pub threshold: f64,
    /// The size of each worker's sketch.
    pub objects: usize,
    /// Longest prefix first.
    pub rules: Vec<(NameBuf, ObjectRule)>,
}

/// A router that is planned for counts demand without being told to.
pub(crate) fn counting(
    read: &Reader<'_>,
    table: &Key<Keys>,
    objects: &[ObjectKeys],
    is_planned: bool,
) -> Result<Option<Counting>> {
    if !is_planned && table.is_none() && objects.is_empty() {
        return Ok(None);
    }
    let (none, mut rules) = (Keys::default(), Vec::<(NameBuf, _)>::new());
    for object in objects {
        let prefix = read.prefix(&object.prefix)?;
        if rules.iter().any(|(other, _)| *other == prefix) {
            return Err(read.error(&object.prefix, "this prefix has a rule already; keep one"));
        }
        let least = prefix.as_name().components().count().max(1);
        let rule = match (read.number(&object.components, least..=MAX_DEPTH)?, object.ignore) {
            (None, true) => ObjectRule::Ignore,
            (None, false) => ObjectRule::Chunks,
            (Some(count), false) => ObjectRule::First(count),
            (Some(_), true) => {
                let message = "what is ignored has no `components`; remove one of the two keys";
                return Err(read.error(&object.prefix, message));
            }
        };
        rules.push((prefix, rule));
    }
    // A prefix sorts before the names under it.
    rules.sort_by(|a, b| b.0.cmp(&a.0));
    let keys = table.as_ref().map_or(&none, Spanned::get_ref);
    Ok(Some(Counting {
        half_life: read.seconds(&keys.half_life_s)?,
        threshold: read.number(&keys.threshold, 0.0..=1e12)?.unwrap_or(0.5),
        objects: read.number(&keys.objects, 8..=1 << 20)?.unwrap_or(16384),
        rules,
    }))
}
