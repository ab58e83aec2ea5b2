//! `[greedy]`, `[call]` and `[[move]]`.

use std::str::FromStr;

use serde::Deserialize;
use toml::Spanned;

use super::keys::Key;
use super::shape::Name;
use super::{Reader, Result};
use crate::{Call, EmbeddingConfig, Move, RouterId, Topology};

const MAX_SECONDS: f64 = 86_400.0;
const MAX_PACKETS: f64 = 1e6;
/// A call goes on for so long after its last move, unless it is given a length.
const AFTERMATH_S: f64 = 2.0;
/// Without any `[[move]]`, both ends move then.
const USUAL_MOVE_S: f64 = 10.0;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GreedyKeys {
    scheme: Key<String>,
    keys: Key<String>,
    trees: Key<u32>,
    spanning: Key<String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CallKeys {
    caller: Key<Name>,
    callee: Key<Name>,
    server: Key<Name>,
    apart: Key<u32>,
    rate: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    seconds: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    gap_ms: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    timeout_ms: Key<f64>,
    radius: Key<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MoveKeys {
    #[serde(deserialize_with = "cairn_input::quantity::seconds")]
    at_s: Spanned<f64>,
    end: Key<String>,
    to: Key<Name>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    every_s: Key<f64>,
    times: Key<u32>,
}

impl Reader {
    fn word<T: FromStr<Err = String>>(&self, key: &Key<String>, usual: T) -> Result<T> {
        key.as_ref().map_or(Ok(usual), |at| at.get_ref().parse().map_err(|why| self.error(at, why)))
    }

    fn place(&self, topology: &Topology, key: &Key<Name>) -> Result<Option<RouterId>> {
        key.as_ref().map(|name| self.router(topology, name, &name.get_ref().0)).transpose()
    }

    pub(super) fn embedding_config(&self, keys: &GreedyKeys) -> Result<EmbeddingConfig> {
        let usual = EmbeddingConfig::default();
        Ok(EmbeddingConfig {
            scheme: self.word(&keys.scheme, usual.scheme)?,
            keys: self.word(&keys.keys, usual.keys)?,
            trees: self
                .number(&keys.trees, "trees", EmbeddingConfig::TREES)?
                .unwrap_or(usual.trees),
            spanning: self.word(&keys.spanning, usual.spanning)?,
            seed: self.seed,
        })
    }

    pub(super) fn call(&self, map: &Topology, keys: &CallKeys, list: &[MoveKeys]) -> Result<Call> {
        let usual = Call::default();
        let gap_ms = self.number(&keys.gap_ms, "gap_ms", 0.0..=60_000.0)?.unwrap_or(usual.gap_ms);
        let mut moves = Vec::new();
        for keys in list {
            self.add_moves(map, keys, gap_ms, &mut moves)?;
        }
        let seconds = self.number(&keys.seconds, "seconds", 0.1..=MAX_SECONDS)?;
        if list.is_empty() {
            let at_s = seconds.map_or(USUAL_MOVE_S, |all| USUAL_MOVE_S.min(all / 2.0));
            moves.extend([0, 1].map(|end| Move { at_s, end, to: None }));
        }
        let last = moves.last().map_or(0.0, |it| it.at_s) + gap_ms / 1e3;
        if let Some(at) = keys.seconds.as_ref().filter(|at| *at.get_ref() <= last) {
            return Err(self.error(
                at,
                format!("the gap of the last move ends at {last:.3} s; call for longer"),
            ));
        }
        let seconds = seconds.unwrap_or(last + AFTERMATH_S);
        let rates = 1.0..=(MAX_PACKETS / seconds).clamp(usual.rate, 10_000.0).floor();
        Ok(Call {
            ends: [self.place(map, &keys.caller)?, self.place(map, &keys.callee)?],
            server: self.place(map, &keys.server)?,
            apart: self.number(&keys.apart, "apart", 0..=10_000)?,
            rate: self.number(&keys.rate, "rate", rates)?.unwrap_or(usual.rate),
            timeout_ms: self
                .number(&keys.timeout_ms, "timeout_ms", 1.0..=60_000.0)?
                .unwrap_or(usual.timeout_ms),
            radius: self.number(&keys.radius, "radius", 1..=10_000)?.unwrap_or(usual.radius),
            seconds,
            gap_ms,
            moves,
        })
    }

    /// Keeps `moves` in the order of time.
    fn add_moves(
        &self,
        topology: &Topology,
        keys: &MoveKeys,
        gap_ms: f64,
        moves: &mut Vec<Move<Option<RouterId>>>,
    ) -> Result<()> {
        let first = self.check(&keys.at_s, "at_s", *keys.at_s.get_ref(), 0.0..=MAX_SECONDS)?;
        let ends = match keys.end.as_ref().map(|at| (at, at.get_ref().trim().to_lowercase())) {
            None => 0..2,
            Some((at, word)) => match Call::ENDS.iter().position(|end| *end == word) {
                Some(end) => end..end + 1,
                None if word == "both" => 0..2,
                None => {
                    let known = Call::ENDS.into_iter().chain(["both"]);
                    return Err(self.error(at, cairn_input::unknown("end", &word, known)));
                }
            },
        };
        let times = self.number(&keys.times, "times", 1..=10_000)?;
        let (times, every) =
            match (times, self.number(&keys.every_s, "every_s", 0.001..=MAX_SECONDS)?) {
                (Some(times), Some(every)) => (times, every),
                (None | Some(1), None) => (1, 0.0),
                _ => {
                    return Err(
                        self.error(&keys.at_s, "`every_s` and `times` go together; set both")
                    );
                }
            };
        let to = self.place(topology, &keys.to)?;
        for at_s in (0..times).map(|turn| first + every * f64::from(turn)) {
            self.check(&keys.at_s, "at_s", at_s, 0.0..=MAX_SECONDS)?;
            for end in ends.clone() {
                let clashes =
                    |it: &Move<_>| it.end == end && (it.at_s - at_s).abs() <= gap_ms / 1e3;
                if moves.iter().any(clashes) {
                    let message = format!(
                        "the {} moves twice within `gap_ms` of {at_s} s; leave more time",
                        Call::ENDS[end]
                    );
                    return Err(self.error(&keys.at_s, message));
                }
                moves.insert(moves.partition_point(|it| it.at_s <= at_s), Move { at_s, end, to });
            }
        }
        Ok(())
    }
}
