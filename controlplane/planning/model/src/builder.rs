//! Gathers links in any order and makes a connected topology of them.

use std::collections::{BTreeMap, HashMap};

use petgraph::unionfind::UnionFind;

use crate::{Link, Medium, RouterId, Topology, router_name};

/// Of a network that is routed over. Paths between all pairs take 16 bytes each: 400 MB here.
pub(crate) const MAX_ROUTERS: usize = 5_000;
pub(crate) const MAX_LINKS: usize = 200_000;
/// Of a map file, which may be only counted, or cut down to its largest component.
pub(crate) const MAX_LISTED_ROUTERS: usize = 100_000;
pub(crate) const MAX_LISTED_LINKS: usize = 500_000;
pub(crate) const MAX_NAME_BYTES: usize = 1000;
const MIN_MBPS: f64 = 1e-3;
const MAX_COST: f64 = 1e9;

/// Why a router or link cannot be added.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TopologyError {
    /// The cost is negative, too large or not a number.
    #[error("a cost of {0:?} is out of range; use 0 to {MAX_COST}")]
    Cost(f64),
    /// The delay is longer than a simulation's clock allows for.
    #[error("a delay of {0:?} ms is out of range; use 0 to {MAX_COST}")]
    Delay(f64),
    /// The loss is no probability.
    #[error("a loss of {0:?} is out of range; use a fraction of the packets from 0 to 1")]
    Loss(f64),
    /// The link is slower than a simulation's clock allows for.
    #[error("a bandwidth of {0:?} Mbit/s is out of range; use {MIN_MBPS} or more, or 0 if unknown")]
    Bandwidth(f64),
    /// The name is too long to be meant as one.
    #[error("a router's name is over {MAX_NAME_BYTES} bytes long; shorten it")]
    LongName,
    /// There are more routers than paths can be kept for.
    #[error("the map has over {0} routers; use a smaller map")]
    TooManyRouters(usize),
    /// There are more links than paths can be found over in good time.
    #[error("the map has over {0} links; use a smaller map")]
    TooManyLinks(usize),
}

/// Accepts a cost of a link or of an origin if it is in range.
pub fn check_cost(cost: f64) -> Result<f64, TopologyError> {
    if (0.0..=MAX_COST).contains(&cost) { Ok(cost.abs()) } else { Err(TopologyError::Cost(cost)) }
}

/// The routers and links of a map that need not be connected.
#[derive(Clone, Debug, Default)]
pub struct TopologyBuilder {
    indices: HashMap<String, usize>,
    names: Vec<String>,
    /// The other names that some routers go by.
    aliases: Vec<(String, usize)>,
    positions: HashMap<usize, [f64; 2]>,
    costs: BTreeMap<(usize, usize), (f64, Medium)>,
    is_for_file: bool,
    pub(crate) unused_labels: HashMap<String, Vec<String>>,
    /// The demands from and to each router.
    pub(crate) traffic: HashMap<String, f64>,
    pub(crate) parallel_links: usize,
    pub(crate) self_links: usize,
}

impl TopologyBuilder {
    pub(crate) fn for_file() -> Self {
        Self { is_for_file: true, ..Self::default() }
    }

    /// Adds a two-way link and its routers. Of parallel links the cheapest counts, and a link
    /// from a router to itself adds only the router.
    pub fn link(&mut self, source: &str, target: &str, cost: f64) -> Result<(), TopologyError> {
        self.link_over(source, target, cost, Medium::default())
    }

    pub(crate) fn router(
        &mut self,
        name: &str,
        alias: Option<&str>,
        position: Option<[f64; 2]>,
    ) -> Result<(), TopologyError> {
        let index = self.intern(name)?;
        self.aliases.extend(alias.filter(|&alias| alias != name).map(|it| (it.into(), index)));
        self.positions.extend(position.map(|position| (index, position)));
        Ok(())
    }

