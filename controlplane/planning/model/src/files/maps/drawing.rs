//! What the graph formats have in common: nodes with ids, and edges between those ids.

use std::collections::{HashMap, HashSet};

use super::attributes::{Edge, Node};
use super::text::{Result, Text};
use crate::builder::{MAX_LISTED_LINKS, MAX_LISTED_ROUTERS, MAX_NAME_BYTES};
use crate::{Medium, TopologyBuilder, TopologyError, UnknownRouter, Warning};

/// The speed of light in fibre.
const KM_PER_MS: f64 = 200.0;

pub(super) struct Drawing<'a> {
    text: Text<'a>,
    nodes: Vec<Node>,
    by_id: HashMap<String, usize>,
    edges: Vec<Edge>,
    /// An edge and its reverse are one link, and no cause for a warning.
    pub directed: bool,
}

impl<'a> Drawing<'a> {
    pub fn new(text: Text<'a>) -> Self {
        let (nodes, by_id, edges) = Default::default();
        Self { text, nodes, by_id, edges, directed: false }
    }

    pub fn node(&mut self, node: Node) -> Result<()> {
        let fail = |message: String| Err(self.text.error(node.at, message));
        if node.id.is_empty() || node.id.contains(char::is_control) {
            return fail("this router has no usable id; give it one".into());
        }
        if self.nodes.len() == MAX_LISTED_ROUTERS {
            return fail(TopologyError::TooManyRouters(MAX_LISTED_ROUTERS).to_string());
        }
        if node.id.len() > MAX_NAME_BYTES {
            return fail(TopologyError::LongName.to_string());
        }
        if self.by_id.insert(node.id.clone(), self.nodes.len()).is_some() {
            return fail(format!("the router `{}` is defined twice; keep only one", node.id));
        }
        self.nodes.push(node);
        Ok(())
    }

    /// Adds a router that is nothing but a name, unless it is known.
    pub fn mention(&mut self, id: &str) -> Result<()> {
        if self.by_id.contains_key(id) {
            return Ok(());
        }
        self.node(Node::called(self.text.place(id), id))
    }

    pub fn edge(&mut self, edge: Edge) -> Result<()> {
        if edge.ends.iter().any(String::is_empty) {
            return Err(self
                .text
                .error(edge.at, "this link lacks an end; give it a source and a target"));
        }
        // A file may list each link once in each direction.
        if self.edges.len() == 2 * MAX_LISTED_LINKS {
            return Err(self
                .text
                .error(edge.at, TopologyError::TooManyLinks(MAX_LISTED_LINKS).to_string()));
        }
        self.edges.push(edge);
        Ok(())
    }

    /// A router is called by its label if no other has the same, and otherwise by its id.
    fn names(&self) -> Vec<String> {
        let mut uses = HashMap::<_, usize>::new();
        let labels = self.nodes.iter().filter_map(|node| node.label.as_deref());
        labels.for_each(|label| *uses.entry(crate::router_name(label)).or_default() += 1);
        let is_taken = |name: &str| uses.get(&crate::router_name(name)) == Some(&1);
        let name = |node: &Node| match &node.label {
            Some(label) if is_taken(label) => Some(label.clone()),
            _ => (!is_taken(&node.id)).then(|| node.id.clone()),
        };
        // If one router's id is another's label, only the ids tell them all apart.
        let names: Option<Vec<_>> = self.nodes.iter().map(name).collect();
        names.unwrap_or_else(|| self.nodes.iter().map(|node| node.id.clone()).collect())
    }

    pub fn finish(self, warnings: &mut Vec<Warning>) -> Result<TopologyBuilder> {
        let (text, names, mut builder) = (self.text, self.names(), TopologyBuilder::for_file());
        for (node, name) in self.nodes.iter().zip(&names) {
            let position = node.position[0].zip(node.position[1]).map(<[f64; 2]>::from);
            let added = builder.router(name, Some(&node.id), position);
            added.map_err(|error| text.error(node.at, error.to_string()))?;
            if let Some(label) = node.label.as_ref().filter(|&label| label != name) {
                let ids = builder.unused_labels.entry(crate::router_name(label).into());
                ids.or_default().push(name.clone());
            }
        }
        let mut arcs = HashSet::new();
        for edge in &self.edges {
            let find = |id: &String| {
                let unknown = || UnknownRouter::new(id, self.nodes.iter().map(|it| it.id.as_str()));
                self.by_id
                    .get(id)
                    .copied()
                    .ok_or_else(|| text.error(edge.at, unknown().to_string()))
            };
            let (from, to) = (find(&edge.ends[0])?, find(&edge.ends[1])?);
            let cost = edge.cost().unwrap_or(1.0);
            if self.directed && arcs.remove(&(to, from, cost.to_bits())) {
                continue;
            }
            arcs.insert((from, to, cost.to_bits()));
            let km = edge.km.or_else(|| self.nodes[from].km_to(&self.nodes[to]));
            let delay_ms = edge.medium.delay_ms.or(km.map(|km| km / KM_PER_MS));
            let added = builder.link_over(
                &names[from],
                &names[to],
                cost,
                Medium { delay_ms, ..edge.medium },
            );
            added.map_err(|error| text.error(edge.at, error.to_string()))?;
        }
        let free = || self.edges.iter().filter(|edge| edge.cost().is_none());
        if let Some(first) = free().next().filter(|_| free().count() < self.edges.len()) {
            let message =
                format!("this link has no cost, so it costs 1, as do {} in all", free().count());
            warnings.push(Warning(text.error(first.at, message)));
        }
        if let Some(first) = self.edges.iter().find(|edge| edge.is_vague) {
            let message = "a length or bandwidth that is no number, as here, is not used";
            warnings.push(Warning(text.error(first.at, message)));
        }
        Ok(builder)
    }
}
