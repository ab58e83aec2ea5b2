//! `[[strategy]]`: forwarding strategies under NFD's names.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use cairn_engine::{Backoff, FORWARDING_STRATEGIES, Registration, Suppression};
use cairn_tables::Strategy;
use cairn_wire::tlv::{self, types};
use cairn_wire::{Component, Name, NameBuf};
use serde::Deserialize;
use toml::Spanned;

/// In the older naming convention, a version is a generic component that starts with this.
const VERSION_MARKER: u8 = 0xfd;
const BACKOFF_KEYS: [&str; 3] =
    ["retx-suppression-initial", "retx-suppression-max", "retx-suppression-multiplier"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Keys {
    pub prefix: Spanned<String>,
    pub name: Spanned<String>,
}

fn full_name(short: &str) -> NameBuf {
    let components = ["localhost", "nfd", "strategy", short];
    components.into_iter().fold(NameBuf::default(), |name, text| name.with_generic(text.as_bytes()))
}

fn names() -> String {
    Vec::from_iter(FORWARDING_STRATEGIES.iter().map(|it| it.name)).join(", ")
}

fn hint(name: &str) -> &'static str {
    if name.contains('~') { ", with its version before any parameters" } else { "" }
}

fn version_in(component: Component<'_>) -> Option<u64> {
    match (component.kind(), component.value()) {
        (types::GENERIC, [VERSION_MARKER, number @ ..]) => tlv::number(number),
        _ => component.number(types::VERSION),
    }
}

/// Each strategy's position, and its name without a version.
fn registered() -> impl Iterator<Item = (u32, &'static Registration, NameBuf)> {
    (0..).zip(FORWARDING_STRATEGIES).map(|(position, it)| (position, it, full_name(it.name)))
}

fn saturated(number: u64) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

/// The components `<key>~<value>` after a version. The last of each key counts, and NFD ignores
/// keys that the strategy does not have.
struct Given<'a>(BTreeMap<&'a [u8], &'a [u8]>);

impl<'a> Given<'a> {
    fn read(parameters: Name<'a>) -> Result<Self, String> {
        let pairs = parameters.components().map(|component| {
            let text = component.value();
            let at = text.iter().position(|&byte| byte == b'~');
            let at = at.filter(|&at| 0 < at && at + 1 < text.len());
            at.map(|at| (&text[..at], &text[at + 1..]))
                .ok_or_else(|| format!("`{}` is not of the form KEY~VALUE", text.escape_ascii()))
        });
        pairs.collect::<Result<_, _>>().map(Self)
    }

    fn get<T>(
        &self,
        key: &str,
        wanted: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let parsed = self.0.get(key.as_bytes()).map(|value| {
            let parsed = str::from_utf8(value).ok().and_then(parse);
            parsed.ok_or_else(|| format!("`{key}~{}` needs {wanted}", value.escape_ascii()))
        });
        parsed.transpose()
    }

    fn number(&self, key: &str, range: &RangeInclusive<u64>) -> Result<Option<u64>, String> {
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        self.get(key, &wanted, |text| text.parse().ok().filter(|it| range.contains(it)))
    }

    fn backoff(&self) -> Result<Backoff, String> {
        let (default, range) = (Backoff::DEFAULT, &(1..=i64::MAX as u64));
        let [initial, max, growth] = BACKOFF_KEYS;
        let initial = self.number(initial, range)?.unwrap_or(default.initial_ms.into());
        let max = self.number(max, range)?.unwrap_or(default.max_ms.into());
        if max < initial {
            return Err(format!("raise retx-suppression-max from {max} to at least {initial}"));
        }
        let multiplier =
            self.get(growth, "a number of at least 1", multiplier)?.unwrap_or(default.multiplier);
        Ok(Backoff { initial_ms: saturated(initial), max_ms: saturated(max), multiplier })
    }

