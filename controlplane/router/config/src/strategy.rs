//! `[[strategy]]`: forwarding strategies under NFD's names.

use cairn_engine::{FORWARDING_STRATEGIES, Registration};
use cairn_tables::Strategy;
use cairn_wire::tlv::types;
use cairn_wire::{Name, NameBuf};
use serde::Deserialize;
use toml::Spanned;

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

fn parameters() -> String {
    let those = FORWARDING_STRATEGIES.iter().filter(|it| !it.parameters.is_empty()).map(|known| {
        let keys = Vec::from_iter(known.parameters.iter().map(|it| format!("{}~N", it.name)));
        format!("{} takes {}", known.name, keys.join(" and "))
    });
    Vec::from_iter(those).join(", and ")
}

/// Why a name gives no strategy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StrategyError {
    /// There is none of that name.
    #[error("unknown strategy `{0}`; use {names}", names = names())]
    Unknown(String),
    /// It has no such parameter.
    #[error(
        "`{0}` is not a parameter here; {known}", known = parameters()
    )]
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
    /// Takes a full name, with or without its version.
    pub fn from_name(name: Name<'_>) -> Result<Self, StrategyError> {
        let unknown = || StrategyError::Unknown(name.to_string());
        let found = FORWARDING_STRATEGIES.iter().zip(0..).find_map(|(known, position)| {
            Some((known, position, name.strip_prefix(full_name(known.name).as_name())?))
        });
        let (known, position, rest) = found.ok_or_else(unknown)?;
        let mut rest = rest.components().peekable();
        let asked = rest.next_if(|first| first.kind() == types::VERSION);
        if asked.is_some_and(|asked| asked.number(types::VERSION) > Some(known.version)) {
            return Err(unknown());
        }
        let mut name = full_name(known.name).with_version(known.version);
        let mut words = [position, 0, 0];
        words[1..].iter_mut().zip(known.parameters).for_each(|(to, it)| *to = it.default);
        for parameter in rest {
            let text = String::from_utf8_lossy(parameter.value());
            let set = text.split_once('~').and_then(|(key, value)| {
                let at = known.parameters.iter().position(|it| it.name == key)?;
                let value = known.parameters[at].least.max(value.parse().ok()?);
                words.get_mut(1 + at).map(|to| *to = value)
            });
            set.ok_or_else(|| StrategyError::Parameter(text.escape_default().to_string()))?;
            name = name.with_generic(parameter.value());
        }
        Ok(Self { name, strategy: Strategy::from_words(words) })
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

    /// Takes a full name, or one that starts after `/localhost/nfd/strategy/`.
    fn from_str(text: &str) -> Result<Self, StrategyError> {
        let full = if text.starts_with('/') {
            text.into()
        } else {
            format!("/localhost/nfd/strategy/{text}")
        };
        let name: NameBuf = full.parse().map_err(|_| StrategyError::Unknown(text.into()))?;
        Self::from_name(name.as_name()).map_err(|error| match error {
            StrategyError::Unknown(_) => StrategyError::Unknown(text.into()),
            other => other,
        })
    }
}
