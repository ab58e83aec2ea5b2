//! Runs for every combination of strategy, cache size, exponent and seed.

use std::num::NonZeroUsize;

use cairn_input::InputError;
use cairn_model::Scenario;
use rayon::prelude::*;

use crate::fabric::Fabric;
use crate::job::Job;
use crate::world::run;
use crate::{Outcome, Point, Policy, tables};

const MAX_RUNS: usize = 100_000;
/// At about 250 bytes each, more would not fit a large server.
const MAX_STORED: u64 = 200_000_000;

/// Why a sweep cannot be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// The ends of a call have no keys.
    #[error(transparent)]
    Key(#[from] cairn_trust::KeyError),
    /// A file is at fault.
    #[error(transparent)]
    Input(#[from] InputError),
    /// What was asked for is.
    #[error("{0}")]
    Argument(String),
    /// A router's tables cannot be built.
    #[error(transparent)]
    Tables(#[from] cairn_tables::TableError),
    /// The machine has no room for a router.
    #[error("cannot set a router up: {0}; use smaller caches or fewer jobs")]
    Memory(std::io::Error),
    /// The machine gives no threads.
    #[error(transparent)]
    Threads(#[from] rayon::ThreadPoolBuildError),
}

/// What to compare. An empty list stands for what the scenario says.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sweep {
    /// Strategies and plans.
    pub policies: Vec<Policy>,
    /// Chunks at each router that the scenario makes no exception of.
    pub caches: Vec<u32>,
    /// Zipf's exponents.
    pub exponents: Vec<f64>,
    /// For requests, losses and the routers' own choices. The map and the catalogue stay the same.
    pub seeds: Vec<u64>,
    /// Runs at once. By default, one for each core.
    pub jobs: Option<NonZeroUsize>,
    /// Who picks them, for a plan that is coded.
    pub coefficients: cairn_coding::Coefficients,
}

impl Sweep {
    fn runs(&self) -> usize {
        let lengths =
            [self.policies.len(), self.caches.len(), self.exponents.len(), self.seeds.len()];
        lengths.into_iter().fold(1, |runs, length| length.max(1).saturating_mul(runs))
    }

    /// The requests of all runs, warm-ups included.
    pub fn requests(&self, scenario: &Scenario) -> u64 {
        (scenario.warmup() + scenario.requests()).saturating_mul(self.runs() as u64)
    }

    /// The result does not depend on `jobs`. `progress` is told of further requests now and then.
    pub fn run(
        &self,
        scenario: &Scenario,
        progress: impl Fn(u64) + Sync,
    ) -> Result<Outcome, SimError> {
        if self.runs() > MAX_RUNS {
            return Err(SimError::Argument(format!("that is over {MAX_RUNS} runs; ask for fewer")));
        }
        let (own_policy, own_seed) = ([Policy::of(scenario)?], [scenario.seed()]);
        let policies = if self.policies.is_empty() { &own_policy } else { &self.policies[..] };
        let seeds = if self.seeds.is_empty() { &own_seed } else { &self.seeds[..] };
        let catalogue = scenario.catalogue();
        let chunks = match catalogue.versions().and_then(|it| it.update_s) {
            Some(_) => u64::MAX,
            None => catalogue.objects().map(|it| u64::from(catalogue.chunks(it))).sum(),
        };
        let (variants, fabric) = (self.variants(scenario, chunks)?, &Fabric::new(scenario));
        let routes = &tables::intact(scenario)?;
        let points: Vec<_> = variants
            .iter()
            .flat_map(|it| policies.iter().map(move |policy| (it, policy)))
            .collect();
        let point = |(scenario, policy): (&Scenario, &Policy)| {
            let (plan, coding) = policy.lay_out(scenario, self.coefficients)?;
            let (plan, coding, caching) = (plan.as_ref(), coding.as_ref(), policy.caching);
            let job = |seed| Job { scenario, fabric, routes, caching, plan, coding, seed, chunks };
            let runs = seeds.par_iter().with_max_len(1).map(|&seed| match policy.baseline {
                Some(baseline) => baseline.run(&job(seed), &progress),
                None => run(&job(seed), &progress),
            });
            Ok(Point::new(scenario, policy, seeds, runs.collect::<Result<_, _>>()?))
        };
        let threads = rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, usize::from));
        let points = threads.build()?.install(|| {
            points.into_par_iter().with_max_len(1).map(point).collect::<Result<_, SimError>>()
        })?;
        Ok(Outcome { points, scenario: scenario.clone() })
    }

    fn variants(&self, scenario: &Scenario, chunks: u64) -> Result<Vec<Scenario>, SimError> {
        let under = |&exponent: &f64| {
            scenario.with_zipf(exponent).ok_or_else(|| {
                SimError::Argument(format!(
                    "an exponent of {exponent} cannot be used; use 0 to 1000, in a scenario without a demand file or a trace"
                ))
            })
        };
        let mut demands = self.exponents.iter().map(under).collect::<Result<Vec<_>, _>>()?;
        demands.extend(self.exponents.is_empty().then(|| scenario.clone()));
        let own = [scenario.usual_cache()];
        let caches = if self.caches.is_empty() { &own } else { &self.caches[..] };
        let variants: Vec<_> = demands
            .iter()
            .flat_map(|it| caches.iter().map(|&cache| it.with_cache(cache)))
            .collect();
        for variant in &variants {
            let routers = variant.topology().routers();
            let stored: u64 = routers.map(|it| chunks.min(variant.cache(it).into())).sum();
            if stored > MAX_STORED {
                let message = format!(
                    "the caches hold {stored} chunks together, and a simulation at most {MAX_STORED}; use fewer and larger chunks"
                );
                return Err(InputError::new(scenario.path(), None, message).into());
            }
        }
        Ok(variants)
    }
}
