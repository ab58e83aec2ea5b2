//! `[topology]`.

use std::collections::BTreeMap;

use cairn_input::unknown;
use toml::Spanned;

use super::keys::{CostKey, TopologyKeys};
use super::{Reader, Result};
use crate::builder::MAX_ROUTERS;
use crate::files::maps;
use crate::generate::Generator;
use crate::{RouterId, Topology, Warning};

/// Each generator, and the keys that it reads.
const GENERATORS: [(&str, &[&str]); 5] = [
    ("line", &["routers"]),
    ("tree", &["routers", "levels", "children"]),
    ("waxman", &["routers", "degree", "alpha", "beta"]),
    ("barabasi-albert", &["routers", "degree"]),
    ("erdos-renyi", &["routers", "degree", "probability"]),
];
const DEFAULT_DEGREE: f64 = 4.0;
const DEFAULT_ALPHA: f64 = 0.1;

impl Reader {
    pub(super) fn topology(&mut self, table: &Spanned<TopologyKeys>) -> Result<Topology> {
        let keys = table.get_ref();
        let topology = match (&keys.file, &keys.generator) {
            (Some(file), None) => {
                self.refuse_unused(keys, "a map from a file", &[])?;
                let (topology, warnings) = maps::read(&self.locate(file, file.get_ref())?)?;
                topology
                    .check_routable()
                    .map_err(|why| self.error(file, format!("too large for a scenario: {why}")))?;
                self.warnings.extend(warnings);
                topology
            }
            (None, Some(generator)) => self.generate(generator, keys)?,
            (Some(_), Some(at)) => {
                return Err(self.error(at, "there are two maps; keep `file` or `generator`"));
            }
            (None, None) => {
                return Err(self.error(table, "there is no map; set `file` or `generator`"));
            }
        };
        let Some(cost) = &keys.cost else { return Ok(topology) };
        if let CostKey::Hops = cost.get_ref() {
            return Ok(topology.with_costs(|_| 1.0));
        }
        let unknown = topology.links().iter().filter(|link| link.medium.delay_ms.is_none()).count();
        if unknown > 0 {
            let message =
                format!("the map has no delay for {unknown} of its links, which keep their cost");
            self.warnings.push(Warning(self.error(cost, message)));
        }
        Ok(topology.with_costs(|link| link.medium.delay_ms.unwrap_or(link.cost)))
    }

    fn refuse_unused(&self, keys: &TopologyKeys, user: &str, used: &[&str]) -> Result<()> {
        let whole =
            [("routers", &keys.routers), ("levels", &keys.levels), ("children", &keys.children)];
        let real = [
            ("degree", &keys.degree),
            ("probability", &keys.probability),
            ("alpha", &keys.alpha),
            ("beta", &keys.beta),
        ];
        let whole = whole.into_iter().filter_map(|(key, at)| Some((key, at.as_ref()?.span())));
        let real = real.into_iter().filter_map(|(key, at)| Some((key, at.as_ref()?.span())));
        let given = BTreeMap::from_iter(whole.chain(real));
        if let Some((key, span)) = given.iter().find(|(key, _)| !used.contains(key)) {
            return Err(self.file.error(span.clone(), format!("{user} has no `{key}`; remove it")));
        }
        for (one, other) in [("routers", "levels"), ("degree", "probability"), ("degree", "beta")] {
            if let (Some(_), Some(span)) = (given.get(one), given.get(other)) {
                return Err(self
                    .file
                    .error(span.clone(), format!("`{one}` settles this; keep it or `{other}`")));
            }
        }
        Ok(())
    }

    fn generate(&self, named: &Spanned<String>, keys: &TopologyKeys) -> Result<Topology> {
        let name = named.get_ref().trim().to_lowercase().replace(['_', ' ', '–'], "-");
        let name = name.replace('á', "a").replace(['ő', 'ö'], "o").replace('é', "e");
        let Some(&(name, used)) = GENERATORS.iter().find(|row| row.0 == name) else {
            let known = GENERATORS.iter().map(|row| row.0);
            return Err(self.error(named, unknown("generator", named.get_ref(), known)));
        };
        self.refuse_unused(keys, &format!("`{name}`"), used)?;
        let children = self.number(&keys.children, "children", 1..=MAX_ROUTERS)?.unwrap_or(2);
        let levels = self.number(&keys.levels, "levels", 1..=MAX_ROUTERS)?;
        let full = levels
            .map(|levels| (0..levels).fold(0, |all, _| (all * children + 1).min(MAX_ROUTERS + 1)));
        let Some(routers) = self.number(&keys.routers, "routers", 1..=MAX_ROUTERS)?.or(full) else {
            return Err(self.error(named, "the size is missing; add a line such as routers = 50"));
        };
        let degree = self
            .number(&keys.degree, "degree", 0.0..=MAX_ROUTERS as f64)?
            .unwrap_or(DEFAULT_DEGREE);
        let generator = match name {
            "line" => Generator::Tree { children: 1 },
            "tree" => Generator::Tree { children },
            "waxman" => Generator::Waxman {
                alpha: self.number(&keys.alpha, "alpha", 0.001..=1000.0)?.unwrap_or(DEFAULT_ALPHA),
                beta: self.number(&keys.beta, "beta", 0.0..=1.0)?,
                degree,
            },
            "barabasi-albert" => {
                Generator::BarabasiAlbert { links: ((degree / 2.0).round() as usize).max(1) }
            }
            _ => {
                let probability = self.number(&keys.probability, "probability", 0.0..=1.0)?;
                Generator::ErdosRenyi {
                    probability: probability.unwrap_or(degree / (routers - 1).max(1) as f64),
                }
            }
        };
        let built = generator
            .build(routers, self.seed)
            .map_err(|why| self.error(named, why.to_string()))?;
        Ok(built.largest_component().expect("there is at least one router"))
    }

    pub(super) fn cache_exceptions(
        &self,
        topology: &Topology,
        keys: &TopologyKeys,
    ) -> Result<BTreeMap<RouterId, u32>> {
        let exception = |(name, at): (&String, &Spanned<u32>)| {
            Ok((self.router(topology, at, name)?, *at.get_ref()))
        };
        keys.caches.iter().map(exception).collect()
    }
}
