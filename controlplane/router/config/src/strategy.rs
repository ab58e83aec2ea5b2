//! `[[strategy]]`: forwarding strategies under NFD's names.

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

const ADAPTIVE: Strategy = Strategy::Adaptive { probe_ms: 1000, max_timeouts: 3 };

/// Each with the version of it that NFD has.
const KNOWN: [(&str, u64, Strategy); 4] = [
    ("best-route", 5, Strategy::BestRoute),
    ("multicast", 5, Strategy::Multicast),
    ("random", 1, Strategy::Random),
    ("asf", 5, ADAPTIVE),
];

fn full_name(short: &str) -> NameBuf {
    let components = ["localhost", "nfd", "strategy", short];
    components.into_iter().fold(NameBuf::default(), |name, text| name.with_generic(text.as_bytes()))
}

/// Why a name gives no strategy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StrategyError {
    /// There is none of that name.
    #[error("unknown strategy `{0}`; use best-route, multicast, random or asf")]
    Unknown(String),
    /// It has no such parameter.
    #[error(
        "`{0}` is not a parameter here; only asf has any: probing-interval~MS and max-timeouts~N"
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
        let found = KNOWN
            .iter()
            .find_map(|row| Some((row, name.strip_prefix(full_name(row.0).as_name())?)));
        let (&(short, version, mut strategy), rest) = found.ok_or_else(unknown)?;
        let mut rest = rest.components().peekable();
        let asked = rest.next_if(|first| first.kind() == types::VERSION);
        if asked.is_some_and(|asked| asked.number(types::VERSION) > Some(version)) {
            return Err(unknown());
        }
        let mut name = full_name(short).with_version(version);
        for parameter in rest {
            let text = String::from_utf8_lossy(parameter.value());
            match (&mut strategy, text.split_once('~').map(|(key, value)| (key, value.parse()))) {
                (Strategy::Adaptive { probe_ms, .. }, Some(("probing-interval", Ok(ms)))) => {
                    *probe_ms = ms
                }
                (Strategy::Adaptive { max_timeouts, .. }, Some(("max-timeouts", Ok(count)))) => {
                    *max_timeouts = count.max(1);
                }
                _ => return Err(StrategyError::Parameter(text.escape_default().to_string())),
            }
            name = name.with_generic(parameter.value());
        }
        Ok(Self { name, strategy })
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
