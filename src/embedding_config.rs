//! The arguments that say how a map is embedded.

use cairn_model::{EmbeddingConfig, Keys, Scheme, Spanning};

fn trees(text: &str) -> Result<u32, String> {
    let (least, most) = EmbeddingConfig::TREES.into_inner();
    let trees = text.parse().ok().filter(|trees| EmbeddingConfig::TREES.contains(trees));
    trees.ok_or(format!("write a number from {least} to {most}"))
}

#[derive(clap::Args)]
#[command(next_help_heading = "Embedding (these override [greedy] in a scenario)")]
pub struct Choices {
    /// hyperbolic, prefix or prefix-s [default: prefix-s]
    #[arg(long)]
    scheme: Option<Scheme>,
    /// hash or topology-aware [default: topology-aware]
    #[arg(long)]
    keys: Option<Keys>,
    /// The spanning trees that each router has coordinates in [default: 4]
    #[arg(long, value_name = "COUNT", value_parser = trees)]
    trees: Option<u32>,
    /// breadth-first, random or maximum-weight [default: breadth-first]
    #[arg(long)]
    spanning: Option<Spanning>,
    /// The seed of the embedding [default: 1]
    #[arg(long)]
    seed: Option<u64>,
}

impl Choices {
    pub fn applied_to(&self, mut embedding_config: EmbeddingConfig) -> EmbeddingConfig {
        embedding_config.scheme = self.scheme.unwrap_or(embedding_config.scheme);
        embedding_config.keys = self.keys.unwrap_or(embedding_config.keys);
        embedding_config.trees = self.trees.unwrap_or(embedding_config.trees);
        embedding_config.spanning = self.spanning.unwrap_or(embedding_config.spanning);
        embedding_config.seed = self.seed.unwrap_or(embedding_config.seed);
        embedding_config
    }
}