    pub(crate) fn link_over(
        &mut self,
        source: &str,
        target: &str,
        cost: f64,
        mut medium: Medium,
    ) -> Result<(), TopologyError> {
        let cost = check_cost(cost)?;
        (medium.jitter_ms.filter(|&ms| ms > MAX_COST).or(medium.delay_ms))
            .filter(|&ms| ms > MAX_COST)
            .map_or(Ok(()), |ms| Err(TopologyError::Delay(ms)))?;
        medium.loss.filter(|&loss| loss > 1.0).map_or(Ok(()), |it| Err(TopologyError::Loss(it)))?;
        // Maps write zero for a speed that is not known.
        medium.bandwidth_mbps.take_if(|mbps| *mbps == 0.0);
        if let Some(mbps) = medium.bandwidth_mbps.filter(|&mbps| mbps < MIN_MBPS) {
            return Err(TopologyError::Bandwidth(mbps));
        }
        let most = if self.is_for_file { MAX_LISTED_LINKS } else { MAX_LINKS };
        let (source, target) = (self.intern(source)?, self.intern(target)?);
        let ends = (source.min(target), source.max(target));
        if source == target {
            self.self_links += 1;
        } else if let Some(known) = self.costs.get_mut(&ends) {
            let rank = |(cost, it): (f64, Medium)| {
                let figures = [
                    it.delay_ms,
                    it.bandwidth_mbps.map(|mbps| -mbps),
                    it.loss,
                    it.jitter_ms,
                    it.queue_packets,
                ];
                (cost, figures.map(|it| it.unwrap_or(f64::INFINITY)))
            };
            let new = (cost, medium);
            let (best, other) =
                if rank(new) < rank(*known) { (new, *known) } else { (*known, new) };
            *known = (best.0, best.1.or(other.1));
            self.parallel_links += 1;
        } else if self.costs.len() == most {
            return Err(TopologyError::TooManyLinks(most));
        } else {
            self.costs.insert(ends, (cost, medium));
        }
        Ok(())
    }

    /// The component with the most routers, or of equals the one with the first name.
    /// `None` if nothing was added.
    pub fn largest_component(&self) -> Option<Topology> {
        let labels = self.component_labels();
        let mut sizes = vec![0; labels.len()];
        for &label in &labels {
            sizes[label] += 1;
        }
        // Reversed because `max_by_key` keeps the last of equals.
        let in_order = self.in_name_order().into_iter().map(|index| labels[index]);
        let largest = in_order.rev().max_by_key(|&label| sizes[label])?;
        Some(self.component(&labels, largest))
    }

    /// The part of the map that `router` can reach. `None` if no link names it.
    pub fn component_of(&self, router: &str) -> Option<Topology> {
        let labels = self.component_labels();
        Some(self.component(&labels, labels[*self.indices.get(&*router_name(router))?]))
    }

    pub(crate) fn link_count(&self) -> usize {
        self.costs.len()
    }

    fn intern(&mut self, name: &str) -> Result<usize, TopologyError> {
        let name = &*router_name(name);
        if let Some(&index) = self.indices.get(name) {
            return Ok(index);
        }
        if name.len() > MAX_NAME_BYTES {
            return Err(TopologyError::LongName);
        }
        let most = if self.is_for_file { MAX_LISTED_ROUTERS } else { MAX_ROUTERS };
        if self.names.len() == most {
            return Err(TopologyError::TooManyRouters(most));
        }
        self.indices.insert(name.to_owned(), self.names.len());
        self.names.push(name.to_owned());
        Ok(self.names.len() - 1)
    }

    fn component_labels(&self) -> Vec<usize> {
        let mut sets = UnionFind::new(self.names.len());
        for &(source, target) in self.costs.keys() {
            sets.union(source, target);
        }
        sets.into_labeling()
    }

    /// Ties are broken by identifier, so identifiers must not depend on the order of a file's rows.
    fn in_name_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.names.len()).collect();
        order.sort_by_key(|&index| {
            let name = self.names[index].as_str();
            (name.trim_end_matches(|c: char| c.is_ascii_digit()), name.len(), name)
        });
        order
    }

    fn component(&self, labels: &[usize], label: usize) -> Topology {
        let mut ids = vec![None; self.names.len()];
        let (mut names, mut positions, mut left_out) = (Vec::new(), Vec::new(), Vec::new());
        for index in self.in_name_order() {
            if labels[index] == label {
                ids[index] = Some(RouterId(names.len() as u32));
                names.push(self.names[index].clone());
                positions.push(self.positions.get(&index).copied());
            } else {
                left_out.push(self.names[index].clone());
            }
        }
        let links = self.costs.iter().filter_map(|(&(one, other), &(cost, medium))| {
            let (one, other) = (ids[one]?, ids[other]?);
            Some(Link {
                source: one.min(other),
                target: one.max(other),
                cost,
                medium,
                listed_cost: cost,
            })
        });
        let mut links: Vec<Link> = links.collect();
        links.sort_by_key(|link| (link.source, link.target));
        let mut topology = Topology::new(names, positions, links, left_out);
        topology.unused_labels.clone_from(&self.unused_labels);
        let traffic = self.traffic.iter().filter(|it| *it.1 > 0.0);
        topology.traffic =
            traffic.filter_map(|(name, &sum)| Some((topology.find(name).ok()?, sum))).collect();
        for (alias, index) in self.aliases.iter().filter(|(it, _)| !self.indices.contains_key(it)) {
            topology.ids.extend(ids[*index].map(|id| (alias.clone(), id)));
        }
        topology
    }
}