    /// [`Strategy::words`], without the position.
    fn words(&self, known: &Registration) -> Result<[u32; 6], String> {
        let backs_off = !matches!(known.suppression, Suppression::Fixed(_));
        if !backs_off && known.parameters.is_empty() && !self.0.is_empty() {
            return Err(format!("{} takes no parameters", known.name));
        }
        let (mut given, mut words) = ([None; 3], [0; 6]);
        for (at, it) in known.parameters.iter().enumerate() {
            given[at] = self.number(it.name, &it.range)?;
            words[at] = given[at].map_or(it.default, saturated);
        }
        (known.check)(given)?;
        if backs_off {
            words[3..].copy_from_slice(&self.backoff()?.words());
        }
        Ok(words)
    }
}

/// NFD also takes `inf`, `nan` and `nan(...)`, though no digits that overflow. Those go straight to
/// the longest pause.
fn multiplier(text: &str) -> Option<f32> {
    let with_payload = text.strip_suffix(')').and_then(|it| it.split_once('('));
    let number = match with_payload {
        Some((word, _)) => word.parse().ok().filter(|it: &f32| it.is_nan())?,
        None => text.parse().ok()?,
    };
    let overflows = number.is_infinite() && text.contains(|it: char| it.is_ascii_digit());
    (number.is_nan() || (number >= 1.0 && !overflows)).then_some(number.min(f32::MAX))
}

/// Why a name gives no strategy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StrategyError {
    /// There is none of that name.
    #[error("unknown strategy `{0}`; use {names}{hint}", names = names(), hint = hint(.0))]
    Unknown(String),
    /// It does not take that version or those parameters. The text says why.
    #[error("{0}")]
    Parameter(String),
}

/// A strategy, with its name in full.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedStrategy {
    /// `/localhost/nfd/strategy/<name>/v=N`, and any parameters.
    pub name: NameBuf,
    /// What the workers do.
    pub strategy: Strategy,
}

impl NamedStrategy {
    /// Takes a full name, with or without its version. Beyond what NFD accepts, the version may be
    /// older, and `asf` may have any `probing-interval`. As in NFD, unknown parameters are ignored.
    pub fn from_name(name: Name<'_>) -> Result<Self, StrategyError> {
        Self::as_in_nfd(name).or_else(|error| Self::beyond_nfd(name).ok_or(error))
    }

    /// Accepts the names that NFD does. It answers `Unknown` with 404, and the others with 409.
    #[doc(hidden)]
    pub fn as_in_nfd(name: Name<'_>) -> Result<Self, StrategyError> {
        let unknown = || StrategyError::Unknown(name.to_string());
        let versions = name.components().enumerate().skip(1);
        let Some((at, version)) =
            versions.filter_map(|(at, it)| Some((at, version_in(it)?))).last()
        else {
            let (_, known, full) =
                registered().find(|it| it.2.as_name() == name).ok_or_else(unknown)?;
            return Self::as_in_nfd(full.with_version(known.version).as_name());
        };
        // NFD takes the first strategy at or after the versioned name, in canonical order. That is
        // the order of the encodings, in which a marker comes before every typed version.
        let (stem, versioned) = (name.first(at), name.first(at + 1));
        let (position, known, _) = registered()
            .map(|(position, it, full)| (position, it, full.with_version(it.version)))
            .filter(|it| it.2.as_name().as_bytes() >= versioned.as_bytes())
            .min_by(|a, b| a.2.as_name().as_bytes().cmp(b.2.as_name().as_bytes()))
            .filter(|it| it.2.as_name().strip_prefix(stem).is_some())
            .ok_or_else(unknown)?;
        if version != known.version {
            let why = format!("{} has no version {version}; use v={}", known.name, known.version);
            return Err(StrategyError::Parameter(why));
        }
        let given = Given::read(name.strip_prefix(versioned).ok_or_else(unknown)?);
        let mut words = [position; 7];
        let settings = given.and_then(|it| it.words(known)).map_err(StrategyError::Parameter)?;
        words[1..].copy_from_slice(&settings);
        Ok(Self { name: name.to_buf(), strategy: Strategy::from_words(words) })
    }

