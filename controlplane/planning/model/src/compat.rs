//! Released names that have been replaced. They keep working, and the documentation hides them.

#[doc(hidden)]
#[deprecated = "use `EmbeddingConfig`"]
pub use crate::EmbeddingConfig as Recipe;
use crate::{Demand, EmbeddingConfig, RouterId, Scenario};

impl Scenario {
    #[doc(hidden)]
    #[deprecated = "use `embedding_config`"]
    pub fn recipe(&self) -> EmbeddingConfig {
        self.embedding_config()
    }
}

impl Demand {
    #[doc(hidden)]
    #[deprecated = "use `fraction`"]
    pub fn share(&self, router: RouterId) -> f64 {
        self.fraction(router)
    }
}
