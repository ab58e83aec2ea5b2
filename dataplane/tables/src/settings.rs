//! What management can change about forwarding: strategies by prefix, and the store's switches.
//!
//! A prefix maps to a strategy's 32-bit number and two 32-bit settings, and four more unless those
//! are all zero. The store's record, under a zero byte, is a 32-bit capacity and 32 bits of flags.

use std::time::Duration;

use cairn_wire::Name;
use serde::{Deserialize, Serialize};

use crate::snapshot::{SnapshotWriter, pair};
use crate::{NameHasher, Prefixes, Section, Snapshot, TableError, Tables};

const STORE_KEY: [u8; 1] = [0];
/// Every strategy's record has at least this many words.
const SHORT_RECORD: usize = 3;

/// How an Interest's next hops are used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Strategy {
    /// The cheapest, and the others in turn when it fails.
    #[default]
    BestRoute,
    /// All of them.
    Multicast,
    /// Any one.
    Random,
    /// The one that has answered fastest.
    Adaptive {
        /// How often another is tried beside it.
        probe_ms: u32,
        /// After this many timeouts in a row, a next hop is passed over.
        max_timeouts: u32,
    },
    /// A later one, or one with more settings than the above hold. See [`Self::words`].
    #[doc(hidden)]
    Other([u32; 7]),
}

impl Strategy {
    /// The pause between two probes, if the strategy makes any.
    pub fn probe_interval(self) -> Option<Duration> {
        let [3, probe_ms, ..] = self.words() else { return None };
        Some(Duration::from_millis(probe_ms.into()))
    }

    /// Its position among the engine's strategies, its three parameters, and the three settings of
    /// its suppression of retransmissions. In the last four, zero stands for the default.
    #[doc(hidden)]
    #[inline]
    pub fn words(self) -> [u32; 7] {
        let [position, first, second] = match self {
            Self::BestRoute => [0; 3],
            Self::Multicast => [1, 0, 0],
            Self::Random => [2, 0, 0],
            Self::Adaptive { probe_ms, max_timeouts } => [3, probe_ms, max_timeouts],
            Self::Other(words) => return words,
        };
        [position, first, second, 0, 0, 0, 0]
    }

    #[doc(hidden)]
    #[inline]
    pub fn from_words(words: [u32; 7]) -> Self {
        match words {
            [0, _, _, 0, 0, 0, 0] => Self::BestRoute,
            [1, _, _, 0, 0, 0, 0] => Self::Multicast,
            [2, _, _, 0, 0, 0, 0] => Self::Random,
            [3, probe_ms, max_timeouts, 0, 0, 0, 0] => Self::Adaptive { probe_ms, max_timeouts },
            _ => Self::Other(words),
        }
    }
}

/// The store's settings that can change while it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreSettings {
    /// Data packets, over all workers.
    pub capacity: u32,
    /// Whether it takes new packets, apart from those of a plan.
    pub admit: bool,
    /// Whether it answers Interests.
    pub serve: bool,
}

/// Makes the snapshot of the settings. Give each prefix once.
pub fn settings_snapshot<'a>(
    hasher: NameHasher,
    store: StoreSettings,
    strategies: impl IntoIterator<Item = (Name<'a>, Strategy)>,
) -> Result<Snapshot, TableError> {
    let mut writer = SnapshotWriter::new(hasher);
    let flags = u32::from(store.admit) | u32::from(store.serve) << 1;
    writer.insert(0, &STORE_KEY, bytemuck::bytes_of(&[store.capacity, flags]));
    let mut strategies = Vec::from_iter(strategies);
    // The default needs no record, for which every Interest would look, unless it overrides another.
    let is_default = |(_, strategy): &(_, Strategy)| *strategy == Strategy::default();
    let has_others = !strategies.iter().all(is_default);
    strategies.retain(|choice| has_others && !(choice.0.is_empty() && is_default(choice)));
    for (prefix, strategy) in strategies {
        let words = strategy.words();
        let len = if words[SHORT_RECORD..] == [0; 4] { SHORT_RECORD } else { words.len() };
        writer.insert_name(prefix, bytemuck::cast_slice(&words[..len]))?;
    }
    writer.finish(Section::Settings)
}

impl Tables {
    /// The strategy of the longest prefix of `name` that has one.
    #[inline(always)]
    pub fn strategy(&self, name: Name<'_>, prefixes: &Prefixes) -> Strategy {
        let Some(record) = self.strategy_record(name, prefixes) else { return Strategy::default() };
        Strategy::from_words(
            match bytemuck::try_pod_read_unaligned::<[u32; SHORT_RECORD]>(record) {
                Ok([position, first, second]) => [position, first, second, 0, 0, 0, 0],
                Err(_) => bytemuck::try_pod_read_unaligned(record).unwrap_or_default(),
            },
        )
    }

    /// Whether that strategy is best-route, with any settings.
    #[doc(hidden)]
    #[inline(always)]
    pub fn is_best_route(&self, name: Name<'_>, prefixes: &Prefixes) -> bool {
        self.strategy_record(name, prefixes).is_none_or(|record| record.starts_with(&[0; 4]))
    }

    #[inline(always)]
    fn strategy_record(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<&[u8]> {
        let snapshot = self.snapshot(Section::Settings);
        let depths @ 1.. = snapshot.depths_of(name) else { return None };
        prefixes.among(depths).find_map(|at| snapshot.get_prefix(name, prefixes, at))
    }

    /// `None` until settings have been published.
    pub fn store_settings(&self) -> Option<StoreSettings> {
        let ([capacity, flags], _) = pair(self.snapshot(Section::Settings).get(0, &STORE_KEY)?)?;
        Some(StoreSettings { capacity, admit: flags & 1 != 0, serve: flags & 2 != 0 })
    }
}
