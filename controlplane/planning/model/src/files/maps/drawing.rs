//! What the graph formats have in common: nodes with ids, and edges between those ids.

use std::collections::HashMap;

use super::attributes::{Edge, Node, Unused};
use super::text::{Result, Text};
use crate::builder::{MAX_LISTED_LINKS, MAX_LISTED_ROUTERS, MAX_NAME_BYTES};
use crate::{Medium, TopologyBuilder, TopologyError, UnknownRouter, Warning};

/// The speed of light in fibre.
const KM_PER_MS: f64 = 200.0;

pub(super) struct Drawing<'a> {
    text: Text<'a>,
    nodes: Vec<Node>,
    by_id: HashMap<String, usize>,
    pub edges: Vec<Edge>,
    /// An edge and its reverse are one link, and no cause for a warning.
    pub directed: bool,
    /// The format lists a link once or twice, as its writer likes.
    pub is_two_way: bool,
    /// Of routers, of links, and of the file as a whole.
    pub unused: [Unused; 3],
    /// What else has been assumed or left out, each with its place.
    remarks: Vec<(usize, &'static str)>,
    /// Each with its place, its ends and its volume.
    pub demands: Vec<(usize, [String; 2], f64)>,
}

impl<'a> Drawing<'a> {
    pub fn new(text: Text<'a>) -> Self {
        let (nodes, by_id, edges, unused, remarks, demands) = Default::default();
        Self {
            text,
            nodes,
            by_id,
            edges,
            directed: false,
            is_two_way: false,
            unused,
            remarks,
            demands,
        }
    }

    /// Takes in the name of an attribute of the whole graph. Most only describe it.
    pub fn about(&mut self, key: &str) {
        if key.to_lowercase().contains("unit") {
            self.unused[2].note(key);
        }
    }

    /// Each remark is made once.
    pub fn remark(&mut self, at: usize, remark: &'static str) {
        if self.remarks.iter().all(|it| it.1 != remark) {
            self.remarks.push((at, remark));
        }
    }

    pub fn node(&mut self, mut node: Node) -> Result<()> {
        self.unused[0].take_over(&mut node.unused);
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

    pub fn edge(&mut self, mut edge: Edge) -> Result<()> {
        self.unused[1].take_over(&mut edge.unused);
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

    pub fn finish(mut self, warnings: &mut Vec<Warning>) -> Result<TopologyBuilder> {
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
        let find = |at: usize, id: &String| {
            let unknown = || UnknownRouter::new(id, self.nodes.iter().map(|it| it.id.as_str()));
            self.by_id.get(id).copied().ok_or_else(|| text.error(at, unknown().to_string()))
        };
        for (at, ends, volume) in &self.demands {
            for end in ends {
                *builder.traffic.entry(names[find(*at, end)?].clone()).or_default() += volume;
            }
        }
        let (mut arcs, mut guessed) = (HashMap::<_, &Edge>::new(), None);
        for edge in &self.edges {
            let (from, to) = (find(edge.at, &edge.ends[0])?, find(edge.at, &edge.ends[1])?);
            let cost = edge.cost().unwrap_or(1.0);
            let back =
                (self.directed || self.is_two_way).then(|| arcs.remove(&(to, from))).flatten();
            match back {
                Some(it)
                    if (it.cost(), it.medium, it.km) == (edge.cost(), edge.medium, edge.km) =>
                {
                    continue;
                }
                Some(_) => {}
                None => _ = arcs.insert((from, to), edge),
            }
            let km = edge.km.or_else(|| self.nodes[from].km_to(&self.nodes[to]));
            guessed =
                guessed.or((edge.medium.delay_ms.is_none() && km.is_some()).then_some(edge.at));
            let delay_ms = edge.medium.delay_ms.or(km.map(|km| km / KM_PER_MS));
            let added = builder.link_over(
                &names[from],
                &names[to],
                cost,
                Medium { delay_ms, ..edge.medium },
            );
            added.map_err(|error| text.error(edge.at, error.to_string()))?;
        }
        let one_way =
            arcs.iter().filter(|it| self.directed && it.0.0 != it.0.1).map(|it| it.1.at).min();
        let first =
            |is_it: fn(&Edge) -> bool| self.edges.iter().find(|it| is_it(it)).map(|it| it.at);
        let remarks = [
            (first(|it| it.cost().is_none()), "a link without a cost, as here, costs 1"),
            (
                first(|it| it.own_cost().is_none() && it.cost().is_some()),
                "a link without a cost, as here, costs its delay in ms",
            ),
            (guessed, "a link without a delay, as here, gets that of its length at 200 km/ms"),
            (one_way, "a link that is listed one way, as here, is used both ways"),
            (
                first(|it| it.is_vague),
                "a length or bandwidth that is no number, as here, is not used",
            ),
        ];
        self.remarks.extend(remarks.into_iter().filter_map(|(at, remark)| Some((at?, remark))));
        warnings.extend(self.remarks.into_iter().map(|(at, it)| Warning(text.error(at, it))));
        let kinds = ["attributes of routers", "attributes of links", "parts of the file"];
        let unused = self.unused.iter().zip(kinds).filter_map(|(it, kind)| it.remark(kind));
        warnings.extend(unused.map(|it| Warning::new(text.path, None, it)));
        Ok(builder)
    }
}