    /// A version up to the current one or none, and then any values for `asf`'s first two parameters.
    fn beyond_nfd(name: Name<'_>) -> Option<Self> {
        let (known, full, rest) = registered().find_map(|(_, it, full)| {
            name.strip_prefix(full.as_name()).map(|rest| (it, full, rest))
        })?;
        let mut rest = rest.components().peekable();
        let asked = rest.next_if(|first| first.kind() == types::VERSION);
        if asked.is_some_and(|asked| asked.number(types::VERSION) > Some(known.version)) {
            return None;
        }
        let Self { mut name, mut strategy } = Self::as_in_nfd(full.as_name()).ok()?;
        for parameter in rest {
            let Strategy::Adaptive { probe_ms, max_timeouts } = &mut strategy else { return None };
            match str::from_utf8(parameter.value()).ok()?.split_once('~')? {
                ("probing-interval", ms) => *probe_ms = ms.parse().ok()?,
                ("max-timeouts", count) => *max_timeouts = count.parse().ok()?,
                _ => return None,
            }
            name = name.with_generic(parameter.value());
        }
        Some(Self { name, strategy })
    }

    /// A name that may have parameters but no version.
    fn from_typed(name: Name<'_>) -> Result<Self, StrategyError> {
        let found = registered().find_map(|(_, it, full)| {
            name.strip_prefix(full.as_name()).map(|rest| (full.with_version(it.version), rest))
        });
        match found {
            Some((versioned, rest)) if rest.components().all(|it| version_in(it).is_none()) => {
                Self::from_name(versioned.with_name(rest).as_name())
            }
            _ => Self::from_name(name),
        }
    }

    /// The first parameter that has no effect, and so is probably misspelt.
    fn ignored(&self) -> Option<StrategyError> {
        let known = FORWARDING_STRATEGIES.get(self.strategy.words()[0] as usize)?;
        let keys = Vec::from_iter(known.parameters.iter().map(|it| it.name).chain(BACKOFF_KEYS));
        self.name.as_name().components().find_map(|component| {
            let text = String::from_utf8_lossy(component.value());
            let unknown = !keys.contains(&text.split_once('~')?.0);
            let (text, name, keys) = (text.escape_default(), known.name, keys.join(", "));
            let why = format!("`{text}` is not a parameter here; {name} takes {keys}");
            unknown.then_some(StrategyError::Parameter(why))
        })
    }

    /// Whether an Interest goes to every next hop.
    #[doc(hidden)]
    pub fn floods(&self) -> bool {
        Registration::of(self.strategy).floods
    }

    /// What a router starts with, as NFD's sample config has it.
    pub(crate) fn defaults() -> impl Iterator<Item = (NameBuf, Self)> {
        let rows = [
            ("/", "best-route"),
            ("/localhost", "multicast"),
            ("/localhost/nfd", "best-route"),
            ("/ndn/broadcast", "multicast"),
        ];
        rows.into_iter()
            .filter_map(|(prefix, short)| Some((prefix.parse().ok()?, short.parse().ok()?)))
    }
}

impl std::str::FromStr for NamedStrategy {
    type Err = StrategyError;

    /// Takes a full name, or one that starts after `/localhost/nfd/strategy/`. The version may be
    /// left out. An unknown parameter is an error.
    fn from_str(text: &str) -> Result<Self, StrategyError> {
        let full = if text.starts_with('/') {
            text.into()
        } else {
            format!("/localhost/nfd/strategy/{text}")
        };
        let name: NameBuf = full.parse().map_err(|_| StrategyError::Unknown(text.into()))?;
        let named = Self::from_typed(name.as_name()).map_err(|error| match error {
            StrategyError::Unknown(_) => StrategyError::Unknown(text.into()),
            other => other,
        })?;
        named.ignored().map_or(Ok(named), Err)
    }
}
