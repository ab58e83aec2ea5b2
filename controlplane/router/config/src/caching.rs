//! The keys of a caching strategy. A router's config, a scenario and `cairn sim` all read them
//! here, so a strategy that was measured can be deployed in the same words.

use std::time::Duration;

use cairn_engine::{CachedBitVersion, Caching, Eviction, Search};
use cairn_input::{Units, unknown};

use crate::reader::{number, quantity};

const EVICTIONS: [(&str, Eviction); 9] = [
    ("lru", Eviction::Lru),
    ("fifo", Eviction::Fifo),
    ("lfu", Eviction::Lfu),
    ("random", Eviction::Random),
    ("sieve", Eviction::Sieve),
    ("utility", Eviction::Utility),
    ("s3fifo", Eviction::S3Fifo),
    ("arc", Eviction::Arc),
    ("wtinylfu", Eviction::TinyLfu),
];
const VERSIONS: [(&str, CachedBitVersion); 3] = [
    ("spread", CachedBitVersion::Spread),
    ("first", CachedBitVersion::First),
    ("edge", CachedBitVersion::Edge),
];

/// A key, whether a strategy reads it, and how it is set.
type Key = (&'static str, fn(&Caching) -> bool, fn(&mut Caching, &str) -> Result<(), String>);

const OPTIONS: [Key; 11] = [
    (
        "eviction",
        |_| true,
        |it, text| {
            let name = match &*text.to_lowercase().replace(['-', '_', ' '], "") {
                "belady" => {
                    return Err(
                        "`belady` needs to know the future, so only `cairn sim` has it".into()
                    );
                }
                "tinylfu" => "wtinylfu".into(),
                name => String::from(name),
            };
            choice("eviction", &name, &EVICTIONS).map(|to| it.eviction = Some(to))
        },
    ),
    (
        "cached_bit",
        |it| ["cachedbit", "hectic", "nbsc"].contains(&it.name()),
        |it, text| choice("version", text, &VERSIONS).map(|to| it.cached_bit = to),
    ),
    (
        "probability",
        |it| it.name() == "bernoulli",
        |it, text| number(text, 0.0..=1.0).map(|to| it.probability = to),
    ),
    (
        "time_window",
        |it| it.name() == "probcache",
        |it, text| number(text, 0.001..=1e6).map(|to| it.time_window = to),
    ),
    (
        "centrality",
        |it| it.name() == "cl4m",
        |it, text| number(text, 0.0..=1e12).map(|to| it.centrality = to),
    ),
    (
        "half_life",
        |it| matches!(it.evicts(), Eviction::Utility | Eviction::TinyLfu),
        |it, text| number(text, 1.0..=1000.0).map(|to| it.half_life = to),
    ),
    ("radius", searches, |it, text| number(text, 1..=32).map(|to| it.radius = to)),
    ("false_positives", searches, |it, text| {
        number(text, 1e-6..=0.5).map(|to| it.false_positives = to)
    }),
    ("refresh_ms", searches, |it, text| span(text).map(|to| it.refresh = to)),
    ("refresh_change", searches, |it, text| {
        number(text, 0.0..=1e9).map(|to| it.refresh_change = to)
    }),
    ("expiry_ms", searches, |it, text| span(text).map(|to| it.expiry = Some(to))),
];

fn searches(caching: &Caching) -> bool {
    caching.search() == Search::Neighbours
}

fn choice<T: Copy>(what: &str, text: &str, known: &[(&str, T)]) -> Result<T, String> {
    let found = known.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|row| row.1).ok_or_else(|| unknown(what, text, known.iter().map(|row| row.0)))
}

fn span(text: &str) -> Result<Duration, String> {
    quantity(text, Units::MILLISECONDS, 1..=86_400_000).map(Duration::from_millis)
}

/// The keys that [`caching_from_keys`] reads.
pub(crate) fn keys() -> impl Iterator<Item = &'static str> + Clone {
    ["strategy"].into_iter().chain(OPTIONS.iter().map(|key| key.0))
}

/// Reads the keys of a `[store]` table, each with its value and a tag that an error gives back.
/// A strategy passes over the options of others, so one table can serve a whole comparison.
pub fn caching_from_keys<'a, T>(
    keys: impl IntoIterator<Item = (&'a str, &'a toml::Value, T)>,
) -> Result<Caching, (T, String)> {
    let (mut caching, mut keys) = (Caching::default(), Vec::from_iter(keys));
    keys.sort_by_key(|key| key.0 == "strategy");
    for (key, value, tag) in keys {
        let text = text_of(value);
        let result = match OPTIONS.iter().find(|option| option.0 == key) {
            Some((_, _, set)) => set(&mut caching, &text),
            None if key == "strategy" => caching_from_spec(&text, caching).map(|to| caching = to),
            None => Err(unknown("key", key, self::keys())),
        };
        result.map_err(|message| (tag, message))?;
    }
    Ok(caching)
}

pub(crate) fn text_of(value: &toml::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().into())
}

/// Reads a strategy with its options, such as `nbsc:radius=2:eviction=sieve`. The other options
/// are those of `base`.
pub fn caching_from_spec(spec: &str, base: Caching) -> Result<Caching, String> {
    let mut parts = spec.split(':').map(str::trim);
    let name = parts.next().unwrap_or_default();
    let mut caching = (base.with_strategy(&name.to_lowercase().replace(['-', '_', ' '], "")))
        .ok_or_else(|| unknown("strategy", name, Caching::names()))?;
    let mut given = Vec::new();
    for part in parts {
        let (key, text) = part.split_once('=').ok_or_else(|| {
            format!("`{part}` has no value; write options as in nbsc:radius=2:eviction=sieve")
        })?;
        let option = OPTIONS.iter().find(|option| option.0.eq_ignore_ascii_case(key.trim()));
        let option = option.ok_or_else(|| unknown("option", key.trim(), keys().skip(1)))?;
        option.2(&mut caching, text.trim()).map_err(|error| format!("{}: {error}", option.0))?;
        given.push(option);
    }
    match given.into_iter().find(|option| !option.1(&caching)) {
        Some((key, ..)) => Err(format!("`{name}` does not use `{key}`; remove that option")),
        None => Ok(caching),
    }
}

/// The name of an eviction policy in `[store]`.
pub fn eviction_name(eviction: Eviction) -> &'static str {
    EVICTIONS.iter().find(|row| row.1 == eviction).map_or("", |row| row.0)
}
