//! Released names that have been replaced. They keep working, and the documentation hides them.

use std::time::Duration;

use anyhow::Result;
use cairn_model::EmbeddingConfig;

#[doc(hidden)]
#[deprecated = "use `LabStrategy`"]
pub use crate::experiment::LabStrategy as Strategy;
use crate::lab::Lab;

impl Lab {
    #[doc(hidden)]
    #[deprecated = "use `await_negotiation`"]
    pub fn await_talks(&self, patience: Duration) -> Result<()> {
        self.await_negotiation(patience)
    }

    #[doc(hidden)]
    #[deprecated = "use `await_assignments`"]
    pub fn await_shares(&self) -> Result<()> {
        self.await_assignments()
    }

    #[doc(hidden)]
    #[deprecated = "use `embedding_config`"]
    pub fn recipe(&self) -> EmbeddingConfig {
        self.embedding_config()
    }
}
