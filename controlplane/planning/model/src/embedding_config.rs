//! How a map is to be embedded.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

macro_rules! choice {
    ($(#[$doc:meta])* $name:ident $what:literal { $($(#[$about:meta])* $variant:ident $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* #[serde(rename = $word)] $variant,)*
        }

        impl $name {
            /// Every one.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// What files and commands call it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let word = text.trim().to_lowercase().replace('_', "-");
                let known = Self::ALL.iter().copied();
                let unknown = || cairn_input::unknown($what, text, known.clone().map(Self::name));
                known.clone().find(|it| it.name() == word).ok_or_else(unknown)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str(self.name())
            }
        }
    };
}

choice! {
    /// What coordinates measure, and which routers host keys.
    Scheme "scheme" {
        /// Kleinberg's, in the hyperbolic plane.
        Hyperbolic "hyperbolic",
        /// Hops in the tree. Routers with at most one child are hosts.
        Prefix "prefix",
        /// The same, and all routers are hosts.
        PrefixS "prefix-s",
    }
}

choice! {
    /// How a name becomes a key.
    Keys "kind of keys" {
        /// By a plain hash.
        Hash "hash",
        /// So that every host gets the same fraction.
        TopologyAware "topology-aware",
    }
}

choice! {
    /// How spanning trees are chosen.
    Spanning "kind of tree" {
        /// The fewest hops from a root.
        BreadthFirst "breadth-first",
        /// The least total of random weights.
        Random "random",
        /// The links that most shortest paths use.
        MaximumWeight "maximum-weight",
    }
}

choice! {
    /// How a consumer keeps up with a producer that moves.
    Mobility "mobility scheme" {
        /// Updates towards the host of a flat name.
        MobiCcn "mobiccn",
        /// The old router passes Interests on to the new one.
        Forwarding "forwarding",
        /// A server is asked for the new name.
        Rendezvous "rendezvous",
        /// A server relays all traffic.
        Indirection "indirection",
        /// The producer tells the consumer its new name.
        Sender "sender",
    }
}

/// All that settles a map's embedding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the keys of `[greedy]`")]
pub struct EmbeddingConfig {
    pub scheme: Scheme,
    pub keys: Keys,
    pub trees: u32,
    pub spanning: Spanning,
    pub seed: u64,
}

impl EmbeddingConfig {
    /// How many trees there may be. A host's coordinates in all of them fit half a packet.
    pub const TREES: RangeInclusive<u32> = 1..=64;
}

impl Default for EmbeddingConfig {
    fn default() -> Self {
        let (scheme, keys, spanning) =
            (Scheme::PrefixS, Keys::TopologyAware, Spanning::BreadthFirst);
        Self { scheme, keys, trees: 4, spanning, seed: 1 }
    }
}

impl fmt::Display for EmbeddingConfig {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, keys, trees, spanning, .. } = self;
        let plural = if *trees == 1 { "" } else { "s" };
        write!(out, "{scheme} with {keys} keys, in {trees} {spanning} tree{plural}")
    }
}
